"""A coefficient as a formula in free variables, for states in a cone.

The value of a curve at x, and each value that it reads elsewhere, is a variable of its own. That covers more states
than there are, so a proof holds for all curves; a witness is kept only if some curves do take its values.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from solvers.conditions.proof import Claim, Domain, Point, Range, values_at, variables_of
from solvers.equation.system import Driver
from solvers.flows.fields import Field
from solvers.formulas.algebra import constant, tidied
from solvers.formulas.parse import INTEGRAL
from solvers.formulas.tree import ONE, ZERO, Node, call, name

X, OTHER_X = name("x"), name("other x")
Z, OTHER_Z = name("z"), name("other z")
#: Of a variable from a barrier.
DISTANCE = name("distance from the barrier")
#: Of two curves in order: how far the lower one's level lies toward the risk-free edge.
TOWARD_EDGE = name("toward the edge")
#: The curves that a formula reads. LOWER is the spread of the lower of two that should stay in order.
RISKFREE, OWN, LOWER = "riskfree", "h", "lower spread"
#: The cones: every curve is nonnegative; the risk-free curve is; every curve lies above it; each lies above the next.
RATES, FLOOR, SPREADS, ORDER = "rates", "riskfree", "spreads", "order"
#: What must not go below zero in each.
LEVELS = {RATES: "rate", FLOOR: "rate", SPREADS: "spread", ORDER: "gap"}
#: Reads that integrate the curve. Each is a free variable to a proof, so that no witness can be built from them.
_INTEGRALS = ("zero", "bond", "annuity", INTEGRAL)
#: The names that tell one level of a surface from another.
_ACROSS = frozenset(("eta", "age"))
_RATES = (0.03, 0.0, 0.01, 0.1)
#: The boxes that the proof of an integrand's sign may take.
_INTEGRAND_BOXES = 40
_SERIALS = itertools.count()


class KnownVariables(Protocol):
    """What is known of a model's variables."""

    def range_of(self, word: str) -> Range:
        """Return the values that one cannot leave."""

    def reach(self, values: Mapping[str, float], time: float | None) -> bool:
        """Whether they can have these values together: at this time or, for None, at some time."""


class _Integral(str):
    """The name of the free variable that stands for I(f). It keeps f, whose sign it has."""

    integrand: Node


@lru_cache(maxsize=4096)
def _serial(formula: Hashable) -> int:
    """Return a number that only equal formulas share. A hash would not do, since -1 and -2 have the same one."""
    return next(_SERIALS)


def _value(curve: str, maturity: Node) -> Node:
    return Node("read", (maturity,), curve)


def integral_in(word: str) -> str | None:
    """The read for which a free variable stands, if it is an integral."""
    first, space, _ = word.partition(" ")
    return first if space and first in _INTEGRALS else None


def _is_riskfree(field: Field) -> bool:
    return field.scope.holds_riskfree and field.scope.eta is None


def _translated(field: Field, riskfree: bool, spreads: bool) -> Node:
    """With `riskfree`, the field on the risk-free curve. With `spreads`, others are that curve plus a variable."""
    edge = None if field.scope.eta is None else float(field.scope.eta[-1])

    def walk(node: Node) -> Node:
        if node.op == "read" and node.value in _INTEGRALS:
            # An integral of the curve's own values, or up to a place that eta sets, differs from curve to curve.
            differs = node.value == INTEGRAL or bool(node.names & _ACROSS)
            word = f"{node.value} {_serial((node, differs and riskfree))}"
            if node.value == INTEGRAL:
                word = _Integral(word)
                word.integrand = walk(node.args[1])
            return name(word)
        if node.op == "name" and node.value not in (OWN, RISKFREE):
            own = {"age": name("eta") + name("t")}.get(node.value, node)
            return own.at(eta=edge) if riskfree and edge is not None else own
        if node.op not in ("name", "read"):
            return Node(node.op, tuple(map(walk, node.args)), node.value)
        maturity, curve = (
            tidied(walk(node.args[0])) if node.args else X,
            OWN if node.value in (OWN, "rate") else RISKFREE,
        )
        if len(node.args) > 1:
            which = walk(node.args[1])
            label = which.value if which.op == "text" else constant(which)
            curve = (
                OWN
                if which == name("eta") or label == field.scope.label
                else f"curve {label if label is not None else (_serial(which),)}"
            )
            curve = RISKFREE if edge is not None and label == edge else curve
        if curve == RISKFREE or (curve == OWN and riskfree):
            return _value(RISKFREE, maturity)
        return _value(RISKFREE, maturity) + _value(curve, maturity) if spreads else _value(curve, maturity)

    return walk(field.tree)


def number_of(field: Field, cone: str) -> Node:
    """Return a coefficient that ignores maturity, such as an intensity, in the free variables of a cone."""
    return _translated(field, field.scope.riskfree is not None, cone != RATES)


@dataclass(frozen=True)
class Part:
    """What a driver adds to `level`, the variable that must not go below zero."""

    field: Field
    cone: str
    change: Node
    level: Node
    driver: Driver
    horizon: float
    #: Whether the risk-free curve may be negative.
    signed: bool = False
    #: For a spread, what the driver adds to the risk-free curve.
    lower: Node = ZERO
    #: Without these a variable may have any value, and is known to have only its first.
    variables: KnownVariables | None = None
    #: The range of x about which a claim is made.
    maturities: tuple[float, float] = (0, math.inf)
    #: For an own drift, the mean of the small jumps. It is taken off in `change`, but not in `field`.
    compensation: Node = ZERO

    @property
    def integrates(self) -> bool:
        return bool(self.field.tree.names & set(_INTEGRALS)) or any(map(integral_in, (self.lower + self.change).names))

    @property
    def hides_the_mark(self) -> bool:
        """Whether the mark is inside an integral. That is one free variable in `change`, whatever the mark."""
        return any("z" in node.names for node in self._integrals())

    @property
    def hides_the_curve(self) -> bool:
        """Whether an integral differs from one risky curve to the next, though it is one free variable in both."""
        return any(node.value == INTEGRAL or node.names & _ACROSS for node in self._integrals())

    def _integrals(self) -> list[Node]:
        nodes = (node for field in (self.field, *self.driver.fields) for node in field.tree.walk())
        return [node for node in nodes if node.op == "read" and node.value in _INTEGRALS]

    def domain(self, tree: Node) -> Domain:
        eta, horizon, inf = self.field.scope.eta, self.horizon, math.inf
        marks = Range(self.driver.support or [(0, 0)], (1, -1, 0.5, -0.5, 0.05, 2, -2, 3, -3, *self.driver.break_marks))
        known = {
            "t": Range([(d, d) for d in self.driver.dates] or [(0, horizon)], (0, horizon / 2, horizon)),
            "x": Range([self.maturities], (1, 2, 5, 0.5)),
            "other x": Range([(0, inf)], (1, 2, 5, 0.5)),
            "z": marks,
            "other z": marks,
            "eta": Range([(eta[0], eta[-1])], eta[:: max(len(eta) // 6, 1)][1:-1].tolist())
            if eta is not None
            else marks,
            TOWARD_EDGE.value: Range([(0, 1)], (0.5, 0.25, 0.1)),
            DISTANCE.value: Range([(0, inf)], (1, 0)),
            "loss": Range([(0, 1)], (0,)),
            "bank": Range([(1e-300 if self.signed else 1, inf)], (1,)),
            "gop": Range([(1e-300, inf)], (1,)),
            "defaults": Range([(0, inf)], (0, 1)),
            RISKFREE: Range([(-inf if self.signed else 0, inf)], _RATES),
        }
        for word, start in self.field.scope.layout.variables.items():
            anywhere = Range([(0 if start.nonnegative else -inf, inf)], (start.value,))
            known[word] = self.variables.range_of(word) if self.variables else anywhere
        integrals = {
            "zero": known[RISKFREE],
            "bond": Range([(1e-300, inf if self.signed else 1)], (1,)),
            "annuity": Range([(0, inf)], (1,)),
        }
        known |= {word: integrals[kind] for word in tree.names if (kind := integral_in(word)) in integrals}
        known |= {word: self._range_of_integral(word) for word in tree.names if isinstance(word, _Integral)}
        found = [*variables_of(tree), *(name(word) for word in ("t", "x", "z", "eta")), self.level]
        found += [inner for v in found for arg in v.args for inner in variables_of(arg)]
        # A model's own number may have any sign.
        unknown = {"read": Range([(0, inf)], _RATES), "name": Range([(-inf, inf)], (1, 0, -1))}
        return {v: known.get(v.value, unknown[v.op]) for v in found}

    def _range_of_integral(self, word: _Integral) -> Range:
        """An integral over maturity has the sign that its integrand keeps."""

        def keeps(sign: int) -> bool:
            tree = tidied(word.integrand * sign)
            everywhere = replace(self, maturities=(0, math.inf))
            return not tree.opaque and Claim(tree, everywhere.domain(tree), zero=False).proved(_INTEGRAND_BOXES)

        return Range([(0 if keeps(1) else -math.inf, 0 if keeps(-1) else math.inf)], (1, 0, -1))

    def witness(self, point: Point, at_zero: bool) -> dict[str, Any] | None:
        """The curves through a point's values, or None if it asks for two values in one place."""
        domain = self.domain(self.change)
        point = {variable: float(own.plain()[0]) for variable, own in domain.items()} | point
        point |= {self.level: 0.0} if at_zero else {}
        starts = self.field.scope.layout.variables
        values = {word: point[name(word)] for word in starts if word in self.change.names}
        time = point[name("t")] if "t" in self.change.names or self.driver.dates else None
        at_start = all(at == starts[word].value for word, at in values.items())
        if not (self.variables.reach(values, time) if self.variables and values else at_start):
            return None
        if point.get(name("defaults"), 0) % 1:
            return None
        eta, mark, occurs = self.field.scope.eta, point[name("z")], self.driver.occurs
        if "z" in self.change.names and (not domain[name("z")].holds(np.array(mark)) or (occurs and not occurs(mark))):
            return None
        if (
            eta is not None
            and self.level.value == OWN
            and self.field.scope.holds_riskfree
            and point[name("eta")] >= eta[-1]
        ):
            return None
        knots: dict[str, dict[float, float]] = {}
        for variable, height in point.items():
            if variable.op == "read":
                place = float(values_at(variable.args[0], point))
                if (
                    not 0 <= place < math.inf
                    or knots.setdefault(variable.value, {}).setdefault(place, height) != height
                ):
                    return None
        curves = {curve: sorted(places.items()) for curve, places in knots.items()}
        found: dict[str, Any] = {"time": point[name("t")], "maturity": point[X]}
        found["mark"] = point[name("z")] if self.driver.support else None
        found |= {"eta": point[name("eta")]} if eta is not None and self.level.value == OWN else {}
        found |= {v.value: at for v, at in point.items() if v.value in ("loss", "bank", "gop")}
        found |= {"variables": values} if values else {}
        if self.cone == ORDER:
            # A third curve's values would have to lie in order too, and the edge has no spread.
            if set(curves) - {OWN, LOWER, RISKFREE} or point.get(TOWARD_EDGE, 0) >= 1:
                return None
            if eta is not None:
                found["lower_eta"] = found["eta"] + (eta[-1] - found["eta"]) * point.get(TOWARD_EDGE, 0.5)
        found |= {"level": point[self.level], "value": float(values_at(self.change, point))}
        own = curves.pop(self.level.value)
        found |= {"of": LEVELS[self.cone], "curve": knotted(own), "forward": formula(own)}
        return found | {"other_curves": {label: knotted(pairs) for label, pairs in curves.items()}}


def knotted(pairs: list[tuple[float, float]]) -> dict[str, list[float]]:
    return {"maturity": [x for x, _ in pairs], "value": [y for _, y in pairs]}


def formula(pairs: list[tuple[float, float]]) -> str:
    """The broken line through these points, flat outside them. It takes their values exactly."""
    terms = []
    for k, (x, y) in enumerate(pairs):
        ramps = [f"(x - {other!r})/({x!r} - {other!r})" for other, _ in pairs[max(k - 1, 0) : k + 2] if other != x]
        if y:
            terms.append(f"{y!r}*max(0, min(1, {', '.join(ramps)}))" if ramps else repr(y))
    return " + ".join(terms) or "0"


def while_jumping(part: Part) -> Part:
    """The same, but nothing where the jumps' moving intensity is zero."""
    assert part.driver.intensity
    rate = number_of(part.driver.intensity, part.cone)
    return replace(part, change=part.change * call(">", rate, 0))


def _across_levels(field: Field, correlation: Node, change: Node, lower: Node) -> Node:
    """Return a spread's volatility under a random field that moves its level and the risk-free edge apart."""
    assert field.scope.eta is not None
    with_edge = correlation.at(y=X, eta2=float(field.scope.eta[-1]))
    return call("sqrt", call("abs", change * change + (lower + change) * lower * (ONE - with_edge) * 2))


def parts(driver: Driver, cone: str, horizon: float, signed: bool = False) -> list[Part]:
    base = next((field for field in driver.fields if field.scope.holds_riskfree), None)
    others = [field for field in driver.fields if not _is_riskfree(field)]
    found = []
    if base and cone != SPREADS:
        change = _translated(base, True, cone == FLOOR)
        found.append(Part(base, cone, change, _value(RISKFREE, X), driver, horizon))
    for field in others if cone != FLOOR else ():
        lower = _translated(base, True, True) if base and cone == SPREADS else ZERO
        change = _translated(field, False, cone == SPREADS) - lower
        if driver.correlation and driver.correlation.names & {"eta", "eta2"} and lower != ZERO:
            change = _across_levels(field, driver.correlation, change, lower)
        found.append(Part(field, cone, change, _value(OWN, X), driver, horizon, signed, lower))
    return found


def _above_lower(tree: Node, lower: str, upper: str) -> Node:
    """With the curve `lower` as LOWER, and the curve `upper` as that plus the gap, which is OWN."""
    changes = {}
    for read in (node for node in tree.walk() if node.op == "read" and node.value in (lower, upper)):
        spread = _value(LOWER, read.args[0])
        changes[read] = spread if read.value == lower else spread + _value(OWN, read.args[0])
    return tree.replace(changes)


def gap_part(driver: Driver, lower: Field, upper: Field, horizon: float, signed: bool) -> Part:
    """What a driver adds to the gap between two ratings or, with one field twice, between any two loss levels."""
    below = _above_lower(_translated(lower, False, True), OWN, f"curve {upper.scope.label}")
    above = _above_lower(_translated(upper, False, True), f"curve {lower.scope.label}", OWN)
    if (eta := upper.scope.eta) is not None:
        below = below.at(eta=name("eta") + (-name("eta") + float(eta[-1])) * TOWARD_EDGE)
    change = (above - below) * driver.felt[1] if driver.felt else above - below
    return Part(upper, ORDER, change, _value(OWN, X), driver, horizon, signed, below)

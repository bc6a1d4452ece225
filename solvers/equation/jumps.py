"""Jumps, as users describe them."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from hbeta.errors import InputError, brief, choice, real, reals, suggest, within
from solvers.equation.system import Driver, System
from solvers.flows.factor import Factor
from solvers.flows.fields import Field
from solvers.flows.jump_drift import Source
from solvers.flows.jumps import AdditiveJumps, JumpFlow, ScheduledJump, separable
from solvers.flows.state import State, pad
from solvers.formulas.parse import Coefficient
from solvers.formulas.tree import Node, call, name, number
from solvers.noise.arrivals import Arrivals, Increments
from solvers.noise.laws import MARKS, Marks, from_scipy
from solvers.noise.levy import LEVY, Levy
from solvers.noise.quadrature import Rule, gauss_rule, joined


def _filled(make: Callable[..., Any], law: str, parameters: Mapping[str, Any], others: tuple[str, ...]) -> Any:
    known = inspect.signature(make).parameters
    for key in parameters:
        if key not in known:
            raise InputError(f"the key {brief(key)} is not known with the law {law}. {suggest(key, [*known, *others])}")
    if lacking := [key for key, p in known.items() if key not in parameters and p.default is p.empty]:
        raise InputError(f"the law {law} lacks {' and '.join(lacking)}. It takes: {', '.join(known)}.")
    return make(**parameters)


def marks_of(law: Any, parameters: Mapping[str, Any], others: tuple[str, ...] = ()) -> Marks:
    """A probability law, by name or from SciPy. `others` are further keys that a slip may have meant."""
    make = MARKS[choice(law, "law", MARKS)] if isinstance(law, str) else lambda: from_scipy(law)
    return _filled(make, brief(law, 40), parameters, others)  # type: ignore[no-any-return]


def law_in(table: Any, what: str) -> Marks:
    """From a table such as {law = "exponential", mean = 1.5}, or a SciPy distribution."""
    with within(what):
        if not isinstance(table, Mapping):
            return marks_of(table, {})
        if "law" not in table:
            raise InputError('it lacks law. Write it as { law = "exponential", mean = 1.5 }.')
        return marks_of(table["law"], {key: item for key, item in table.items() if key != "law"})


class Jumps:
    """A Poisson random measure. A jump with mark z adds `size`, a formula in t, x, h and z, to the curve.

    `law` is a name, with its parameters as keywords, or a SciPy distribution with an `intensity`. Marks whose
    absolute value passes `threshold` take `large_size` and `large_price_of_risk`, if given. Under infinite activity,
    marks below `cutoff` are replaced by Brownian motion, unless exact increments can be drawn.
    """

    def __init__(
        self,
        law: Any,
        size: Coefficient,
        price_of_risk: Coefficient | None = None,
        *,
        large_size: Coefficient | None = None,
        large_price_of_risk: Coefficient | None = None,
        threshold: float = 1.0,
        cutoff: float | None = None,
        **parameters: Any,
    ) -> None:
        self.size, self.price_of_risk = size, price_of_risk
        self.large_size, self.large_price_of_risk = large_size, large_price_of_risk
        self.threshold = real(threshold, "threshold", above=0)
        self.cutoff = None if cutoff is None else real(cutoff, "cutoff", least=1e-12, most=1e6)
        self._given = {"law": law, **parameters}
        others = tuple(inspect.signature(Jumps).parameters)[:-1]
        self.law: Marks | Levy
        if isinstance(law, str) and choice(law, "law", [*MARKS, *LEVY]) in LEVY:
            self.law = _filled(LEVY[law], brief(law), parameters, others)
            return
        if cutoff is not None:
            raise InputError(
                "cutoff is for laws of infinite activity, and this one has finitely many jumps. Leave it out."
            )
        intensity = parameters.pop("intensity", None)
        marks = marks_of(law, parameters, (*others, "intensity"))
        if intensity is None:
            raise InputError("it lacks intensity, the mean number of jumps a year. Add it.")
        self.law = marks.times(real(intensity, "intensity", least=0))

    def by_mark(self, small: Node, large: Node) -> Node:
        return call("where", call(">", call("abs", name("z")), number(self.threshold)), large, small)

    def describe(self) -> dict[str, Any]:
        keys = ["size", "price_of_risk", "large_size", "large_price_of_risk", "cutoff"]
        if self.large_size is not None or self.large_price_of_risk is not None:
            keys.append("threshold")
        return self._given | {key: getattr(self, key) for key in keys}


class ScheduledJumps:
    """Independent jumps on the dates `at`, such as a central bank's meetings. The law has no intensity."""

    def __init__(
        self, at: Any, law: Any, size: Coefficient, price_of_risk: Coefficient | None = None, **parameters: Any
    ) -> None:
        self.at = reals(at if np.iterable(at) else [at], "at")
        if not len(self.at) or self.at.min() <= 0 or len(np.unique(self.at)) < len(self.at):
            raise InputError(f"at is {brief(at)}; give distinct times after 0, in years.")
        self.size, self.price_of_risk, self._given = size, price_of_risk, {"law": law, **parameters}
        self.law = marks_of(law, parameters, ("at", "size", "price_of_risk"))

    def describe(self) -> dict[str, Any]:
        return {"at": self.at, **self._given, "size": self.size, "price_of_risk": self.price_of_risk}


def _driver(source: Source, dates: Sequence[float] = ()) -> Driver:
    def marks() -> Rule:
        law = source.law
        if isinstance(law, Marks) and law.atoms:
            return Rule(law.atoms.points, law.mass * law.atoms.weights)
        if isinstance(law, Marks):
            points, weights = law.rule()
            weights, power = law.mass * weights, 0
        else:
            (points, weights), power = joined([law.small(1e-3), law.between(1e-3, 1e9)]), 2
        # Under infinite activity only z^2 F(dz) has a finite mass, and so a Gauss rule.
        sides = [side for side in (points < 0, points >= 0) if weights[side].any()]
        rule = joined([gauss_rule(Rule(points[side], (weights * points**power)[side]), 6) for side in sides])
        return Rule(rule.points, rule.weights / rule.points**power)

    own = source.law
    break_marks = [*(own.breaks if isinstance(own, Levy) else ()), *source.edges.tolist()]
    return Driver(
        source.sizes,
        own.support,
        cache(marks),
        dates,
        occurs=own.occurs,
        break_marks=break_marks,
        tilted=bool(source.price),
    )


def add_scheduled(system: System, jumps: ScheduledJumps, label: str, sizes: list[Field], price: Field | None) -> None:
    dates = [date for date in sorted(jumps.at.tolist()) if date <= system.horizon * (1 + 1e-9)]
    if not dates:
        return
    source = Source(label, jumps.law, sizes, price, system.start(), dates)
    with within(label):
        source.require_moments()
        _note_quadrature(system, source)
    system.drivers.append(_driver(source, dates))
    system.streams[label] = min(len(dates), 16)
    system.dated += [(date, ScheduledJump(source, label, turn)) for turn, date in enumerate(dates)]


def add_jumps(system: System, jumps: Jumps, label: str, sizes: list[Field], price: Field | None) -> None:
    if isinstance(jumps.law, Marks) and jumps.law.mass == 0:
        return
    times = (system.horizon * np.linspace(1e-9, 1, 17)).tolist()
    own = jumps.law
    if system.survey is None and isinstance(own, Levy):
        own = dataclasses.replace(own, breaks=())
    breaks = (-jumps.threshold, 0, jumps.threshold)
    source = Source(label, own, sizes, price, system.start(), times, breaks, _between_breaks(system, sizes, price))
    system.drivers.append(_driver(source))
    with within(label):
        source.require_moments()
        law = source.law
        if isinstance(law, Levy) and law.increments and source.steady and source.loadings and jumps.cutoff is None:
            exact = Increments(label, law.increments)
            system.streams |= exact.streams
            system.others.append(AdditiveJumps(source, exact))
            system.notes.append(f"{label}: increments are drawn exactly.")
            return
        marks = _cut(system, source, law, jumps.cutoff) if isinstance(law, Levy) else law
        if marks is None:
            return
        source, arrivals = (
            dataclasses.replace(source, law=marks),
            Arrivals(label, marks.mass, system.horizon, marks.quantile),
        )
        if not source.closed:
            _note_quadrature(system, source)
        system.streams |= arrivals.streams
        system.others.append((AdditiveJumps if separable(source) else JumpFlow)(source, arrivals))


def _between_breaks(system: System, sizes: list[Field], price: Field | None) -> tuple[float, ...]:
    times: set[float] = set()
    for field in filter(None, (*sizes, price)):
        line = field.scope.line(field.tree, "t", 0, system.horizon)
        if line and len(line.breaks):
            times.update(field.scope.sample_times(field.tree).tolist())
    return tuple(sorted(times))


def _note_quadrature(system: System, source: Source) -> None:
    count = len(source.rule.points)
    if not source.steady and isinstance(source.law, Marks) and not source.law.atoms:
        slow = " The size is not smooth in z, which makes the run slow." if count > 80 else ""
        system.notes.append(f"{source.label}: the drift is a quadrature over {count} marks, checked to 1e-6.{slow}")


def _cut(system: System, source: Source, law: Levy, cutoff: float | None) -> Marks | None:
    """Replaces the small jumps by Brownian motions with their own drift, and returns the large jumps."""
    for field in source.fields:
        if not (np.abs(field.at(source.times[0])(source.start, None, 0.0)) < 1e-14).all():
            raise InputError(
                f"{field.label} is not zero at z = 0. With infinitely many small jumps it must be: multiply it by z."
            )
    cutoff = cutoff or law.default_cutoff()
    small, large = law.small(cutoff), law.large(cutoff)
    sides = [np.ones(len(small.points), bool)] if source.loadings else [small.points < 0, small.points > 0]
    for side in sides:
        if small.weights[side].any():
            system.factors.append(_stand_in(system.motions, source, Rule(small.points[side], small.weights[side])))
    rest = law.between(cutoff, 1e3) if large else Rule(np.zeros(0), np.zeros(0))
    variance, lost = (small.weights @ np.abs(small.points) ** power for power in (2, 3))
    total = variance + rest.weights @ rest.points**2
    skewness = lost / total**1.5
    (system.warnings if skewness > 0.02 else system.notes).append(
        f"{source.label}: marks under the cutoff {cutoff:g}, which hold {variance / total:.2%} of the variance, are "
        f"replaced by Brownian motion. That moves a year's skewness by at most {skewness:.1g}, and leaves "
        f"{large.mass if large else 0:.3g} jumps a year to simulate."
    )
    return large


def _stand_in(index: int, source: Source, rule: Rule) -> Factor:
    """A factor shaped like a typical small jump, with the variance that the small jumps have at the initial state."""
    variance = rule.weights @ rule.points**2
    if source.loadings:
        fields = [field.like(field.tree * math.sqrt(variance)) for field in source.loadings]
    else:
        typical = float(rule.weights @ rule.points**3 / variance)
        marks = pad(np.append(typical, rule.points))
        states, fields = State.repeat(source.start.layout, source.start.data[:, 0], len(marks)), []
        for field in source.fields:
            squares = (field.at(source.times[0])(states, None, marks) ** 2).sum(axis=(0, 1))
            ratio = (
                squares[1 : len(rule.points) + 1] @ rule.weights / squares[0] if squares[0] else variance / typical**2
            )
            fields.append(field.like(field.tree.at(z=typical) * math.sqrt(ratio)))
    return Factor(index, fields[: len(source.sizes)], fields[-1] if source.price else None, stands_in=True)

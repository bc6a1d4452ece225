"""What the names in a coefficient mean."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from hbeta.arrays import Array, evenly
from hbeta.axis import Axis
from hbeta.errors import InputError
from solvers.compiled.linear import integrate
from solvers.compiled.memory import plain
from solvers.flows.reading import integrals_to, payment_times, single, values_at
from solvers.flows.state import Layout, State, variable_row
from solvers.flows.survey import Survey
from solvers.flows.tabulate import Averaged, by_integrals
from solvers.flows.today import Today
from solvers.formulas.breaks import Line
from solvers.formulas.panels import merged
from solvers.formulas.parse import INTEGRAL
from solvers.formulas.tree import Node


@dataclass(frozen=True, eq=False)
class Scope:
    """What the names of a formula mean on some of the state's curves.

    `eta` labels those curves on a surface. `numbers` read bank, gop and the like from a state. `pick` turns the
    second argument of rate() into a curve's row, or on a surface into a level. Without `today` the state is
    read as it stands, and without a `survey` coefficients are sampled at the nodes whatever their shape.
    """

    layout: Layout
    rows: slice
    eta: Array | None = None
    riskfree: int | None = None
    numbers: Mapping[str, Callable[[State], Array]] = field(default_factory=dict)
    pick: Callable[[Any], int | float] | None = None
    #: The name by which rate() picks this scope's own curve.
    label: str = ""
    today: Today | None = None
    survey: Survey | None = None
    horizon: float = 0.0
    #: A surface's axis in eta.
    across: Axis | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.layout.axis.size

    @property
    def holds_riskfree(self) -> bool:
        return self.riskfree is not None and self.rows.start <= self.riskfree < self.rows.stop

    @property
    def nodes(self) -> slice:
        """The rows of the state's data."""
        return slice(self.rows.start * self.layout.axis.size, self.rows.stop * self.layout.axis.size)

    def for_numbers(self) -> Scope:
        """Of a coefficient that ignores maturity, whose rate() reads the risk-free curve."""
        first = self.riskfree or 0
        return dataclasses.replace(self, rows=slice(first, first + 1), eta=None)

    def lookup(self, state: Any, t: float, z: Any = None) -> Callable[[str], Any]:
        """Values broadcast to (nodes, paths) on a curve and (curves, nodes, paths) on a surface."""

        def find(word: str) -> Any:
            if word in ("t", "z"):
                return t if word == "t" else z
            if word == "x":
                return self.layout.axis.nodes[:, None]
            if word in ("eta", "age") and self.eta is not None:
                return self.eta[:, None, None] + t * (word == "age")
            if word in ("h", "riskfree"):
                own = self.rows.start if self.eta is None else self.rows
                curves = state.curves[own if word == "h" else self.riskfree].view()
                curves.flags.writeable = False
                return curves
            if word == "riskfree_rate":
                return self.for_numbers().lookup(state, t)("rate")
            if word in self.layout.variables:
                return state[variable_row(word)]
            if word in self.numbers:
                return self.numbers[word](state)
            return partial(_READS[word], self, state, t)

        return find

    def _maturities(self, x: Any, word: str) -> Any:
        """One number, or one for each node."""
        return x if np.shape(x) == (self.layout.axis.size, 1) else single(x, f"The maturity in {word}()")

    def _riskfree_integrals(self, state: State, t: float, x: Any) -> Array:
        """(maturities, paths)."""
        rows = slice(self.riskfree or 0, (self.riskfree or 0) + 1)
        if self.today is None:
            return np.asarray(integrals_to(self.layout.axis, np.ravel(x))(state.curves[rows])[0])
        return np.asarray(self.today.read("integrals", state, rows, t, np.ravel(x))[0])

    def _bond(self, state: State, t: float, x: Any) -> Array:
        x = self._maturities(x, "bond")
        prices = np.exp(-self._riskfree_integrals(state, t, x))
        return np.asarray(prices if np.ndim(x) else prices[0])

    def _zero(self, state: State, t: float, x: Any) -> Array:
        x = self._maturities(x, "zero")
        rates = self._riskfree_integrals(state, t, x) / np.where(x == 0, 1, x)
        if np.any(x == 0):
            rates = np.where(x == 0, self.lookup(state, t)("riskfree_rate")(0.0), rates)
        return np.asarray(rates if np.ndim(x) else rates[0])

    def _annuity(self, state: State, t: float, x: Any, period: Any) -> Array:
        x, period = single(x, "The length in annuity()"), single(period, "The period in annuity()")
        return np.asarray(period * np.exp(-self._riskfree_integrals(state, t, payment_times(x, period))).sum(axis=0))

    def _integral(self, state: State, t: float, *args: Any) -> Array:
        """For Python functions; a formula's integrals are compiled. The integrand is the last argument."""
        integrals = integrate(self.layout.axis, plain(np.asarray(args[-1], float), (*self.shape, state.paths)))
        return integrals if self.eta is not None else integrals[0]

    def _rate(self, state: State, t: float, x: Any, which: Any = None) -> Array:
        x = self._maturities(x, "rate")

        def read(rows: slice) -> Array:
            # At the nodes rate(x) must be h, which a volatility relies on to vanish at zero.
            if self.today is None or np.ndim(x):
                return values_at(self.layout.axis, x)(state.curves[rows])
            return self.today.read("values", state, rows, t, x)

        if which is None:
            values = read(self.rows)
        elif self.pick is None:
            raise InputError("rate() takes one argument here, the maturity.")
        elif self.across is None:
            row = int(self.pick(which))
            values = read(slice(row, row + 1))
        else:
            level = np.array([self.pick(which)], dtype=float)
            values = values_at(self.across, level).across(read(slice(0, self.across.size)))
            if self.today:
                values += self.today.between_nodes("values", t, x, level)[..., None]
        return values if self.eta is not None and which is None else values[0] if np.ndim(x) else values[0, 0]

    def line(self, tree: Node, variable: str, low: float, high: float) -> Line | None:
        """A formula along one variable, at sample values of the others. None if it has no place for a break."""
        names = tree.names | ({"t", "eta"} if "age" in tree.names else set())
        if self.survey is None or variable not in names:
            return None
        fixed: dict[str, Array] = {}
        if "eta" in names and variable != "eta" and self.eta is not None:
            fixed["eta"] = np.linspace(self.eta[0], self.eta[-1], 5) if tree.opaque else self.eta
        if variable == "t" and not tree.opaque:
            # A break that travels matters in time when it reaches the short end.
            fixed["x"] = np.zeros(1)
        elif variable != "t" and "t" in names:
            fixed["t"] = self.sample_times(tree)
        return self.survey.line(tree, variable, low, high, **fixed)

    def sample_times(self, tree: Node) -> Array:
        """Some times, with one in each stretch between the formula's breaks."""
        line = self.line(tree, "t", 0, self.horizon)
        edges = np.linspace(0, self.horizon, 5)
        edges = edges if line is None else merged(edges, line.breaks)
        middles = (edges[1:] + edges[:-1]) / 2
        return np.asarray(middles[evenly(len(middles), 24)])

    def tabulated(self, tree: Node) -> Node:
        """The tree with its parts that the nodes would misrepresent replaced by their tables."""
        axis, survey = self.layout.axis, self.survey
        if survey is None:
            return tree

        def rough(part: Node) -> bool:
            line = self.line(part, "x", 0, axis.end)
            return bool(line and (line.travels or len(line.breaks) or len(line.bends(axis.vertices))))

        def table(part: Node) -> Node:
            line = self.line(part, "x", 0, axis.end)
            assert line
            return survey.once((part, axis, self.across), lambda: Averaged(part, axis, self.eta, line).node)

        def inside(node: Node) -> Node:
            """An integral is linear in its integrand, which is tabulated like a whole coefficient."""
            if node.op == "read" and node.value == INTEGRAL:
                return Node(node.op, (node.args[0], self.tabulated(node.args[1])), node.value)
            return Node(node.op, tuple(map(inside, node.args)), node.value) if INTEGRAL in node.names else node

        return by_integrals(inside(tree), rough, table) if rough(tree) else tree


def on_riskfree(node: Node) -> Node:
    """A coefficient of the risk-free curve, in the words of any other."""
    if node.op in ("name", "read") and len(node.args) < 2:
        word = {"h": "riskfree", "rate": "riskfree_rate"}.get(node.value, node.value)
        return Node(node.op, tuple(map(on_riskfree, node.args)), word)
    return Node(node.op, tuple(map(on_riskfree, node.args)), node.value)


_READS: dict[str, Callable[..., Array]] = {
    "rate": Scope._rate,
    "zero": Scope._zero,
    "bond": Scope._bond,
    "annuity": Scope._annuity,
    INTEGRAL: Scope._integral,
}

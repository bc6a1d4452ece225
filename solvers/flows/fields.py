"""A coefficient bound to the curves on which it acts."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np

from hbeta.arrays import Array, evenly
from hbeta.axis import Axis
from hbeta.errors import InputError, within
from solvers.compiled.memory import aligned, plain
from solvers.flows.reading import single, values_at
from solvers.flows.state import Layout, State
from solvers.flows.survey import Survey
from solvers.flows.tabulate import STEADY, Averaged, by_integrals
from solvers.flows.today import Today
from solvers.formulas.breaks import Line
from solvers.formulas.codegen import Listing, elementwise
from solvers.formulas.panels import merged
from solvers.formulas.switches import switch_of
from solvers.formulas.tree import Node, evaluate

#: Names that change from node to node.
NODAL = frozenset({"x", "h", "riskfree"})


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
                own = slice(self.riskfree or 0, (self.riskfree or 0) + 1)
                return dataclasses.replace(self, rows=own, eta=None).lookup(state, t)("rate")
            return (lambda *args: self._rate(state, t, *args)) if word == "rate" else self.numbers[word](state)

        return find

    def _rate(self, state: State, t: float, x: Any, which: Any = None) -> Array:
        if np.shape(x) != (self.layout.axis.size, 1):
            x = single(x, "The maturity in rate()")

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

        return by_integrals(tree, rough, table) if rough(tree) else tree


@lru_cache(maxsize=256)
def listing_of(tree: Node) -> Listing:
    return Listing([tree], STEADY, NODAL)


class Evaluator(Protocol):
    def __call__(self, state: State, out: Array | None = None, z: Any = None) -> Array: ...


@dataclass(frozen=True, eq=False)
class Field:
    """`label` names the coefficient in messages."""

    tree: Node
    scope: Scope
    label: str

    def like(self, tree: Node) -> Field:
        return Field(tree, self.scope, self.label)

    @property
    def steady(self) -> bool:
        """Whether it ignores the state. It may still depend on the mark z."""
        return self.tree.names <= STEADY | {"z"}

    @property
    def timeless(self) -> bool:
        return not self.tree.names & {"t", "age"}

    @property
    def kinked(self) -> bool:
        """Whether it may step or kink as the state moves."""
        moving = (node for node in self.tree.walk() if not node.names <= STEADY | {"z"})
        return any(node.op == "python" or switch_of(node) for node in moving)

    @cached_property
    def tabulated(self) -> Node:
        return self.scope.tabulated(self.tree)

    def _fitted(self, tree: Node, lookup: Callable[[str], Any], shape: tuple[int, ...], grow: bool = True) -> Array:
        with within(self.label):
            values = np.asarray(evaluate(tree, lookup), dtype=float)
        sizes = (1,) * (len(shape) - values.ndim) + values.shape
        if len(sizes) > len(shape) or any(size not in (1, full) for size, full in zip(sizes, shape)):
            raise InputError(
                f"{self.label} gives an array of shape {values.shape}, which does not broadcast to {shape}. "
                "The last axis is the path, and the one before it the maturity node."
            )
        return plain(values.reshape(sizes), shape if grow else (*sizes[:-1], shape[-1]))

    def table(self, t: float, z: Array | None = None) -> Array:
        """A steady field's values, (curves, nodes), with a last axis over the marks if there are any."""
        shape = (*self.scope.shape, 1 if z is None else len(z))
        values = self._fitted(self.tabulated, self.scope.lookup(None, t, z), shape)
        self.require_finite(values, t)
        return values if z is not None else values[..., 0]

    def require_finite(self, values: Array, t: float) -> None:
        if not np.isfinite(values).all():
            at = np.argwhere(~np.isfinite(values))[0]
            where = f"x = {self.scope.layout.axis.nodes[at[1]]:g} and " if values.ndim > 1 else ""
            raise InputError(f"{self.label} is {values[tuple(at)]} at {where}t = {t:.6g}; it must be finite.")

    def number(self, state: Any, t: float, z: Any = None) -> Array:
        """A field that ignores maturity, such as a price of risk: a value for each path, or for each mark."""
        size = np.size(z) if state is None else state.paths
        return self._fitted(self.tree, self.scope.lookup(state, t, z), (1, 1, size))[0, 0]  # type: ignore[no-any-return]

    def tables(self, listing: Listing, t: float) -> Array:
        lookup, shape = self.scope.lookup(None, t), (*self.scope.shape, 1)
        return plain([self._fitted(tree, lookup, shape) for tree in listing.tables]).reshape(-1, *self.scope.shape)

    def at(self, t: float) -> Evaluator:
        """A function of the state that gives (curves, nodes, paths)."""
        listing = listing_of(self.tabulated)
        tables, compiled = self.tables(listing, t), elementwise(listing)

        def values(state: State, out: Array | None = None, z: Any = None) -> Array:
            shape, lookup = (*self.scope.shape, state.paths), self.scope.lookup(state, t, z)
            out = aligned(*shape) if out is None else out
            compiled(out, tables, *[self._input(tree, state, lookup, shape) for tree in listing.inputs])
            return out

        return values

    def _input(self, tree: Node, state: State, lookup: Callable[[str], Any], shape: tuple[int, ...]) -> Array:
        if tree.op == "name" and tree.value in ("h", "riskfree"):
            return state.curves[self.scope.rows] if tree.value == "h" else state.curves[self.scope.riskfree][None]
        return self._fitted(tree, lookup, shape, grow=False)

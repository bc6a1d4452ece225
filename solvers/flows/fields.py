"""A coefficient bound to the curves on which it acts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError, within
from solvers.compiled.lanes import WIDTH
from solvers.compiled.memory import aligned, plain, scratch
from solvers.flows.scope import Scope
from solvers.flows.state import State
from solvers.flows.tabulate import STEADY
from solvers.formulas.codegen import Listing, elementwise, integrating
from solvers.formulas.switches import switch_of
from solvers.formulas.tree import Node, evaluate, value

#: Names that change from node to node.
NODAL = frozenset({"x", "h", "riskfree"})
#: Those that change anywhere over a curve or a surface.
PLACED = NODAL | {"eta", "age"}


@lru_cache(maxsize=256)
def listing_of(tree: Node) -> Listing:
    return Listing([tree], STEADY, NODAL)


@lru_cache(maxsize=256)
def _on_nodes(tree: Node, axis: Axis) -> Array:
    return np.asarray(value(tree, x=axis.nodes), dtype=float)


class Evaluator(Protocol):
    def __call__(self, state: State, out: Array | None = None, z: Any = None) -> Array: ...


@dataclass(frozen=True, eq=False)
class Field:
    """`label` names the coefficient in messages. One that joins two has the mark between them, and each one's label."""

    tree: Node
    scope: Scope
    label: str
    joins: tuple[float, str, str] | None = None

    def label_at(self, mark: float | None) -> str:
        if self.joins is None or mark is None:
            return self.label
        return self.joins[2] if abs(mark) > self.joins[0] else self.joins[1]

    def like(self, tree: Node) -> Field:
        return Field(tree, self.scope, self.label)

    @cached_property
    def steady(self) -> bool:
        """Whether it ignores the state. It may still depend on the mark z."""
        return self.tree.names <= STEADY | {"z"}

    @property
    def timeless(self) -> bool:
        return not self.tree.names & {"t", "age"}

    @property
    def reads_today(self) -> bool:
        """Whether it reads a rate or a bond, whose exact part from today's curve changes with time."""
        return bool(self.tree.names & {"rate", "riskfree_rate", "zero", "bond", "annuity"})

    @property
    def kinked(self) -> bool:
        """Whether it may step or kink as the state moves."""
        moving = (node for node in self.tree.walk() if not node.names <= STEADY | {"z"})
        return any(node.op == "python" or switch_of(node) for node in moving)

    def trial_times(self) -> list[float]:
        """At which its range can be checked before a run: the start and, if it ignores the state, all the way."""
        horizon = self.scope.horizon
        later = [*self.scope.sample_times(self.tree).tolist(), (1 - 1e-9) * horizon] if self.steady else []
        return [1e-9 * horizon, *later]

    @cached_property
    def tabulated(self) -> Node:
        return self.scope.tabulated(self.tree)

    def fitted(self, tree: Node, lookup: Callable[[str], Any], shape: tuple[int, ...], grow: bool = True) -> Array:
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
        values = self.fitted(self.tabulated, self.scope.lookup(None, t, z), shape)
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
        return self.fitted(self.tree, self.scope.lookup(state, t, z), (1, 1, size))[0, 0]  # type: ignore[no-any-return]

    def tables(self, listing: Listing, t: float) -> Array:
        if listing in self._timeless_tables:
            return self._timeless_tables[listing]
        found, lookup = np.empty((len(listing.tables), *self.scope.shape)), self.scope.lookup(None, t)
        for table, tree in zip(found, listing.tables):
            if tree.names <= {"x"} and not tree.opaque:
                table[:] = _on_nodes(tree, self.scope.layout.axis)
            else:
                table[:] = self.fitted(tree, lookup, (*table.shape, 1))[..., 0]
        if all(tree.names <= {"x", "eta"} for tree in listing.tables):
            self._timeless_tables[listing] = found
        return found

    @cached_property
    def _timeless_tables(self) -> dict[Listing, Array]:
        return {}

    def at(self, t: float) -> Evaluator:
        """A function of the state that gives (curves, nodes, paths)."""
        listing = listing_of(self.tabulated)
        tables, axis, integrals = self.tables(listing, t), self.scope.layout.axis, len(listing.integrands)
        compiled = integrating(listing, axis.degree) if integrals else elementwise(listing)

        def values(state: State, out: Array | None = None, z: Any = None) -> Array:
            shape, lookup = (*self.scope.shape, state.paths), self.scope.lookup(state, t, z)
            out = aligned(*shape) if out is None else out
            inputs = [self._input(tree, state, lookup, shape) for tree in listing.inputs]
            if integrals:
                work = scratch("integrals", 2, integrals, axis.size, WIDTH)
                inputs = [axis.widths, axis.element.running_integral, work, *inputs]
            compiled(out, tables, *inputs)
            return out

        return values

    def _input(self, tree: Node, state: State, lookup: Callable[[str], Any], shape: tuple[int, ...]) -> Array:
        if tree.op == "name" and tree.value in ("h", "riskfree"):
            return state.curves[self.scope.rows] if tree.value == "h" else state.curves[self.scope.riskfree][None]
        return self.fitted(tree, lookup, shape, grow=False)

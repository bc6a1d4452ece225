"""The terms of a variable's equation, and formulas that are compiled for the numbers of each path."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.adjoint.graph import Var
from solvers.compiled.memory import aligned, plain
from solvers.flows.fields import Field
from solvers.flows.state import TRUNCATED, State, variable_row
from solvers.flows.symbols import Symbols
from solvers.formulas.algebra import vanishes
from solvers.formulas.codegen import Listing, by_path
from solvers.formulas.tree import ZERO, Node, evaluate, name

#: A step's length and its Brownian increment. No user's name has a space.
DT, SHOCK = name("step length"), name("step shock")


@dataclass(frozen=True, eq=False)
class Term:
    """A variable's drift, its volatility for one factor, or its size for one kind of jump."""

    variable: str
    field: Field

    @property
    def row(self) -> int:
        return self.field.scope.layout.row(variable_row(self.variable))

    @property
    def nonnegative(self) -> bool:
        return self.field.scope.layout.variables[self.variable].nonnegative

    @cached_property
    def stops_at_zero(self) -> bool:
        """Of a volatility: whether the exact solution cannot be carried below zero by it."""
        return self.nonnegative or vanishes(self.field.tree.replace({name(self.variable): ZERO}))

    @property
    def scale(self) -> float:
        return abs(self.field.scope.layout.variables[self.variable].value) or 1.0

    def like(self, tree: Node) -> "Term":
        return Term(self.variable, self.field.like(tree))


def truncate(state: State, term: Term, among: Array | bool = True) -> None:
    """Raises a variable to zero, and counts what that adds."""
    lacking = np.maximum(-state.data[term.row], 0) * among
    state.data[term.row] += lacking
    state[TRUNCATED] += lacking / term.scale


def step_words(state: Symbols, draw: int) -> dict[str, Var]:
    """DT and SHOCK in a graph."""
    return {DT.value: state.dt, SHOCK.value: state.draw(draw)}


@lru_cache(maxsize=256)
def _listing(trees: tuple[Node, ...], variables: tuple[str, ...]) -> Listing:
    return Listing(list(trees), {"t", DT.value}, {*variables, SHOCK.value})


class PathFormulas:
    """Trees in the words of `field`, and in DT and SHOCK, as one kernel. Their values are (trees, paths).

    The kernel holds all that is done with the variables, the shock and the `reads` of the curve.
    """

    def __init__(self, trees: Sequence[Node], field: Field, reads: Sequence[str] = ()) -> None:
        self._listing = _listing(tuple(trees), (*field.scope.layout.variables, *reads))
        self._field = field
        self._trees = trees

    def traced(self, state: Symbols, draw: int = 0) -> list[Var]:
        return [state.of(self._field, tree, step_words(state, draw)) for tree in self._trees]

    def at(self, t: float, dt: float) -> Callable[[State, Array | None], Array]:
        listing, field, compiled = self._listing, self._field, by_path(self._listing)
        steady = {"t": t, DT.value: dt}
        tables = plain([evaluate(tree, steady.__getitem__) for tree in listing.tables]).reshape(-1, 1, 1)

        def values(state: State, shock: Array | None) -> Array:
            of_state, known = field.scope.lookup(state, t), steady | {SHOCK.value: shock}

            def lookup(word: str) -> Any:
                return known[word] if word in known else of_state(word)

            def given(tree: Node) -> Array:
                if tree.op == "name":
                    return plain(lookup(tree.value), (state.paths,))
                return field.fitted(tree, lookup, (1, 1, state.paths))[0, 0]  # type: ignore[no-any-return]

            out = aligned(len(listing.results), state.paths)
            compiled(out, tables, *map(given, listing.inputs))
            return out

        return values

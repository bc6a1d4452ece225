"""The state of a batch of paths: a family of curves and a few numbers for each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError, brief
from solvers.compiled.memory import aligned, padded

#: Numbers that every state has: log(gop / bank), and what the positive scheme's limiter has added.
EXCESS, LIMITED = "excess", "limited"
#: A number of a state with variables: what was cut off to keep them nonnegative, as a share of their starts.
TRUNCATED = "variables truncated"


class Start(NamedTuple):
    """A variable's first value, whether its own volatility is undefined below zero, and whether it is a price."""

    value: float
    nonnegative: bool
    traded: bool = False


def variable_row(variable: str) -> str:
    return f"variable {variable}"


@dataclass(frozen=True)
class Layout:
    """Rows of the state: each curve's nodes, then the integral consumed from each curve, then the named numbers."""

    axis: Axis
    curves: int
    own: tuple[str, ...] = ()
    #: How many of the last curves are a model's bookkeeping, which may have any sign.
    spare: int = 0
    variables: Mapping[str, Start] = field(default_factory=dict)

    @cached_property
    def numbers(self) -> tuple[str, ...]:
        return (EXCESS, LIMITED, *self.own, *map(variable_row, self.variables))

    @property
    def nodes(self) -> int:
        return self.curves * self.axis.size

    @property
    def rows(self) -> int:
        return self.nodes + self.curves + len(self.numbers)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {number: k for k, number in reversed(list(enumerate(self.numbers)))}

    def row(self, number: str) -> int:
        if not isinstance(number, str) or number not in self._places:
            raise InputError(
                f"The state has no number {brief(number)}; it has {brief(list(self.own))}. Declare it, as in "
                f"curve_system(horizon, {{{brief(number)}: 0.0}})."
            )
        return self.nodes + self.curves + self._places[number]

    def initial(self, curves: Array, numbers: Mapping[str, float] | None = None) -> Array:
        """One path's column. Numbers that are not given start at zero."""
        given = {variable_row(word): start.value for word, start in self.variables.items()} | dict(numbers or {})
        starts = [given.get(number, 0) for number in self.numbers]
        return np.concatenate([np.ravel(curves), np.zeros(self.curves), starts])


class State:
    """`data` is (rows, paths); `curves` and `consumed` are views of it, and so is `state[number]`."""

    def __init__(self, layout: Layout, data: Array) -> None:
        self.layout, self.data, self.paths = layout, data, data.shape[1]
        self.curves = data[: layout.nodes].reshape(layout.curves, -1, self.paths)
        self.consumed = data[layout.nodes : layout.nodes + layout.curves]

    @classmethod
    def repeat(cls, layout: Layout, column: Array, paths: int = 1) -> State:
        state = cls(layout, aligned(layout.rows, padded(paths)))
        state.data[:] = column[:, None]
        return state

    def __getitem__(self, number: str) -> Array:
        return self.data[self.layout.row(number)]  # type: ignore[no-any-return]

    def __setitem__(self, number: str, values: Array) -> None:
        self.data[self.layout.row(number)] = values

    def copy(self, into: Array | None = None) -> State:
        other = State(self.layout, aligned(*self.data.shape) if into is None else into)
        other.data[:] = self.data
        return other

    def select(self, columns: Array) -> State:
        """A copy of some paths, padded to whole vectors."""
        return State(self.layout, self.data.take(pad(columns), axis=1))

    def put(self, columns: Array, part: State) -> None:
        """The way back from `select`."""
        self.data[:, columns] = part.data[:, : len(columns)]


def pad(values: Array) -> Array:
    """Repeats the last value up to a whole number of vectors."""
    return values.take(np.arange(padded(len(values))), mode="clip")

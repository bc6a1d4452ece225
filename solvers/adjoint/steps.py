"""Graphs in use: one on all paths, several in turn, or one on some of the paths."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hbeta.arrays import Array
from solvers.adjoint.graph import Graph
from solvers.adjoint.runner import Run, Runner
from solvers.compiled.lanes import WIDTH
from solvers.compiled.linear import Rows
from solvers.compiled.memory import plain
from solvers.noise.noise import Noise

_NOTHING = np.zeros((0, WIDTH))


class NoAdjointError(Exception):
    """A derivative along each path would be wrong, or cannot be had. The text is a clause that says why."""


class Adjoints(NamedTuple):
    """`bars` is (estimates, rows, paths). `gradients` is (estimates, inputs, WIDTH), summed over each lane's paths."""

    bars: Array
    gradients: Array


class Filled:
    """A graph with its tables for one stretch of time. It can run once it is `ready`."""

    def __init__(self, graph: Graph, when: Any) -> None:
        self.graph, self.when = graph, when

    def table(self, index: int) -> Array:
        return np.ravel(np.asarray(self.graph.tables[index](self.when), dtype=float))

    @cached_property
    def tables(self) -> list[Array]:
        return [self.table(index) for index in range(len(self.graph.tables))]

    def ready(self, runners: Callable[[bool], Runner], reads_state: bool, moving: Sequence[int], slopes: Array) -> None:
        """`slopes` is (inputs, entries of the `moving` tables)."""
        self._runners, self.reads_state, self._slopes = runners, reads_state, Rows(slopes)
        self._backward = runners(True).bound(self.when, self.tables, moving)

    @cached_property
    def forward(self) -> Run:
        return self._runners(False).bound(self.when, self.tables, ())

    def backward(self, before: Array, draws: Array, adjoints: Adjoints) -> None:
        for bar, gradient in zip(*adjoints):
            if len(entries := self._backward(before, bar, draws)):
                gradient += self._slopes(entries[None])[0]


class Trace(ABC):
    """`memory` is the state's rows, and then further ones that are carried from graph to graph."""

    @abstractmethod
    def parts(self) -> Iterator[Filled]: ...

    @abstractmethod
    def forward(self, memory: Array, noise: Noise) -> None: ...

    @abstractmethod
    def backward(self, before: Array, noise: Noise, adjoints: Adjoints) -> None:
        """Takes the adjoints from after it to before it. `before` is the memory then, if it `reads_state`."""

    @cached_property
    def reads_state(self) -> bool:
        return any(part.reads_state for part in self.parts())


class Step(Trace):
    """`draws` gives its rows of noise."""

    def __init__(self, filled: Filled, draws: Callable[[Noise], Array] | None = None) -> None:
        self.filled, self._draws = filled, draws

    def parts(self) -> Iterator[Filled]:
        yield self.filled

    def _drawn(self, noise: Noise) -> Array:
        return plain(self._draws(noise)) if self._draws else _NOTHING

    def forward(self, memory: Array, noise: Noise) -> None:
        self.filled.forward(memory, memory, self._drawn(noise))

    def backward(self, before: Array, noise: Noise, adjoints: Adjoints) -> None:
        self.filled.backward(before, self._drawn(noise), adjoints)


class InTurn(Trace):
    def __init__(self, traces: Sequence[Trace]) -> None:
        self._traces = traces

    def parts(self) -> Iterator[Filled]:
        return (part for trace in self._traces for part in trace.parts())

    def forward(self, memory: Array, noise: Noise) -> None:
        for trace in self._traces:
            trace.forward(memory, noise)

    def backward(self, before: Array, noise: Noise, adjoints: Adjoints) -> None:
        states = [before]
        for k, trace in enumerate(self._traces[:-1]):
            states.append(states[-1])
            if any(later.reads_state for later in self._traces[k + 1 :]):
                states[-1] = states[-1].copy()
                trace.forward(states[-1], noise)
        for trace, state in zip(self._traces[::-1], states[::-1]):
            trace.backward(state, noise, adjoints)


class EitherWay(InTurn):
    """In turn on the paths that come up `heads`, and in the opposite order on the others."""

    def __init__(self, traces: Sequence[Trace], heads: Callable[[Noise], Array]) -> None:
        super().__init__(traces)
        self._heads, self._other = heads, InTurn(traces[::-1])

    def backward(self, before: Array, noise: Noise, adjoints: Adjoints) -> None:
        heads = self._heads(noise)
        tails = Adjoints(np.where(heads, 0, adjoints.bars), adjoints.gradients)
        adjoints.bars[..., ~heads] = 0
        super().backward(before, noise, adjoints)
        self._other.backward(before, noise, tails)
        adjoints.bars[:] += tails.bars


class Rounds(Trace):
    """A jump, on the paths of each of the `rounds` in turn. Their marks are its draws."""

    def __init__(self, jump: Filled, rounds: Callable[[Noise], list[tuple[Array, Array]]]) -> None:
        self._jump, self._rounds = jump, rounds

    def parts(self) -> Iterator[Filled]:
        yield self._jump

    def _jumps(self, memory: Array, noise: Noise) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Makes them, and gives for each round its paths, their columns, and the memory and marks in those columns."""
        for paths, marks in self._rounds(noise):
            columns, taken = _in_their_lanes(paths)
            before, draws = memory.take(paths[taken], axis=1), marks[taken][None]
            after = before.copy()
            self._jump.forward(after, after, draws)
            memory[:, paths] = after[:, columns]
            yield paths, columns, before, draws

    def forward(self, memory: Array, noise: Noise) -> None:
        list(self._jumps(memory, noise))

    def backward(self, before: Array, noise: Noise, adjoints: Adjoints) -> None:
        for paths, columns, state, draws in list(self._jumps(before.copy(), noise))[::-1]:
            own = Adjoints(np.zeros((len(adjoints.bars), *state.shape)), adjoints.gradients)
            own.bars[..., columns] = adjoints.bars[..., paths]
            self._jump.backward(state, draws, own)
            adjoints.bars[..., paths] = own.bars[..., columns]


def _in_their_lanes(paths: Array) -> tuple[Array, Array]:
    """A column for each path in its own lane, since the lanes give the standard error, and a path for each column."""
    lanes = paths % WIDTH
    order = np.argsort(lanes, kind="stable")
    columns = np.empty(len(paths), dtype=int)
    columns[order] = (np.arange(len(paths)) - np.searchsorted(lanes[order], lanes[order])) * WIDTH + lanes[order]
    taken = np.zeros((columns.max() // WIDTH + 1) * WIDTH, dtype=int)
    taken[columns] = np.arange(len(paths))
    return columns, taken

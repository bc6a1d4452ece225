"""Unrolls a scheme over the time grid into a list of moves and observations."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from hbeta.arrays import Array
from solvers.engine.schemes import Scheme, Stages
from solvers.engine.settings import nearest
from solvers.equation.system import System
from solvers.flows.flow import Action, Flow, Span, Together, in_turn
from solvers.flows.state import State, pad
from solvers.noise.noise import Noise


@dataclass(frozen=True)
class Move:
    """One that has `parts` takes them in turn or, where its `toss` comes up tails, in the opposite order."""

    flow: Flow
    span: Span
    action: Action
    parts: Sequence["Move"] = ()
    toss: int = 0


@dataclass(frozen=True)
class Observation:
    """The state's minimum and size are monitored and, if it is `full`, payments are made and outputs saved.

    Transport that is still owed is applied to a copy by `owed_transport`, so what is saved never changes the numbers.
    """

    time: float
    full: bool = False
    owed_transport: Move | None = None


@dataclass(frozen=True)
class StepEnd:
    """The point at which all flows have reached `time`, but for transport, which has only reached `transported`.

    A date with a scheduled event has two: one `before_event`, and one after it.
    """

    time: float
    transported: float
    before_event: bool = False


class Program:
    """`after` follows every move; the positive scheme's limiter goes there."""

    def __init__(
        self,
        system: System,
        scheme: Scheme,
        stages: Stages,
        grid: Array,
        observed: Collection[float],
        after: Action | None = None,
        floor: int | None = None,
    ) -> None:
        self._system, self._scheme, self._stages, self._after, self._floor = system, scheme, stages, after, floor
        self._moved = self._clock = 0.0
        system.today.tabulate_at(np.append(grid, grid[:-1] + np.diff(grid) / 2))
        dated: dict[float, list[Flow]] = {}
        for date, flow in system.dated:
            dated.setdefault(float(nearest(grid, date)), []).append(flow)
        self.steps: list[Move | Observation] = [Observation(0.0, 0.0 in observed)]
        #: Every time at which the noise is read.
        self.times = set(grid.tolist())
        #: By the number of moves that come before each. The start counts as one.
        self.ends = {0: StepEnd(0.0, 0.0)}
        self._moves = 0
        for index, (start, end) in enumerate(zip(grid.tolist(), grid[1:].tolist())):
            self._extend(list(self._step(index, start, end)), end, before_event=end in dated)
            if end in dated:
                self._extend([*self._flush(), *(self._move(flow, end, end, end) for flow in dated[end])], end)
            if end in observed:
                self.steps.append(Observation(end, True, self._owed()))

    def _extend(self, steps: Sequence[Move | Observation], time: float, before_event: bool = False) -> None:
        """Add the steps that take the flows to this time."""
        self.steps += steps
        self._moves += sum(isinstance(step, Move) for step in steps)
        self.ends.setdefault(self._moves, StepEnd(time, self._moved, before_event))

    def _move(self, flow: Flow, start: float, end: float, clock: float) -> Move:
        span = Span(start, end, clock, self._scheme.method, self._floor)
        action = flow.prepare(span)
        return Move(flow, span, in_turn([action, self._after]) if self._after else action)

    def _owed(self) -> Move | None:
        start, end = self._moved, self._clock
        return self._move(self._system.transport, start, end, (start + end) / 2) if end > start else None

    def _flush(self) -> list[Move]:
        move, self._moved = self._owed(), self._clock
        return [move] if move else []

    def _step(self, index: int, start: float, end: float) -> Iterator[Move | Observation]:
        transport, dt = self._system.transport, end - start
        done: dict[Flow, float] = {}

        def advance(flow: Flow, share: float) -> tuple[float, float]:
            before = done.get(flow, 0.0)
            done[flow] = before + share
            return start + before * dt, end if done[flow] > 1 - 1e-9 else start + done[flow] * dt

        for part, (moving, group) in enumerate(groupby(self._stages, lambda stage: stage[0] is transport)):
            spans = [(flow, *advance(flow, share)) for flow, share in group]
            if moving:
                self._clock = spans[-1][2]
                yield from [] if transport.merges else self._flush()
                continue
            yield from self._flush()
            self.times.update(span[2] for span in spans)
            # Just inside the step, so that a coefficient that jumps at a boundary is read on the right side.
            clock = min(max(self._clock, start + 1e-9 * dt), end - 1e-9 * dt)
            moves = [self._move(*span, clock) for span in spans]
            if self._scheme.order == "random" and len(moves) > 1:
                toss = index * len(self._stages) + part
                action = _either_way([move.action for move in moves], toss)
                moves = [Move(Together([move.flow for move in moves]), moves[0].span, action, moves, toss)]
            yield from moves
            yield Observation(self._clock)


def heads_of(toss: int, noise: Noise) -> Array:
    return noise.uniform("order of flows", toss) < 0.5


def _either_way(actions: list[Action], toss: int) -> Action:
    ways = in_turn(actions), in_turn(actions[::-1])

    def act(state: State, noise: Noise) -> None:
        heads = heads_of(toss, noise)
        for chosen, way in zip((np.flatnonzero(heads), np.flatnonzero(~heads)), ways):
            if len(chosen):
                part = state.select(chosen)
                way(part, noise.select(pad(chosen)))
                state.put(chosen, part)

    return act

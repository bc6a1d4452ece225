"""The backward sweep over a batch of paths."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hbeta.arrays import Array
from solvers.adjoint.steps import Adjoints
from solvers.compiled.lanes import WIDTH
from solvers.compiled.memory import scratch
from solvers.engine.tracing import Traced, Tracing
from solvers.equation.system import System
from solvers.flows.state import State
from solvers.noise.noise import Noise

#: A thread keeps states of up to this many numbers (64 MB). Past that it keeps about twice the root of their count,
#: and runs forwards a second time from them.
KEPT_NUMBERS = 2**23


def _moves_before(run: Sequence[Traced]) -> dict[int, int]:
    """For each step that reads the state."""
    moves = np.cumsum([0, *(step.action is not None for step in run)]).tolist()
    return {k: moves[k] for k, step in enumerate(run) if step.trace.reads_state}


def room_for_states(tracing: Tracing, noise: Noise) -> dict[int, Array]:
    """In which another run on the same moves can leave its states, by the moves before each. It may be empty."""
    run, *others = tracing.runs
    wanted, shape = sorted(set(_moves_before(run).values())), (tracing.tracer.rows, noise.size)
    if others or 0 in wanted or any(step.fixes for step in run) or len(wanted) * math.prod(shape) > KEPT_NUMBERS:
        return {}
    return dict(zip(wanted, scratch("lent states", len(wanted), *shape)))


def gradients(
    system: System, tracing: Tracing, noise: Noise, targets: int, inputs: int, states: Mapping[int, Array]
) -> Array:
    """(targets, inputs, WIDTH): the sums over the paths of each lane. Without `states` it runs forwards itself."""
    rows, found = tracing.tracer.rows, np.zeros((targets, inputs, WIDTH))
    with np.errstate(all="ignore"):
        for run in tracing.runs:
            memory, bars = scratch("memory", rows, noise.size), scratch("bars", targets, rows, noise.size)
            memory[:], bars[:] = 0, 0
            system.begin(State(system.layout, memory[: system.layout.rows]), noise)
            for k in range(targets):
                bars[k, system.layout.rows + k, : noise.count] = 1 / len(tracing.runs)
            sweep = _Sweep(system, noise, memory, Adjoints(bars, found))
            if states:
                sweep.back(run, {k: states[moves] for k, moves in _moves_before(run).items()})
            else:
                sweep.over(run)
            tracing.start.backward(memory, noise, Adjoints(bars, found))
    return found


class _Sweep:
    def __init__(self, system: System, noise: Noise, memory: Array, adjoints: Adjoints) -> None:
        self._noise, self._memory, self._adjoints = noise, memory, adjoints
        self._state = State(system.layout, memory[: system.layout.rows])

    def _forward(self, step: Traced) -> None:
        if step.action:
            step.action(self._state, self._noise)
        elif step.fixes:
            step.trace.forward(self._memory, self._noise)

    def over(self, run: Sequence[Traced]) -> None:
        reading = [k for k, step in enumerate(run) if step.trace.reads_state]
        if len(reading) * self._memory.size <= KEPT_NUMBERS:
            self._stretch(run)
            return
        cuts = [0, *reading[:: math.isqrt(len(reading)) + 1][1:], len(run)]
        stretches = [run[first:last] for first, last in zip(cuts, cuts[1:])]
        starts = scratch("starts of stretches", len(stretches), *self._memory.shape)
        for start, stretch in zip(starts, stretches):
            start[:] = self._memory
            for step in stretch if stretch is not stretches[-1] else ():
                self._forward(step)
        for start, stretch in zip(starts[::-1], stretches[::-1]):
            self._memory[:] = start
            self._stretch(stretch)

    def _stretch(self, run: Sequence[Traced]) -> None:
        reading = [k for k, step in enumerate(run) if step.trace.reads_state]
        kept = dict(zip(reading[:-1], scratch("kept states", len(reading), *self._memory.shape)))
        for k, step in enumerate(run[: max(reading, default=0)]):
            if k in kept:
                kept[k][:] = self._memory
            self._forward(step)
        self.back(run, kept)

    def back(self, run: Sequence[Traced], kept: Mapping[int, Array]) -> None:
        for k, step in reversed(list(enumerate(run))):
            step.trace.backward(kept.get(k, self._memory), self._noise, self._adjoints)

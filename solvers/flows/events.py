"""Events whose rate is read from the curves' short end: defaults, migrations and losses."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from hbeta.arrays import Array
from solvers.flows.flow import Action, Span
from solvers.flows.state import State
from solvers.flows.today import Today
from solvers.flows.transport import Transport
from solvers.noise.noise import Noise

#: Acts on a state, given the integral that transport has just consumed from each curve.
OnStrip: TypeAlias = Callable[[State, Noise, Array], None]
#: A number of the state: the time integral of event rates that were negative, and so were taken as zero.
NEGATIVE_RATE = "negative rate"


class Fired(NamedTuple):
    """The paths that had an event, the share of the hazard that came after it, and a uniform mark for each."""

    paths: Array
    rest: Array
    marks: Array


class Clock:
    """An event comes when the accumulated hazard passes an exponential threshold.

    Draws are counted by event and not by step, so every time grid sees the same ones.
    """

    def __init__(self, stream: str) -> None:
        self.stream, self.numbers, self.streams = stream, (f"{stream} left", f"{stream} draws"), {stream: 6}

    def advance(self, state: State, noise: Noise, hazard: Array, among: Array) -> Fired:
        left, draws = (state[number] for number in self.numbers)
        if not draws[0]:
            left[:], draws[:] = -np.log(noise.uniform(self.stream, 0)), 1
        left[among] -= hazard
        hit = np.flatnonzero(left[among] < 0)
        paths = among[hit]
        if not len(paths):
            return Fired(paths, hazard[hit], hazard[hit])
        fired = Fired(paths, -left[paths] / hazard[hit], noise.uniform(self.stream, 2 * draws[paths] - 1, paths))
        left[paths] = -np.log(noise.uniform(self.stream, 2 * draws[paths], paths))
        draws[paths] += 1
        return fired


class EventfulTransport(Transport):
    """Transport, then events whose hazard over the span is int_0^dt (h - riskfree) dx, from the strips (curves, paths).

    Survival over the step is exp(-strip), so discounted risky bonds keep their mean for any step.
    """

    merges = False

    def __init__(self, today: Today, events: Callable[[Span], OnStrip]) -> None:
        super().__init__(today)
        self._events = events

    def prepare(self, span: Span) -> Action:
        move, events = super().prepare(span), self._events(span)

        def act(state: State, noise: Noise) -> None:
            before = state.consumed.copy()
            move(state, noise)
            events(state, noise, state.consumed - before)

        return act

"""Events whose rate is read from the curves' short end: defaults, migrations and losses."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.adjoint.steps import NoAdjointError, Trace
from solvers.flows.fields import Field
from solvers.flows.flow import Action, Span
from solvers.flows.state import State
from solvers.flows.today import Today
from solvers.flows.tracer import Tracer
from solvers.flows.transport import Transport
from solvers.noise.noise import Noise

#: The values over a span, (paths,), of the coefficients that events read.
Readings: TypeAlias = Mapping[Field, Array]
#: Acts on a state, given the integral that transport has just consumed from each curve.
OnStrip: TypeAlias = Callable[[State, Noise, Array, Readings], None]
#: A number of the state: the time integral of event rates that were negative, and so were taken as zero.
NEGATIVE_RATE = "negative rate"
_DRAWS = " draws"


def readings(fields: Sequence[Field], state: State, t: float) -> Readings:
    return {field: field.number(state, t).copy() for field in fields}


def require_rate(field: Field, start: State, t: float) -> None:
    """That an intensity is a number, and not negative, at the initial state."""
    if not 0 <= (rate := field.number(start, t)[0]) < np.inf:
        raise InputError(
            f"{field.label} is {rate:g} at t = {t:.3g}; an intensity must be finite and not negative. Correct it, or "
            "write max(..., 0) if you mean that."
        )


def forget_thresholds(state: State) -> None:
    """For paths that go on with other noise. A threshold has no memory, so each clock can draw a new one."""
    for number in state.layout.own:
        if number.endswith(_DRAWS):
            state[number][:] = 0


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
        self.stream, self.numbers, self.streams = stream, (f"{stream} left", f"{stream}{_DRAWS}"), {stream: 6}

    def advance(self, state: State, noise: Noise, hazard: Array, among: Array) -> Fired:
        """A hazard that is not a number spoils the clock, which stops the run."""
        left, draws = (state[number] for number in self.numbers)
        if not draws[0]:
            left[:], draws[:] = -np.log(noise.uniform(self.stream, 0)), 1
        own = slice(None) if len(among) == len(left) else among
        left[own] -= hazard
        hit = np.flatnonzero(left[own] < 0)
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

    def __init__(self, today: Today, events: Callable[[Span], OnStrip], fields: Sequence[Field] = ()) -> None:
        super().__init__(today)
        self._events, self.fields = events, fields

    def _trace(self, tracer: Tracer, span: Span) -> Trace:
        raise NoAdjointError("defaults or losses come at a rate that is read from the curves")

    def prepare(self, span: Span) -> Action:
        move, events, inside = super().prepare(span), self._events(span), 1e-9 * span.dt
        steady, moving = ([field for field in self.fields if field.steady == kind] for kind in (True, False))

        def act(state: State, noise: Noise) -> None:
            before, first = state.consumed.copy(), readings(moving, state, span.start + inside)
            move(state, noise)
            last = readings(moving, state, span.end - inside)
            means = {field: (first[field] + last[field]) / 2 for field in moving}
            events(state, noise, state.consumed - before, {**readings(steady, state, span.clock), **means})

        return act

"""Steps of a drift that reads the state, with room for jumps in the middle."""

from collections.abc import Callable

import numpy as np

from solvers.adjoint.steps import InTurn, Step, Trace
from solvers.compiled.linear import combine
from solvers.compiled.memory import scratch
from solvers.flows.flow import Action, Drift, Flow, Span
from solvers.flows.positive import log_step
from solvers.flows.state import State
from solvers.flows.symbols import ByRow, Symbols
from solvers.flows.tracer import Tracer
from solvers.noise.noise import Noise


def drifting(drift: Drift, span: Span, middle: Action | None = None) -> Action:
    """Heun's method, in two halves.

    The predictor of the second half reuses the first drift. A jump makes that stale, but only on a share of the paths
    that is of the order of the step, so the weak order is still 2.
    """

    def rate_at(state: State, use: str) -> State:
        rate = State(state.layout, scratch(use, *state.data.shape))
        rate.data[:] = 0
        drift(state, rate)
        return rate

    def act(state: State, noise: Noise) -> None:
        before = rate_at(state, "drift before").data
        share = np.full((1, state.paths), span.dt / (2 if span.method == "second-order" else 1))
        if span.method == "positive":
            log_step(state, before, np.zeros(before.shape), np.zeros(state.paths), span)
        else:
            combine(state.data, state.data, before[None], share)
        if middle:
            middle(state, noise)
        if span.method == "second-order":
            combine(before, state.data, before[None], share)
            combine(state.data, state.data, rate_at(State(state.layout, before), "drift after").data[None], share)

    return act


def traced_drifting(
    tracer: Tracer, flow: Flow, drift: Callable[[Symbols], ByRow], span: Span, middle: Trace | None, second_order: bool
) -> Trace:
    """The same as graphs. The first drift waits in the state's shadow while the middle runs."""
    share = 0.5 if second_order else 1.0
    rows: list[int] = []

    def first(state: Symbols) -> Symbols:
        slopes = drift(state)
        rows.extend(slopes)
        kept = {state.graph.shadow + row: slope for row, slope in slopes.items() if second_order}
        return state.plus((slopes, state.dt * share)).changed(kept)

    def second(state: Symbols) -> Symbols:
        before = {row: state[state.graph.shadow + row] for row in rows}
        return state.plus((drift(state.plus((before, state.dt * share))), state.dt * share))

    steps = [first, second] if second_order else [first]
    before, *after = (Step(tracer.filled((flow, step.__name__), step, span, flow.fields)) for step in steps)
    return InTurn([before, *([middle] if middle else []), *after])

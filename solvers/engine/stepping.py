"""Takes a batch of paths through a plan's moves."""

from collections.abc import Sequence

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.memory import scratch
from solvers.engine import blow_up
from solvers.engine.blow_up import ExplodedError
from solvers.engine.payoffs import Payoffs
from solvers.engine.plan import Plan
from solvers.engine.program import Move, Observation
from solvers.equation.system import System
from solvers.flows.events import forget_thresholds
from solvers.flows.state import State
from solvers.noise.noise import Noise


def advance(plan: Plan, noise: Noise, observer: Payoffs) -> State:
    """Returns the first run's state at the horizon, which lives in this thread's work space."""
    with np.errstate(all="ignore"):
        for run, program in enumerate(reversed(plan.programs)):
            observer.begin(run)
            try:
                final = follow(plan.system, program.steps, noise, observer)
            except ExplodedError:
                raise blow_up.explain(plan.system, program, noise) from None
    return final


def payoffs_on(plan: Plan, noise: Noise) -> tuple[Array, State]:
    """The legs' values, (legs, paths), and the final state. Nothing else is recorded."""
    payoffs = Payoffs(plan, noise)
    final = advance(plan, noise, payoffs)
    return payoffs.values, final


def follow(
    system: System, steps: Sequence[Move | Observation], noise: Noise, observer: Payoffs, start: Array | None = None
) -> State:
    """From the initial state, or from the `start` that other paths reached before these steps."""
    shape = (system.layout.rows, noise.size)
    seen = state = State(system.layout, scratch("state", *shape))
    if start is None:
        system.begin(state, noise)
    else:
        state.data[:] = start
        forget_thresholds(state)
    moves = 0
    observer.moved(moves, state)
    for step in steps:
        if isinstance(step, Move):
            step.action(state, noise)
            if (moves := moves + 1) in observer.kept:
                observer.kept[moves][: len(state.data)] = state.data
            observer.moved(moves, state)
            continue
        seen = state
        if step.owed_transport:
            seen = state.copy(scratch("seen", *shape))
            step.owed_transport.action(seen, noise)
        if step is not steps[0] or system.starts is not None:
            observer.monitor(step.time, seen)
        if step.full:
            observer.observe(step.time, seen)
    return seen

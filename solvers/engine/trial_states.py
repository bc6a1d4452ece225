"""Times and states at which a diagnostic can read coefficients, to learn what they come to during a run."""

from collections.abc import Sequence

from hbeta.arrays import evenly
from solvers.compiled.memory import padded
from solvers.engine.payoffs import Payoffs
from solvers.engine.plan import Plan
from solvers.engine.simulation import Simulation
from solvers.engine.stepping import advance
from solvers.flows.fields import Field
from solvers.flows.state import State
from solvers.noise.noise import Noise

_PATHS = 64
_MOST_TIMES = 17


class _Snapshots(Payoffs):
    """Keeps the state at the ends of some steps."""

    def __init__(self, plan: Plan, noise: Noise) -> None:
        super().__init__(plan, noise)
        grid = plan.schedule.grid
        self._due = grid[evenly(len(grid), _MOST_TIMES)][1:].tolist()
        self.taken: list[tuple[float, State]] = []

    def monitor(self, time: float, state: State) -> None:
        if self._due and time >= self._due[0] * (1 - 1e-9):
            self._due.pop(0)
            self.taken.append((time, State(state.layout, state.data[:, : padded(self._count)].copy())))


def trial_states(simulation: Simulation, fields: Sequence[Field]) -> list[tuple[float, State]]:
    """Times that cover the horizon and lie between the fields' breaks, each with a state.

    If a field reads the state, the run's first few paths are simulated again to give one. Otherwise it is the start.
    """
    plan = simulation.plan
    horizon = plan.system.horizon
    times = {1e-9 * horizon}
    for field in fields:
        if not (field.steady and field.timeless):
            times.update([*field.scope.sample_times(field.tree).tolist(), (1 - 1e-9) * horizon])
    known = [(0.0, plan.system.start())]
    if not all(field.steady for field in fields):
        noise = Noise(simulation.sampler, 0, min(_PATHS, plan.paths))
        snapshots = _Snapshots(plan, noise)
        advance(plan, noise, snapshots)
        known += snapshots.taken
        times.update((1 - 1e-9) * time for time, _ in snapshots.taken)
    return [(t, min(known, key=lambda taken: abs(taken[0] - t))[1]) for t in sorted(times)]

"""A plan run with all its outputs and diagnostics, one batch at a time."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.lanes import WIDTH
from solvers.conditions.lipschitz import Lipschitz
from solvers.engine.crossings import Crossings
from solvers.engine.plan import Plan
from solvers.engine.reads import priced_dates
from solvers.engine.recorder import Recorder
from solvers.engine.sampling import Draws, sampler_of
from solvers.engine.stepping import advance, payoffs_on
from solvers.engine.totals import Batch
from solvers.noise.noise import Noise, Sampler

#: Quantiles of the outputs come from this many first paths, and those of the estimates from that many.
OUTPUT_SAMPLE, ESTIMATE_SAMPLE = 1024, 65_536


class Rider(Protocol):
    """Further work on a run's batches, which can use its noise and states. It travels to a cluster's workers."""

    def board(self, plan: Plan, sampler: Sampler) -> bool:
        """Whether it can use this run."""

    def states(self, noise: Noise) -> Mapping[int, Array]:
        """Room for the states that it needs, by the number of moves before each."""

    def sums(self, noise: Noise, states: Mapping[int, Array]) -> dict[str, Array]: ...


class Simulation:
    """`tracked` paths have their Lipschitz constants followed.

    `priced` holds, by time, the dates that the estimates read then, which the martingale check covers too.
    """

    def __init__(self, plan: Plan, draws: Draws, rider: Rider | None = None) -> None:
        self.plan = plan
        self.draws = draws
        self.sampler = sampler_of(plan, draws)
        self.tracked = plan.settings.tracked(plan.system, plan.paths)
        self.priced = priced_dates(plan.reads) if plan.settings.checks_priced_dates else {}
        self._lipschitz = Lipschitz(plan.system) if self.tracked else None
        self.crossings = Crossings(plan)
        self.rider = rider if rider and rider.board(plan, self.sampler) else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulation, (self.plan, self.draws, self.rider)

    @property
    def batch_size(self) -> int:
        return self.draws.batch_size

    @property
    def work(self) -> int:
        return self.plan.work

    def fingerprint(self) -> Array:
        """Return the values of the first few paths, and their mean curves at the horizon."""
        count = min(self.plan.paths, WIDTH)
        values, final = payoffs_on(self.plan, Noise(self.sampler, 0, count))
        system = self.plan.system
        curves = final.curves[system.tracked.rows, :, :count].mean(axis=2)
        numbers = [final[name][:count] for name in system.own_numbers]
        return np.concatenate([values[:, :count], curves, numbers], axis=None)

    def record(self, noise: Noise, kept: Mapping[int, Array] | None = None) -> Recorder:
        sampled = max(self.plan.keep, OUTPUT_SAMPLE)
        recorder = Recorder(self.plan, noise, sampled, self.tracked, self.priced, self.crossings)
        recorder.kept = kept or {}
        advance(self.plan, noise, recorder)
        recorder.finish()
        return recorder

    def batch(self, first: int, count: int) -> Batch:
        plan = self.plan
        noise = Noise(self.sampler, first, count)
        recorder = self.record(noise, self.rider.states(noise) if self.rider else None)
        if self.rider:
            recorder.tally.sums |= self.rider.sums(noise, recorder.kept)
        if self._lipschitz and recorder.states:
            inside = np.clip(plan.schedule.saved, 1e-9 * plan.schedule.grid[1], (1 - 1e-9) * plan.settings.horizon)
            constants = [
                [self._lipschitz(path, t) for path in recorder.states[slot].T] for slot, t in enumerate(inside)
            ]
            recorder.tally.maxima["lipschitz"] = np.max(constants, axis=1)
        values = recorder.values[:, : min(noise.count, max(ESTIMATE_SAMPLE - first, 0))]
        return Batch(recorder.tally, {**recorder.sample, "legs": values.T})

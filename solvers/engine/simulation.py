"""A plan run with all its outputs and diagnostics, one batch at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from hbeta.arrays import Array
from solvers.conditions.lipschitz import Lipschitz
from solvers.engine.crossings import Crossings
from solvers.engine.plan import Plan
from solvers.engine.reads import priced_dates
from solvers.engine.recorder import Recorder
from solvers.engine.sampling import batch_size, sampler_of
from solvers.engine.stepping import advance
from solvers.engine.tally import Tally
from solvers.noise.noise import Noise, Sampler

#: Quantiles of the outputs come from this many first paths, and those of the estimates from that many.
OUTPUT_SAMPLE, ESTIMATE_SAMPLE = 1024, 65_536


@dataclass
class Batch:
    """`values` is (legs, paths), and `sample` holds the outputs of those paths that are kept."""

    tally: Tally
    values: Array
    sample: dict[str, Array]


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

    def __init__(self, plan: Plan, rider: Rider | None = None) -> None:
        self.plan, self.tracked = plan, plan.settings.tracked(plan.system, plan.paths)
        self.priced = {} if plan.model._format_1 else priced_dates(plan.reads)
        self._lipschitz = Lipschitz(plan.system) if self.tracked else None
        self.crossings = Crossings(plan)
        self.rider = rider if rider and rider.board(plan, self.sampler) else None

    @cached_property
    def sampler(self) -> Sampler:
        return sampler_of(self.plan)

    @cached_property
    def batch_size(self) -> int:
        """A checkpoint sets its own."""
        return batch_size(self.plan)

    @property
    def batches(self) -> int:
        return -(-self.plan.paths // self.batch_size)

    def record(self, noise: Noise, kept: Mapping[int, Array] | None = None) -> Recorder:
        sampled = max(self.plan.keep, OUTPUT_SAMPLE)
        recorder = Recorder(self.plan, noise, sampled, self.tracked, self.priced, self.crossings)
        recorder.kept = kept or {}
        advance(self.plan, noise, recorder)
        recorder.finish()
        return recorder

    def batch(self, index: int) -> Batch:
        plan, first = self.plan, index * self.batch_size
        noise = Noise(self.sampler, first, min(self.batch_size, plan.paths - first))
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
        return Batch(recorder.tally, values, recorder.sample)

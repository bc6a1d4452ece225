"""Several discretisations of one model, run on the same Brownian paths and jumps."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.lanes import WIDTH
from solvers.engine.assemble import case_of
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.engine.sampling import batch_size, rotation_for
from solvers.engine.schedule import Fixing, Payment
from solvers.engine.stepping import payoffs_on
from solvers.engine.tally import MOMENTS, Moments, Tally, add_moments, group_counts
from solvers.engine.totals import Batch, Totals
from solvers.flows.state import State
from solvers.flows.tracer import jumps_with_the_state
from solvers.noise.noise import Noise
from solvers.studies.batches import Paths, shared_sampler, summed


class Compare(Protocol):
    """Given the levels and then a batch's noise, it takes each level's final state in turn, and gives rows to average.

    It travels to a cluster's workers before it is given the levels.
    """

    def __call__(self, levels: Sequence[Plan]) -> Callable[[Noise], Callable[[int, State], Array]]: ...


class Hierarchy:
    """Plans that run on common paths: their `own`, or else those of the first plan, with this `rotation` if given.

    `run` fills the moments of `legs` (levels, legs), of their `gaps` from level to level, of the estimates' `values`
    (levels, estimates) and of what is `compared`, and each level's `seconds`. A `label` tells apart, in a checkpoint,
    plans that differ only in their regressions.
    """

    def __init__(
        self,
        levels: Sequence[Plan],
        own: Paths | None = None,
        compare: Compare | None = None,
        label: str = "",
        rotation: Array | None = None,
    ) -> None:
        self.levels = list(levels)
        self.base = levels[0]
        self.batch_size = min(map(batch_size, levels))
        self.work = sum(level.work for level in levels)
        self._own = own
        self._compare = compare
        self._label = label
        self._totals = Totals()
        self._sampler = shared_sampler(self.base, levels, own)
        if own is None:
            self._sampler.mirrors = rotation_for(self._sampler, self.base) if rotation is None else rotation
        self._measures = compare(levels) if compare else None
        for level in levels if compare else ():
            payoffs_on(level, Noise(self._sampler, 0, 1))  # so that no level's time includes compiling

    def __reduce__(self) -> tuple[Any, ...]:
        return Hierarchy, (self.levels, self._own, self._compare, self._label, self._sampler.mirrors)

    def run(self, how: Execution, paths: int | None = None) -> Moments:
        """Run the first `paths`, by default all, and return the `values`. Paths that it has run are not run again."""
        count = paths or (self._own.count if self._own else self.base.paths)

        def facts() -> list[Any]:
            own = self._own and dataclasses.replace(self._own, count=count)
            labels = [self._label] if self._label else []
            return [[case_of(level) for level in self.levels], repr(self._compare), repr(own), *labels]

        def fingerprint() -> Array:
            few = min(count, WIDTH)
            legs, final = payoffs_on(self.base, Noise(self._sampler, 0, few))
            return np.append(legs[:, :few], final.data[:, :few].mean(axis=1))

        self._totals = summed(self, count, how, facts, fingerprint, self._totals)
        tally = self._totals.tally
        self.legs = tally.over_paths("legs", self._sampler.replicates)
        self.gaps = tally.over_paths("gaps", self._sampler.replicates)
        self.compared = tally.over_paths("compared", self._sampler.replicates)
        self.seconds = tally.sums["seconds"]
        first_legs = [rows[0] for rows in self.base.schedule.legs.values()]
        self.values = dataclasses.replace(self.legs, moments=self.legs.moments[:, first_legs])
        return self.values

    @property
    def jumps(self) -> Array:
        """For each estimate, the most by which its payoff can be seen to jump, or 0 if its formulas are continuous."""
        schedule, tally = self.base.schedule, self._totals.tally
        due: list[Payment | Fixing] = [payment for payments in schedule.payments.values() for payment in payments]
        due += [fixing for fixings in schedule.fixings.values() for fixing in fixings if not fixing.held]
        stepping = {own.name for own in due if jumps_with_the_state(own.formula)}
        ranges = tally.maxima["legs"] - tally.minima["legs"]
        return np.array([ranges[rows[0]] * (name in stepping) for name, rows in schedule.legs.items()])

    def batch(self, first: int, count: int) -> Batch:
        noise = Noise(self._sampler, first, count)
        measure = self._measures and self._measures(noise)
        values, compared, seconds = [], [], []
        for k, level in enumerate(self.levels):
            started = time.thread_time()
            legs, final = payoffs_on(level, noise)
            seconds.append(time.thread_time() - started)
            values.append(legs)
            if measure:
                compared.append(measure(k, final))
        tally = Tally(sums={"paths": group_counts(count), "seconds": np.array(seconds)})
        by_name = {"legs": np.array(values), "gaps": np.diff(values, axis=0), "compared": np.array(compared)}
        tally.minima["legs"] = by_name["legs"][..., :count].min(axis=(0, 2))
        tally.maxima["legs"] = by_name["legs"][..., :count].max(axis=(0, 2))
        for name, rows in by_name.items():
            tally.by_path[name] = moments = np.zeros((*rows.shape[:-1], MOMENTS))
            if rows.size:
                add_moments(rows.reshape(-1, noise.size), count, True, moments.reshape(-1, MOMENTS))
        return Batch(tally)

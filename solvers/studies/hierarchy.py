"""Several discretisations of one model, run on the same Brownian paths and jumps."""

import dataclasses
import time
from collections.abc import Callable
from contextlib import closing
from functools import cached_property
from typing import TypeAlias

import numpy as np

from hbeta.arrays import Array
from solvers.engine.diagnostics import reach_warnings
from solvers.engine.executors import on_threads
from solvers.engine.options import Progress
from solvers.engine.plan import Plan, distinct
from solvers.engine.sampling import batch_size, sampler_on
from solvers.engine.stepping import payoffs_on
from solvers.engine.tally import MOMENTS, Tally, add_moments, group_counts
from solvers.equation.model import Model
from solvers.noise.noise import Noise, Sampler

#: Given a batch's noise, returns a function that takes each level's final curves in turn and gives rows to average.
Compare: TypeAlias = Callable[[Noise], Callable[[int, Array], Array]]


class Hierarchy:
    """Level 0 is `base`; `add` appends the others."""

    def __init__(self, base: Plan) -> None:
        self.base, self.grid, self.levels = base, base.schedule.grid, [base]
        self._settings = dataclasses.replace(base.settings, paths=base.paths, increments=None, focus=None)

    @cached_property
    def warnings(self) -> list[str]:
        return [*self.base.system.warnings, *reach_warnings(self.base, saves=False)]

    def add(self, model: Model, grid: Array) -> None:
        self.levels.append(Plan(model, dataclasses.replace(self._settings, steps=grid)))

    def run(
        self,
        threads: int | None,
        progress: Progress | None,
        compare: Compare | None = None,
        own_paths: int | None = None,
    ) -> None:
        """Fills `values` (levels, estimates), `compared` and `seconds`.

        `own_paths` are that many Sobol paths in place of the base's, and the same for every seed.
        """
        times = distinct(np.concatenate([level.times for level in self.levels]))
        factors = max(level.system.motions for level in self.levels)
        if own_paths:
            paths, streams = own_paths, self.base.system.streams
            sampler = Sampler(times, factors, streams, seed=2**63, paths=paths, sobol=True, replicates=16)
        else:
            paths, sampler = self.base.paths, sampler_on(self.base, times, factors)
        size = min(map(batch_size, self.levels))
        firsts = [rows[0] for rows in self.base.schedule.legs.values()]

        def batch(index: int) -> Tally:
            noise = Noise(sampler, index * size, min(size, paths - index * size))
            measure, values, compared, seconds = compare and compare(noise), [], [], []
            for k, level in enumerate(self.levels):
                started = time.thread_time()
                legs, final = payoffs_on(level, noise)
                seconds.append(time.thread_time() - started)
                values.append(legs[firsts])
                if measure:
                    compared.append(measure(k, final.curves[level.system.tracked.rows]))
            tally = Tally(sums={"paths": group_counts(noise.count), "seconds": np.array(seconds)})
            for key, rows in {"values": np.array(values), "compared": np.array(compared)}.items():
                tally.by_path[key] = moments = np.zeros((*rows.shape[:-1], MOMENTS))
                if rows.size:
                    add_moments(rows.reshape(-1, noise.size), noise.count, True, moments.reshape(-1, MOMENTS))
            return tally

        for level in self.levels if compare else ():
            payoffs_on(level, Noise(sampler, 0, 1))  # so that no level's cost includes compiling
        total = Tally()
        count = -(-paths // size)
        with closing(on_threads(batch, range(count), threads)) as tallies:
            for done, tally in enumerate(tallies, 1):
                total.add(tally)
                if progress:
                    progress(done, count)
        self.values, self.compared = (total.over_paths(key, sampler.replicates) for key in ("values", "compared"))
        self.seconds = total.sums["seconds"]

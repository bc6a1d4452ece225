"""Several discretisations of one model, run on the same Brownian paths and jumps."""

import copy
import dataclasses
import time
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.lanes import WIDTH
from solvers.engine.assemble import case_of
from solvers.engine.diagnostics import reach_warnings
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.engine.sampling import batch_size
from solvers.engine.settings import Settings
from solvers.engine.stepping import payoffs_on
from solvers.engine.tally import MOMENTS, Tally, add_moments, group_counts
from solvers.equation.model import Model
from solvers.flows.state import State
from solvers.noise.noise import Noise
from solvers.studies.batches import Paths, finish, shared_sampler, stored_totals


class Compare(Protocol):
    """Given the levels and then a batch's noise, it takes each level's final state in turn, and gives rows to average.

    It travels to a cluster's workers before it is given the levels.
    """

    def __call__(self, levels: Sequence[Plan]) -> Callable[[Noise], Callable[[int, State], Array]]: ...


class Hierarchy:
    """Level 0 is `base`; `add` appends more."""

    def __init__(self, base: Plan, *others: Plan) -> None:
        self.base, self.grid, self.levels = base, base.schedule.grid, [base, *others]
        self._settings = dataclasses.replace(base.settings, paths=base.paths, increments=None, focus=None)
        self._done: tuple[Any, Tally, int] = (None, Tally(), 0)

    @cached_property
    def warnings(self) -> list[str]:
        return [*self.base.system.warnings, *reach_warnings(self.base, saves=False)]

    def add(self, model: Model, grid: Array) -> None:
        self.levels.append(Plan(model, dataclasses.replace(self._settings, steps=grid)))

    def run(self, how: Execution, compare: Compare | None = None, own: Paths | None = None) -> None:
        """Fills `legs` (levels, legs), their `gaps` from level to level, `values` (levels, estimates),
        `compared` and `seconds`. Asked for more of its `own` paths than last time, it runs only those that are new.
        """
        paths, job = own.count if own else self.base.paths, _Job(self.levels, compare, own)
        key = (list(self.levels), compare, dataclasses.replace(own, count=0) if own and own.most else object())
        total, done = self._done[1:] if self._done[0] == key and self._done[2] <= paths else (Tally(), 0)
        totals = None
        if how.out:
            facts = [[case_of(level) for level in self.levels], repr(compare), repr(own)]
            totals, stored, count = stored_totals(how, facts, job.fingerprint())
            total, done = (stored, count) if done < count <= paths else (total, done)
        set_up = partial(_set_up, [(level.model, level.settings) for level in self.levels], compare, own)
        work, left = job.size * sum(level.work for level in self.levels), range(done, paths, job.size)
        total = finish(job.batch, set_up, work, left, copy.deepcopy(total), totals, how)
        self._done = key, total, paths
        self.legs, self.gaps, self.compared = (
            total.over_paths(name, job.sampler.replicates) for name in ("legs", "gaps", "compared")
        )
        firsts = [rows[0] for rows in self.base.schedule.legs.values()]
        self.values = dataclasses.replace(self.legs, moments=self.legs.moments[:, firsts])
        self.seconds = total.sums["seconds"]


def _set_up(
    recipes: Sequence[tuple[Model, Settings]], compare: Compare | None, own: Paths | None
) -> Callable[[int], Tally]:
    return _Job([Plan(*recipe) for recipe in recipes], compare, own).batch


class _Job:
    """A batch is named by its first path."""

    def __init__(self, levels: Sequence[Plan], compare: Compare | None, own: Paths | None) -> None:
        self._levels, base = list(levels), levels[0]
        self.sampler = shared_sampler(base, levels, own)
        self._paths, self.size = own.count if own else base.paths, min(map(batch_size, levels))
        self._measures = compare(levels) if compare else None
        for level in levels if compare else ():
            payoffs_on(level, Noise(self.sampler, 0, 1))  # so that no level's cost includes compiling

    def fingerprint(self) -> Array:
        legs, final = payoffs_on(self._levels[0], Noise(self.sampler, 0, count := min(self._paths, WIDTH)))
        return np.append(legs[:, :count], final.data[:, :count].mean(axis=1))

    def batch(self, first: int) -> Tally:
        noise = Noise(self.sampler, first, min(self.size, self._paths - first))
        measure, values, compared, seconds = self._measures and self._measures(noise), [], [], []
        for k, level in enumerate(self._levels):
            started = time.thread_time()
            legs, final = payoffs_on(level, noise)
            seconds.append(time.thread_time() - started)
            values.append(legs)
            if measure:
                compared.append(measure(k, final))
        tally = Tally(sums={"paths": group_counts(noise.count), "seconds": np.array(seconds)})
        for key, rows in {
            "legs": np.array(values),
            "gaps": np.diff(values, axis=0),
            "compared": np.array(compared),
        }.items():
            tally.by_path[key] = moments = np.zeros((*rows.shape[:-1], MOMENTS))
            if rows.size:
                add_moments(rows.reshape(-1, noise.size), noise.count, True, moments.reshape(-1, MOMENTS))
        return tally

"""Means of weighted sums of values and gradients, all on the same paths."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.lanes import WIDTH
from solvers.engine.assemble import case_of
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.engine.sampling import batch_size
from solvers.engine.stepping import payoffs_on
from solvers.engine.tally import GROUPS, MOMENTS, Moments, Tally, group_counts
from solvers.noise.noise import Noise
from solvers.studies.batches import Paths, finish, shared_sampler, stored_totals
from solvers.studies.sensitivities.points import Point
from solvers.studies.sensitivities.sweeps import Sweep

Probe: TypeAlias = Point | Sweep


class Part(NamedTuple):
    """`place` is a point's leg, or a sweep's target and column."""

    weight: float
    probe: Probe
    place: tuple[int, ...]


#: One derivative.
Rung: TypeAlias = list[Part]


def _plan(probe: Probe) -> Plan:
    return (probe if isinstance(probe, Point) else probe.point).plan


class _Job:
    """`run` has the seed and the paths of the estimates themselves."""

    def __init__(self, run: Point, rungs: Sequence[Rung], own: Paths | None) -> None:
        self._rungs, self._probes = rungs, list(dict.fromkeys(part.probe for rung in rungs for part in rung))
        self.plans = list(map(_plan, self._probes))
        self.sampler, self.size = shared_sampler(run.plan, self.plans, own), min(map(batch_size, self.plans))
        self.paths = own.count if own else run.plan.paths
        for probe in self._probes:
            if isinstance(probe, Sweep):
                probe.prepare()

    def _sums(self, noise: Noise) -> Array:
        found: dict[Probe, Array] = {}
        for probe in self._probes:
            if isinstance(probe, Sweep):
                found[probe] = probe.sums(noise.anew())
            else:
                values = payoffs_on(probe.plan, noise.anew())[0]
                values[:, noise.count :] = 0
                found[probe] = values.reshape(len(values), -1, GROUPS).sum(axis=1)
        with np.errstate(all="ignore"):
            return np.array([sum(part.weight * found[part.probe][part.place] for part in rung) for rung in self._rungs])

    def fingerprint(self) -> Array:
        return np.nan_to_num(self._sums(Noise(self.sampler, 0, min(self.paths, WIDTH))))

    def batch(self, first: int) -> Tally:
        noise = Noise(self.sampler, first, min(self.size, self.paths - first))
        return Tally(sums={"paths": group_counts(noise.count), "rungs": self._sums(noise)})


def _set_up(run: Point, rungs: Sequence[Rung], own: Paths | None) -> Callable[[int], Tally]:
    return _Job(run, rungs, own).batch


def means(run: Point, rungs: Sequence[Rung], how: Execution, own: Paths | None = None, facts: Any = None) -> Moments:
    """They have no squares, so only their replicates give errors."""
    job, total, done, totals = _Job(run, rungs, own), Tally(), 0, None
    if how.out:
        totals, total, done = stored_totals(how, [case_of(job.plans[0]), job.paths, facts], job.fingerprint())
    work = job.size * sum(plan.work for plan in job.plans)
    total = finish(
        job.batch, partial(_set_up, run, rungs, own), work, range(done, job.paths, job.size), total, totals, how
    )
    moments = np.zeros((len(rungs), MOMENTS))
    moments[:, :GROUPS] = total.sums["rungs"]
    return Moments(moments, total.sums["paths"], job.sampler.replicates)

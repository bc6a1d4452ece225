"""Means of weighted sums of values and gradients, all on the same paths."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.lanes import WIDTH
from solvers.compiled.stamps import digest
from solvers.engine.assemble import case_of
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.engine.sampling import batch_size, rotation_for
from solvers.engine.stepping import payoffs_on
from solvers.engine.tally import GROUPS, MOMENTS, Moments, Tally, group_counts
from solvers.engine.totals import Batch, Totals
from solvers.noise.noise import Noise, Sampler
from solvers.studies.batches import Paths, shared_sampler, summed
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


def _probes_of(rungs: Sequence[Rung]) -> list[Probe]:
    return list(dict.fromkeys(part.probe for rung in rungs for part in rung))


def plans_of(rungs: Sequence[Rung]) -> list[Plan]:
    """Return the plans that must be run for these derivatives."""
    return [(probe if isinstance(probe, Point) else probe.point).plan for probe in _probes_of(rungs)]


def on_each_path(points: Sequence[Point], target: str, paths: Paths) -> Array:
    """Return the target's values, (points, paths), with the same noise at each point."""
    plans = [point.plan for point in points]
    sampler = shared_sampler(plans[0], plans, paths)
    size = min(map(batch_size, plans))
    batches = []
    for first in range(0, paths.count, size):
        noise = Noise(sampler, first, min(size, paths.count - first))
        rows = (payoffs_on(plan, noise.anew())[0][plan.schedule.legs[target][0]] for plan in plans)
        batches.append([row[: noise.count] for row in rows])
    return np.hstack(batches)


class Job:
    """`run` has the seed and the paths of the estimates themselves, and `facts` tell this work from other work.

    It runs by itself, or rides on the estimates' run. There the sweep `at_rest`, whose inputs have not moved, is spared
    its way forwards.
    """

    def __init__(
        self,
        run: Point,
        rungs: Sequence[Rung],
        own: Paths | None = None,
        facts: Any = None,
        at_rest: Sweep | None = None,
    ) -> None:
        self._given = run, rungs, own, facts, at_rest
        self._run = run
        self._own = own
        self._facts = facts
        self._rungs = rungs
        self._lends = at_rest
        self._probes = _probes_of(rungs)
        self._plans = plans_of(rungs)
        self._sampler = shared_sampler(run.plan, self._plans, own)
        self._totals = Totals()
        self.batch_size = min(map(batch_size, self._plans))
        self.work = sum(plan.work for plan in self._plans)
        for probe in self._probes:
            if isinstance(probe, Sweep):
                probe.prepare()

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, self._given, self._sampler.mirrors

    def __setstate__(self, rotation: Array) -> None:
        self._sampler.mirrors = rotation

    def _sums(self, noise: Noise, states: Mapping[int, Array]) -> Array:
        found: dict[Probe, Array] = {}
        for probe in self._probes:
            if isinstance(probe, Sweep):
                found[probe] = probe.sums(noise.anew(), states if probe is self._lends else {})
            else:
                values = payoffs_on(probe.plan, noise.anew())[0]
                values[:, noise.count :] = 0
                found[probe] = values.reshape(len(values), -1, GROUPS).sum(axis=1)
        with np.errstate(all="ignore"):
            return np.array([sum(part.weight * found[part.probe][part.place] for part in rung) for rung in self._rungs])

    @cached_property
    def _key(self) -> str:
        """A checkpoint of the same estimates may hold other sensitivities, or these for only some of its paths."""
        return f"rungs {digest(self._facts)}"

    def board(self, plan: Plan, sampler: Sampler) -> bool:
        ours = self._sampler
        same = np.array_equal(sampler.times, ours.times) and np.array_equal(sampler.brownian, ours.brownian)
        return (
            same and sampler.leading.keys() == ours.leading.keys() and bool(self._lends and self._lends.follows(plan))
        )

    def states(self, noise: Noise) -> Mapping[int, Array]:
        return self._lends.room(noise) if self._lends else {}

    def sums(self, noise: Noise, states: Mapping[int, Array]) -> dict[str, Array]:
        return {self._key: self._sums(noise, states), f"paths of {self._key}": group_counts(noise.count)}

    def batch(self, first: int, count: int) -> Batch:
        return Batch(Tally(sums=self.sums(Noise(self._sampler, first, count), {})))

    def _alone(self, how: Execution, paths: int) -> Mapping[str, Array]:
        def facts() -> list[Any]:
            return [case_of(self._plans[0]), paths, self._facts]

        def fingerprint() -> Array:
            return np.nan_to_num(self._sums(Noise(self._sampler, 0, min(paths, WIDTH)), {}))

        if self._own is None:
            rotation = partial(rotation_for, self._sampler, self._run.plan)
            self._sampler.mirrors = how.store.chosen(f"rotation of {self._key}", rotation)
        self._totals = summed(self, paths, how, facts, fingerprint, self._totals)
        return self._totals.tally.sums

    def means(self, how: Execution, ridden: Mapping[str, Array] | None = None, paths: int | None = None) -> Moments:
        """Return the derivatives' moments on the first `paths`, by default all. Paths that it has run are kept.

        They have no squares, so only their replicates give errors. `ridden` are the sums of the estimates' run.
        """
        paths = paths or (self._own.count if self._own else self._run.plan.paths)
        counts = f"paths of {self._key}"
        sums = ridden if ridden and np.sum(ridden.get(counts, 0)) == paths else self._alone(how, paths)
        moments = np.zeros((len(self._rungs), MOMENTS))
        moments[:, :GROUPS] = sums[self._key]
        return Moments(moments, sums[counts], self._sampler.replicates)

"""What studies share that run several plans on the same paths."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.engine.execute import Execution, Job, run_batches
from solvers.engine.plan import Plan, distinct
from solvers.engine.sampling import clock_of_run, sampler_on, variance_rates
from solvers.engine.totals import Totals
from solvers.noise.noise import Sampler


@dataclasses.dataclass(frozen=True)
class Paths:
    """Paths in place of the run's own: the first `count` Sobol points of a seed. With `most`, they can grow to that."""

    count: int
    seed: int = 2**63
    replicates: int = 16
    most: int | None = None


def shared_sampler(base: Plan, plans: Sequence[Plan], own: Paths | None) -> Sampler:
    """Return a sampler, not yet rotated, for all the times and streams that any of the plans reads."""
    times = distinct(np.concatenate([plan.times for plan in (base, *plans)]))
    factors = max(plan.system.motions for plan in (base, *plans))
    streams = dict(base.system.streams)
    for plan in plans:
        streams = {**plan.system.streams, **streams} if plan.system.streams.keys() - streams.keys() else streams
    if own is None:
        return sampler_on(base, times, factors, streams, clock_of_run(base, times))
    paths = own.most or own.count
    rates = variance_rates(base, times)
    return Sampler(
        times, factors, streams, seed=own.seed, paths=paths, sobol=True, replicates=own.replicates, rates=rates
    )


def summed(
    job: Job, paths: int, how: Execution, facts: Callable[[], Any], fingerprint: Callable[[], Array], earlier: Totals
) -> Totals:
    """Return a job's totals on its first paths. Those in the store, or in the `earlier` totals, are not run again."""
    totals = how.store.totals_of_study(facts, fingerprint)
    if totals.paths < earlier.paths <= paths:
        totals.begin_with(earlier)
    run_batches(job, totals, paths, how)
    return totals

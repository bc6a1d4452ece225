"""What studies share that run several plans on the same paths."""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.engine.cluster import on_cluster
from solvers.engine.execute import Execution
from solvers.engine.executors import on_threads
from solvers.engine.options import RunOptions
from solvers.engine.plan import Plan, distinct
from solvers.engine.sampling import focused, sampler_on, variance_rates
from solvers.engine.tally import Tally
from solvers.engine.totals import Totals
from solvers.noise.noise import Sampler


@dataclasses.dataclass(frozen=True)
class Paths:
    """Paths in place of the first level's: the first `count` Sobol points of a seed, of which there may be `most`."""

    count: int
    seed: int = 2**63
    replicates: int = 16
    most: int | None = None


def on_this_machine(threads: int | None) -> Execution:
    return Execution(RunOptions(1, threads=threads))


def shared_sampler(base: Plan, plans: Sequence[Plan], own: Paths | None) -> Sampler:
    """For all the times and streams that any of the plans reads."""
    times = distinct(np.concatenate([plan.times for plan in (base, *plans)]))
    factors, streams = max(plan.system.motions for plan in (base, *plans)), dict(base.system.streams)
    for plan in plans:
        streams = {**plan.system.streams, **streams} if plan.system.streams.keys() - streams.keys() else streams
    if own is None:
        return focused(sampler_on(base, times, factors, streams), base)
    paths, rates = own.most or own.count, variance_rates(base, times)
    return Sampler(
        times, factors, streams, seed=own.seed, paths=paths, sobol=True, replicates=own.replicates, rates=rates
    )


def stored_totals(how: Execution, facts: Any, fingerprint: Array) -> tuple[Totals, Tally, int]:
    """The file of some work, and on resuming what it holds and for how many paths."""
    assert how.out
    totals = Totals(how.out, facts, fingerprint)
    # Later stages follow from the first, and a budget's run checks its own checkpoint.
    total, done = totals.load(strictly=how.strict and not how.totals) if how.options.resume else (Tally(), 0)
    how.totals.append(totals)
    return totals, total, done


def finish(
    batch: Callable[[int], Tally],
    set_up: Callable[[], Callable[[int], Tally]],
    work: int,
    left: range,
    total: Tally,
    totals: Totals | None,
    how: Execution,
) -> Tally:
    """Adds the batches that start at the paths `left`. On a cluster, `set_up` gives each worker its own `batch`."""
    tallies = on_cluster(set_up, work, left, how.client) if how.client else on_threads(batch, left, how.options.threads)
    done = left.start
    try:
        with closing(tallies):
            for first, tally in zip(left, tallies):
                # On a copy, so that an interruption cannot leave half a batch in the totals.
                summed = copy.deepcopy(total) if totals else total
                summed.add(tally)
                total, done = summed, min(first + left.step, left.stop)
                if totals:
                    totals.save(total, done)
                if how.options.progress:
                    how.options.progress(-(-done // left.step), -(-left.stop // left.step))
    finally:
        if totals and done:
            with suppress(OSError):
                totals.save(total, done, now=True)
    return total

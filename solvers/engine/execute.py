"""The one loop over batches of paths, and a run that it takes to its end."""

import dataclasses
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.lanes import WIDTH
from solvers.engine.assemble import Outcome, assemble
from solvers.engine.checkpoint import Store
from solvers.engine.cluster import on_cluster
from solvers.engine.diagnostics import reach_warnings
from solvers.engine.errors import BlowUpError
from solvers.engine.executors import on_threads
from solvers.engine.limits import require_room
from solvers.engine.options import Progress
from solvers.engine.plan import Plan
from solvers.engine.sampling import Draws, choose_draws
from solvers.engine.simulation import ESTIMATE_SAMPLE, Rider, Simulation
from solvers.engine.tails import Tails
from solvers.engine.totals import Batch, Totals


@dataclass(frozen=True)
class Execution:
    """How work is carried out, none of which changes its numbers. The `store` keeps it beside the result file `out`."""

    threads: int | None = None
    progress: Progress | None = None
    client: Any = None
    out: Path | None = None
    store: Store = field(default_factory=Store)

    @property
    def for_pilots(self) -> "Execution":
        """The same for small work, which stays on this machine and keeps nothing."""
        return Execution(self.threads)


class Job(Protocol):
    """Work that is done batch by batch. It is pickled for a cluster's workers."""

    @property
    def batch_size(self) -> int: ...

    @property
    def work(self) -> int:
        """Of one path: its steps times the rows of its state, over all the plans that it runs."""

    def batch(self, first: int, count: int) -> Batch:
        """Run `count` paths from the path with the number `first`."""


def run_batches(job: Job, totals: Totals, paths: int, how: Execution) -> None:
    """Add to the totals the paths that they lack of the first `paths`. They are saved on the way, and at any stop."""
    firsts = range(totals.paths, paths, job.batch_size)
    in_all = totals.batches + len(firsts)
    if how.client:
        batches = on_cluster(partial(_batch_function, job, paths), job.batch_size * job.work, firsts, how.client)
    else:
        batches = on_threads(_batch_function(job, paths), firsts, how.threads)
    # A batch that was cut off halfway into the totals must not be saved.
    whole = True
    try:
        with closing(batches):
            for first, batch in zip(firsts, batches):
                whole = False
                totals.add(batch, min(job.batch_size, paths - first))
                whole = True
                totals.save()
                if how.progress:
                    how.progress(totals.batches, in_all)
    finally:
        if whole and firsts:
            with suppress(OSError):
                totals.save(now=True)


def _batch_function(job: Job, paths: int) -> Callable[[int], Batch]:
    return lambda first: job.batch(first, min(job.batch_size, paths - first))


class Run:
    """A plan's paths with all their outputs and diagnostics. It can be extended with more paths."""

    def __init__(self, plan: Plan, how: Execution, rider: Rider | None = None) -> None:
        self._started = time.perf_counter()
        self._how = how
        require_room(plan, how.threads, how.out)
        draws = how.store.chosen("draws", lambda: choose_draws(plan), dataclasses.asdict, lambda data: Draws(**data))
        self._simulation = Simulation(plan, draws, rider)
        self._totals = how.store.totals_of_run(self._simulation)

    def extend(self, paths: int) -> None:
        """Make it a run of so many paths. Those that it has are kept, if the longer run begins with them."""
        plan = self._simulation.plan
        longer = Plan(plan.model, dataclasses.replace(plan.settings, paths=paths))
        self._simulation = Simulation(longer, self._simulation.draws)
        # Several initial curves share out the paths in blocks, and a batch must begin with a whole vector.
        if plan.system.starts is not None or plan.paths % WIDTH:
            self._totals = self._how.store.totals_of_run(self._simulation)

    def rare_outcomes(self) -> Array:
        """Return for each estimate the least standard error that its rare outcomes allow, times the paths."""
        plan = self._simulation.plan
        tails = Tails(self._simulation, self._totals.samples["legs"].read(0, ESTIMATE_SAMPLE))
        return np.array([abs(tails.floor(rows[0], 0)) * plan.paths for rows in plan.schedule.legs.values()])

    def finish(self, discretisation: Mapping[str, float | None]) -> Outcome:
        """Run the paths that are left. `discretisation` holds that error of each estimate for which it is known."""
        simulation = self._simulation
        plan = simulation.plan
        nothing_left = self._totals.paths >= plan.paths
        try:
            run_batches(simulation, self._totals, plan.paths, self._how)
        except BlowUpError:
            # It would blow up again, so there is nothing to resume.
            self._how.store.remove()
            raise
        if self._how.progress and nothing_left:
            self._how.progress(self._totals.batches, self._totals.batches)
        seconds = time.perf_counter() - self._started
        return assemble(simulation, self._totals, reach_warnings(plan, saves=True), seconds, discretisation)

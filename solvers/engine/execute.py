"""Runs a simulation to its end."""

import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from solvers.engine.assemble import Outcome, assemble
from solvers.engine.checkpoint import Checkpoint
from solvers.engine.cluster import on_cluster
from solvers.engine.collector import Collector
from solvers.engine.diagnostics import reach_warnings
from solvers.engine.errors import BlowUpError
from solvers.engine.executors import on_threads
from solvers.engine.limits import require_room
from solvers.engine.options import RunOptions
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.engine.simulation import Batch, Rider, Simulation
from solvers.engine.totals import Totals
from solvers.equation.model import Model
from solvers.storage.atomic import writing


@dataclass
class Execution:
    """How a run is carried out. None of this changes its numbers.

    Checkpoints go beside `out`, and are listed in `checkpoints` for removal once the result is safe.
    """

    options: RunOptions
    out: Path | None = None
    client: Any = None
    #: Whether the totals of another study, where those of this one are sought, are an error.
    strict: bool = False
    checkpoints: list[Checkpoint] = field(default_factory=list)
    #: The same for the studies on the way.
    totals: list[Totals] = field(default_factory=list)

    def remove_checkpoints(self) -> None:
        for own in self.totals:
            own.remove()
        for checkpoint in self.checkpoints:
            checkpoint.remove()

    def close(self) -> None:
        for checkpoint in self.checkpoints:
            checkpoint.close()


def execute(plan: Plan, how: Execution, discretisation: Mapping[str, float], rider: Rider | None = None) -> Outcome:
    """`discretisation` holds that error of each estimate for which it was measured."""
    started = time.perf_counter()
    simulation = Simulation(plan, rider)
    require_room(plan, how.options.threads, how.out)
    warnings, collector, checkpoint = reach_warnings(plan, saves=True), Collector(), None
    if how.out:
        checkpoint = Checkpoint(how.out, simulation)
        # Refining to a tolerance leaves checkpoints of other settings behind, so there they are no error.
        if how.options.resume and how.options.tolerance is None:
            checkpoint.require_own()
        collector = checkpoint.start(how.options.resume, simulation.plan.system.notes)
        how.checkpoints.append(checkpoint)
    _finish(simulation, collector, checkpoint, how)
    return assemble(simulation, collector, warnings, time.perf_counter() - started, discretisation)


def _set_up(model: Model, settings: Settings, batch_size: int, rider: Rider | None) -> Callable[[int], Batch]:
    simulation = Simulation(Plan(model, settings), rider)
    simulation.batch_size = batch_size
    return simulation.batch


def _finish(simulation: Simulation, collector: Collector, checkpoint: Checkpoint | None, how: Execution) -> None:
    left = range(collector.done, simulation.batches)
    plan, size = simulation.plan, simulation.batch_size
    if how.client:
        batches = on_cluster(
            partial(_set_up, plan.model, plan.settings, size, simulation.rider), size * plan.work, left, how.client
        )
    else:
        batches = on_threads(simulation.batch, left, how.options.threads)
    whole = True
    try:
        with closing(batches):
            for batch in batches:
                whole = False
                # Kept paths go to disk.
                with writing(checkpoint.folder if checkpoint else "a temporary file"):
                    collector.add(batch)
                whole = True
                if checkpoint:
                    checkpoint.save(collector)
                if how.options.progress:
                    how.options.progress(collector.done, simulation.batches)
    except BlowUpError:
        # It would blow up again, so there is nothing to resume.
        if checkpoint:
            checkpoint.remove()
        checkpoint = None
        raise
    finally:
        # A batch that was cut off halfway into the totals must not be saved.
        if checkpoint and whole:
            with suppress(OSError):
                checkpoint.save(collector, now=True)
    if how.options.progress and not left:
        how.options.progress(collector.done, simulation.batches)

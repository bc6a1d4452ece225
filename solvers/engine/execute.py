"""Runs a simulation to its end."""

import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from solvers.engine.assemble import Outcome, assemble
from solvers.engine.checkpoint import Checkpoint
from solvers.engine.cluster import on_cluster
from solvers.engine.collector import Collector
from solvers.engine.diagnostics import reach_warnings
from solvers.engine.errors import BlowUpError
from solvers.engine.executors import on_threads
from solvers.engine.limits import require_room
from solvers.engine.simulation import Simulation

#: Told the batches done and the batches in all.
Progress: TypeAlias = Callable[[int, int], None]


@dataclass
class Execution:
    """How a run is carried out. None of this changes its numbers.

    Checkpoints go beside `out`, and are listed in `checkpoints` for removal once the result is safe.
    """

    threads: int | None = None
    progress: Progress | None = None
    client: Any = None
    out: Path | None = None
    resume: bool = False
    #: Whether a checkpoint of other settings is an error. Refining to a tolerance leaves such ones behind.
    strict: bool = True
    checkpoints: list[Checkpoint] = field(default_factory=list)

    def close(self) -> None:
        for checkpoint in self.checkpoints:
            checkpoint.close()


def execute(lean: Simulation, how: Execution, discretisation: Mapping[str, float]) -> Outcome:
    """`discretisation` holds that error of each estimate for which it was measured."""
    started = time.perf_counter()
    simulation = lean.recording()
    require_room(simulation, how.threads, how.out)
    warnings, collector, checkpoint = reach_warnings(simulation), Collector(), None
    if how.out:
        checkpoint = Checkpoint(how.out, simulation)
        if how.resume and how.strict:
            checkpoint.require_own()
        collector = checkpoint.start(how.resume, simulation.system.notes)
        how.checkpoints.append(checkpoint)
    _finish(simulation, collector, checkpoint, how)
    return assemble(simulation, collector, warnings, time.perf_counter() - started, discretisation)


def _finish(simulation: Simulation, collector: Collector, checkpoint: Checkpoint | None, how: Execution) -> None:
    left = range(collector.done, simulation.batches)
    batches = (
        on_cluster(simulation, left, how.client) if how.client else on_threads(simulation.batch, left, how.threads)
    )
    whole = True
    try:
        with closing(batches):
            for batch in batches:
                whole = False
                collector.add(batch)
                whole = True
                if checkpoint:
                    checkpoint.save(collector)
                if how.progress:
                    how.progress(collector.done, simulation.batches)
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
    if how.progress and not left:
        how.progress(collector.done, simulation.batches)

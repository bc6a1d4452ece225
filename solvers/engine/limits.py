"""Refuses, before it starts, a run that the machine cannot hold."""

import shutil
import tempfile
from pathlib import Path

from hbeta.errors import InputError
from solvers.compiled.lanes import WIDTH
from solvers.engine.executors import thread_count
from solvers.engine.memory import require_memory, size
from solvers.engine.plan import Plan
from solvers.engine.sampling import batch_size
from solvers.engine.settings import DEFAULT_PATHS, Settings
from solvers.engine.simulation import OUTPUT_SAMPLE
from solvers.engine.tally import MOMENTS
from solvers.equation.model import Model
from solvers.storage.spool import IN_MEMORY

#: Bytes of kept paths.
MAX_KEPT = 2**37


def require_least_room(model: Model, settings: Settings, threads: int | None) -> None:
    """From the sizes alone, before any table is made."""
    batches = -(-(settings.paths if isinstance(settings.paths, int) else DEFAULT_PATHS) // WIDTH)
    threads = max(min(thread_count(threads), batches // 4), 1) if model.diffusion or model.jumps else 1
    require_memory(model._unknowns(), len(settings.boundaries()), len(model.diffusion), threads)


def require_room(plan: Plan, threads: int | None, out: Path | None) -> None:
    schedule, system = plan.schedule, plan.system
    outputs = plan.system.view_of_start().outputs(schedule.maturities).values() if len(schedule.maturities) else ()
    saved = 8 * len(schedule.saved) * sum(output.values[..., 0].size for output in outputs)
    # Asking for the temporary folder fails on a full disk, which a run that keeps little does not need.
    if (kept := saved * plan.keep) > IN_MEMORY:
        folder = out.parent if out else Path(tempfile.gettempdir())
        # With a result file, the kept paths are on disk twice for a moment.
        room = min(MAX_KEPT, shutil.disk_usage(folder).free // (2 if out else 1))
        if kept > room:
            raise InputError(
                f"Keeping {plan.keep:,} paths takes {size(kept)}, and there is room for {size(room)} in {folder}. "
                "Lower [output] keep or save, or list fewer maturities."
            )
    # Listing the times of a long run is slow, so its steps are tried first.
    sample = 2 * min(OUTPUT_SAMPLE, plan.paths)
    require_memory(system.layout.rows, len(schedule.grid), system.motions, outputs=saved * (MOMENTS + sample))
    in_batch = batch_size(plan)
    flying = min(3 * thread_count(threads), -(-plan.paths // in_batch))
    paths = min(in_batch, plan.paths)
    require_memory(
        system.layout.rows,
        len(plan.times),
        system.motions,
        -(-flying // 3),
        in_batch,
        saved * (flying * (paths + MOMENTS) + sample),
    )

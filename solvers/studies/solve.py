"""solve(): from a model to a result."""

import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.engine.assemble import Outcome
from solvers.engine.checkpoint import with_stored_fits
from solvers.engine.cluster import connected
from solvers.engine.execute import Execution, Progress, execute
from solvers.engine.limits import require_least_room
from solvers.engine.schemes import Scheme
from solvers.engine.settings import Settings
from solvers.equation.estimate import Quantity
from solvers.equation.model import Model, for_one_run
from solvers.results.value import jsonable
from solvers.storage.atomic import PathLike, claiming, writable
from solvers.studies.budget import solve_to_tolerance, solve_with_budget
from solvers.studies.check import check
from solvers.studies.discretisation import ALARM
from solvers.studies.format_1 import format_1_plan
from solvers.studies.pilot import Plan, plan
from solvers.studies.result import Result


def solve(
    model: Model,
    horizon: float,
    steps: int | Sequence[float] | Array | None = None,
    paths: int | None = None,
    seed: int = 0,
    *,
    estimates: Iterable[Quantity] = (),
    scheme: str | Scheme = "strang",
    sequence: str = "sobol",
    replicates: int = 32,
    focus: str | None = None,
    increments: Array | None = None,
    save: int | Sequence[float] | Array | None = None,
    maturities: Sequence[float] | Array | None = None,
    keep: int | None = None,
    track: int | None = None,
    budget: bool = False,
    tolerance: float | None = None,
    threads: int | None = None,
    workers: int | None = None,
    client: Any = None,
    out: PathLike | None = None,
    resume: bool = False,
    progress: Progress | None = None,
    discretisation: bool = True,
) -> Result:
    """Simulates a model up to `horizon` years.

    steps: how many, or their boundaries. By default a pilot chooses. Dates of estimates, events and breaks are added.
    paths: 16,384 by default. Powers of two suit Sobol points best.
    sequence: "sobol", with standard errors from `replicates` independent scrambles, or "random".
    focus: the name of an estimate toward which the Sobol points are turned, to lower its error.
    increments: your own Brownian increments, (paths, steps, factors), each of variance dt.
    save: the number of intervals between saved times (10), or the times themselves.
    maturities: where curves are saved; an empty list saves none. keep: how many whole paths to keep (8).
    track: on how many paths to follow the Lipschitz constants (2, or none if the state has over 128 unknowns).
    discretisation: measure each estimate's error from the steps and the mesh, on a few paths.
    budget: also split each estimate's error into time, space and sampling. tolerance: refine until they sum to this.
    threads: all cores by default. workers: start a local Dask cluster. client: a Dask client, or a scheduler's address.
    The numbers depend on none of the three.
    out: save the result there, and keep checkpoints beside it until then. resume: go on from the last one.
    progress: a function that is told the batches done, and their number.

    Raises InputError for bad input, and RunError if a path blows up.
    """
    settings = Settings(
        horizon=horizon,
        steps=steps,
        scheme=scheme,
        paths=paths,
        seed=seed,
        sequence=sequence,
        replicates=replicates,
        estimates=estimates,
        save=save,
        maturities=maturities,
        keep=keep,
        increments=increments,
        track=track,
        focus=focus,
        discretisation=discretisation,
    )
    options = {
        "threads": threads,
        "progress": progress,
        "workers": workers,
        "client": client,
        "out": out,
        "resume": resume,
    }
    return run(model, settings, None, budget=budget, tolerance=tolerance, **options)


def run(
    model: Model,
    settings: Settings,
    case: tuple[str, str] | None,
    *,
    budget: bool = False,
    tolerance: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    workers: int | None = None,
    client: Any = None,
    out: PathLike | None = None,
    resume: bool = False,
) -> Result:
    """`case` is the text and the title of the case file, if there is one."""
    started, own = time.perf_counter(), for_one_run(model)
    if resume and out is None:
        raise InputError(
            "resume needs out (--out), since checkpoints are kept beside the result. Give the same one as before."
        )
    target = None if out is None else _result_file(out, own)
    require_least_room(own, settings, threads)
    with ExitStack() as held:
        how = Execution(threads, progress, None, target, resume, strict=tolerance is None)
        if target:
            held.enter_context(claiming(target))
            held.callback(how.close)
        how.client = held.enter_context(connected(client, workers))
        outcome = _solved(own, settings, budget, tolerance, how)
        summary = outcome.summary | {"seconds": time.perf_counter() - started}
        text, title = case or (None, None)
        if case:
            summary["title"] = title
        result = Result(summary, outcome.contents, check=lambda: check(model, settings.horizon), case=text)
        if target:
            result.save(target)
            if any(checkpoint.mapped for checkpoint in how.checkpoints):
                result._read_from(target)
            for checkpoint in how.checkpoints:
                checkpoint.remove()
    return result


def _result_file(out: PathLike, model: Model) -> Path:
    """A result may have any ending, so a slip of the name could cost a file of another kind."""
    target = writable(out, model._inputs)
    if target.suffix.lower() != ".nc" and target.exists():
        with target.open("rb") as stream:
            if stream.read(4) not in (b"", b"\x89HDF"):
                raise InputError(f"{target} is not a result, and would be overwritten. Choose a name that ends in .nc.")
    return target


def _solved(model: Model, settings: Settings, budget: bool, tolerance: float | None, how: Execution) -> Outcome:
    earlier = None
    if how.out and how.resume:
        model = with_stored_fits(model, how.out)
        earlier = format_1_plan(model, settings, how.out, tolerance is not None)
    measures = settings.discretisation and not budget and tolerance is None
    chosen = earlier or plan(model, settings, measures, how.threads, how.out)
    if tolerance is not None:
        outcome = solve_to_tolerance(chosen.base, tolerance, how)
    elif budget:
        outcome = solve_with_budget(chosen.base, how)
    else:
        outcome = _solve_plainly(chosen, measures, how)
    # Under a tolerance the pilot's choice is only a start, and the budget takes the place of its warnings.
    if tolerance is None or earlier:
        outcome.summary["notes"] += chosen.notes
        outcome.summary["warnings"] += [*chosen.warnings, *_too_coarse(outcome, chosen, settings)]
    return outcome


def _solve_plainly(chosen: Plan, measures: bool, how: Execution) -> Outcome:
    measured = chosen.measured if measures else None
    sizes = dict(zip(measured.names, measured.total.tolist())) if measured else {}
    outcome = execute(chosen.base, how, sizes)
    outcome.summary["discretisation"] = measured and jsonable(measured.to_json())
    return outcome


def _too_coarse(outcome: Outcome, chosen: Plan, asked: Settings) -> list[str]:
    """A warning for each estimate whose discretisation error is the one that matters."""
    space, found = chosen.base.model.space, []
    for k, (name, value) in enumerate(outcome.estimates.items()):
        size = value.discretisation or 0
        if size <= max(value.stderr or 0, ALARM):
            continue
        if budget := outcome.summary.get("budget"):
            part = "time" if abs(budget[name]["time"]) > abs(budget[name]["space"]) else "maturity"
        elif measured := chosen.measured:
            part = max(measured.errors, key=lambda part, k=k: measured.size(part)[k])  # type: ignore[misc]
        if part == "time":
            source, given = "the steps", asked.steps is not None
            remedy = f"Raise [time] steps above the present {len(chosen.base.agenda.grid) - 1:,}"
        else:
            source, given = "the mesh", part not in space._free
            remedy = f"Add vertices to [space] {'maturity or eta' if budget and space.eta else part}"
        beside = f", more than its standard error of {1e4 * value.stderr:.2g} bp" if value.stderr else ""
        found.append(
            f"{name!r} has a discretisation error of about {1e4 * size:.3g} bp{beside}, mostly from {source}. "
            f"{remedy}{', or leave that key out' if given else ''}; or use --tolerance."
        )
    return found

"""converge(): errors and orders as the steps, the mesh or the degree are refined."""

import dataclasses
import json
import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.element import MAX_DEGREE
from hbeta.errors import InputError, choice, real, whole
from solvers.engine.assemble import case_of
from solvers.engine.checkpoint import Checkpoint
from solvers.engine.cluster import connected
from solvers.engine.diagnostics import reach_warnings
from solvers.engine.execute import Execution
from solvers.engine.memory import require_memory
from solvers.engine.options import Progress
from solvers.engine.plan import Plan
from solvers.engine.request import request_of
from solvers.engine.schedule import clear_of_the_end
from solvers.engine.settings import Settings
from solvers.equation.model import Model, for_one_run, input_files
from solvers.formulas.parse import Coefficient, describe
from solvers.storage.atomic import PathLike, claiming, replacing, writable, writing
from solvers.studies.convergence_report import Study
from solvers.studies.distance import Distances
from solvers.studies.errors.adaptive import adapted, indicators
from solvers.studies.errors.first_guess import first_guess
from solvers.studies.errors.levels import Hierarchy
from solvers.studies.errors.meshes import finer_grid, finer_space
from solvers.studies.errors_by_level import ErrorsByLevel
from solvers.studies.exercise.fitting import with_regressions
from solvers.studies.legacy.resuming import earlier_study
from solvers.studies.resuming import Resumable

REFINEMENTS = ("time", "space", "degree", "maturity", "eta", "adaptive")
#: A study takes no more paths of its own accord than give this many paths times steps times rows: about a minute.
MOST_WORK = 4e9


def converge(
    model: Model,
    horizon: float,
    steps: Any = None,
    *,
    refine: str = "time",
    levels: int = 4,
    window: float | None = None,
    exact: Mapping[str, float] | None = None,
    solution: Coefficient | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    workers: int | None = None,
    client: Any = None,
    out: PathLike | None = None,
    resume: bool = False,
    **settings: Any,
) -> Study:
    """Runs `levels` discretisations on the same paths. The model as given is the coarsest.

    refine: "time" or "space" halves every step or cell ("maturity" and "eta" halve one axis); "degree" adds one;
    "adaptive" halves the cells in maturity that make most of the error.
    window: strong errors are measured on maturities up to this, at the horizon.
    exact: true values of estimates, by name. solution: the true state, a formula in t, x, eta and W1, W2, ...; a
    Python function may also take `times` and `brownian`, the whole path as (times, factors, paths).
    Without them a level's error is its difference from the next.
    out: a .json file for the summary, beside which checkpoints are kept until then. Other keywords are those of
    `solve`. Without `paths`, it takes as many as resolve the weak errors, within a cap. Control
    variates would hide part of those, so `reduce_variance` is off unless it is given.
    """
    refine, levels = choice(refine, "refine", REFINEMENTS), whole(levels, "levels", 2, 12)
    settings.setdefault("reduce_variance", False)
    asked, own = Settings(horizon, steps, **settings), for_one_run(model)
    target = None if out is None else writable(out, input_files(model))
    if (resume and target is None) or (target and target.suffix.lower() != ".json"):
        raise InputError("A study's out (--out) is a .json file, and resume needs it. Give the same one as before.")
    asked = asked.under(own._parameters)
    values = list((exact or {}).items())
    given = {"refine": refine, "levels": levels, "window": window, "solution": describe(solution)}

    def work(model: Model, how: Execution) -> dict[str, Any]:
        base = first_guess(model, with_regressions(model, asked, how))
        names = base.schedule.legs
        known = {choice(name, "The name of an exact value", names): real(x, f"exact {name}") for name, x in values}
        reach, doubts = _window(base, window)
        plans = _levels(base, refine, levels, reach)
        free = asked.paths is None and asked.increments is None and asked.initial is None
        with connected(client, workers) as cluster:
            compare = Distances(reach, solution, named=describe(solution))
            found = _resolved(plans, refine, compare, known, free, dataclasses.replace(how, client=cluster))
        return found | {"window": reach, "warnings": [*doubts, *found["warnings"]]}

    def earlier(out: Path) -> tuple[Checkpoint, Callable[[Execution], dict[str, Any]]] | None:
        store = earlier_study(out)
        return (store, partial(work, own)) if store else None

    resumable = Resumable("study", work, partial(request_of, settings=asked, study=given), earlier)
    with ExitStack() as held:
        if target:
            held.enter_context(claiming(target))
        summary, store = resumable.carry_out(own, Execution(threads, progress, out=target), resume, held)
        study = Study(summary, inputs=input_files(model))
        if target:
            with writing(target, finished=study), replacing(target) as draft:
                draft.write_text(json.dumps(study.summary, indent=1), encoding="utf-8")
            store.remove()
    return study


def _levels(base: Plan, refine: str, levels: int, window: float) -> list[Plan]:
    """Return the plans of all the levels, from the `base` on."""
    model, grid = base.model, base.schedule.grid
    if refine == "degree" and model.space.degree + levels - 1 > MAX_DEGREE:
        raise InputError(
            f"{levels} levels from degree {model.space.degree} pass degree {MAX_DEGREE}. Start lower, or use fewer."
        )
    axes = ("maturity", "eta") if refine == "space" else (refine,)
    if refine in ("space", "maturity", "eta"):
        require_memory(model._unknowns() * finer_space(model, levels - 1, axes).size // model.space.size)
    if refine == "time":
        finer_grid(grid, levels - 1)
    plans = [base]
    for k in range(1, levels):
        if refine == "time":
            space = model.space
        elif refine == "degree":
            raised = ["degree", "eta_degree"] if model.space.eta and "eta" in model.refinable else ["degree"]
            space = model.space.replace(**dict.fromkeys(raised, model.space.degree + k))
        elif refine == "adaptive":
            space = model.space.replace(maturity=_adapted(plans[-1], window))
        else:
            space = finer_space(model, k, axes)
        steps = finer_grid(grid, k) if refine == "time" else grid
        settings = dataclasses.replace(base.settings, steps=steps, paths=base.paths, increments=None, focus=None)
        plans.append(Plan(model if space is model.space else model.on(space), settings))
    return plans


def _adapted(plan: Plan, window: float) -> Array:
    """Vertices that should gain as much as halving every cell does."""
    axis = plan.system.layout.axis
    squares = indicators(plan, window + plan.settings.horizon, with_today=True)
    return adapted(axis.vertices, squares, axis.degree, 2**axis.degree)


def _window(base: Plan, given: float | None) -> tuple[float, list[str]]:
    axis, horizon = base.system.layout.axis, base.settings.horizon
    clear = clear_of_the_end(axis, horizon)
    if given is None:
        window = float(axis.vertices[max(int(np.searchsorted(axis.vertices, clear, side="right")) - 1, 1)])
    else:
        window = real(given, "window", above=0, most=axis.end)
    warning = (
        f"The window reaches {window:g}, near or past the kink that has moved in from the mesh's end to "
        f"{axis.end - horizon:g}. It lowers the orders in space. Shorten the window or lengthen the mesh."
    )
    return window, [warning] if window > clear else []


def _resolved(
    plans: list[Plan], refine: str, compare: Distances, exact: Mapping[str, float], free: bool, how: Execution
) -> dict[str, Any]:
    """Where the paths are `free`, it takes more until each weak order rests on enough levels."""
    base, extra = plans[0], []
    if refine == "adaptive":
        # Neighbouring meshes share most of their cells, and so most of their error.
        extra = [Plan(plans[-1].model.on(finer_space(plans[-1].model, 1, ("maturity",))), plans[-1].settings)]
        compare = dataclasses.replace(compare, to_first=True)
    most = MOST_WORK / sum(plan.work for plan in (*plans, *extra))
    paths, notes = base.paths, []
    while True:
        hierarchy = Hierarchy(_together([*extra, *plans], base, paths), compare=compare)
        hierarchy.run(how)
        errors = ErrorsByLevel(hierarchy, refine, bool(extra), compare.solution is not None, exact)
        wanted = paths * 2 ** math.ceil(math.log2(errors.more_paths))
        # Beside an estimate whose errors show, one without any is most likely a martingale.
        if errors.unseen and paths <= base.paths * (8 if len(errors.unseen) == len(base.schedule.legs) else 1):
            wanted = max(wanted, 8 * paths)
        # Far past the cap, more paths would only cost time.
        if not free or wanted == paths or 2 * paths > most or (wanted > 64 * most and paths > base.paths):
            break
        paths = min(wanted, 8 * paths, paths * 2 ** int(math.log2(most / paths)))
        notes = [f"The study chose {paths:,} paths, to resolve its weak errors."]
    warnings = [*base.system.warnings, *reach_warnings(base, saves=False), *errors.warnings(wanted)]
    settings = case_of(base)
    settings["sampling"]["paths"] = paths
    return errors.summary | {
        "notes": notes,
        "warnings": warnings,
        "settings": settings,
        "steps": len(base.schedule.grid) - 1,
    }


def _together(plans: list[Plan], base: Plan, paths: int) -> list[Plan]:
    """The first level lays out the random numbers, so it gets the `base`'s own increments."""
    first = plans[0]
    if first is not base or paths != base.paths:
        first = Plan(first.model, dataclasses.replace(base.settings, paths=paths))
    return [first, *plans[1:]]

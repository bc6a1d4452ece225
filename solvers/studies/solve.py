"""solve(): from a model to a result."""

import inspect
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec

from hbeta.errors import InputError
from solvers.engine.assemble import Outcome
from solvers.engine.checkpoint import with_stored_fits
from solvers.engine.cluster import connected
from solvers.engine.execute import Execution, execute
from solvers.engine.limits import require_least_room
from solvers.engine.options import OPTIONS, RunOptions
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.engine.simulation import Rider
from solvers.equation.model import Model, for_one_run, input_files
from solvers.results.value import jsonable
from solvers.storage.atomic import PathLike, claiming, writable, writing
from solvers.studies.budget import solve_with_budget
from solvers.studies.check import check
from solvers.studies.controls import with_controls
from solvers.studies.discretisation import ALARM
from solvers.studies.exercise.dual import with_dual_bounds
from solvers.studies.exercise.fitting import with_regressions
from solvers.studies.format_1 import as_stored, format_1_choice
from solvers.studies.multilevel import solve_multilevel
from solvers.studies.pilot import Choice, choose, first_guess, left_free
from solvers.studies.result import Result
from solvers.studies.sensitivities.study import Study, checked
from solvers.studies.tolerance import solve_to_tolerance

Arguments = ParamSpec("Arguments")


def _taking(
    options: Callable[Arguments, RunOptions],
) -> Callable[[Callable[[Model, RunOptions], Result]], Callable[Concatenate[Model, Arguments], Result]]:
    """Spreads a function's options out as its arguments, for callers, for help() and for type checkers."""

    def decorate(function: Callable[[Model, RunOptions], Result]) -> Any:
        @wraps(function)
        def spread(model: Model, *args: Any, **keywords: Any) -> Result:
            return function(model, options(*args, **keywords))

        own = inspect.signature(function)
        parameters = [own.parameters["model"], *inspect.signature(options).parameters.values()]
        spread.__dict__["__signature__"] = own.replace(parameters=parameters)
        lines = "\n".join(f"{name}: {option.help}" for name, option in OPTIONS.items())
        spread.__doc__ = f"{inspect.getdoc(function)}\n\n{lines}"
        return spread

    return decorate


@_taking(RunOptions)
def solve(model: Model, options: RunOptions) -> Result:
    """Simulates a model up to `horizon` years. The numbers do not depend on threads, workers or client.

    Raises InputError for bad input, and RunError if a path blows up.
    """
    return run(model, options)


def run(model: Model, options: RunOptions, case: str | None = None, title: str | None = None) -> Result:
    """`case` is the text of the case file, if there is one."""
    started, settings, own = time.perf_counter(), Settings.of(options), for_one_run(model)
    settings = settings.under(own._parameters)
    if options.resume and options.out is None:
        raise InputError(
            "resume needs out (--out), since checkpoints are kept beside the result. Give the same one as before."
        )
    target = None if options.out is None else _result_file(options.out, own)
    require_least_room(own, settings, options.threads)
    own, settings = as_stored(own, settings, target) if target and options.resume else (own, settings)
    settings = with_controls(own, with_regressions(own, settings, options.threads), options.threads)
    asked = checked(options.sensitivities, own, settings)
    with ExitStack() as held:
        how = Execution(options, target)
        if target:
            held.enter_context(claiming(target))
            held.callback(how.close)
        how.client = held.enter_context(connected(options.client, options.workers))
        study = cache(lambda plan: Study(plan, asked, left_free(own, settings), how)) if asked else None
        outcome = with_dual_bounds(_solved(own, settings, how, study), options.threads)
        if study:
            outcome = study(outcome.plan).added_to(outcome)
        summary = outcome.summary | {"seconds": time.perf_counter() - started}
        if title is not None:
            summary["title"] = title
        result = Result(
            summary,
            outcome.contents,
            check=lambda: check(model, settings.horizon),
            case=case,
            inputs=input_files(model),
        )
        if target:
            with writing(target, finished=result):
                result.save(target)
            if any(checkpoint.mapped for checkpoint in how.checkpoints):
                result._read_from(target)
            how.remove_checkpoints()
    return result


def _result_file(out: PathLike, model: Model) -> Path:
    """A result may have any ending, so a slip of the name could cost a file of another kind."""
    target = writable(out, input_files(model))
    if target.suffix.lower() != ".nc" and target.exists():
        with target.open("rb") as stream:
            if stream.read(4) not in (b"", b"\x89HDF"):
                raise InputError(f"{target} is not a result, and would be overwritten. Choose a name that ends in .nc.")
    return target


def _solved(model: Model, settings: Settings, how: Execution, study: Callable[[Plan], Study] | None) -> Outcome:
    earlier, budget, tolerance = None, how.options.budget, how.options.tolerance
    if how.out and how.options.resume:
        model = with_stored_fits(model, how.out)
        earlier = format_1_choice(model, settings, how.out, tolerance is not None)
    measures = settings.discretisation and not budget and tolerance is None
    if how.options.multilevel:
        if tolerance is None:
            raise InputError("multilevel needs a tolerance (--tolerance), from which it chooses its levels. Give one.")
        return solve_multilevel(first_guess(model, settings), tolerance, how)
    chosen = earlier or choose(model, settings, measures, how.options.threads, how.out)
    if tolerance is not None:
        outcome = solve_to_tolerance(chosen.base, tolerance, how, chosen.measured)
    elif budget:
        outcome = solve_with_budget(chosen.base, how)
    else:
        outcome = _solve_plainly(chosen, measures, how, study(chosen.base).job if study else None)
    # Under a tolerance the pilot's choice is only a start, and the budget takes the place of its warnings.
    if tolerance is None or earlier:
        outcome.summary["notes"] += chosen.notes
        outcome.summary["warnings"] += [*chosen.warnings, *_too_coarse(outcome, chosen, settings)]
    return outcome


def _solve_plainly(chosen: Choice, measures: bool, how: Execution, rider: Rider | None) -> Outcome:
    measured = chosen.measured if measures else None
    sizes = dict(zip(measured.names, measured.total.tolist())) if measured else {}
    outcome = execute(chosen.base, how, sizes, rider)
    outcome.summary["discretisation"] = measured and jsonable(measured.to_json())
    return outcome


def _too_coarse(outcome: Outcome, chosen: Choice, asked: Settings) -> list[str]:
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
            remedy = f"Raise [time] steps above the present {len(chosen.base.schedule.grid) - 1:,}"
        else:
            source, given = "the mesh", part not in space._free
            remedy = f"Add vertices to [space] {'maturity or eta' if budget and space.eta else part}"
        beside = f", more than its standard error of {1e4 * value.stderr:.2g} bp" if value.stderr else ""
        found.append(
            f"{name!r} has a discretisation error of about {1e4 * size:.3g} bp{beside}, mostly from {source}. "
            f"{remedy}{', or leave that key out' if given else ''}; or use --tolerance."
        )
    return found

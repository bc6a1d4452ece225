"""solve(): from a model to a result."""

import inspect
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec

from hbeta.errors import InputError
from solvers.engine.assemble import Outcome
from solvers.engine.checkpoint import Checkpoint
from solvers.engine.cluster import connected
from solvers.engine.execute import Execution
from solvers.engine.limits import require_least_room
from solvers.engine.options import OPTIONS, RunOptions
from solvers.engine.request import request_of
from solvers.engine.settings import Settings
from solvers.equation.model import Model, for_one_run, input_files
from solvers.storage.atomic import PathLike, claiming, writable, writing
from solvers.studies.check import check
from solvers.studies.controlled import RiderFor, solve_controlled
from solvers.studies.controls import with_controls
from solvers.studies.errors.first_guess import left_free
from solvers.studies.exercise.dual import with_dual_bounds
from solvers.studies.exercise.fitting import with_regressions
from solvers.studies.legacy.resuming import earlier_run
from solvers.studies.result import Result
from solvers.studies.resuming import Resumable
from solvers.studies.sensitivities.study import Study, checked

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


def run(
    model: Model,
    options: RunOptions,
    case: str | None = None,
    title: str | None = None,
    shared_streams: Mapping[str, int] | None = None,
) -> Result:
    """`case` is the text of the case file, if there is one. `shared_streams` are those of a sweep."""
    started = time.perf_counter()
    settings = Settings.of(options, shared_streams=shared_streams)
    own = for_one_run(model)
    settings = settings.under(own._parameters)
    if options.resume and options.out is None:
        raise InputError(
            "resume needs out (--out), since checkpoints are kept beside the result. Give the same one as before."
        )
    target = None if options.out is None else _result_file(options.out, own)
    require_least_room(own, settings, options.threads)

    def earlier(out: Path) -> tuple[Checkpoint, Callable[[Execution], Outcome]] | None:
        found = earlier_run(out, settings, options)
        return (found.store, partial(_outcome, found.solve, found.settings, options, own)) if found else None

    resumable = Resumable(
        "case",
        partial(_outcome, solve_controlled, settings, options),
        partial(request_of, settings=settings, tolerance=options.tolerance, multilevel=options.multilevel),
        earlier,
        may_find_others=options.tolerance is not None,
    )
    with ExitStack() as held:
        if target:
            held.enter_context(claiming(target))
        how = Execution(options.threads, options.progress, out=target)
        outcome, store = resumable.carry_out(own, how, options.resume, held)
        summary = outcome.summary | {"notes": [*store.notes, *outcome.summary["notes"]]}
        summary["seconds"] = time.perf_counter() - started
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
            if store.lends_its_files:
                result._read_from(target)
            store.remove()
    return result


def _outcome(
    solver: Callable[[Model, Settings, RunOptions, Execution, RiderFor], Outcome],
    settings: Settings,
    options: RunOptions,
    model: Model,
    how: Execution,
) -> Outcome:
    """Fit what the estimates need, run them by the `solver`, and add dual bounds and sensitivities."""
    settings = with_controls(model, with_regressions(model, settings, how), how)
    asked = checked(options.sensitivities, model, settings)
    with connected(options.client, options.workers) as client:
        how = replace(how, client=client)
        study = cache(lambda plan: Study(plan, asked, left_free(model, settings), how))
        outcome = solver(model, settings, options, how, lambda plan: study(plan).job if asked else None)
        outcome = with_dual_bounds(outcome, how.threads)
        return study(outcome.plan).added_to(outcome) if asked else outcome


def _result_file(out: PathLike, model: Model) -> Path:
    """A result may have any ending, so a slip of the name could cost a file of another kind."""
    target = writable(out, input_files(model))
    if target.suffix.lower() != ".nc" and target.exists():
        with target.open("rb") as stream:
            if stream.read(4) not in (b"", b"\x89HDF"):
                raise InputError(f"{target} is not a result, and would be overwritten. Choose a name that ends in .nc.")
    return target

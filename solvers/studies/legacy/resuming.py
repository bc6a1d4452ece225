"""Finishes a checkpoint of an earlier format under the scheme that began it, since two must not be mixed."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hbeta.errors import InputError
from solvers.engine.assemble import Outcome
from solvers.engine.execute import Execution
from solvers.engine.options import RunOptions
from solvers.engine.plan import Plan
from solvers.engine.sampling import choose_draws
from solvers.engine.settings import Settings
from solvers.engine.simulation import Simulation
from solvers.engine.totals import OtherCaseError, OtherValuesError
from solvers.equation.future import Regressed
from solvers.equation.model import Model
from solvers.flows.scaled import short_rate_root
from solvers.studies.controlled import RiderFor, solve_plainly
from solvers.studies.errors.first_guess import first_guess
from solvers.studies.errors.goals import Goal
from solvers.studies.errors.prices import aimed_at
from solvers.studies.errors.refine import Choice
from solvers.studies.legacy import pilot
from solvers.studies.legacy.budget import solve_with_budget
from solvers.studies.legacy.editions import Format1Settings, Format2Settings, as_in_format_1
from solvers.studies.legacy.multilevel import solve_multilevel
from solvers.studies.legacy.stores import (
    EarlierCheckpoint,
    file_of_run,
    formats_beside,
    has_study_totals,
    with_stored_fits,
)
from solvers.studies.legacy.tolerance import solve_to_tolerance

_OF_FORMAT_1 = (
    "The checkpoint is of format 1, so the run went on under the scheme that wrote it. That scheme projects today's "
    "curve and does not look for breaks, so it can misprice inputs that step. Run without --resume to be sure."
)
_OF_ERRORS = (
    "The checkpoint is of an earlier format, so the run went on under the error control that began it. Its "
    "discretisation errors leave out their own noise and that of regressions, and can be too low. Run without --resume "
    "to be sure."
)


@dataclass(frozen=True)
class EarlierRun:
    """The store of an earlier format, the settings under which it was begun, and what solves such a run."""

    store: EarlierCheckpoint
    settings: Settings
    solve: Callable[[Model, Settings, RunOptions, Execution, RiderFor], Outcome]


def earlier_run(out: Path, settings: Settings, options: RunOptions) -> EarlierRun | None:
    """Return how to go on from the earlier work beside a result file, or None if there is none of use to this run."""
    formats = formats_beside(out)
    if not formats and not (has_study_totals(out) and (options.budget or options.tolerance is not None)):
        return None
    if 2 in formats and 3 not in formats:
        settings = dataclasses.replace(Format2Settings.of(settings), reduce_variance=False)
    return EarlierRun(EarlierCheckpoint(out), settings, _solve)


def earlier_study(out: Path) -> EarlierCheckpoint | None:
    """Return the store of a convergence study's earlier totals, if there are any."""
    return EarlierCheckpoint(out) if has_study_totals(out) else None


def _solve(model: Model, settings: Settings, options: RunOptions, how: Execution, rider: RiderFor) -> Outcome:
    assert how.out
    model = with_stored_fits(model, how.out)
    tolerance = options.tolerance
    if options.multilevel and tolerance is not None:
        return _with_warnings(solve_multilevel(first_guess(model, settings), tolerance, how), _OF_ERRORS)
    chosen = _in_format_1(model, settings, how.out, tolerance is not None)
    warnings = [_OF_FORMAT_1] if chosen else []
    chosen = chosen or pilot.choose(model, settings, False, how.threads, how.out)
    plan = chosen.base
    if tolerance is not None:
        return _with_warnings(solve_to_tolerance(plan, tolerance, how, chosen.measured), *warnings, _OF_ERRORS)
    if formats_beside(how.out) and not _has_checkpoint(how.out, plan):
        # Where the values are not those of that time, the pilot may choose otherwise, and so look in the wrong place.
        regressed = any(isinstance(quantity, Regressed) for quantity in settings.estimates)
        raise OtherValuesError if regressed or any(map(short_rate_root, plan.system.factors)) else OtherCaseError
    if options.budget:
        return _with_warnings(solve_with_budget(plan, how), *warnings, _OF_ERRORS)
    measures = settings.discretisation and not warnings and bool(plan.reads)
    choice = aimed_at(plan, Goal(), how) if measures else Choice(plan)
    outcome = solve_plainly(choice, measures, how, rider(plan))
    outcome.summary["notes"] += chosen.notes
    return _with_warnings(outcome, *warnings)


def _with_warnings(outcome: Outcome, *warnings: str) -> Outcome:
    outcome.summary["warnings"] += warnings
    return outcome


def _has_checkpoint(out: Path, plan: Plan) -> bool:
    return file_of_run(out, Simulation(plan, choose_draws(plan))).exists()


def _in_format_1(model: Model, settings: Settings, out: Path, refines: bool) -> pilot.Choice | None:
    """Return None unless format 1 is the one to resume. A run that `refines` left it at settings not known yet."""
    formats = formats_beside(out)
    if 1 not in formats:
        return None
    if formats & {2, 3} and (refines or _has_checkpoint(out, pilot.choose(model, settings, False, None).base)):
        return None
    try:
        plan = Plan(as_in_format_1(model), dataclasses.replace(Format1Settings.of(settings), reduce_variance=False))
        return pilot.Choice(plan) if refines or _has_checkpoint(out, plan) else None
    except InputError:
        return None

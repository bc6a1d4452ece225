"""A run under the error control that it asks for: the defaults, a budget, a tolerance or multilevel sampling."""

from collections.abc import Callable
from typing import TypeAlias

from hbeta.errors import InputError, real
from solvers.engine.assemble import Outcome
from solvers.engine.execute import Execution, Run
from solvers.engine.options import RunOptions
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.engine.simulation import Rider
from solvers.equation.model import Model
from solvers.studies.errors import report
from solvers.studies.errors.goals import Budget, Goal
from solvers.studies.errors.multilevel import require_suitable, solve_multilevel
from solvers.studies.errors.prices import aimed_at, choose
from solvers.studies.errors.refine import Choice
from solvers.studies.errors.stored import remembered
from solvers.studies.errors.tolerance import choose_for_tolerance, require_estimates, solve_to_tolerance

#: Gives the further work that can ride on the paths of a plan, if there is any.
RiderFor: TypeAlias = Callable[[Plan], Rider | None]


def solve_controlled(model: Model, settings: Settings, options: RunOptions, how: Execution, rider: RiderFor) -> Outcome:
    """Return the outcome of the run, with its errors as the options ask."""

    def chosen(name: str, make: Callable[[], Choice]) -> Choice:
        return remembered(name, make, model, settings, how)

    if options.multilevel and options.tolerance is None:
        raise InputError("multilevel needs a tolerance (--tolerance), from which it chooses its levels. Give one.")
    if options.tolerance is not None:
        tolerance = real(options.tolerance, "tolerance", above=0)
        if options.multilevel:
            require_suitable(settings)
        choice = chosen("plan", lambda: choose_for_tolerance(model, settings, tolerance, how))
        outcome = (solve_multilevel if options.multilevel else solve_to_tolerance)(choice, tolerance, how)
        outcome.summary["tolerance"] = tolerance
        return outcome

    measures = settings.discretisation and not options.budget
    choice = chosen("plan", lambda: choose(model, settings, measures, how))
    if options.budget:
        require_estimates(choice.plan)
        return _solve_with_budget(choice, chosen("budget", lambda: aimed_at(choice.plan, Budget(), how)), how)
    if measures and choice.plan.reads and not (choice.errors or choice.failure):
        # It is resumed from a run that did not measure them.
        choice = chosen("errors", lambda: aimed_at(choice.plan, Goal(), how))
    return solve_plainly(choice, measures, how, rider(choice.plan))


def solve_plainly(choice: Choice, measures: bool, how: Execution, rider: Rider | None) -> Outcome:
    """Return the outcome of a chosen plan, in which its errors are stated if the run `measures` them."""
    errors = choice.errors if measures else None
    outcome = Run(choice.plan, how, rider).finish(report.stated_errors(errors))
    outcome.summary["discretisation"] = errors and report.parts_json(errors)
    return _with_remarks(outcome, choice, measures)


def _solve_with_budget(choice: Choice, measured: Choice, how: Execution) -> Outcome:
    errors = measured.errors
    assert errors
    outcome = Run(choice.plan, how).finish(report.stated_errors(errors))
    outcome.summary["budget"] = report.budget_json(errors, outcome.estimates)
    return _with_remarks(outcome, Choice(choice.plan, choice.free, errors), of_each=True)


def _with_remarks(outcome: Outcome, choice: Choice, of_each: bool) -> Outcome:
    stderrs = {name: value.stderr for name, value in outcome.estimates.items()}
    outcome.summary["notes"] += report.note_on(choice)
    outcome.summary["warnings"] += report.warnings_on(choice, stderrs, of_each)
    return outcome

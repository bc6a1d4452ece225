"""A run to a tolerance: the loop refines the mesh and the steps, and the run's paths then grow to fit what is left."""

import math
from dataclasses import replace

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.compiled.memory import padded
from solvers.engine.assemble import Outcome
from solvers.engine.diagnostics import reach_warnings
from solvers.engine.errors import RunError
from solvers.engine.execute import Execution, Run
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.equation.model import Model
from solvers.studies.errors import goals
from solvers.studies.errors.estimate import SOBOL_RATE, ErrorEstimate
from solvers.studies.errors.first_guess import first_guess
from solvers.studies.errors.meshes import refinable
from solvers.studies.errors.prices import REGRESSION_PARTS, aimed_at
from solvers.studies.errors.refine import Choice
from solvers.studies.errors.report import budget_json, half_width, source_and_remedy, stated_errors

#: Prices are not known more closely than this, whatever is refined.
_ROUNDING = 1e-14


def require_estimates(plan: Plan) -> None:
    """Refuse a run that has no error budget."""
    if not plan.schedule.legs:
        raise InputError("An error budget is about estimates, and there is none. Add an [[estimate]].")
    if plan.paths == 1 and plan.system.random:
        raise InputError("An error budget needs more than one path. Raise paths.")


def choose_for_tolerance(model: Model, settings: Settings, tolerance: float, how: Execution) -> Choice:
    """Return a plan whose stated errors leave room for sampling within the tolerance. Raises RunError if none does."""
    if settings.increments is not None:
        raise InputError("A tolerance may need more paths than the given increments have. Use one or the other.")
    plan = first_guess(model, settings)
    require_estimates(plan)
    if unsafe := [text for text in reach_warnings(plan, saves=False) if "past the mesh's end" in text]:
        raise RunError(f"The tolerance cannot be met, since refining does not lengthen the mesh. {unsafe[0]}")
    if tolerance < _ROUNDING:
        raise RunError(f"The tolerance {tolerance:g} cannot be met within rounding. Loosen it.")
    if plan.system.random and plan.system.starts is None and padded(plan.paths) != plan.paths:
        # Only whole vectors of paths can be extended.
        plan = Plan(plan.model, replace(plan.settings, paths=padded(plan.paths)))
    goal = goals.Tolerance(("time", *refinable(model), *REGRESSION_PARTS), tolerance)
    choice = aimed_at(plan, goal, how)
    errors = choice.errors
    assert errors
    excess = np.where(errors.unknown, np.inf, errors.upper / goal.allowed(errors))
    if choice.limit == "work" or excess.max() > 1:
        worst = int(np.argmax(excess + errors.stderrs / tolerance))
        raise unmet(tolerance, choice.plan, errors, 2 * errors.stderrs, worst)
    return choice


def unmet(tolerance: float, plan: Plan, errors: ErrorEstimate, sampling: Array, worst: int) -> RunError:
    """Return the error for a tolerance that is out of reach, with what the `worst` estimate had come to."""
    steps = len(plan.schedule.grid) - 1
    source, _ = source_and_remedy(errors.largest_part(worst), steps)
    size = "of unknown size" if errors.unknown[worst] else f"of up to {errors.upper[worst]:.1e}"
    return RunError(
        f"The tolerance {tolerance:g} cannot be met within the limit of {goals.MOST_WORK:.0e} paths x steps x "
        f"unknowns. With {plan.paths:,} paths, {steps:,} steps and {plan.model.space.maturity.cells} cells, "
        f"{errors.names[worst]!r} has a sampling error of {sampling[worst]:.1e}, and a discretisation error {size}, "
        f"mostly from {source}. Loosen the tolerance, or set those sizes yourself."
    )


def solve_to_tolerance(choice: Choice, tolerance: float, how: Execution) -> Outcome:
    """Run the chosen plan, and extend it with more paths until each estimate is within the tolerance."""
    errors = choice.errors
    assert errors
    plan = choice.plan
    paths = how.store.chosen("paths", lambda: plan.paths)
    run = Run(plan if paths == plan.paths else Plan(plan.model, replace(plan.settings, paths=paths)), how)
    while True:
        outcome = run.finish(stated_errors(errors))
        sampling = np.array([half_width(outcome.estimates[name]) for name in errors.names])
        excess = sampling / (tolerance - errors.upper)
        if excess.max() <= 1:
            outcome.summary["budget"] = budget_json(errors, outcome.estimates)
            return outcome
        wanted = paths * 2 ** math.ceil(math.log2(excess.max()) / SOBOL_RATE)
        if wanted * plan.work > goals.MOST_WORK:
            raise unmet(tolerance, outcome.plan, errors, sampling, int(np.argmax(excess)))
        # The last doubling is often needless, and costs nothing to put off.
        paths = max(wanted // 2, 2 * paths)
        how.store.revise("paths", paths)
        run.extend(paths)

"""A run's estimates, as the figures whose errors are controlled."""

from dataclasses import replace

import numpy as np

from solvers.engine.execute import Execution
from solvers.engine.limits import require_room
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.equation.exercise import Exercisable
from solvers.equation.model import Model
from solvers.studies.batches import Paths
from solvers.studies.errors.differences import Sample
from solvers.studies.errors.estimate import Check, Quantities
from solvers.studies.errors.first_guess import first_guess, left_free
from solvers.studies.errors.goals import Goal
from solvers.studies.errors.levels import Hierarchy
from solvers.studies.errors.meshes import reference_grid
from solvers.studies.errors.refine import Choice, refine
from solvers.studies.exercise.fitting import Ensemble, has_regressions, refitted, values_a_future
from solvers.studies.sample import fitting_paths

#: The parts of the error that regressions make: what a better fit would change, and what another sample would.
REGRESSION_PARTS = ("regression", "regression_sample")
#: The chance error of a future value is seen in so many fits, each on a quarter of its paths or the fewest that serve.
_SMALL_FITS = 4
_FEWEST_FITTING_PATHS = 2048
_MOST_FITTING_SHARE = 16


def choose(model: Model, settings: Settings, measures: bool, how: Execution) -> Choice:
    """Return the choice of the defaults. With `measures`, errors are measured even if nothing is left to choose."""
    plan = first_guess(model, settings)
    free = left_free(model, settings)
    if not (free or measures) or not plan.reads:
        return Choice(plan, free)
    require_room(plan, how.threads, how.out)
    return aimed_at(plan, Goal(free), how)


def aimed_at(plan: Plan, goal: Goal, how: Execution) -> Choice:
    """Return the choice to which a goal for the estimates leads from this plan."""
    return refine(plan, Prices(plan, how), goal, how)


class Prices(Quantities):
    def __init__(self, plan: Plan, how: Execution) -> None:
        self.names = self.estimates = list(plan.schedule.legs)
        self._how = how

    def sample(self, plans: list[Plan], paths: Paths, how: Execution, label: str) -> Sample:
        hierarchy = Hierarchy(plans, paths, label=label)
        return lambda count: (hierarchy.run(how, count), hierarchy.jumps)

    def checks_of_fits(self, plan: Plan) -> dict[str, Check]:
        estimates = plan.settings.estimates
        checks = {"regression": self._against_a_rival(plan)} if any(map(has_regressions, estimates)) else {}
        if any(map(values_a_future, estimates)):
            checks["regression_sample"] = self._against_small_fits(plan)
        return checks

    def _against_a_rival(self, plan: Plan) -> Check:
        """The rival fit has more terms, and a sample of its own."""
        settings = plan.settings
        # A future value holds the error of the steps on which it was fitted. A rule of exercise hardly does.
        finer = any(map(values_a_future, settings.estimates))
        source = replace(settings, steps=reference_grid(plan), increments=None) if finer else settings
        rivals = refitted(plan.model, source, self._how.for_pilots, Ensemble(rival=True)).estimates
        estimates, factors = [], []
        for quantity, rival in zip(settings.estimates, rivals):
            estimates.append(quantity._judged_by(rival) if isinstance(quantity, Exercisable) else rival)
            # Two rules' disagreement holds the errors of both. A rival future value is taken to halve the error.
            factors.append(1 if isinstance(quantity, Exercisable) else 2)
        check = Plan(plan.model, replace(settings, estimates=estimates))
        return Check(check, np.array(factors), Paths.replicates, fitting_paths(settings))

    def _against_small_fits(self, plan: Plan) -> Check:
        """A fit's error falls like the root of its paths, so smaller fits show it in their mean and their scatter."""
        settings = plan.settings
        paths = fitting_paths(settings)
        share = max(1 / _SMALL_FITS, _FEWEST_FITTING_PATHS / paths)
        small = refitted(plan.model, settings, self._how.for_pilots, Ensemble(_SMALL_FITS, share)).estimates
        estimates = [new if values_a_future(old) else old for old, new in zip(settings.estimates, small)]
        check = Plan(plan.model, replace(settings, estimates=estimates))
        return Check(check, -1 / (share**-0.5 - 1), _SMALL_FITS, paths // _SMALL_FITS)

    def refitted(self, plan: Plan) -> Plan | None:
        share = 4 * plan.settings.fitting_share
        if share > _MOST_FITTING_SHARE:
            return None
        return Plan(plan.model, refitted(plan.model, replace(plan.settings, fitting_share=share), self._how))

"""A run's estimates, as the figures whose errors are controlled."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.engine.tally import Moments
from solvers.studies.batches import Paths
from solvers.studies.errors.estimate import Check, Quantities
from solvers.studies.errors.goals import power_of_two
from solvers.studies.errors.levels import Hierarchy
from solvers.studies.errors.meshes import reference_grid
from solvers.studies.exercise.fitting import Ensemble, has_regressions, refitted, values_a_future
from solvers.studies.sample import fitting_paths

#: The parts of the error that come from a regression's few paths, and from its few terms.
REGRESSION_PARTS = ("regression", "basis")
#: If the error of a fit falls like the root of its paths, a quarter of them doubles it. Four such fits also show, by
#: their scatter, the chance error of one fit on all the paths.
_QUARTERS = Ensemble(fits=4, share=1 / 4)
_MOST_FITTING_SHARE = 16


class Prices(Quantities):
    def __init__(self, plan: Plan, how: Execution) -> None:
        self.names = list(plan.schedule.legs)
        self._how = how

    def sample(self, plans: list[Plan], paths: Paths, how: Execution, label: str) -> Callable[[int], Moments]:
        return partial(Hierarchy(plans, paths, label=label).run, how)

    def last_dates(self, plan: Plan) -> list[float]:
        return [max((read.time for read in plan.reads if read.name == name), default=0.0) for name in self.names]

    def checks_of_fits(self, plan: Plan) -> dict[str, Check]:
        settings = plan.settings
        if not any(map(has_regressions, settings.estimates)):
            return {}
        threads = self._how.for_pilots
        on_quarters = refitted(plan.model, settings, threads, _QUARTERS)
        # A future value holds the error of the steps on which it was fitted. A rule of exercise hardly does.
        finer = any(map(values_a_future, settings.estimates))
        source = replace(settings, steps=reference_grid(plan), increments=None) if finer else settings
        larger = refitted(plan.model, source, threads, Ensemble(larger_basis=True))
        most = power_of_two(fitting_paths(settings) / 4)
        return {
            "regression": Check(Plan(plan.model, on_quarters), -1, _QUARTERS.fits, most),
            # The larger basis is taken to halve the error.
            "basis": Check(Plan(plan.model, replace(settings, estimates=larger.estimates)), 2, Paths.replicates, most),
        }

    def refitted(self, plan: Plan) -> Plan | None:
        share = 4 * plan.settings.fitting_share
        if share > _MOST_FITTING_SHARE:
            return None
        return Plan(plan.model, refitted(plan.model, replace(plan.settings, fitting_share=share), self._how))

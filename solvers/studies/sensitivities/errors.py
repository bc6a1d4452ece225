"""Sensitivities as figures whose errors are controlled, and what is good enough for them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from hbeta.arrays import Array
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.engine.tally import Moments
from solvers.studies.batches import Paths
from solvers.studies.errors.differences import PartError, Sample
from solvers.studies.errors.estimate import ErrorEstimate, Quantities
from solvers.studies.errors.goals import ALARM, Goal
from solvers.studies.errors.refine import Choice
from solvers.studies.errors.report import limit_of, source_and_remedy
from solvers.studies.sensitivities.methods import Adjoint, Differences
from solvers.studies.sensitivities.points import Point
from solvers.studies.sensitivities.probes import Probes
from solvers.studies.sensitivities.sums import Job, Rung, plans_of

#: An error matters only if it passes this share of a ladder's largest entry.
_SHARE = 0.005


class Derivatives(Quantities):
    """All the entries of the sensitivities that these `methods` take, one after another."""

    def __init__(self, base: Point, methods: Mapping[str, Adjoint | Differences], probes: Probes) -> None:
        self.names = [name for name, method in methods.items() for _ in method.inputs.units]
        self.estimates = [methods[name].target for name in self.names]
        self.methods = methods
        self._base = base
        self._probes = probes
        self.point = cache(self._point)
        self._rungs = cache(self._make_rungs)

    def _point(self, plan: Plan) -> Point:
        return self._base if plan is self._base.plan else self._base.of_plan(plan)

    def _make_rungs(self, plan: Plan) -> list[Rung]:
        methods = list(self.methods.values())
        if plan is not self._base.plan:
            # The gradient in H_beta has many inputs, which can take most of a sweep's set-up.
            methods = [replace(method, basis=None) if isinstance(method, Adjoint) else method for method in methods]
        return [rung for method in methods for rung in method.rungs(self._probes, self.point(plan))]

    def sample(self, plans: list[Plan], paths: Paths, how: Execution, label: str) -> Sample:
        job = Job(self._base, [rung for plan in plans for rung in self._rungs(plan)], paths)

        def on_paths(count: int) -> tuple[Moments, Array]:
            found = job.means(how, paths=count)
            by_plan = found.moments.reshape(len(plans), len(self.names), -1)
            return replace(found, moments=by_plan), np.zeros(len(self.names))

        return on_paths

    def work(self, plan: Plan) -> int:
        return sum(own.work for own in plans_of(self._rungs(plan)))


@dataclass(frozen=True)
class DerivativeGoal(Goal):
    """An error may be the standard error, a small share of its ladder, or what hardly moves the price over a unit."""

    methods: Mapping[str, Adjoint | Differences] = field(default_factory=dict)
    plays_safe = False

    def allowed(self, errors: ErrorEstimate) -> Array:
        slight = [_slight(method, errors.means[entries_of(errors, name)]) for name, method in self.methods.items()]
        return np.asarray(np.maximum(errors.stderrs, np.concatenate(slight)))

    def useful_noise(self, errors: ErrorEstimate, part: PartError) -> Array:
        """A derivative that hardly moves the price is still read for its own digits."""
        by_ladder = [np.abs(errors.means[entries_of(errors, name)]).max() for name in errors.names]
        closer = np.max([_SHARE * np.array(by_ladder), self.allowed(errors) / 100, errors.stderrs], axis=0)
        return np.asarray(np.minimum(super().useful_noise(errors, part), np.maximum(closer, np.abs(part.size) / 4)))


def entries_of(errors: ErrorEstimate, name: str) -> Array:
    """Return where the entries of one sensitivity are among the figures."""
    return np.flatnonzero(np.array(errors.names) == name)


def _slight(method: Adjoint | Differences, means: Array) -> Array:
    units = np.abs(method.inputs.units) ** getattr(method, "order", 1)
    return np.asarray(np.maximum(_SHARE * np.abs(means).max(), ALARM / 2 / units))


def error_warnings(name: str, method: Adjoint | Differences, found: Moments, choice: Choice) -> list[str]:
    """Return a warning if the error of a sensitivity from the steps and the mesh is unknown, or matters."""
    errors = choice.errors
    assert errors
    entries = entries_of(errors, name)
    # Past a limit, the loop itself was not content with the noise.
    sizes = errors.worth_telling * (2 if choice.limit else 1)
    excess = sizes[entries] / np.maximum(np.nan_to_num(found.stderr), _slight(method, found.mean))
    excess[errors.unknown[entries]] = np.inf
    if excess.max() <= 1:
        return []
    worst = entries[np.argmax(excess)]
    source, remedy = source_and_remedy(errors.largest_part(worst), len(choice.plan.schedule.grid) - 1)
    size = "unknown size" if errors.unknown[worst] else f"up to {errors.upper[entries].max():.2g}"
    return [f"{name!r} has a discretisation error of {size}, mostly from {source}. {remedy}.{limit_of(choice)}"]

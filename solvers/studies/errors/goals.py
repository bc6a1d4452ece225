"""What error control aims at, and what it may spend. Work is counted in paths times steps times rows of the state."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.memory import padded
from solvers.engine.plan import Plan
from solvers.engine.settings import DEFAULT_PATHS
from solvers.studies.errors.differences import PartError
from solvers.studies.errors.estimate import ErrorEstimate

#: The defaults aim under the first error, and a run warns over the second, unless its standard error is larger still.
AIM = 3e-5
ALARM = 5e-5
#: At the defaults, error control may take this many times the work of the run, or a fraction of a second's if more.
WORK_FACTOR = 3
LEAST_WORK = 2e7
#: The defaults grow to this much work a path on the default paths, or to four times that from which they start.
LARGEST_PLAN = 1e6
#: A tolerance may take this much work for its run, and as much for its errors: some minutes on one core.
MOST_WORK = 2e10
#: The first look at a plan takes this share of the run's paths, within these limits.
_FIRST_SHARE = 1 / 32
FEWEST_PATHS = 64
_MOST_FIRST_PATHS = 4096
#: Far past the seeds of users, so that no pilot meets the paths of a run.
_PILOT_SEED = 2**63


def power_of_two(count: float) -> int:
    """Return the largest that is at most `count`, or 1. Sobol points are most even in such numbers."""
    return int(2 ** int(np.log2(max(count, 1))))


@dataclass(frozen=True)
class Goal:
    """The goal of the defaults: an error under AIM or the standard error, by refining the `free` parts."""

    free: tuple[str, ...] = ()
    #: Whether the allowed error must be shown, and not only aimed at.
    strict: ClassVar[bool] = False
    #: Whether its work is large enough for a cluster, a checkpoint and a progress bar.
    large: ClassVar[bool] = False
    #: Whether it takes finer steps on a suspicion that it cannot afford to confirm.
    plays_safe: ClassVar[bool] = True

    def allowed(self, errors: ErrorEstimate) -> Array:
        """Return the error that each figure may have."""
        return np.maximum(errors.stderrs, AIM)

    def useful_noise(self, errors: ErrorEstimate, part: PartError) -> Array:
        """Return how much the noise of measuring may add to a part, before more paths are worth their work."""
        return np.asarray(np.max([self.allowed(errors) / 2, np.abs(part.size) / 4, 2 * errors.stderrs], axis=0))

    def seed(self, plan: Plan) -> int:
        """Return that of its paths. What the defaults choose depends on the case alone, and not on the run's seed."""
        return _PILOT_SEED + (plan.settings.seed if self.large else 0)

    def first_paths(self, plan: Plan) -> int:
        least = np.clip(plan.paths / 8, FEWEST_PATHS, 4 * FEWEST_PATHS)
        axes = 2 if plan.model.surface else 1
        return max(power_of_two(np.clip(_FIRST_SHARE * plan.paths, least, _MOST_FIRST_PATHS) / axes), FEWEST_PATHS)

    def least_paths(self, plan: Plan, errors: ErrorEstimate) -> int:
        """Return the paths on which each part must have been measured before its error is stated."""
        return 0

    def most_work(self, work_of_run: float) -> float:
        return max(WORK_FACTOR * work_of_run, LEAST_WORK)

    def largest_plan(self, first: Plan) -> float:
        """Return the most work of one path to which the `first` plan may be refined."""
        return max(LARGEST_PLAN * min(DEFAULT_PATHS / first.paths, 1), 4 * first.work)

    def out_of_reach(self, plan: Plan, errors: ErrorEstimate) -> bool:
        """Return whether it is plain already that no work within the limits can meet it."""
        return False


class Budget(Goal):
    """Nothing is refined, and each part is measured on as many paths as the run has."""

    large = True

    def useful_noise(self, errors: ErrorEstimate, part: PartError) -> Array:
        return np.full(len(errors.names), np.inf)

    def first_paths(self, plan: Plan) -> int:
        return max(padded(plan.paths), FEWEST_PATHS)

    def most_work(self, work_of_run: float) -> float:
        return np.inf


@dataclass(frozen=True)
class Tolerance(Goal):
    """The stated error and the 95% interval of sampling must add up to less than `tolerance`. The paths are free."""

    tolerance: float = 0.0
    strict = True
    plays_safe = False
    large = True

    def allowed(self, errors: ErrorEstimate) -> Array:
        """Sampling gets what it seems to need on the present paths, from a fifth to half of the tolerance."""
        return np.asarray(self.tolerance - np.clip(4 * errors.stderrs, self.tolerance / 5, self.tolerance / 2))

    def useful_noise(self, errors: ErrorEstimate, part: PartError) -> Array:
        room = self.allowed(errors)
        return np.where(errors.upper <= room, np.inf, np.maximum(room, np.abs(part.size)) / 4)

    def least_paths(self, plan: Plan, errors: ErrorEstimate) -> int:
        """A digital or a default shows no difference at all until some path falls between two levels."""
        return power_of_two(self._fewest_paths_of_run(plan, errors) / 16)

    def most_work(self, work_of_run: float) -> float:
        return MOST_WORK

    def largest_plan(self, first: Plan) -> float:
        return MOST_WORK / max(first.paths, 1000)

    def out_of_reach(self, plan: Plan, errors: ErrorEstimate) -> bool:
        # A pilot has no rotation, which can spare most of the paths.
        return self._fewest_paths_of_run(plan, errors) * plan.work > 8 * MOST_WORK

    def _fewest_paths_of_run(self, plan: Plan, errors: ErrorEstimate) -> float:
        """Return those that it needs if its sampling error falls as fast as that of Sobol points can."""
        return float(plan.paths * max(4 * errors.stderrs.max() / self.tolerance, 1))

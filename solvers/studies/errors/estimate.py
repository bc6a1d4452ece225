"""The one estimator of the errors other than sampling's, for prices and sensitivities alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.memory import padded
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.studies.batches import Paths
from solvers.studies.errors.differences import (
    NOISES,
    Difference,
    PartError,
    Sample,
    extrapolated,
    says_nothing,
    scaled,
    stderrs_of_run,
)
from solvers.studies.errors.meshes import finer_plan, refinable

MOST_PATHS = 2**28
#: The sampling error of Sobol points falls about like their number to minus this power.
SOBOL_RATE = 0.75
#: The declared order is not trusted for an error of more than this many times the allowed one.
_DOUBTED = 3


@dataclass(frozen=True)
class Check:
    """A plan whose regressions were fitted otherwise. The error is `factor` times the difference from it.

    Its scrambles form so many `replicates`, each with its own fit. Past `most_paths`, the fits' scatter is all that is
    left of the noise.
    """

    plan: Plan
    factor: float | Array
    replicates: int
    most_paths: int


class Quantities(ABC):
    """The figures whose errors are controlled. Each of the `names` is for one figure; a ladder repeats its name.

    `estimates` has for each figure the name of the estimate that it is, or is a derivative of.
    """

    names: list[str]
    estimates: list[str]

    @abstractmethod
    def sample(self, plans: list[Plan], paths: Paths, how: Execution, label: str) -> Sample:
        """Return the function that runs two plans on the first so many of these paths."""

    def last_dates(self, plan: Plan) -> list[float]:
        """Return for each figure the last time on which it depends."""
        return [max((read.time for read in plan.reads if read.name == name), default=0.0) for name in self.estimates]

    def work(self, plan: Plan) -> int:
        """Return the work of one path on this plan."""
        return plan.work

    def checks_of_fits(self, plan: Plan) -> dict[str, Check]:
        """Return, by the name of a part, the plans that show the errors of regressions."""
        return {}

    def refitted(self, plan: Plan) -> Plan | None:
        """Return the plan with its regressions fitted on more paths, or None if there can be no more."""
        return None


@dataclass(frozen=True)
class ErrorEstimate:
    """The errors by part: time, each axis of the mesh, and perhaps two of regressions. All are arrays over `names`.

    `means` and `stderrs` are guesses at those of the run. `paths` are the most that any part was measured on.
    """

    names: list[str]
    parts: dict[str, PartError]
    means: Array
    stderrs: Array
    paths: int

    @property
    def upper(self) -> Array:
        """The upper estimate of their sum. Each part has paths of its own, so their noises add as squares."""
        sizes = sum(np.abs(part.size) for part in self.parts.values())
        return np.asarray(sizes + NOISES * np.sqrt(sum(part.noise**2 for part in self.parts.values())))

    @property
    def worth_telling(self) -> Array:
        """What a warning goes by: the part that is clear of the noise, or an eighth of the upper estimate if more."""
        return np.asarray(np.maximum(sum(part.lower for part in self.parts.values()), self.upper / 8))

    @property
    def unknown(self) -> Array:
        return np.asarray(np.any([part.unknown for part in self.parts.values()], axis=0))

    @property
    def stated(self) -> list[float | None]:
        """The upper estimates, with None for those that are unknown."""
        return [None if unknown else size for size, unknown in zip(self.upper.tolist(), self.unknown)]

    def largest_part(self, figure: int) -> str:
        """Return the part whose error is unknown for this figure, or else largest."""
        return max(self.parts, key=lambda part: (self.parts[part].unknown[figure], self.parts[part].upper[figure]))


class Estimator:
    """Holds, for each part of a plan's discretisation, the `differences` between it and ever finer levels.

    `spent` is the work of all the paths that it has run, in paths times steps times rows.
    """

    plan: Plan

    def __init__(self, quantities: Quantities, how: Execution, seed: int) -> None:
        self.quantities = quantities
        self.differences: dict[str, list[Difference]] = {}
        self.spent = 0
        self._how = how
        self._seed = seed
        self._finest: dict[str, Plan] = {}
        self._checks: dict[str, Check] | None = None

    def look_at(self, plan: Plan, paths: int) -> None:
        """Measure each part of a plan by one halving, on so many paths. Checks of the same regressions are kept."""
        if self._checks is None or plan.settings.fitting_share != self.plan.settings.fitting_share:
            self._checks = self.quantities.checks_of_fits(plan)
            self.differences = {}
        self.plan = plan
        for part in ("time", *refinable(plan.model)):
            self.differences[part] = []
            self._finest[part] = plan
            self.halve(part, paths)
        for part, check in self._checks.items():
            if part not in self.differences:
                self.differences[part] = []
                self._add(part, [plan, check.plan], min(paths, check.most_paths), check.replicates, check.most_paths)

    def can_halve(self, part: str) -> bool:
        return part in self._finest

    def halve(self, part: str, paths: int) -> None:
        """Add a level to a part, finer than its finest."""
        coarse = self._finest[part]
        self._finest[part] = finer_plan(coarse, part)
        self._add(part, [coarse, self._finest[part]], paths, Paths.replicates, MOST_PATHS)

    def _add(self, part: str, plans: list[Plan], paths: int, replicates: int, most_paths: int) -> None:
        if not self.plan.system.random:
            paths = most_paths = 1
        # Each difference has paths of its own.
        number = list(self.differences).index(part) + (len(self.differences[part]) << 4)
        seed = self._seed + (number << 72)
        label = f"{part} {self.plan.settings.fitting_share}"

        def sample_up_to(most: int) -> Sample:
            return self.quantities.sample(plans, Paths(paths, seed, replicates, most), self._how, label)

        # Several initial curves share out all the paths in blocks, so more paths are another sample.
        extends = self.plan.system.starts is None
        sample = sample_up_to(most_paths) if extends else lambda count: sample_up_to(count)(count)
        self.differences[part].append(Difference(sample, sum(map(self.quantities.work, plans)), most_paths))
        self.extend(self.differences[part][-1], paths)

    def extend(self, difference: Difference, paths: int) -> None:
        # Paths run in whole vectors, so one alone is no cheaper than that.
        self.spent += padded(paths - difference.paths) * difference.work
        difference.extend(paths)

    def estimate(self, allowed: Callable[[ErrorEstimate], Array], final: bool = False) -> ErrorEstimate:
        """Return what it has measured. `allowed` gives the errors that are too small to matter.

        The `final` estimate is cautious wherever the order could not be seen.
        """
        pilot = self.differences["time"][0]
        settings = self.plan.settings
        # Sobol points gain little on jumps and events.
        usual_power = 0.5 if self.plan.system.streams else SOBOL_RATE
        stderrs = stderrs_of_run(pilot, self.plan.paths, settings.replicates, usual_power)
        stderrs = np.maximum(stderrs, 2 * pilot.jumps / self.plan.paths)
        if settings.sequence != "sobol" or self.plan.given is not None:
            stderrs = np.maximum(stderrs, np.nan_to_num(pilot.levels.sd[0]) / np.sqrt(self.plan.paths))
        paths = max(difference.paths for chain in self.differences.values() for difference in chain)
        parts = {part: self._error_of(part) for part in self.differences}
        found = ErrorEstimate(self.quantities.names, parts, np.nan_to_num(pilot.levels.mean[0]), stderrs, paths)
        slight = allowed(found)
        for part, error in parts.items():
            if final and self.can_halve(part):
                error = self._with_caution(part, error, slight)
            parts[part] = replace(error, unknown=error.unknown & (error.upper > slight))
        return found

    def _error_of(self, part: str) -> PartError:
        if self._checks and part in self._checks:
            return scaled(self.differences[part][0], self._checks[part].factor)
        return extrapolated(self.differences[part], self._order_of(part, doubted=self.plan.system.features.rough))

    def _order_of(self, part: str, doubted: bool) -> Array:
        """Return the declared order, 1 at most if that is `doubted`, and 1/2 for what may be a barrier."""
        declared = self.plan.scheme.weak_order if part == "time" else self.plan.model.space.degree
        barriers = (self.differences[part][0].jumps > 0) & self.plan.system.features.kinked & (part == "time")
        return np.where(barriers, min(declared, 0.5), min(declared, 1) if doubted else declared)

    def _with_caution(self, part: str, error: PartError, slight: Array) -> PartError:
        """Return the error at a doubted order where it is large and rests on one difference."""
        first, *further = self.differences[part]
        cautious = extrapolated([first], self._order_of(part, doubted=True))
        if len(further) == 1:
            return error.where(says_nothing(further[0], first) & (cautious.upper < error.upper), cautious)
        return error if further else error.where(error.upper > _DOUBTED * slight, cautious)

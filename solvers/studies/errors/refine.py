"""The one loop of error control. It measures a plan's errors, and refines the plan until a goal is met."""

from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.adjoint.steps import NoAdjointError
from solvers.compiled.lanes import WIDTH
from solvers.compiled.memory import padded
from solvers.engine.errors import RunError
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.studies.errors.adaptive import for_estimates
from solvers.studies.errors.differences import NOISES, Difference, PartError
from solvers.studies.errors.estimate import ErrorEstimate, Estimator, Quantities
from solvers.studies.errors.goals import ALARM, FEWEST_PATHS, Goal, power_of_two
from solvers.studies.errors.meshes import AXES, divided, on_grid, on_mesh, reference_space

_MOST_ROUNDS = 12
_MOST_HALVINGS = 4
#: In one go, steps are cut into so many at most, and a difference's paths grow so many times.
_MOST_CUTS = 8
_MOST_GROWTH = 4
#: Steps are cut for an error this much smaller than allowed, so that one round is usually enough.
_MARGIN = 1.2
#: Beside a larger error from what the user chose, the free parts need add no less than a quarter of that.
_BESIDE_FIXED = 1.25
#: Steps that are cut only to be safe should make an error this many times smaller.
_SAFE_GAIN = 3
#: A part under this share of the allowed error gets no share of it.
_NEGLIGIBLE = 0.1
#: Levels may be too coarse to converge yet if their order is this low, or their error this share of the figure.
_LOW_ORDER = 0.5
_FAR_OFF = 0.25
#: How many times its estimate an error may be, until its order is seen. Near a kink or a root's zero that order can be
#: far below 1. And refining until a difference is small tends to stop at one that is small by luck.
_DOUBT_NEAR_KINKS = 4
_DOUBT_AFTER_REFINING = 16
#: What a finer level can raise. If the fault is the case's own, the run itself will say so.
_FAILURES = (RunError, InputError, MemoryError, NoAdjointError)


@dataclass(frozen=True)
class Choice:
    """The `plan` to run, and its `errors` if they were measured. `free` are the parts that could be refined.

    `limit` is the goal's limit at which error control stopped, if any: that on the "plan", or on the "work".
    `failure` says why the errors could not be measured.
    """

    plan: Plan
    free: tuple[str, ...] = ()
    errors: ErrorEstimate | None = None
    limit: str | None = None
    failure: str | None = None


def refine(plan: Plan, quantities: Quantities, goal: Goal, how: Execution) -> Choice:
    """Return the plan, refined in the goal's free parts as far as it needs and may be, with its errors."""
    loop = _Loop(plan, quantities, goal, how)
    try:
        errors = loop.run()
    except _FAILURES as error:
        if goal.large:
            raise
        return Choice(loop.plan, goal.free, failure=str(error))
    return Choice(loop.plan, goal.free, errors, loop.limit)


class _Loop:
    def __init__(self, plan: Plan, quantities: Quantities, goal: Goal, how: Execution) -> None:
        self.plan = plan
        self.limit: str | None = None
        self._goal = goal
        self._estimator = Estimator(quantities, how if goal.large else how.for_pilots, goal.seed(plan))
        self._may_play_safe = goal.plays_safe
        self._largest = goal.largest_plan(plan)
        #: Before each refinement: the figures' errors, and how many times too large each part was at worst.
        self._history: list[tuple[Array, dict[str, float]]] = []

    def run(self) -> ErrorEstimate:
        goal = self._goal
        self._estimator.look_at(self.plan, goal.first_paths(self.plan))
        while True:
            errors = self._estimator.estimate(goal.allowed)
            if goal.out_of_reach(self.plan, errors):
                self.limit = "work"
                break
            # An error that is clearly too large needs no closer look, unless it must stay.
            if self._refine(errors, {name: part.lower for name, part in errors.parts.items()}):
                continue
            if goal.strict and self.limit == "plan":
                break
            if self._measure_closer(errors):
                continue
            if not (self._refine(errors, self._blamed(errors)) or self._refine_to_be_safe(errors)):
                break
        return self._estimator.estimate(goal.allowed, final=True)

    def _blamed(self, errors: ErrorEstimate) -> dict[str, Array]:
        """Return the size that counts against each part, once more paths would show no more."""
        if not self._goal.strict:
            return {name: part.upper * part.clear for name, part in errors.parts.items()}
        # Refining lowers no noise of measuring, so the whole error is laid on the parts by their measured sizes. Only
        # the scatter of regressions falls as they are refined.
        weights = {
            name: np.abs(part.size) if self._estimator.can_halve(name) else part.upper
            for name, part in errors.parts.items()
        }
        total = np.maximum(sum(weights.values()), np.finfo(float).tiny)
        return {name: errors.upper * (weight / total) for name, weight in weights.items()}

    def _excess(self, errors: ErrorEstimate, sizes: dict[str, Array]) -> dict[str, Array]:
        """Return, for each free part that is too coarse at these sizes, how many times its share it takes by figure."""
        free = {name: size for name, size in sizes.items() if name in self._goal.free}
        fixed = sum(size for name, size in sizes.items() if name not in free)
        allowed = np.maximum(self._goal.allowed(errors), _BESIDE_FIXED * fixed)
        too_large = (sum(sizes.values()) > allowed) & ~self._diverging(errors)
        # What the fixed parts leave is shared equally by the free ones that are not negligible.
        sharing = np.maximum(sum(size > _NEGLIGIBLE * allowed for size in free.values()), 1)
        share = (allowed - fixed) / sharing
        excess = {}
        for name, size in free.items():
            if (coarse := too_large & (size > share)).any():
                excess[name] = coarse * np.maximum(size, np.abs(errors.parts[name].size)) / share
        return excess

    def _diverging(self, errors: ErrorEstimate) -> Array:
        """Return the figures whose error two refinements have raised, as they do that of a stepped curve's norm."""
        totals = np.array([*(upper for upper, _ in self._history), errors.upper])
        return np.asarray((totals[1:] > 1.1 * np.maximum(totals[:-1], self._goal.allowed(errors))).sum(axis=0) >= 2)

    def _refine(self, errors: ErrorEstimate, sizes: dict[str, Array]) -> bool:
        """Go on to a finer plan, if parts of these sizes call for one and there is one within the limits."""
        excess = self._excess(errors, sizes)
        if not excess or self.limit == "plan":
            return False
        plan = self.plan
        for part in sorted(excess, key=lambda part: -excess[part].max()) if len(self._history) < _MOST_ROUNDS else ():
            if part == "time":
                plan = self._with_finer_steps(plan, excess[part], errors.parts[part])
            elif part in AXES:
                plan = self._with_finer_mesh(plan, part, excess[part].max())
            elif plan.settings.fitting_share == self.plan.settings.fitting_share:
                plan = self._estimator.quantities.refitted(plan) or plan
        if plan is self.plan:
            self.limit = "plan"
            return False
        self._history.append((errors.upper, {part: times.max() for part, times in excess.items()}))
        self.plan = plan
        self.limit = None
        self._estimator.look_at(plan, self._goal.first_paths(plan))
        return True

    def _refine_to_be_safe(self, errors: ErrorEstimate) -> bool:
        """Cut the steps once, if the limit on work leaves it open whether their error near a kink is too large.

        Paths near a root's zero differ so much between levels that a real error can stay hidden in that noise.
        """
        if not (self._may_play_safe and self.limit == "work" and self.plan.system.features.kinked):
            return False
        self._may_play_safe = False
        allowed = self._goal.allowed(errors)
        in_doubt = errors.parts["time"].upper > np.maximum(2 * allowed, ALARM)
        return self._refine(errors, {"time": in_doubt * allowed * _SAFE_GAIN})

    def _with_finer_steps(self, plan: Plan, excess: Array, error: PartError) -> Plan:
        """Steps are cut only up to the last date of the figures that need it, which grades them toward early ones."""
        grid = plan.schedule.grid
        room = self._largest / plan.work
        needed = np.where(excess > 0, (_MARGIN * excess) ** (1 / np.maximum(error.order, 1)), 1)
        if self._goal.strict:
            # Finer steps make every later comparison dearer, so an error that may be noise gets only one halving.
            needed = np.where(error.clear, needed, np.minimum(needed, 2))
        if self._goal.strict and needed.max() > _MOST_CUTS * room:
            return plan
        cuts = np.ones(len(grid) - 1)
        for last_date, times in zip(self._estimator.quantities.last_dates(plan), needed):
            cuts = np.maximum(cuts, np.where(grid[1:] <= last_date, min(np.ceil(times), _MOST_CUTS), 1))
        while cuts.mean() > room and cuts.max() > 1:
            cuts = np.minimum(cuts, cuts.max() - 1)
        return on_grid(plan, divided(grid, cuts), keeps_outputs=True) if cuts.max() > 1 else plan

    def _with_finer_mesh(self, plan: Plan, axis: str, excess: float) -> Plan:
        """Maturity is adapted for as long as each round halves its error. After that every cell is halved."""
        space = plan.model.space
        earlier = [worst[axis] for _, worst in self._history if axis in worst]
        adapts = axis == "maturity" and all(now < before / 2 for before, now in zip(earlier, [*earlier[1:], excess]))
        finer = reference_space(plan, (axis,), times=0 if adapts else 1)
        if adapts:
            with_breaks = plan if finer.size == space.size else on_mesh(plan, finer)
            finer = space.replace(maturity=for_estimates(with_breaks, float(np.clip(2 * excess, 4, 64))))
        fits = plan.work * finer.size / space.size <= self._largest
        return on_mesh(plan, finer, keeps_outputs=True) if fits else plan

    def _measure_closer(self, errors: ErrorEstimate) -> bool:
        """Add a level or paths where the estimate is in doubt. Return whether it did."""
        estimator = self._estimator
        for part, chain in estimator.differences.items():
            # The next two levels take twice the work, and their difference is less noisy.
            wanted = max(chain[-1].paths // 2, FEWEST_PATHS) if self._order_in_doubt(errors, part) else 0
            if paths := self._affordable(wanted, 0, 2 * chain[-1].work):
                estimator.halve(part, paths)
                return True
        requests = [request for part in errors.parts for request in self._paths_wanted(errors, part)]
        for _, difference, wanted in sorted(requests, key=lambda request: -request[0]):
            if paths := self._affordable(min(wanted, difference.most_paths), difference.paths, difference.work):
                estimator.extend(difference, paths)
                return True
        return False

    def _order_in_doubt(self, errors: ErrorEstimate, part: str) -> bool:
        """Return whether a part has an error that matters, and that rests on an order which was not shown."""
        estimator = self._estimator
        chain, error = estimator.differences[part], errors.parts[part]
        if not estimator.can_halve(part) or len(chain) == _MOST_HALVINGS:
            return False
        doubt = _DOUBT_NEAR_KINKS if self.plan.system.features.kinked else 1
        doubt = _DOUBT_AFTER_REFINING if self._goal.strict and self._history else doubt
        matters = doubt * error.upper > self._goal.allowed(errors)
        far_off = np.abs(error.size) > _FAR_OFF * np.abs(errors.means)
        return bool((matters & chain[-1].clear & ((len(chain) == 1) | (error.order < _LOW_ORDER) | far_off)).any())

    def _paths_wanted(self, errors: ErrorEstimate, part: str) -> list[tuple[float, Difference, int]]:
        """Return differences of a part that should have more paths: the gain for the work, which, and how many."""
        chain, error = self._estimator.differences[part], errors.parts[part]
        wanted = [(0.0, chain[0], self._goal.least_paths(self.plan, errors))]
        excess = NOISES * error.noise / self._goal.useful_noise(errors, error)
        worst = int(np.argmax(excess))
        if excess[worst] > 1:
            # The last difference is extrapolated, so its noise counts about twice.
            variances = np.array([own.noise[worst] ** 2 for own in chain]) * np.append(np.ones(len(chain) - 1), 4)
            gains = excess[worst] ** 2 * variances / variances.sum() / [own.paths * own.work for own in chain]
            noisiest = chain[int(np.argmax(gains))]
            growth = 2 if excess[worst] < _MOST_GROWTH else _MOST_GROWTH
            wanted.append((gains.max(), noisiest, growth * noisiest.paths))
        return wanted

    def _affordable(self, wanted: int, done: int, work: int) -> int:
        """Return the most paths up to `wanted` that the limit on work allows.

        If they would add too few to be of use, it notes that the limit is reached, and returns 0.
        """
        estimator = self._estimator
        if wanted <= done:
            return 0
        of_run = padded(self.plan.paths) * estimator.quantities.work(self.plan)
        more = (self._goal.most_work(of_run) - estimator.spent) / work
        if not self.plan.system.random and more >= WIDTH:
            return 1
        # Sobol points are even in blocks of a power of two.
        block = max(power_of_two(done / 4), FEWEST_PATHS)
        paths = wanted if done + more >= wanted else int(done + more // block * block)
        if paths > max(done, wanted / _MOST_GROWTH**2):
            return paths
        self.limit = self.limit or "work"
        return 0

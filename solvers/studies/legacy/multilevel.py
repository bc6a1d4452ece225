"""Multilevel sampling (Giles): many paths on coarse levels, and few for the corrections between finer ones."""

import dataclasses
import itertools

import numpy as np
from scipy.special import stdtrit

from hbeta.arrays import Array
from hbeta.errors import InputError, real
from solvers.engine.assemble import Outcome
from solvers.engine.errors import RunError
from solvers.engine.execute import Execution, Run
from solvers.engine.plan import Plan
from solvers.engine.tally import jackknife
from solvers.studies.batches import Paths
from solvers.studies.errors import levels as errors_levels
from solvers.studies.errors.adaptive import for_estimates
from solvers.studies.errors.meshes import finer_grid, halved, reference_space, refinable
from solvers.studies.legacy.discretisation import gain, of_the_mesh
from solvers.studies.legacy.hierarchy import Hierarchy
from solvers.studies.legacy.tolerance import MOST_WORK, require_clear_of_the_end
from solvers.studies.multilevel_report import Term, with_multilevel_sums

_FIRST_PATHS, _MOST_PATHS, _MOST_COARSER = 512, 2**28, 5
#: The shares of the tolerance that the mesh and the steps may take. Sampling has the rest.
_OF_MESH, _OF_STEPS = 0.25, 0.5
#: On the error from the steps, since on coarse grids it falls more slowly than the scheme's order says.
_SAFETY = 2


class _Term(Term):
    def __init__(self, levels: list[Plan], index: int) -> None:
        settings = levels[0].settings
        own = Paths(_FIRST_PATHS, settings.seed + ((index + 1) << 64), settings.replicates, _MOST_PATHS)
        super().__init__(errors_levels.Hierarchy(levels, own))
        self.level, self.cost, self.paths = levels[-1], _cost(*levels), 0


def _cost(*levels: Plan) -> int:
    """Counted and not timed, so that the numbers do not depend on the machine."""
    return sum(level.work for level in levels)


def _fine_mesh(base: Plan, allowed: float, threads: int | None) -> tuple[Plan, Array]:
    """A plan whose mesh's error is allowed, and that error for each estimate."""
    before = np.inf
    for _ in range(12):
        errors = of_the_mesh(base, threads, _FIRST_PATHS // 2)
        total = np.sum([np.zeros(len(base.schedule.legs)), *errors.values()], axis=0)
        if total.max() <= allowed:
            return base, total
        axis = max(errors, key=lambda axis: errors[axis].max())
        base = Plan(base.model.on(reference_space(base, (axis,), 0)), base.settings)
        vertices = halved(refinable(base.model)[axis])
        if axis == "maturity" and total.max() < before / 2:
            vertices = for_estimates(base, float(np.clip(2 * total.max() / allowed, 4, 64)))
        base, before = Plan(base.model.on(base.model.space.replace(**{axis: vertices})), base.settings), total.max()
        if _cost(base) * 2**14 > MOST_WORK:
            break
    raise RunError(
        f"The tolerance cannot be met: with {base.model.space.size:,} unknowns the mesh still makes an error of about "
        f"{before:.1e}. Loosen it."
    )


def _every_other(points: Array) -> Array:
    return np.append(points[:-1:2], points[-1]) if len(points) > 2 else points


def _coarser(level: Plan, in_space: bool) -> Plan | None:
    """Half the steps, and perhaps half the cells. None if that saves little."""
    model = level.model
    if in_space:
        axes = {axis: _every_other(vertices) for axis, vertices in refinable(model).items() if len(vertices) > 4}
        model = model.on(model.space.replace(**axes))
    plan = Plan(model, dataclasses.replace(level.settings, steps=_every_other(level.schedule.grid), save=1))
    return plan if _cost(plan) < 0.75 * _cost(level) else None


def _levels(top: Plan, threads: int | None) -> tuple[list[Plan], Plan]:
    """The levels from the coarsest, and the last one with half its steps, whose gap from it shows their error."""
    below = _coarser(top, in_space=False)
    # Where dates and breaks make most of the steps, there are none to drop.
    if below is None or len(top.schedule.grid) - 1 < 1.8 * (len(below.schedule.grid) - 1):
        below, top = top, _finer(top)
    levels = [below, top]
    while len(levels) < _MOST_COARSER + 2 and (plan := _coarser(levels[0], in_space=True)):
        levels.insert(0, plan)
    while True:
        try:
            return _worth_running(levels, threads), below
        except (RunError, InputError):
            # A level may be too coarse to run at all.
            if len(levels) == 2:
                raise
            levels = levels[1:]


def _finer(level: Plan) -> Plan:
    steps = finer_grid(level.schedule.grid)
    return Plan(level.model, dataclasses.replace(level.settings, steps=steps, save=level.schedule.saved))


def _worth_running(levels: list[Plan], threads: int | None) -> list[Plan]:
    """The coarser levels that lower the sum of sqrt(variance times cost), by a pilot with Sobol points."""
    pilot = Hierarchy(*levels)
    pilot.run(Execution(threads), own=Paths(_FIRST_PATHS))
    samples, last = pilot.values.left_out(), len(levels) - 1

    def effort(chosen: tuple[int, ...]) -> float:
        found = jackknife(samples[chosen[0]]).max() * _cost(levels[chosen[0]]) ** 0.5
        for low, high in itertools.pairwise(chosen):
            found += jackknife(samples[high] - samples[low]).max() * _cost(levels[low], levels[high]) ** 0.5
        return float(found)

    choices = [(*some, last) for count in range(last + 1) for some in itertools.combinations(range(last), count)]
    return [levels[k] for k in min(choices, key=effort)]


def solve_multilevel(base: Plan, tolerance: float, how: Execution) -> Outcome:
    tolerance, settings = real(tolerance, "tolerance", above=0), base.settings
    _require_suitable(base)
    top, of_mesh = _fine_mesh(base, _OF_MESH * tolerance, how.threads)
    levels, below = _levels(top, how.threads)
    terms = [_Term(levels[max(k - 1, 0) : k + 1], k) for k in range(len(levels))]
    last_halving = terms[-1] if levels[-2:-1] == [below] else _Term([below, levels[-1]], _MOST_COARSER + 99)
    firsts, quantile = [rows[0] for rows in base.schedule.legs.values()], stdtrit(settings.replicates - 1, 0.975)
    while True:
        every, share = (
            terms if last_halving in terms else [*terms, last_halving],
            _SAFETY * (gain(last_halving.level, "time") - 1),
        )
        for term in (term for term in every if not term.paths):
            term.extend(_FIRST_PATHS, how)
        # The last halving's noise blurs the error from the steps, beside any part that it has in the sum.
        weights = {term: (term in terms) + share * (term is last_halving) for term in every}
        variances = {term: (weight * jackknife(term.samples[firsts])) ** 2 for term, weight in weights.items()}
        of_steps, sampling = share * np.abs(last_halving.mean[firsts]), quantile * np.sqrt(sum(variances.values()))
        totals = of_steps + of_mesh + sampling
        if totals.max() <= tolerance:
            break
        # The term whose doubling removes most variance for its cost.
        best = max(every, key=lambda term: variances[term][totals.argmax()] / (term.cost * term.paths))
        spent, expected = sum(term.cost * term.paths for term in every), max(sampling.max() / tolerance, 2)
        if spent * expected > MOST_WORK or best.paths >= _MOST_PATHS:
            raise RunError(
                f"The tolerance {tolerance:g} cannot be met within the limit of {MOST_WORK:.0e} paths x steps x "
                f"unknowns. The error is {totals.max():.1e} so far. Loosen the tolerance."
            )
        if (of_steps > np.maximum(_OF_STEPS * tolerance, 2.5 * share * jackknife(last_halving.samples[firsts]))).any():
            terms.append(last_halving := _Term([last_halving.level, _finer(last_halving.level)], len(terms)))
        else:
            best.extend(2 * best.paths, how)
    top = terms[-1].level
    few = dataclasses.replace(top.settings, paths=max(2 * _FIRST_PATHS, top.settings.keep or 0))
    outcome = with_multilevel_sums(Run(Plan(top.model, few), how).finish({}), list(terms), of_steps + of_mesh)
    outcome.summary["tolerance"] = tolerance
    return outcome


def _require_suitable(base: Plan) -> None:
    settings = base.settings
    if not base.schedule.legs or not base.system.random:
        raise InputError("multilevel is for the estimates of a model with noise. Add an [[estimate]], or leave it out.")
    own = {"increments": settings.increments, "initial": settings.initial, "focus": settings.focus}
    own["sequence"] = None if settings.sequence == "sobol" else settings.sequence
    if given := [name for name, option in own.items() if option is not None]:
        raise InputError(f"multilevel draws Sobol points for each level, so it cannot take {given[0]}. Leave one out.")
    require_clear_of_the_end(Hierarchy(base))

"""Multilevel sampling (Giles, 2008): many paths on coarse levels, and few for the corrections between finer ones.

The finest level is the plan that the loop chose for the tolerance. This shares out the paths among the levels under it.
"""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import stdtrit

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.engine.assemble import Outcome
from solvers.engine.errors import RunError
from solvers.engine.execute import Execution, Run
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.engine.tally import jackknife
from solvers.studies.batches import Paths
from solvers.studies.errors import goals
from solvers.studies.errors.estimate import MOST_PATHS
from solvers.studies.errors.levels import Hierarchy
from solvers.studies.errors.meshes import refinable
from solvers.studies.errors.refine import Choice
from solvers.studies.errors.stored import packed_plan, unpacked_plan
from solvers.studies.errors.tolerance import unmet
from solvers.studies.multilevel_report import Term, with_multilevel_sums

_FIRST_PATHS = 512
_MOST_LEVELS = 7
#: Curves, kept paths and diagnostics come from a plain run on so many paths.
_PLAIN_PATHS = 1024
#: A coarser level must save a quarter of the work at least.
_MOST_WORK_SHARE = 0.75


def require_suitable(settings: Settings) -> None:
    given = {"increments": settings.increments, "initial": settings.initial, "focus": settings.focus}
    given["sequence"] = None if settings.sequence == "sobol" else settings.sequence
    if names := [name for name, option in given.items() if option is not None]:
        raise InputError(f"multilevel draws Sobol points for each level, so it cannot take {names[0]}. Leave one out.")


def solve_multilevel(choice: Choice, tolerance: float, how: Execution) -> Outcome:
    """Double the paths of the term that removes most variance for its work, until the tolerance is met."""
    top, errors = choice.plan, choice.errors
    assert errors
    if not top.system.random:
        raise InputError("multilevel is for the estimates of a model with noise. Leave it out.")
    few = replace(top.settings, paths=max(_PLAIN_PATHS, top.keep))
    run = Run(Plan(top.model, few), how)
    plain = run.finish({})
    levels = how.store.chosen(
        "levels",
        lambda: _worth_running(_coarser_levels(top), how.for_pilots),
        lambda plans: list(map(packed_plan, plans)),
        lambda data: list(map(partial(unpacked_plan, top.model, top.settings, how), data)),
    )
    rare_outcomes = run.rare_outcomes()
    terms: list[Term] = []
    for k in range(len(levels)):
        own = Paths(_FIRST_PATHS, top.settings.seed + ((k + 1) << 80), top.settings.replicates, MOST_PATHS)
        hierarchy = Hierarchy(levels[max(k - 1, 0) : k + 1], own)
        terms.append(Term(hierarchy, rare_outcomes if k == 0 else rare_outcomes * (terms[0].hierarchy.jumps > 0)))
        terms[-1].extend(_FIRST_PATHS, how)
    quantile = stdtrit(top.settings.replicates - 1, 0.975)
    while True:
        sampling = quantile * np.sqrt(sum(term.stderrs**2 for term in terms))
        excess = sampling / (tolerance - errors.upper)
        worst = int(np.argmax(excess))
        if excess[worst] <= 1:
            return with_multilevel_sums(plain, terms, errors.upper)
        best = max(terms, key=lambda term: term.stderrs[worst] ** 2 / term.spent)
        if sum(term.spent for term in terms) * excess[worst] > goals.MOST_WORK or best.paths >= MOST_PATHS:
            raise unmet(tolerance, top, errors, sampling, worst)
        best.extend(2 * best.paths, how)


def _every_other(points: Array) -> Array:
    return np.append(points[:-1:2], points[-1]) if len(points) > 2 else points


def _coarser_levels(top: Plan) -> list[Plan]:
    """Return levels from the coarsest to `top`. Each has half the next one's steps, and further down half its cells."""
    levels = [top]
    while len(levels) < _MOST_LEVELS:
        model = levels[0].model
        axes = {axis: _every_other(vertices) for axis, vertices in refinable(model).items() if len(vertices) > 4}
        model = model.on(model.space.replace(**axes)) if len(levels) > 1 else model
        plan = Plan(model, replace(top.settings, steps=_every_other(levels[0].schedule.grid), save=1))
        if plan.work >= _MOST_WORK_SHARE * levels[0].work:
            break
        levels.insert(0, plan)
    return levels


def _worth_running(levels: list[Plan], how: Execution) -> list[Plan]:
    """Return the levels that make the sum of sqrt(variance times work) least, by a pilot with Sobol points."""
    try:
        samples = Hierarchy(levels, Paths(_FIRST_PATHS)).run(how).left_out()
    except (RunError, InputError):
        # A level may be too coarse to run at all.
        return _worth_running(levels[1:], how) if len(levels) > 2 else levels[-1:]

    def effort(chosen: tuple[int, ...]) -> float:
        total = jackknife(samples[chosen[0]]).max() * levels[chosen[0]].work ** 0.5
        for low, high in itertools.pairwise(chosen):
            total += jackknife(samples[high] - samples[low]).max() * (levels[low].work + levels[high].work) ** 0.5
        return float(total)

    last = len(levels) - 1
    choices = [(*some, last) for count in range(last + 1) for some in itertools.combinations(range(last), count)]
    return [levels[k] for k in min(choices, key=effort)]

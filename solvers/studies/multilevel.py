"""Multilevel sampling (Giles): many paths on coarse levels, and few for the corrections between finer ones."""

import dataclasses
import itertools
from typing import Any

import numpy as np
from scipy.special import stdtrit

from hbeta.arrays import Array
from hbeta.errors import InputError, real
from solvers.engine.assemble import Outcome, Variables
from solvers.engine.errors import RunError
from solvers.engine.estimates import details_of, value_of
from solvers.engine.execute import Execution, execute
from solvers.engine.plan import Plan
from solvers.engine.tally import jackknife
from solvers.results.value import Value, jsonable
from solvers.studies.adaptive import for_estimates
from solvers.studies.batches import Paths, on_this_machine
from solvers.studies.discretisation import gain, of_the_mesh
from solvers.studies.hierarchy import Hierarchy
from solvers.studies.refinement import finer_grid, halved, reference_space, refinable
from solvers.studies.tolerance import MOST_WORK, require_clear_of_the_end

_FIRST_PATHS, _MOST_PATHS, _MOST_COARSER = 512, 2**28, 5
#: The shares of the tolerance that the mesh and the steps may take. Sampling has the rest.
_OF_MESH, _OF_STEPS = 0.25, 0.5
#: On the error from the steps, since on coarse grids it falls more slowly than the scheme's order says.
_SAFETY = 2


class _Term:
    """The mean on the coarsest level, or the correction from one level to the next, on scrambles of its own."""

    def __init__(self, levels: list[Plan], index: int) -> None:
        self._hierarchy, self.level = Hierarchy(*levels), levels[-1]
        self._seed, self.cost, self.paths = levels[0].settings.seed + ((index + 1) << 64), _cost(*levels), 0

    def run(self, paths: int, how: Execution) -> None:
        hierarchy, self.paths = self._hierarchy, paths
        hierarchy.run(how, own=Paths(paths, self._seed, self.level.settings.replicates, _MOST_PATHS))
        moments = hierarchy.gaps if len(hierarchy.levels) > 1 else hierarchy.legs
        #: By leg. The samples have each replicate left out in turn.
        self.mean, self.samples, self.variance = moments.mean[0], moments.left_out()[0], moments.sd[0] ** 2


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
    pilot.run(on_this_machine(threads), own=Paths(_FIRST_PATHS))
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
    top, of_mesh = _fine_mesh(base, _OF_MESH * tolerance, how.options.threads)
    levels, below = _levels(top, how.options.threads)
    terms = [_Term(levels[max(k - 1, 0) : k + 1], k) for k in range(len(levels))]
    last_halving = terms[-1] if levels[-2:-1] == [below] else _Term([below, levels[-1]], _MOST_COARSER + 99)
    firsts, quantile = [rows[0] for rows in base.schedule.legs.values()], stdtrit(settings.replicates - 1, 0.975)
    while True:
        every, share = (
            terms if last_halving in terms else [*terms, last_halving],
            _SAFETY * (gain(last_halving.level, "time") - 1),
        )
        for term in (term for term in every if not term.paths):
            term.run(_FIRST_PATHS, how)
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
            best.run(2 * best.paths, how)
    outcome = _outcome(terms, of_steps + of_mesh, firsts, how)
    if len(terms) == 1:
        outcome.summary["notes"].append("By a pilot, coarser levels would not pay here, so one level is used.")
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


def _outcome(terms: list[_Term], errors: Array, firsts: list[int], how: Execution) -> Outcome:
    """Curves, paths and diagnostics come from a small plain run on the finest level."""
    top = terms[-1].level
    paths = max(2 * _FIRST_PATHS, top.settings.keep or 0)
    outcome = execute(Plan(top.model, dataclasses.replace(top.settings, paths=paths)), how, {})
    means, samples = (np.sum([getattr(term, part) for term in terms], axis=0) for part in ("mean", "samples"))
    estimates: dict[str, Value] = {}
    for quantity, error in zip(top.settings.estimates, errors.tolist()):
        rows = top.schedule.legs[quantity.name]
        value = value_of(means[rows[0]], float(jackknife(samples[rows[0]])), samples.shape[-1] - 1)
        doubt = 3 * (value.stderr or 0) + error
        details = details_of(quantity, top.model, means[rows], samples[rows], np.zeros(len(rows)), doubt)
        estimates[quantity.name] = dataclasses.replace(value, details=details, discretisation=error)
    table = _table(terms, firsts)

    def contents() -> tuple[Variables, dict[str, Any]]:
        variables, coordinates = outcome.contents()
        for part in ("mean", "stderr"):
            dims, _, title = variables[f"estimate_{part}"]
            variables[f"estimate_{part}"] = dims, np.array([getattr(v, part) for v in estimates.values()], float), title
        for key in ("paths", "variance", "correction", "cost"):
            values = np.array([level[key] for level in table["levels"]], float)
            variables[f"multilevel_{key}"] = ("multilevel",), values, f"{key} of each level"
        return variables, coordinates

    note = f"The estimates are multilevel sums. All else is from {paths:,} paths on the last level."
    summary = outcome.summary | {
        "estimates": {name: value.to_json(own=True) for name, value in estimates.items()},
        "multilevel": jsonable(table),
        "notes": [*outcome.summary["notes"], note],
    }
    return Outcome(summary, estimates, contents, top, {})


def _table(terms: list[_Term], firsts: list[int]) -> dict[str, Any]:
    """Of the estimate whose finest correction varies most. Rates are binary digits gained or lost for each level."""
    k = int(np.argmax(terms[-1].variance[firsts]))
    rows = [
        {
            "steps": len(term.level.schedule.grid) - 1,
            "unknowns": term.level.model.space.size,
            "paths": term.paths,
            "variance": term.variance[firsts[k]],
            "correction": term.mean[firsts[k]],
            "stderr": jackknife(term.samples[firsts[k]]),
            "cost": term.cost,
        }
        for term in terms
    ]

    def rate(key: str) -> float | None:
        sizes = np.abs([row[key] for row in rows[1:]])
        return float(np.polyfit(range(len(sizes)), np.log2(sizes), 1)[0]) if len(sizes) > 1 and sizes.all() else None

    rates = {key: rate(key) for key in ("correction", "variance", "cost")}
    return {"of": list(terms[0].level.schedule.legs)[k], "levels": rows, "rates": rates}

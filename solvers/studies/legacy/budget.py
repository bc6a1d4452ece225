"""Where each estimate's error comes from: the steps, the mesh or sampling."""

import math
from typing import Any

import numpy as np
from scipy.special import stdtrit

from hbeta.errors import InputError
from solvers.engine.assemble import Outcome
from solvers.engine.execute import Execution, Run
from solvers.engine.plan import Plan
from solvers.engine.tally import jackknife
from solvers.results.value import jsonable
from solvers.studies.errors.meshes import reference_grid, reference_space
from solvers.studies.legacy.discretisation import gain
from solvers.studies.legacy.hierarchy import Hierarchy

Budget = dict[str, dict[str, Any]]


def budget_of(hierarchy: Hierarchy, how: Execution, of_space: Budget | None = None) -> Budget:
    """Halves the steps and, unless their part is known, the cells, on the same paths. Each has a 95% half-width."""
    if not hierarchy.base.schedule.legs:
        raise InputError("An error budget is about estimates, and there is none. Add an [[estimate]].")
    hierarchy.add(hierarchy.base.model, reference_grid(hierarchy.base))
    if not of_space:
        hierarchy.add(hierarchy.base.model.on(reference_space(hierarchy.base)), hierarchy.grid)
    hierarchy.run(how)
    means, samples = hierarchy.values.mean, hierarchy.values.left_out()
    quantile = stdtrit(max(samples.shape[-1] - 1, 1), 0.975)
    if hierarchy.base.paths == 1 and hierarchy.base.system.random:
        raise InputError("An error budget needs more than one path. Raise paths.")
    budget: Budget = {}
    for k, name in enumerate(hierarchy.base.schedule.legs):
        budget[name] = {"sampling": np.nan_to_num(quantile * jackknife(samples[0, k]))}
        for level, part in enumerate(["time"] if of_space else ["time", "space"], 1):
            scale = gain(hierarchy.base, part)
            noise = scale * quantile * jackknife(samples[0, k] - samples[level, k])
            budget[name] |= {part: scale * (means[0, k] - means[level, k]), f"{part}_noise": np.nan_to_num(noise)}
        budget[name] |= of_space[name] if of_space else {}
    return totalled(budget)


def totalled(budget: Budget) -> Budget:
    for parts in budget.values():
        sizes = {"time": abs(parts["time"]), "space": abs(parts["space"]), "sampling": noise_of(parts)}
        parts |= {"total": sum(sizes.values()), "refine": max(sizes, key=sizes.__getitem__)}
    return budget


def noise_of(parts: dict[str, Any]) -> float:
    return math.hypot(parts["sampling"], parts["time_noise"], parts["space_noise"])


def solved_with(base: Plan, budget: Budget, how: Execution) -> Outcome:
    sizes = {name: abs(parts["time"]) + abs(parts["space"]) for name, parts in budget.items()}
    outcome = Run(base, how).finish(sizes)
    for name, estimate in outcome.estimates.items():
        budget[name]["sampling"] = estimate.interval[1] - estimate.mean if estimate.interval else 0.0
    outcome.summary["budget"] = jsonable(totalled(budget))
    return outcome


def solve_with_budget(base: Plan, how: Execution) -> Outcome:
    return solved_with(base, budget_of(Hierarchy(base), how), how)

"""Where each estimate's error comes from, and refinement until it is small enough."""

import copy
import dataclasses
import math
from typing import Any

import numpy as np
from scipy.special import stdtrit

from hbeta.errors import InputError, real
from solvers.engine.assemble import Outcome
from solvers.engine.errors import RunError
from solvers.engine.execute import Execution, execute
from solvers.engine.plan import Plan
from solvers.engine.tally import jackknife
from solvers.results.value import jsonable
from solvers.studies.adaptive import for_estimates
from solvers.studies.discretisation import Measured, gain
from solvers.studies.hierarchy import Hierarchy
from solvers.studies.refinement import finer_grid, reference_grid, reference_space, refinable

#: Refinement stops short of this many paths times steps times unknowns: some minutes on one core.
MOST_WORK = 2e10
Budget = dict[str, dict[str, Any]]


def _budget(hierarchy: Hierarchy, how: Execution, of_space: Budget | None = None) -> Budget:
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
    return _totalled(budget)


def _slight_mesh(base: Plan, pilot: Measured | None, tolerance: float) -> Budget | None:
    """The pilot's error from the mesh, if it is far inside the tolerance and no rare event can have escaped it."""
    if not pilot or base.system.streams or base.model._earlier or set(pilot.errors) != {"time", "maturity"}:
        return None
    errors, noise = pilot.errors["maturity"], 2 * pilot.noise["maturity"]
    # No difference at all is what a digital shows until one path falls between the two meshes.
    if not ((noise > 0) & (np.abs(errors) + noise < tolerance / 20)).all():
        return None
    return {name: {"space": errors[k], "space_noise": noise[k]} for k, name in enumerate(pilot.names)}


def _totalled(budget: Budget) -> Budget:
    for parts in budget.values():
        sizes = {"time": abs(parts["time"]), "space": abs(parts["space"]), "sampling": _noise(parts)}
        parts |= {"total": sum(sizes.values()), "refine": max(sizes, key=sizes.__getitem__)}
    return budget


def _noise(parts: dict[str, Any]) -> float:
    return math.hypot(parts["sampling"], parts["time_noise"], parts["space_noise"])


def _solved(base: Plan, budget: Budget, how: Execution) -> Outcome:
    sizes = {name: abs(parts["time"]) + abs(parts["space"]) for name, parts in budget.items()}
    outcome = execute(base, how, sizes)
    for name, estimate in outcome.estimates.items():
        budget[name]["sampling"] = estimate.interval[1] - estimate.mean if estimate.interval else 0.0
    outcome.summary["budget"] = jsonable(_totalled(budget))
    return outcome


def solve_with_budget(base: Plan, how: Execution) -> Outcome:
    return _solved(base, _budget(Hierarchy(base), how), how)


def require_clear_of_the_end(hierarchy: Hierarchy) -> None:
    if unsafe := [warning for warning in hierarchy.warnings if "past the mesh's end" in warning]:
        raise RunError(f"The tolerance cannot be met, since refining does not lengthen the mesh. {unsafe[0]}")


def solve_to_tolerance(base: Plan, tolerance: float, how: Execution, pilot: Measured | None) -> Outcome:
    """Refines the steps, the mesh and the paths until every estimate's budget is within the tolerance."""
    tolerance = real(tolerance, "tolerance", above=0)
    if base.settings.increments is not None:
        raise InputError("A tolerance may need more paths than the given increments have. Use one or the other.")
    adapts, of_mesh, of_space = True, math.inf, _slight_mesh(base, pilot, tolerance)
    for _ in range(20):
        hierarchy = Hierarchy(base)
        require_clear_of_the_end(hierarchy)
        budget, of_space = _budget(hierarchy, how, of_space), None
        if outcome := _by_paths_alone(base, copy.deepcopy(budget), tolerance, how):
            outcome.summary["tolerance"] = tolerance
            return outcome
        # Adapting goes on while it halves the mesh's error. After that every cell is halved.
        if (worst := max(abs(parts["space"]) for parts in budget.values())) > tolerance / 3:
            adapts, of_mesh = adapts and worst < of_mesh / 2, worst
        base = _refined(hierarchy, budget, tolerance, adapts)
    raise RunError(
        f"The tolerance {tolerance:g} is not met after 20 refinements; the model may not converge. Try hbeta converge."
    )


def _by_paths_alone(base: Plan, budget: Budget, tolerance: float, how: Execution) -> Outcome | None:
    """Where the steps and the mesh are known to leave room, the finer levels need not run on the further paths."""
    rooms, paths, outcome = {}, base.paths, None
    for name, parts in budget.items():
        left = max(tolerance - abs(parts["time"]) - abs(parts["space"]), 0)
        rooms[name] = math.sqrt(max(left**2 - parts["time_noise"] ** 2 - parts["space_noise"] ** 2, 0))
        if parts["total"] > tolerance and rooms[name] < tolerance / 2:
            return None
    while outcome is None or any(parts["total"] > tolerance for parts in budget.values()):
        excess = max(parts["sampling"] / (rooms[name] or 1e-300) for name, parts in budget.items())
        # The error of Sobol points falls about like this power of their number.
        paths <<= min(max(math.ceil(math.log2(max(excess, 1)) / 0.75), outcome is not None), 40)
        if paths > base.paths and paths * base.work > MOST_WORK:
            return None
        more = base if paths == base.paths else Plan(base.model, dataclasses.replace(base.settings, paths=paths))
        outcome = _solved(more, budget, how)
    return outcome


def _refined(hierarchy: Hierarchy, budget: Budget, tolerance: float, adapts: bool) -> Plan:
    model, settings = hierarchy.base.model, hierarchy.base.settings
    over = {name: parts for name, parts in budget.items() if parts["total"] > tolerance}

    def excess(part: str) -> float:
        """How many times its third of the tolerance a part takes, where that is more than its own noise."""
        sizes = [
            _noise(p) if part == "sampling" else abs(p[part]) * (abs(p[part]) > p[f"{part}_noise"])
            for p in over.values()
        ]
        return float(3 * max(sizes) / tolerance)

    orders = {"time": hierarchy.base.scheme.weak_order, "space": 2 * model.space.degree, "sampling": 1}
    needed = {part: max(math.log2(max(excess(part), 1)) / order, 0) for part, order in orders.items()}
    needed["sampling"] = needed["sampling"] or float(not any(needed.values()))
    halvings = {part: min(math.ceil(amount * (1.5 if part == "sampling" else 1)), 3) for part, amount in needed.items()}
    work = hierarchy.base.paths * (len(hierarchy.grid) - 1) * model.space.size
    if work * 2 ** max(sum(needed.values()), sum(halvings.values())) > MOST_WORK or tolerance < 1e-14:
        name, parts = max(over.items(), key=lambda item: item[1]["total"])
        raise RunError(
            f"The tolerance {tolerance:g} cannot be met within rounding and the limit of {MOST_WORK:.0e} paths x "
            f"steps x unknowns. With {hierarchy.base.paths:,} paths, {len(hierarchy.grid) - 1} steps and "
            f"{model.space.maturity.cells} cells, {name!r} has errors of {abs(parts['time']):.1e} from time, "
            f"{abs(parts['space']):.1e} from space and {parts['sampling']:.1e} from sampling. Loosen the tolerance, "
            "or set those sizes yourself."
        )
    steps = finer_grid(hierarchy.grid, halvings["time"])
    settings = dataclasses.replace(settings, steps=steps, paths=hierarchy.base.paths << halvings["sampling"])
    if halvings["space"] and adapts and "eta" not in refinable(model):
        shaped = Plan(model.on(reference_space(hierarchy.base, times=0)), hierarchy.base.settings)
        model = model.on(model.space.replace(maturity=for_estimates(shaped, min(max(2 * excess("space"), 4), 256))))
    elif halvings["space"]:
        model = model.on(reference_space(hierarchy.base, times=halvings["space"]))
    return Plan(model, settings)

"""Refines the steps, the mesh and the paths until each estimate's error budget is within a tolerance."""

import copy
import dataclasses
import math
from contextlib import suppress

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, real
from solvers.engine.assemble import Outcome
from solvers.engine.errors import RunError
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.engine.tally import jackknife
from solvers.studies.batches import Paths
from solvers.studies.errors.adaptive import for_estimates
from solvers.studies.errors.meshes import finer_grid, reference_grid, reference_space, refinable
from solvers.studies.legacy.budget import Budget, budget_of, noise_of, solved_with, totalled
from solvers.studies.legacy.discretisation import Measured, gain
from solvers.studies.legacy.editions import format_of
from solvers.studies.legacy.hierarchy import Hierarchy

#: Refinement stops short of this many paths times steps times unknowns: some minutes on one core.
MOST_WORK = 2e10
#: A part that takes this share of the tolerance at most is measured on a few paths alone.
_SLIGHT, _FEW = 1 / 20, 256


def require_clear_of_the_end(hierarchy: Hierarchy) -> None:
    if unsafe := [warning for warning in hierarchy.warnings if "past the mesh's end" in warning]:
        raise RunError(f"The tolerance cannot be met, since refining does not lengthen the mesh. {unsafe[0]}")


def solve_to_tolerance(base: Plan, tolerance: float, how: Execution, pilot: Measured | None) -> Outcome:
    tolerance = real(tolerance, "tolerance", above=0)
    if base.settings.increments is not None:
        raise InputError("A tolerance may need more paths than the given increments have. Use one or the other.")
    adapts, of_mesh, of_space = True, math.inf, _slight_mesh(base, pilot, tolerance)
    for _ in range(20):
        hierarchy = Hierarchy(base)
        require_clear_of_the_end(hierarchy)
        budget = _by_a_thinner_mesh(base, of_space, tolerance, how) if of_space else None
        budget, of_space = budget or budget_of(hierarchy, how, of_space), None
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
        outcome = solved_with(more, budget, how)
    return outcome


def _refined(hierarchy: Hierarchy, budget: Budget, tolerance: float, adapts: bool) -> Plan:
    model, settings = hierarchy.base.model, hierarchy.base.settings
    over = {name: parts for name, parts in budget.items() if parts["total"] > tolerance}

    def excess(part: str) -> float:
        """How many times its third of the tolerance a part takes, where that is more than its own noise."""
        sizes = [
            noise_of(p) if part == "sampling" else abs(p[part]) * (abs(p[part]) > p[f"{part}_noise"])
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
    # Paths come last: how many are needed depends on the room that the finer steps and mesh leave.
    if (halvings["time"] or halvings["space"]) and format_of(settings) == 3:
        halvings["sampling"] = 0
    steps = finer_grid(hierarchy.grid, halvings["time"])
    settings = dataclasses.replace(settings, steps=steps, paths=hierarchy.base.paths << halvings["sampling"])
    if halvings["space"] and adapts and "eta" not in refinable(model):
        shaped = Plan(model.on(reference_space(hierarchy.base, times=0)), hierarchy.base.settings)
        model = model.on(model.space.replace(maturity=for_estimates(shaped, min(max(2 * excess("space"), 4), 256))))
    elif halvings["space"]:
        model = model.on(reference_space(hierarchy.base, times=halvings["space"]))
    return Plan(model, settings)


def _are_slight(errors: Array | float, noise: Array, tolerance: float) -> bool:
    """No difference at all is what a digital shows until one path falls between the two meshes."""
    return bool(((noise > 0) & (np.abs(errors) + noise < _SLIGHT * tolerance)).all())


def _slight_mesh(base: Plan, pilot: Measured | None, tolerance: float) -> Budget | None:
    """The pilot's error from the mesh, if it is far inside the tolerance and no rare event can have escaped it."""
    if not pilot or base.system.streams or format_of(base.settings) < 3 or set(pilot.errors) != {"time", "maturity"}:
        return None
    errors, noise = pilot.errors["maturity"], 2 * pilot.noise["maturity"]
    if not _are_slight(errors, noise, tolerance):
        return None
    return {name: {"space": errors[k], "space_noise": noise[k]} for k, name in enumerate(pilot.names)}


def _by_a_thinner_mesh(base: Plan, of_space: Budget, tolerance: float, how: Execution) -> Budget | None:
    """The steps' error takes many paths to measure, but barely depends on the mesh.

    So all the paths run on every third vertex, and a few measure what that changes. None if they cannot tell.
    """
    space, grid, finer = base.model.space, base.schedule.grid, reference_grid(base)
    if space.maturity.cells < 9 or base.paths < 16 * _FEW:
        return None
    thin = base.model.on(space.replace(maturity=np.append(space.maturity.vertices[:-2:3], space.maturity.end)))
    with suppress(RunError, InputError):  # then the run's own mesh is used, and reports what is the case's fault
        few = Hierarchy(base)
        for model, steps in ((base.model, finer), (thin, grid), (thin, finer)):
            few.add(model, steps)
        few.run(how.for_pilots, own=Paths(_FEW))
        signs = gain(base, "time") * np.array([1, -1, -1, 1])
        change, noise = signs @ few.values.mean, 2 * jackknife(np.tensordot(signs, few.values.left_out(), 1))
        if _are_slight(0, noise, tolerance):
            budget = budget_of(Hierarchy(Plan(thin, base.settings)), how, of_space)
            for k, parts in enumerate(budget.values()):
                parts |= {"time": parts["time"] + change[k], "time_noise": math.hypot(parts["time_noise"], noise[k])}
            return totalled(budget)
    return None

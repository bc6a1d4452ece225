"""Finer grids and meshes, by halving or by what the model's formulas call for."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hbeta import Space
from hbeta.arrays import Array, evenly
from hbeta.errors import InputError
from solvers.engine.plan import Plan
from solvers.engine.settings import MAX_STEPS
from solvers.equation.model import Model
from solvers.flows.levels import SLIVER
from solvers.formulas.panels import merged

AXES = ("maturity", "eta")


def divided(points: Array, parts: int | Array) -> Array:
    """With each gap cut into so many equal parts."""
    counts = np.broadcast_to(parts, len(points) - 1).astype(int)
    gaps = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(counts.sum()) - (counts.cumsum() - counts)[gaps]) / counts[gaps]
    return np.append(points[gaps] + np.diff(points)[gaps] * shares, points[-1])


def halved(vertices: Array, times: int = 1) -> Array:
    """A sliver, which holds a step in eta, stays whole."""
    return divided(vertices, np.where(np.abs(np.diff(vertices) / SLIVER - 1) < 1e-3, 1, 2**times))


def finer_grid(grid: Array, times: int = 1) -> Array:
    if (len(grid) - 1) * 2**times > MAX_STEPS:
        raise InputError(
            f"Halving {len(grid) - 1:,} steps {times} times passes the limit of {MAX_STEPS:,}. Use fewer levels."
        )
    return divided(grid, 2**times)


def refinable(model: Model, axes: tuple[str, ...] = AXES) -> dict[str, Array]:
    own = (axis for axis in (model.space.maturity, model.space.eta) if axis)
    return {axis.name: axis.vertices for axis in own if axis.name in axes and axis.name in model.refinable}


def finer_space(model: Model, times: int = 1, axes: tuple[str, ...] = AXES) -> Space:
    if not (chosen := refinable(model, axes)):
        raise InputError(f"This model has no {axes[0]} axis that can be refined. Refine time or space instead.")
    return model.space.replace(**{axis: halved(vertices, times) for axis, vertices in chosen.items()})


def reference_grid(plan: Plan) -> Array:
    """Half the steps' length, or less where halves would still miss a coefficient's short end and so agree."""
    grid, shortest = plan.schedule.grid, plan.system.features.shortest_maturity
    finer_grid(grid)
    return divided(grid, np.clip(np.ceil(2 * np.diff(grid) / shortest), 2, max(4000 // len(grid), 2)))


def reference_space(plan: Plan, axes: tuple[str, ...] = AXES, times: int = 1) -> Space:
    """Halved cells, after adding the vertices without which halving could miss something again."""
    features, space, chosen = plan.system.features, plan.model.space, refinable(plan.model, axes)
    if "maturity" in chosen:
        vertices = merged(chosen["maturity"], features.maturities(chosen["maturity"], with_curve=False), 1e-6)
        vertices = merged(vertices, features.bends(vertices), 1e-6)
        reads = [(plan.reads[k].time, plan.reads[k].reach) for k in evenly(len(plan.reads), 64)]
        chosen["maturity"] = merged(vertices, features.spikes(vertices, reads), 0.01)
    if "eta" in chosen and space.eta:
        chosen["eta"] = merged(features.levels(space.eta, features.reads_state), levels_read(plan), 1e-4)
    return space.replace(**{axis: halved(vertices, times) for axis, vertices in chosen.items()})


def finer_plan(plan: Plan, part: str) -> Plan:
    """Return the next level of a plan, in time or along one axis, against which its error is measured."""
    return on_grid(plan, reference_grid(plan)) if part == "time" else on_mesh(plan, reference_space(plan, (part,)))


def on_grid(plan: Plan, grid: Array, keeps_outputs: bool = False) -> Plan:
    """Return the plan on other steps. If it `keeps_outputs`, it saves at the same times as before."""
    settings = replace(plan.settings, steps=grid, paths=plan.paths, increments=None)
    return Plan(plan.model, replace(settings, save=plan.schedule.saved) if keeps_outputs else settings)


def on_mesh(plan: Plan, space: Space, keeps_outputs: bool = False) -> Plan:
    """Return the plan on the vertices of a space. If it `keeps_outputs`, it saves the same maturities as before."""
    vertices = {axis: getattr(space, axis).vertices for axis in refinable(plan.model)}
    settings = replace(plan.settings, maturities=plan.schedule.maturities) if keeps_outputs else plan.settings
    return Plan(plan.model.on(with_vertices(plan.model.space, vertices)), settings)


def with_vertices(space: Space, vertices: Mapping[str, Array]) -> Space:
    """Return the space with other vertices on some axes. Those that nobody chose still count as such."""
    return space.replace(**vertices)._freeing(space._free)


def levels_read(plan: Plan) -> Array:
    """The levels of eta that the estimates read, if they are few."""
    levels = np.unique(np.concatenate([[], *(read.levels for read in plan.reads)]))
    return levels if len(levels) <= 16 else levels[:0]

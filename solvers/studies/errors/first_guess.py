"""The steps and the mesh from which a run starts where nobody chose them: those that its formulas call for."""

import math
from dataclasses import replace

import numpy as np

from hbeta import Space
from hbeta.arrays import Array
from solvers.engine.plan import Plan
from solvers.engine.reads import read_by_coefficients
from solvers.engine.schedule import clear_of_the_end
from solvers.engine.settings import Settings
from solvers.equation.model import Model
from solvers.flows.survey import usual_steps
from solvers.formulas.panels import merged
from solvers.market.default_mesh import ROOM, WIDEST, default_vertices
from solvers.studies.errors.meshes import levels_read, refinable, with_vertices

_MOST_KEPT = 60


def first_guess(model: Model, settings: Settings) -> Plan:
    """Return the plan with default steps and a default mesh that follow the formulas, before any path is run."""
    plan = Plan(model, settings)
    settings = plan.settings
    steps_of_drift = plan.system.reversion * settings.horizon
    if "time" in left_free(model, settings) and steps_of_drift > usual_steps(settings.horizon):
        settings = replace(settings, steps=math.ceil(steps_of_drift))
        plan = Plan(model, settings)
    space = _shaped(plan)
    if space is model.space:
        return plan
    if settings.maturities is None and space.maturity.end == model.space.maturity.end:
        settings = replace(settings, maturities=plan.schedule.maturities)
    return Plan(model.on(space), settings)


def left_free(model: Model, settings: Settings) -> tuple[str, ...]:
    """Return the parts of the discretisation that nobody chose."""
    axes = tuple(refinable(model, tuple(model.space._free)))
    return (*axes, "time") if settings.steps is None and settings.increments is None else axes


def _shaped(plan: Plan) -> Space:
    """The model's space, in which the axes that nobody chose reach what is read and follow the formulas' breaks."""
    space, features, changes = plan.model.space, plan.system.features, {}
    free = refinable(plan.model, tuple(space._free))
    if "maturity" in free:
        vertices = _long_enough(plan, free["maturity"])
        if len(vertices) > _MOST_KEPT and space.initial == "exact":
            # Those of a fit to many quotes: the run does not need them.
            plain = default_vertices(vertices[-1] - ROOM)
            vertices = np.append(plain[plain < vertices[-1] - 1], vertices[-1])
        vertices = _through(vertices, features.maturities(vertices, with_curve=True))
        changes["maturity"] = merged(vertices, features.bends(vertices), 1e-3)
    if "eta" in free and space.eta:
        changes["eta"] = merged(features.levels(space.eta, with_surface=True), levels_read(plan), 1e-4)
    if all(np.array_equal(vertices, free[axis]) for axis, vertices in changes.items()):
        return space
    return with_vertices(space, changes)


def _long_enough(plan: Plan, vertices: Array) -> Array:
    """A case's reader knows how far its formulas reach, but a fit made in Python does not."""
    space, horizon = plan.model.space, plan.settings.horizon
    reads = [(horizon, 0.0), *((read.time, read.reach) for read in plan.reads)]
    reads += [(horizon, x) for _, x in read_by_coefficients(plan.system)]
    if all(x <= clear_of_the_end(space.maturity, t) for t, x in reads):
        return vertices
    end = min(max(t + x for t, x in reads) + ROOM, 500 / space.beta_prime)
    return np.append(vertices, np.arange(vertices[-1] + WIDEST, end + WIDEST, WIDEST))


def _through(vertices: Array, breaks: Array) -> Array:
    """A vertex that lies close to a break gives way to it."""
    if not len(breaks):
        return vertices
    inner, widths = vertices[1:-1], np.minimum(np.diff(vertices)[1:], np.diff(vertices)[:-1])
    clear = np.abs(inner[:, None] - breaks).min(axis=1) > 0.3 * widths
    return merged(vertices[[0, -1]], np.append(inner[clear], breaks), 1e-6)

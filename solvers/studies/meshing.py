"""Shapes a mesh that nobody chose to what a run reads, and to the breaks of its formulas."""

import numpy as np

from hbeta import Space
from hbeta.arrays import Array
from solvers.engine.plan import Plan
from solvers.engine.reads import read_by_coefficients
from solvers.engine.schedule import clear_of_the_end
from solvers.formulas.panels import merged
from solvers.market.default_mesh import ROOM, WIDEST, default_vertices
from solvers.studies.refinement import levels_read, refinable

_MOST_KEPT = 60


def shaped(plan: Plan) -> Space:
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
    return space.replace(**changes)._freeing(space._free)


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

"""Meshes in maturity that are refined where the error is made."""

import dataclasses
import heapq

import numpy as np
from scipy import sparse

from hbeta.arrays import Array, evenly
from hbeta.element import gauss
from solvers.compiled.linear import Rows
from solvers.engine.payoffs import Payoffs
from solvers.engine.plan import Plan
from solvers.engine.sampling import batch_size
from solvers.engine.stepping import advance
from solvers.equation.view import View
from solvers.flows.state import State
from solvers.noise.noise import Noise, Sampler
from solvers.studies.errors.meshes import halved

_PATHS, _TIMES, _DEEPEST = 64, 8, 3


class _Misses(Payoffs):
    """Sums, for each cell of a coarser `plan`, the squared H_beta norm of what it cannot hold of a finer run's paths.

    An error travels toward the short end, so the cell that shows it is not the one to halve. This one stays where it
    is made.
    """

    def __init__(self, coarse: Plan, fine: Plan, noise: Noise, reach: float, with_today: bool) -> None:
        super().__init__(fine, noise)
        own, finer = coarse.system.layout.axis, fine.system.layout.axis
        points, projector = own.projector(own.degree + 1, finer.vertices)
        at, weights = gauss(own.degree + 1)
        x = finer.inside(at)
        roots = np.sqrt(np.outer(finer.widths, weights).ravel() * np.exp(own.beta * x))
        missed = finer.slopes(x) - own.slopes(x) @ (projector @ finer.values(points))
        self._missed, self._x, self._cells = (
            Rows(sparse.csr_array(sparse.diags_array(roots) @ missed)),
            x,
            own.locate(x)[0],
        )
        self._reach, self._with_today, self.squares = reach, with_today, np.zeros(own.cells)

    def observe(self, time: float, state: State) -> View:
        today = self._system.today
        curves = state.curves[self._system.tracked.rows]
        if not self._with_today:
            curves = curves - today.on_mesh(time)[..., None]
        squares = (self._missed(curves)[..., : self._count] ** 2).mean(axis=2).sum(axis=0)
        self.squares += np.bincount(self._cells, squares * (self._x + time <= self._reach), len(self.squares))
        return super().observe(time, state)


def indicators(plan: Plan, reach: float, with_today: bool) -> Array:
    """Each cell's squared error in H_beta, summed over some times, for maturity dates up to `reach`.

    Without `with_today`, the projection of today's curve does not count, since reads get its exact value.
    """
    space, grid = plan.model.space, plan.schedule.grid
    settings = dataclasses.replace(
        plan.settings,
        steps=grid,
        save=grid[evenly(len(grid), _TIMES + 1)],
        increments=None,
        focus=None,
        paths=plan.paths,
    )
    fine = Plan(plan.model.on(space.replace(maturity=halved(space.maturity.vertices))), settings)
    paths = min(_PATHS, batch_size(fine)) if fine.system.random else 1
    sampler = Sampler(
        fine.times, fine.system.motions, fine.system.streams, seed=2**63, paths=paths, sobol=True, replicates=1
    )
    misses = _Misses(plan, fine, noise := Noise(sampler, 0, paths), reach, with_today)
    advance(fine, noise, misses)
    return misses.squares


def adapted(vertices: Array, squares: Array, order: float, gain: float) -> Array:
    """Halves the worst cell, again and again, until the error is expected to have fallen by the factor `gain`."""
    if not squares.any():
        return halved(vertices)
    heap = [(-square, left, right, 0) for square, left, right in zip(squares.tolist(), vertices[:-1], vertices[1:])]
    heapq.heapify(heap)
    total, aim, added = squares.sum(), squares.sum() / gain**2, []
    while total > aim and heap:
        square, left, right, depth = heapq.heappop(heap)
        if depth < _DEEPEST and right - left > 1e-4:
            each, middle = square / 2 ** (2 * order + 1), (left + right) / 2
            total += square - 2 * each
            added.append(middle)
            heapq.heappush(heap, (each, left, middle, depth + 1))
            heapq.heappush(heap, (each, middle, right, depth + 1))
    return np.union1d(vertices, added)


def for_estimates(plan: Plan, gain: float) -> Array:
    """Vertices on which the estimates' error from the mesh should be smaller by this factor."""
    system, axis = plan.system, plan.system.layout.axis
    # A coefficient that reads the state may read it anywhere.
    reach = np.inf if system.features.reads_state else max(read.time + read.reach for read in plan.reads)
    reach = min(reach + axis.widths.max(), axis.end - axis.widths[-1] / 2)
    squares = indicators(plan, reach, system.features.reads_state or not system.today.exact)
    # Prices read values and their integrals, to which a wide cell's slope matters more.
    return adapted(axis.vertices, squares * axis.widths**2, 1 if system.features.rough else axis.degree + 1, gain)

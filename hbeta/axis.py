"""Continuous piecewise polynomials on one axis, with the norm g(start)^2 + int g'^2 exp(beta x)."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hbeta.arrays import Array, Sparse, frozen
from hbeta.element import element_of, gauss
from hbeta.errors import InputError


class Axis:
    """Unknowns are the values at the nodes, in rising order. With a tail, functions stay constant past the end."""

    def __init__(self, name: str, vertices: Array, degree: int, beta: float, tail: bool) -> None:
        self.name, self.vertices, self.degree, self.beta, self.tail = name, vertices, degree, beta, tail
        self.element = element_of(degree)
        self.widths = np.diff(vertices)
        self.cells = len(self.widths)
        self.size = self.cells * degree + 1
        self.start, self.end = float(vertices[0]), float(vertices[-1])
        self.nodes = frozen(np.append(self.inside(self.element.nodes[:-1]), self.end))
        self.unknowns = degree * np.arange(self.cells)[:, None] + np.arange(degree + 1)
        self._projectors: dict[int, tuple[Array, Sparse]] = {}

    def inside(self, local: Array) -> Array:
        """The images of points of [0, 1] in every cell."""
        return np.asarray(self.vertices[:-1, None] + self.widths[:, None] * local).ravel()

    def locate(self, points: Any) -> tuple[Array, Array]:
        """Each point's cell, and its place in [0, 1] there. A vertex belongs to the cell on its right."""
        points = np.asarray(points, dtype=float).ravel()
        slack = 1e-12 * (self.end - self.start)
        good = (points >= self.start - slack) & (self.tail | (points <= self.end + slack))
        if not good.all():
            allowed = f"at least {self.start:g}" if self.tail else f"within [{self.start:g}, {self.end:g}]"
            raise InputError(f"{self.name} {points[~good][0]:g} is off the mesh; it must be {allowed}.")
        cells = np.searchsorted(self.vertices[1:-1], points, side="right")
        return cells, np.clip((points - self.vertices[cells]) / self.widths[cells], 0, 1)

    def rows(self, cells: Array, entries: Array) -> Sparse:
        """A matrix whose row i holds `entries[i]` on the unknowns of `cells[i]`."""
        starts = (self.degree + 1) * np.arange(len(cells) + 1)
        return sparse.csr_array((entries.ravel(), self.unknowns[cells].ravel(), starts), shape=(len(cells), self.size))

    def values(self, points: Any) -> Sparse:
        cells, local = self.locate(points)
        return self.rows(cells, self.element.values(local))

    def slopes(self, points: Any) -> Sparse:
        """Slopes from the right; zero on the tail."""
        cells, local = self.locate(points)
        on_tail = self.tail & (np.ravel(points) >= self.end)
        return self.rows(cells, self.element.slopes(local) * (~on_tail / self.widths[cells])[:, None])

    def integrals(self, points: Any) -> Array:
        """Dense rows that integrate from the start to each point, tail included."""
        cells, local = self.locate(points)
        whole = self.widths[:, None] * self.element.running_integral[-1]
        weights = np.where((np.arange(self.cells) < cells[:, None])[..., None], whole, 0.0)
        weights[np.arange(len(cells)), cells] = self.widths[cells, None] * self.element.integrals(local)
        rows = np.zeros((len(cells), self.size))
        rows[:, :-1] = weights[..., :-1].reshape(len(cells), self.size - 1)
        rows[:, self.degree :: self.degree] += weights[..., -1]
        rows[:, -1] += np.maximum(np.ravel(points) - self.end, 0)
        return rows

    def projector(self, count: int, breaks: Array | None = None) -> tuple[Array, Sparse]:
        """Points, and the matrix from a function's values there to its projection.

        The projection keeps the vertex values and the moments of degree p - 2 in each cell, which is the L2
        projection of the slope. Moments use `count` Gauss points on each piece between vertices and `breaks`.
        """
        if breaks is None:
            if count not in self._projectors:
                self._projectors[count] = self.projector(count, np.zeros(0))
            return self._projectors[count]
        p, corners = self.degree, np.arange(self.cells + 1)
        if p == 1:
            return self.vertices, sparse.eye_array(self.size, format="csr")
        ends = np.union1d(self.vertices, np.clip(breaks, self.start, self.end))
        at, weights = gauss(count)
        lengths = np.diff(ends)[:, None]
        points = (ends[:-1, None] + lengths * at).ravel()
        cells = np.repeat(np.searchsorted(self.vertices[1:-1], ends[:-1], side="right"), count)
        duals = self.element.duals((points - self.vertices[cells]) / self.widths[cells])
        moments = duals * ((lengths * weights).ravel() / self.widths[cells])[:, None]
        at, weights = gauss(p)
        of_ends = -(self.element.duals(at).T * weights) @ self.element.values(at)[:, [0, -1]]
        inner = self.unknowns[:, 1:-1]
        parts = [
            (p * corners, corners, 1.0),
            (inner, corners[:-1, None], of_ends[:, 0]),
            (inner, corners[1:, None], of_ends[:, 1]),
            (inner[cells], len(corners) + np.arange(len(points))[:, None], moments),
        ]
        spread = [[array.ravel() for array in np.broadcast_arrays(*part)] for part in parts]
        rows, columns, entries = (np.concatenate(arrays) for arrays in zip(*spread))
        shape = (self.size, len(corners) + len(points))
        return np.concatenate([self.vertices, points]), sparse.csr_array((entries, (rows, columns)), shape=shape)

    def cellwise(self, blocks: Array, first: float) -> Sparse:
        """A square matrix from one block a cell, for the cell's nodes but the first, and its top-left entry."""
        entries = np.broadcast_to(blocks, (self.cells, self.degree, self.degree + 1))
        columns = np.repeat(self.unknowns, self.degree, axis=0)
        starts = np.append(0, 1 + (self.degree + 1) * np.arange(self.size))
        return sparse.csr_array((np.append(first, entries), np.append(0, columns), starts), shape=(self.size,) * 2)

    @cached_property
    def _stiffness(self) -> Array:
        """Each cell's matrix of int u' v' exp(beta x), assembled by scikit-fem."""
        from skfem import Basis, BilinearForm, MeshLine

        at, weights = gauss(self.degree + 8 + int(self.beta * self.widths.max() / 2))
        basis = Basis(MeshLine(np.array(self.vertices)), self.element.for_skfem(), quadrature=(at[None], weights))
        weight = np.exp(self.beta * basis.global_coordinates()[0])
        local = BilinearForm(lambda u, v, _: u.grad[0] * v.grad[0] * weight).elemental(basis).tolocal()
        order = [0, *range(2, self.degree + 1), 1]
        return np.asarray(local[:, order][:, :, order])

    @cached_property
    def root(self) -> Sparse:
        """R with R'R the Gram matrix. The norm |R c| loses half as many digits as c'Gc would."""
        stiffness = self._stiffness[:, 1:, 1:]
        # Under a steep weight the matrix is singular to rounding, where Cholesky would fail.
        sizes, directions = np.linalg.eigh(stiffness)
        upper = np.sqrt(np.maximum(sizes, 0))[..., None] * directions.transpose(0, 2, 1)
        return self.cellwise(np.concatenate([-upper.sum(axis=2, keepdims=True), upper], axis=2), 1.0)

    @cached_property
    def gram(self) -> Sparse:
        rows, columns = np.broadcast_arrays(self.unknowns[:, :, None], self.unknowns[:, None, :])
        entries = (np.append(self._stiffness, 1.0), (np.append(rows, 0), np.append(columns, 0)))
        return sparse.csr_array(entries, shape=(self.size,) * 2)

    @cached_property
    def bernstein(self) -> Sparse:
        """From nodal values to Bernstein coefficients; neighbouring cells share the one at their vertex."""
        matrix = self.cellwise(self.element.bernstein[1:], 1.0)
        matrix.eliminate_zeros()
        return matrix

"""A piecewise polynomial curve or surface: its values, integrals, norm, minimum and plot."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hbeta.arrays import Array, frozen
from hbeta.basis import Basis
from hbeta.errors import InputError
from hbeta.minimum import lowest


class Piecewise:
    """`coefficients` are the values at the nodes, maturity fastest."""

    def __init__(self, space: Basis, coefficients: Array) -> None:
        self.space = space
        self.coefficients = frozen(coefficients)

    @property
    def _grid(self) -> Array:
        return self.coefficients.reshape(-1, self.space.maturity.size)

    def __call__(self, x: Any, eta: Any = None) -> Any:
        """Values at maturities x, and on a surface at eta; the two broadcast."""
        return self._read(self.space.maturity.values, x, eta, self._grid)

    def slope(self, x: Any, eta: Any = None) -> Any:
        """The derivative in maturity, from the right."""
        return self._read(self.space.maturity.slopes, x, eta, self._grid)

    def integral(self, x: Any, eta: Any = None) -> Any:
        """The integral over maturities from 0 to x. For a forward curve, exp(-integral) is the bond price."""
        axis = self.space.maturity
        below = (self.space.integration() @ self.coefficients).reshape(self._grid.shape)

        def to_vertex(points: Array) -> Any:
            return axis.values(axis.vertices[axis.locate(points)[0]])

        def from_vertex(points: Array) -> Any:
            cells, local = axis.locate(points)
            entries = axis.widths[cells, None] * axis.element.integrals(local)
            entries[:, -1] += np.maximum(points - axis.end, 0)
            return axis.rows(cells, entries)

        return self._read(to_vertex, x, eta, below) + self._read(from_vertex, x, eta, self._grid)

    def _read(self, rows: Callable[[Array], Any], x: Any, eta: Any, grid: Array) -> Any:
        across = self.space.eta
        if (eta is None) != (across is None):
            raise InputError(
                "A curve takes u(x), a surface u(x, eta); this is a " + ("surface." if across else "curve.")
            )
        if across is None:
            return (rows(np.ravel(x)) @ grid[0]).reshape(np.shape(x))[()]
        x, eta = np.broadcast_arrays(x, eta)
        along, (cells, local) = rows(x.ravel()), across.locate(eta)
        columns, entries = (part.reshape(x.size, 1, self.space.degree + 1) for part in (along.indices, along.data))
        curves = (grid[across.unknowns[cells][..., None], columns] * entries).sum(axis=2)
        return (curves * across.element.values(local)).sum(axis=1).reshape(x.shape)[()]

    def norm(self) -> float:
        """The H_beta norm."""
        return float(np.linalg.norm(self._whitened()))

    def _whitened(self) -> Array:
        along = self._grid @ self.space.maturity.root.T
        return np.asarray(along if self.space.eta is None else self.space.eta.root @ along)

    def minimum(self) -> float:
        """The lowest value, between nodes too."""
        return self._lowest()[0]

    def argmin(self) -> Any:
        """Where the minimum is: x, or (x, eta) on a surface."""
        row, column = self._lowest()[1]
        axes = [(self.space.maturity, column), (self.space.eta, row)]
        found = [float(np.interp(at, np.arange(axis.cells + 1), axis.vertices)) for axis, at in axes if axis]
        return found[0] if len(found) == 1 else tuple(found)

    def _lowest(self) -> tuple[float, Array]:
        along, across = self._grid @ self.space.maturity.bernstein.T, self.space.eta
        if across is None:
            return lowest(along, (0, self.space.degree))
        return lowest(across.bernstein @ along, (across.degree, self.space.degree))

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draws a curve as a line and a surface as a heat map. Returns the matplotlib axes."""
        from matplotlib import pyplot

        ax = ax or pyplot.subplots(layout="constrained")[1]
        x, eta = (
            axis and np.append(axis.inside(np.linspace(0, 1, 2 + 200 // axis.cells)[:-1]), axis.end)
            for axis in (self.space.maturity, self.space.eta)
        )
        if eta is None:
            ax.plot(x, self(x), **style)
        else:
            picture = ax.pcolormesh(x, eta, self(x, np.asarray(eta)[:, None]), shading="gouraud", **style)
            ax.figure.colorbar(picture, label="value")
        ax.set(xlabel="maturity (years)", ylabel="value" if eta is None else "eta")
        return ax

"""A curve or a surface in the space."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hbeta.arrays import Array, frozen
from hbeta.errors import InputError
from hbeta.minimum import lowest

if TYPE_CHECKING:
    from hbeta.space import Space


@dataclass(frozen=True, eq=False)
class Combination:
    """The source of a sum of functions: `terms` are weights, each with a function."""

    terms: tuple[tuple[float, Function], ...]

    def __call__(self, *points: Array) -> Any:
        return sum(weight * np.asarray(term._given(*points)) for weight, term in self.terms)


class Function:
    """Made by `Space.project` and `Space.function`. `coefficients` are the values at the nodes, maturity fastest."""

    def __init__(self, space: Space, coefficients: Array, source: Callable[..., Any] | None = None) -> None:
        self.space = space
        self.coefficients = frozen(coefficients)
        self._source = source

    @property
    def _given(self) -> Callable[..., Any]:
        """What the user gave, of which the coefficients may be only a projection."""
        return self if self._source is None else self._source

    def _true_to_source(self) -> bool:
        """False if the source works on this mesh alone, or has changed, as a lambda that reads a loop's variable."""
        if self._source is None or isinstance(self._source, Function):
            return True
        if isinstance(self._source, Combination):
            return all(term._true_to_source() for _, term in self._source.terms)
        axes = [axis for axis in (self.space.maturity, self.space.eta) if axis]
        few = [np.linspace(axis.start, axis.end, count)[1:-1] for axis, count in zip(axes, (13, 5))]
        elsewhere = np.meshgrid(*few)
        try:
            with np.errstate(all="ignore"):
                np.broadcast_to(self._source(*elsewhere), elsewhere[0].shape)
            return np.allclose(self.space.project(self._source).coefficients, self.coefficients, 1e-9, 1e-12)
        except Exception:
            return False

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

    def inner(self, other: Function) -> float:
        """The H_beta inner product."""
        return float(np.vdot(self._whitened(), self.space.own(other)._whitened()))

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

    def on(self, space: Space) -> Function:
        """The same curve in another space. One made by `project` is projected afresh from its source."""
        if space is self.space:
            return self
        other, projected = copy.copy(self), space.project(self._given)
        other.space, other.coefficients, other._source = space, projected.coefficients, projected._source
        return other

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

    def _combined(self, *terms: tuple[float, Function]) -> Function:
        plain = self.space.function(sum(weight * self.space.own(term).coefficients for weight, term in terms))
        if all(term._source is None for _, term in terms):
            return plain
        weights: dict[Function, float] = {}
        for weight, term in terms:
            for share, leaf in term._source.terms if isinstance(term._source, Combination) else [(1.0, term)]:
                weights[leaf] = weights.get(leaf, 0.0) + weight * share
        # Parts that lie in the space join into one, so that a loop of sums does not pile them up.
        own = [leaf for leaf in weights if leaf._source is None and leaf.space is self.space]
        if len(own) > 1:
            weights[self._combined(*((weights.pop(leaf), leaf) for leaf in own))] = 1.0
        source = Combination(tuple((weight, leaf) for leaf, weight in weights.items()))
        return Function(self.space, plain.coefficients, source)

    def __add__(self, other: Function) -> Function:
        return self._combined((1.0, self), (1.0, other))

    def __sub__(self, other: Function) -> Function:
        return self._combined((1.0, self), (-1.0, other))

    def __mul__(self, number: float) -> Function:
        return self._combined((float(number), self))

    __rmul__ = __mul__

    def __neg__(self) -> Function:
        return self * -1

    def __repr__(self) -> str:
        return f"<Function of norm {self.norm():.6g} in {self.space!r}>"

"""Coefficients that step or bend between a mesh's nodes, tabulated by their integrals over cells."""

from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np
from numpy.polynomial import legendre

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError
from solvers.formulas.algebra import factors, separate
from solvers.formulas.breaks import Known, Line
from solvers.formulas.functions import PARTIAL
from solvers.formulas.panels import composite, merged
from solvers.formulas.tree import ZERO, Node, call, python, value

#: Names that are the same on every path.
STEADY = frozenset({"t", "x", "eta", "age"})
#: Panels a year for a Python function whose steps may travel. With four points each, that is two a day.
_DENSE = 183


def is_steady(node: Node) -> bool:
    return node.names <= STEADY


def by_integrals(tree: Node, rough: Callable[[Node], bool], table: Callable[[Node], Node]) -> Node:
    """The tree with `table(part)` for each rough steady part in which it is linear.

    Inside anything else that reads the state, such as a cap on the rate, an average would be wrong, so it stays.
    """

    def scaled(node: Node, weigh: Callable[[Node], Node]) -> Node:
        steady, moving = separate(node, lambda part: not is_steady(part))
        parts = list(factors(moving))
        for k, (part, divides) in enumerate(parts):
            if divides or not _spreads(part) or not rough(part):
                continue
            others = parts[:k] + parts[k + 1 :]
            if part.op == "where":
                test, yes, no = part.args
                inner = scaled(yes, lambda own, test=test: weigh(steady * call("where", test, own, ZERO)))  # type: ignore[misc]
                inner += scaled(no, lambda own, test=test: weigh(steady * call("where", test, ZERO, own)))  # type: ignore[misc]
            else:
                inner = Node(part.op, tuple(scaled(arg, lambda own: weigh(steady * own)) for arg in part.args))
            return reduce(lambda found, other: found / other[0] if other[1] else found * other[0], others, inner)
        level, shape = separate(weigh(steady), lambda part: "x" in part.names)
        return level * (table(shape) if rough(shape) else shape) * moving

    return scaled(tree, lambda own: own)


def _spreads(part: Node) -> bool:
    """Whether a steady factor can be taken inside. A branch must be safe to evaluate where it is not chosen."""
    if part.op != "where":
        return part.op in ("+", "-")
    branches = (separate(branch, lambda node: not is_steady(node))[1] for branch in part.args[1:])
    return is_steady(part.args[0]) and all(
        node.op not in (*PARTIAL, "**", "/") or "x" not in node.names for branch in branches for node in branch.walk()
    )


class Averaged:
    """A steady formula's nodal values at a time, chosen so that each cell keeps its integral.

    `line` is the formula along maturity, at several times.
    """

    def __init__(self, tree: Node, axis: Axis, eta: Array | None, line: Line) -> None:
        self._tree, self._axis, self._eta, self._line = tree, axis, eta, line
        self._timeless = not tree.names & {"t", "age"}
        self._tables: dict[float, Array] = {}

    @property
    def node(self) -> Node:
        return python(Known(self._at), "t", "x")

    def _at(self, t: float, _: Array) -> Array:
        t = 0.0 if self._timeless else t
        if t not in self._tables:
            self._tables[t] = self._nodal(self._series(t))[..., None]
        return self._tables[t]

    @cached_property
    def _standing(self) -> Array:
        edges = self._line.panels(self._axis.vertices)
        if self._timeless or not self._line.searches:
            return edges
        return merged(edges, np.arange(0, self._axis.end, 1 / _DENSE))

    def _edges(self, t: float) -> Array:
        if self._timeless or self._line.searches:
            return self._standing
        if not self._line.bends_travel:
            return merged(self._standing, self._line.travelling(t))
        fixed = {"t": np.array([t])} | ({} if self._eta is None else {"eta": self._eta})
        return Line(self._tree, "x", 0, self._axis.end, fixed).panels(self._axis.vertices)

    def _series(self, t: float) -> Array:
        """Each cell's L2 projection, in Legendre coefficients: (curves, cells, degree + 1)."""
        axis, edges = self._axis, self._edges(t)
        x, weights = composite(edges, 4 if len(edges) > _DENSE * axis.end else axis.degree + 5)
        eta = 0.0 if self._eta is None else self._eta[:, None, None]
        # The nodes are tried too, where a pole such as that of 1/x would hide from the Gauss points.
        tried = np.append(x, axis.nodes)
        values = np.reshape(value(self._tree, t=t, x=tried[:, None], eta=eta, age=eta + t), (-1, len(tried)))
        if not np.isfinite(values).all():
            bad = np.argwhere(~np.isfinite(values))[0]
            raise InputError(f"it is {values[tuple(bad)]} at x = {tried[bad[1]]:g} and t = {t:.6g}; it must be finite.")
        cells, local = axis.locate(x)
        duals = legendre.legvander(2 * local - 1, axis.degree) * (2 * np.arange(axis.degree + 1) + 1)
        terms = values[:, : len(x), None] * (duals * (weights / axis.widths[cells])[:, None])
        return np.asarray(np.add.reduceat(terms, np.searchsorted(cells, np.arange(axis.cells)), axis=1))

    def _nodal(self, series: Array) -> Array:
        """Joins the cells. A vertex takes the mean of its two sides by width, which keeps the integral at degree 1.

        From degree 2 the two highest Legendre terms close the gaps, so the lower moments stay.
        """
        axis, degree = self._axis, self._axis.degree
        basis = legendre.legvander(2 * axis.element.nodes - 1, degree)
        ends = series @ basis[[0, -1]].T
        sums, widths = np.zeros((len(series), axis.cells + 1)), np.convolve(axis.widths, [1, 1])
        sums[:, :-1] += ends[..., 0] * axis.widths
        sums[:, 1:] += ends[..., 1] * axis.widths
        vertices = sums / widths
        gaps = np.stack([vertices[:, :-1], vertices[:, 1:]], axis=-1) - ends
        series[..., -2:] += gaps @ np.linalg.inv(basis[[0, -1], -2:]).T
        inside = (series @ basis[:-1].T).reshape(len(series), -1)
        return np.hstack([inside, vertices[:, -1:]])

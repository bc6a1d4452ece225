"""Today's curves as the user gave them, free of any mesh: their values and integrals by maturity date."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hbeta import Function
from hbeta.arrays import Array
from hbeta.errors import InputError
from hbeta.space import Combination
from solvers.flows.survey import Survey
from solvers.formulas.breaks import Known, Line
from solvers.formulas.panels import SLACK, Panels, fitted, joined, merged
from solvers.formulas.parse import Formula, parse, variables
from solvers.formulas.switches import as_rows, placed
from solvers.formulas.tree import Node, python, total, value

_DEGREE = 8
#: The error allowed in a year's integral.
_TOLERANCE = 1e-11


def tree_of(source: Callable[..., Any], surface: bool) -> Node:
    """What a curve or surface was projected from, as a tree in x and eta."""
    if isinstance(source, Combination):
        return total([tree_of(term._given, surface) * weight for weight, term in source.terms])
    if isinstance(source, Formula) and source.tree.op != "python":
        return source.tree
    if isinstance(source, Function):
        axes = {"x": source.space.maturity, "eta": source.space.eta}
        source = Known(source, {word: axis.vertices for word, axis in axes.items() if axis})
    if not surface:
        return _called(source, lambda x: _shaped(source(np.ravel(x)), np.shape(x)), "x")

    def on_grid(x: Array, eta: Array) -> Array:
        grid = np.meshgrid(np.ravel(x), np.ravel(eta))
        return np.broadcast_to(source(*grid), grid[0].shape)[..., None]

    return _called(source, on_grid, "x", "eta")


def _shaped(values: Any, shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(values, int(np.prod(shape))).reshape(shape)


def _called(source: Any, function: Callable[..., Array], *words: str) -> Node:
    if isinstance(source, Known):
        return python(Known(function, source.knots), *words)
    function.__name__ = getattr(source, "__name__", "forward")
    return parse(function, variables(*words), "forward")


class Table:
    """Some curves as piecewise polynomials. Dates past the mesh's `end` are added when they are first asked for.

    Where a source is undefined out there, it is `held` level.
    """

    def __init__(self, sample: Callable[[Array], Array], edges: Callable[[float, float], Array], end: float) -> None:
        self._sample, self._edges, self.held = sample, edges, False
        self.within = self._panels = self._fit(0.0, end)

    def _fit(self, low: float, high: float) -> Panels:
        def judge(fit: Panels, values: Array, misses: Array) -> Array:
            allowed = _TOLERANCE * np.maximum(np.abs(values).max(axis=2), 1) / np.minimum(fit.widths, 1)
            return np.asarray((misses > allowed).any(axis=0))

        return fitted(self._sample, self._edges(low, high), _DEGREE, judge)

    def _reaching(self, dates: Array) -> Panels:
        panels = self._panels
        while (end := float(panels.rights[-1])) < dates.max(initial=0) + 2 * SLACK:
            try:
                more = self._fit(end, 2 * end)
            except Exception:
                level = panels.values(np.array([end]))[..., None] * np.eye(1, _DEGREE + 1)
                more, self.held = Panels(np.array([end]), np.array([2 * end]), level), True
            panels = self._panels = joined([panels, more])
        return panels

    def values(self, dates: Array) -> Array:
        return self._reaching(dates).values(dates)

    def integrals(self, dates: Array) -> Array:
        return self._reaching(dates).integrals(dates)

    def edges(self, last: float) -> Array:
        return self._reaching(np.array([last])).edges


class Initial:
    """`trees` are the curves, or the one surface whose eta runs over `span`."""

    def __init__(self, trees: Sequence[Node], end: float, span: tuple[float, float] | None) -> None:
        self.trees, self.end, self._span, self._survey = trees, end, span, Survey()
        self._tables: dict[bytes, Table] = {}

    def lines(self, low: float, high: float, levels: Array | None = None) -> list[Line]:
        """Along maturity. A Python surface is searched at five levels, whichever are asked for."""

        def fixed(tree: Node) -> dict[str, Array]:
            if self._span is None:
                return {}
            return {"eta": np.linspace(*self._span, 5) if levels is None or tree.opaque else levels}

        return [self._survey.line(tree, "x", low, high, **fixed(tree)) for tree in self.trees]

    @cached_property
    def across(self) -> Line:
        assert self._span
        return Line(self.trees[0], "eta", *self._span, {"x": self.end * np.linspace(0, 1, 12)[:-1] ** 2})

    def sample(self, dates: Array, levels: Array | None) -> Array:
        """(curves or levels, dates), from the source itself."""
        at = {"x": placed("x", dates)} | ({} if levels is None else {"eta": placed("eta", levels)})
        values = np.concatenate([as_rows(value(tree, **at), "x", len(dates)) for tree in self.trees])
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            where = f"x = {dates[column]:g}" + ("" if levels is None else f", eta = {levels[row]:g}")
            raise InputError(f"Today's curve is {values[row, column]} at {where}; it must be finite on the whole mesh.")
        return values if levels is None else np.broadcast_to(values, (len(levels), len(dates)))

    def table(self, levels: Array | None = None) -> Table:
        def edges(low: float, high: float) -> Array:
            found = np.linspace(low, high, 17)
            for line in self.lines(low, high, levels):
                diagonal = np.subtract.outer(line.knots("x + eta"), [] if levels is None else levels).ravel()
                found = line.panels(merged(found, np.append(line.knots("x"), diagonal)), _DEGREE, 1e-7, SLACK)
            return found

        key = b"" if levels is None else levels.tobytes()
        if key not in self._tables:
            self._tables[key] = Table(lambda dates: self.sample(dates, levels), edges, self.end)
        return self._tables[key]

    @property
    def held(self) -> bool:
        """Whether a date was read at which the source is undefined."""
        return any(table.held for table in self._tables.values())

    @cached_property
    def _some_levels(self) -> Array | None:
        return None if self._span is None else np.linspace(*self._span, 5)

    @cached_property
    def steps(self) -> Array:
        """The maturities at which a curve jumps."""
        edges = self.table(self._some_levels).within.edges[1:-1]
        edges = edges[(edges > 2 * SLACK) & (edges < self.end - 2 * SLACK)]
        before, after = (self.sample(edges + side * SLACK, self._some_levels) for side in (-2, 2))
        jumps = (np.abs(after - before) > 1e-6 * np.maximum(np.abs(after), 1)).any(axis=0)
        return merged(np.array([0, self.end]), edges[jumps], 1e-6)[1:-1]

    def scan(self, levels: Array | None) -> Array:
        """The curves at the ends of every panel and closely between, so that no dip goes unseen."""
        edges = self.table(levels).within.edges
        edges = merged(edges, np.linspace(0, self.end, 250))
        inside = edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(1e-6, 1 - 1e-6, 9)
        return self.sample(inside.ravel(), levels)

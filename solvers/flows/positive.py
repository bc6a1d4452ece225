"""Steps that cannot cross zero, and the limiter that keeps the curve nonnegative between its nodes."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from solvers.compiled.access import load, store
from solvers.compiled.cache import inline, kernel
from solvers.compiled.lanes import WIDTH, Lanes, absolute, exp, maximum, minimum, some, splat, where
from solvers.compiled.linear import Rows
from solvers.flows.flow import Span
from solvers.flows.reading import integrals_to
from solvers.flows.spreads import to_rates, to_spreads
from solvers.flows.state import State


@contextmanager
def _as_spreads(curves: Array, floor: int | None) -> Iterator[None]:
    to_spreads(curves, floor)
    yield
    to_rates(curves, floor)


def log_step(state: State, drift: Array, volatility: Array, shock: Array, span: Span) -> None:
    """An Euler step that moves the curves by factors, not by sums. It overwrites `drift` and `volatility`."""
    rows = slice(0, state.layout.curves - state.layout.spare)
    nodes = rows.stop * state.layout.axis.size
    state.data[nodes:] += span.dt * drift[nodes:] + shock * volatility[nodes:]
    for change in (drift, volatility):
        to_spreads(State(state.layout, change).curves[rows], span.floor)
    with _as_spreads(state.curves[rows], span.floor):
        _log_step(state.data[:nodes], drift, volatility, shock, span.dt)


@kernel
def _log_step(values: Array, drift: Array, volatility: Array, shock: Array, dt: float) -> None:
    rows, paths = values.shape
    for row in range(rows):
        for p in range(0, paths, WIDTH):
            h, gain = load(values, row, p), dt * load(drift, row, p)
            # Below 1e-100 a rate counts as zero, where the conditions make the volatility vanish.
            inverse = where(h > 1e-100, 1.0 / h, 0.0)
            relative = load(volatility, row, p) * inverse
            growth = relative * (load(shock, p) - 0.5 * dt * relative) + minimum(gain, 0.0) * inverse
            store(values, row, p, h * exp(growth) + maximum(gain, 0.0))


class Limiter:
    """Blends each cell toward the line through its vertex values, until its Bernstein coefficients are nonnegative."""

    def __init__(self, axis: Axis, across: Axis | None, rows: slice, floor: int | None) -> None:
        self._axis, self._across, self._rows, self._floor = axis, across, rows, floor
        back = axis.cellwise(np.linalg.inv(axis.element.bernstein)[1:], 1.0)
        self._to_bernstein, self._from_bernstein = Rows(axis.bernstein), Rows(back)

    def __call__(self, state: State) -> Array:
        """Limits in place. Returns the largest change in a curve's integral, a log bond price, for each path."""
        curves, total = state.curves[self._rows], integrals_to(self._axis, self._axis.end)
        before = total(curves)
        with _as_spreads(curves, self._floor):
            limit(curves, self._axis)
        if self._across:
            with _as_spreads(curves, self._floor):
                self._limit_across(curves, self._across)
        change = (total(curves) - before)[:, 0]
        return np.asarray(change[np.abs(change).argmax(axis=0), np.arange(state.paths)])

    def _limit_across(self, curves: Array, across: Axis) -> None:
        # Limiting each Bernstein coefficient in maturity along eta makes the whole patch nonnegative.
        if self._floor is not None:
            riskfree, curves[self._floor] = curves[self._floor].copy(), 0
        coefficients = self._to_bernstein(curves)
        limited = coefficients.copy()
        limit(limited.reshape(1, len(curves), -1), across)
        curves += self._from_bernstein(limited - coefficients)
        limit(curves, self._axis)
        if self._floor is not None:
            curves[self._floor] = riskfree


def limit(curves: Array, axis: Axis) -> None:
    _limit(curves, axis.element.nodes, axis.element.bernstein)


@inline
def _share_kept(curves: Array, i: int, first: int, p: int, bernstein: Array) -> Lanes:
    """Of the cell that starts at the node `first`."""
    degree = len(bernstein) - 1
    left, right, kept = load(curves, i, first, p), load(curves, i, first + degree, p), splat(1.0)
    for k in range(1, degree):
        coefficient, size = splat(0.0), splat(0.0)
        for j in range(degree + 1):
            term = bernstein[k, j] * load(curves, i, first + j, p)
            coefficient, size = coefficient + term, size + absolute(term)
        # The margin keeps rounding from showing as a negative value later.
        coefficient -= 1e-13 * size
        line = left + (right - left) * (k / degree)
        kept = minimum(kept, where(coefficient < 0.0, (1 - 1e-12) * line / (line - coefficient), 1.0))
    return kept


@kernel
def _limit(curves: Array, nodes: Array, bernstein: Array) -> None:
    count, size, paths = curves.shape
    degree = len(nodes) - 1
    for i in range(count):
        for p in range(0, paths, WIDTH):
            for vertex in range(0, size, degree):
                store(curves, i, vertex, p, maximum(load(curves, i, vertex, p), 0.0))
            for first in range(0, size - 1, degree):
                kept = _share_kept(curves, i, first, p, bernstein)
                if some(kept < 1.0):
                    left, right = load(curves, i, first, p), load(curves, i, first + degree, p)
                    for k in range(1, degree):
                        line, old = left * (1 - nodes[k]) + right * nodes[k], load(curves, i, first + k, p)
                        store(curves, i, first + k, p, where(kept < 1.0, line + kept * (old - line), old))

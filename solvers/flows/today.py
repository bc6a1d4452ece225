"""Today's curve, carried exactly.

Transport is linear, so h_t = h_0(. + t) + u_t, and only u needs the mesh. The state holds u plus `on_mesh(t)`, the
projection of h_0(. + t), so flows see an ordinary curve. Transport keeps that so, and whatever is read from the state
gets back what the projection missed.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from solvers.flows.initial import Initial, Table
from solvers.flows.reading import cells_holding, integrals_to, values_at
from solvers.flows.rolling import Rolling
from solvers.flows.spreads import to_rates, to_spreads
from solvers.flows.state import State
from solvers.formulas.panels import SLACK, composite, merged

_READERS = {"values": values_at, "integrals": integrals_to}
_MOST_KEPT = 2000


@lru_cache(maxsize=4)
def _kept(initial: Initial, axis: Axis, across: Axis | None) -> dict[tuple[Any, ...], Any]:
    """Tables that later runs of the same model can use: in a small run they are a tenth of the time."""
    return {}


class Today:
    """This base carries nothing, which is plain transport of the projected curve. `kind` is values or integrals."""

    exact = False

    def __init__(self, initial: Initial, axis: Axis, across: Axis | None, riskfree: int | None) -> None:
        self.initial, self.axis, self.across = initial, axis, across
        self.count = across.size if across else len(initial.trees)

    def once(self, make: Callable[[], Any], what: str, t: float, *arrays: Any) -> Any:
        """A table that depends on today's curves and these keys alone."""
        return make()

    def on_mesh(self, t: float) -> Array:
        """(curves, nodes)."""
        return np.zeros((self.count, self.axis.size))

    def passed(self, t: float, x: Any = 0.0) -> Array:
        """The integral of each carried curve from date 0 to each t + x: (curves, maturities)."""
        return np.zeros((self.count, np.size(x)))

    def read(self, kind: str, state: State, rows: slice, t: float, x: Any) -> Array:
        """(curves, maturities, paths)."""
        return _READERS[kind](self.axis, x)(state.curves[rows])

    def missed(self, kind: str, t: float, x: Any) -> Array:
        """What a read adds to the mesh's part: (curves, maturities)."""
        return np.zeros((self.count, np.size(x)))

    def between_nodes(self, kind: str, t: float, x: Any, levels: Array) -> Array:
        """What interpolation in eta misses at these levels: (levels, maturities)."""
        return np.zeros((len(levels), np.size(x)))

    def at_levels(self, kind: str, state: State, t: float, x: Any, levels: Any) -> Array:
        """A surface at any levels of eta: (levels, maturities, paths)."""
        assert self.across
        levels = np.atleast_1d(np.asarray(levels, dtype=float))
        rows, weights = cells_holding(self.across, levels)
        found = weights.across(self.read(kind, state, rows, t, x))
        found += self.between_nodes(kind, t, x, levels)[..., None]
        return found

    def short_end(
        self, state: State, start: float, end: float, clock: float, paths: Array | slice = slice(None)
    ) -> Array:
        """Each curve's short rate over a span, for events that do not ride on transport. Today's part is exact."""

        def steady() -> Array:
            return np.asarray(self.passed(end) - self.passed(start) - (end - start) * self.on_mesh(clock)[:, :1])

        found = (end - start) * state.curves[: self.count, 0, paths]
        found += self.once(steady, "short end", clock, (start, end))
        return found

    def withheld(self, kind: str, t: float, x: Array) -> Callable[[State], Array] | None:
        """What a read leaves out of the state's part, if anything."""
        return None

    def tabulate_at(self, times: Array) -> None:
        """Prepares for many times at once, which is faster."""

    def keep_nonnegative(self, limit: Callable[[Array], Array], floor: int | None) -> None:
        """Readies it for the positive scheme, whose limiter this is."""


class Carried(Today):
    """A surface's rows are today's curves at its nodes in eta."""

    exact = True

    def __init__(self, initial: Initial, axis: Axis, across: Axis | None, riskfree: int | None) -> None:
        super().__init__(initial, axis, across, riskfree)
        levels = across.nodes if across else None
        self.table, self._rolling = initial.table(levels), Rolling(initial, axis, levels, riskfree)
        self._made = _kept(initial, axis, across)
        if len(self._made) > _MOST_KEPT:
            self._made = {}
        self._limit: Callable[[Array], Array] | None = None
        self._floor: int | None = None

    def keep_nonnegative(self, limit: Callable[[Array], Array], floor: int | None) -> None:
        if self._limit is None:
            self._limit, self._floor, self._made = limit, floor, {}

    def once(self, make: Callable[[], Any], what: str, t: float, *arrays: Any) -> Any:
        key = (what, t, *(np.asarray(array, dtype=float).tobytes() for array in arrays))
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def tabulate_at(self, times: Array) -> None:
        new = [t for t in dict.fromkeys(round(t, 12) for t in times.tolist()) if ("mesh", t) not in self._made]
        size = max(2**16 // (self.count * len(self._rolling.points)), 1)
        for first in range(0, len(new), size):
            some = np.array(new[first : first + size])
            for t, curves, passed in zip(some.tolist(), self._rolling(some), self.table.integrals(some).T):
                self._made["mesh", t] = self._limit(curves) if self._limit else curves
                self._made["passed", t, bytes(8)] = passed[:, None]

    def on_mesh(self, t: float) -> Array:
        if (key := ("mesh", round(float(t), 12))) not in self._made:
            self.tabulate_at(np.array([t]))
        return self._made[key]  # type: ignore[no-any-return]

    def passed(self, t: float, x: Any = 0.0) -> Array:
        t = round(float(t), 12)
        return self.once(lambda: self.table.integrals(t + np.ravel(x)), "passed", t, x)  # type: ignore[no-any-return]

    def _exactly(self, table: Table, kind: str, t: float, x: Any) -> Array:
        if kind == "values":
            return table.values(t + np.ravel(x))
        integrals = table.integrals(t + np.append(0, x))
        return np.asarray(integrals[:, 1:] - integrals[:, :1])

    def missed(self, kind: str, t: float, x: Any) -> Array:
        def gap() -> Array:
            return self._exactly(self.table, kind, t, x) - _READERS[kind](self.axis, x).times(self.on_mesh(t))

        return self.once(gap, kind, t, x)  # type: ignore[no-any-return]

    def read(self, kind: str, state: State, rows: slice, t: float, x: Any) -> Array:
        found = super().read(kind, state, rows, t, x)
        if rows.start >= self.count:
            return found
        found += self.missed(kind, t, x)[rows, :, None]
        if self._limit and (withheld := self.withheld(kind, t, np.ravel(x).astype(float))):
            found -= withheld(state)[rows]
            np.maximum(found, 0, out=found)  # only rounding is left to remove
        return found

    def between_nodes(self, kind: str, t: float, x: Any, levels: Array) -> Array:
        def missed() -> Array:
            assert self.across
            exact, at_nodes = (self._exactly(table, kind, t, x) for table in (self.initial.table(levels), self.table))
            return np.asarray(exact - self.across.values(levels) @ at_nodes)

        return self.once(missed, f"{kind} between", t, x, levels)  # type: ignore[no-any-return]

    def _gaps(self, curves: Array) -> Array:
        return to_spreads(curves.copy(), self._floor)

    def _shares(self, kind: str, t: float, x: Array) -> Array:
        """(curves, maturities, nodes): the share of u at each node that is left out of each read."""
        points, weights = x, np.eye(len(x))
        if kind == "integrals":
            last = max(float(x.max()), SLACK)
            cuts = np.concatenate([x, self.axis.vertices, self.table.edges(t + last) - t])
            points, weights = composite(merged(np.array([0, last]), cuts, 0), 5)
            weights = weights * (points < x[:, None])
        basis = self.axis.values(points)
        exact, on_mesh = self._gaps(self.table.values(t + points)), self._gaps((basis @ self.on_mesh(t).T).T)
        lacking = 1 - np.clip(np.divide(exact, on_mesh, out=np.ones(exact.shape), where=on_mesh > 0), 0, 1)
        return np.array([(basis.T @ (weights * row).T).T for row in lacking])

    def withheld(self, kind: str, t: float, x: Array) -> Callable[[State], Array] | None:
        """The positive scheme keeps the state nonnegative, and each curve's gap above the curve `floor`.

        Adding what the projection missed could undo that. So where today's curve lies under its projection, u is read
        scaled by their ratio: the curve that is read is then nonnegative too, and still exact without noise.
        """
        if self._limit is None:
            return None
        shares, on_mesh = self.once(lambda: self._shares(kind, t, x), f"{kind} shares", t, x), self.on_mesh(t)
        return lambda state: to_rates(shares @ self._gaps(state.curves[: self.count] - on_mesh[..., None]), self._floor)

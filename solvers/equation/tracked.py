"""The part of a state whose norm and minimum are tracked."""

from functools import lru_cache

import numpy as np

from hbeta import Function, Space
from hbeta.arrays import Array, evenly
from hbeta.axis import Axis
from solvers.compiled.linear import Rows
from solvers.compiled.memory import scratch
from solvers.flows.extremes import Extremes
from solvers.flows.state import State
from solvers.flows.today import Today


@lru_cache(maxsize=16)
def _readers(axis: Axis, across: Axis | None, count: int) -> tuple[Extremes, Rows, Rows | None]:
    return Extremes(axis, across, count), Rows(axis.root), Rows(across.root) if across else None


class Tracked:
    """The state's first curves: a surface's, or one for each of `labels`. Later curves are a model's bookkeeping."""

    def __init__(self, space: Space, today: Today, labels: tuple[str, ...], shown: Axis | None) -> None:
        self.space, self.today, self.labels, self._shown = space, today, labels, shown
        self.rows = slice(0, space.eta.size if space.eta else len(labels))
        self._extremes, self._root, self._root_across = _readers(space.maturity, space.eta, self.rows.stop)

    def shown_levels(self, most: int = 13) -> Array:
        """The levels of eta at which a surface is saved: the nodes of `shown` if they are few, or some vertices."""
        assert self._shown
        levels = self._shown.nodes if self._shown.size <= most else self._shown.vertices
        return np.asarray(levels[evenly(len(levels), most)])

    def norm(self, state: State) -> Array:
        """In H_beta. For several curves it is the root of the sum of their squared norms."""
        curves = state.curves[self.rows]
        if self._root_across:
            curves = self._root_across.across(curves, scratch("norm", *curves.shape))
        return self._root.norm(curves)

    def extremes(self, state: State, ceiling: Array, count: int) -> tuple[Array, float, float]:
        return self._extremes(state.curves[self.rows], ceiling, count)

    def minimum(self, state: State) -> Array:
        return self.extremes(state, np.full(state.paths, np.inf), 1)[0]

    def functions(self, values: Array) -> list[Function]:
        """One path's surface, or its curves."""
        return [self.space.function(row) for row in values.reshape(len(self.labels), -1)]

    def lowest_place(self, values: Array) -> dict[str, float | str]:
        label, lowest = min(zip(self.labels, self.functions(values)), key=lambda pair: pair[1].minimum())
        place = dict(zip(("maturity", "eta"), np.atleast_1d(lowest.argmin()).tolist()))
        return {"rate": lowest.minimum(), **place, **({"curve": label} if label else {})}

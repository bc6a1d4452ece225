"""A loss surface on as many levels of eta as today's one needs, whatever the run's mesh."""

from collections.abc import Callable

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.element import MAX_DEGREE
from solvers.compiled.memory import plain
from solvers.flows.initial import Initial
from solvers.flows.levels import following
from solvers.flows.reading import values_at
from solvers.flows.today import Today

_TOLERANCE, _MOST_CELLS = 2e-8, 150


def resolving(initial: Initial, across: Axis) -> Axis:
    """The run's own axis if that holds today's surface, or else a finer one that holds the run's too."""
    if len(following(initial, across.vertices, across.degree, _TOLERANCE)) == len(across.vertices):
        return across
    for tolerance in _TOLERANCE * 10.0 ** np.arange(6):
        vertices = following(initial, across.vertices, MAX_DEGREE, tolerance)
        if len(vertices) <= len(across.vertices) + _MOST_CELLS:
            break
    return Axis("eta", vertices, MAX_DEGREE, 0.0, tail=False)


class Levels:
    """Takes what is known at the run's nodes in eta to those of `axis`."""

    def __init__(self, today: Today, axis: Axis) -> None:
        self._today, self.axis = today, axis

    def integrals(self, t: float, x: float) -> Callable[[Array], Array]:
        """From each curve's integral over the dates t to t + x: (nodes, paths)."""
        today = self._today
        if today.across is None or self.axis is today.across:
            return plain
        weights = values_at(today.across, self.axis.nodes)
        missed = today.between_nodes("integrals", t, x, self.axis.nodes)

        def refined(at_nodes: Array) -> Array:
            found = weights(plain(at_nodes)[None])[0]
            found += missed
            return found  # type: ignore[no-any-return]

        return refined

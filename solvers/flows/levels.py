"""A surface on as many levels of eta as today's one needs, whatever the run's mesh."""

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.element import MAX_DEGREE
from solvers.compiled.memory import plain
from solvers.flows.initial import Initial
from solvers.flows.reading import values_at
from solvers.flows.today import Today
from solvers.formulas.panels import Panels, fitted, merged

#: Continuous elements hold a step in eta as a cell this wide. Nothing travels along eta, so it does no harm.
SLIVER = 1e-7
_TOLERANCE, _MOST_CELLS = 2e-8, 150


def around_steps(vertices: Array, steps: Array) -> Array:
    return merged(vertices, np.concatenate([steps - SLIVER, steps, steps + SLIVER]))


def following(initial: Initial, vertices: Array, degree: int, tolerance: float) -> Array:
    """These vertices and more, between which polynomials in eta are within the tolerance of today's surface."""
    line, dates = initial.across, initial.end * np.linspace(0, 1, 12)[:-1] ** 2
    vertices = around_steps(merged(vertices, np.append(line.standing, line.knots("eta"))), line.steps)

    def judge(fit: Panels, values: Array, misses: Array) -> Array:
        return np.asarray((misses > tolerance * np.maximum(np.abs(values).max(axis=2), 1)).any(axis=0))

    def refined(start: Array) -> Array:
        return fitted(lambda levels: initial.sample(dates, levels).T, start, degree, judge, 1e-6).edges

    # A bump that the samples miss shows as bends where they saw no need for any.
    seen = refined(vertices)
    bends = line.bends(seen, MAX_DEGREE)
    return refined(merged(seen, bends, 1e-6)) if len(bends) else seen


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

    def integrals(self, at_nodes: Array, t: float, x: float) -> Array:
        """From each curve's integral over the dates t to t + x: (nodes, paths)."""
        today = self._today
        if today.across is None or self.axis is today.across:
            return plain(at_nodes)
        found = values_at(today.across, self.axis.nodes).across(plain(at_nodes)[:, None])[:, 0]
        found += today.between_nodes("integrals", t, x, self.axis.nodes)
        return found

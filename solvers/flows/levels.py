"""Levels of eta that follow today's surface."""

import numpy as np

from hbeta.arrays import Array
from hbeta.element import MAX_DEGREE
from solvers.flows.initial import Initial
from solvers.formulas.panels import Panels, fitted, merged

#: Continuous elements hold a step in eta as a cell this wide. Nothing travels along eta, so it does no harm.
SLIVER = 1e-7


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

"""Where a user's density of marks breaks, and where it is proved to be zero."""

import math
from itertools import pairwise

import numpy as np

from hbeta.arrays import Array
from solvers.formulas.breaks import Line
from solvers.formulas.intervals import Enclosure, Interval, exact
from solvers.formulas.parse import Formula
from solvers.formulas.tree import Node, name
from solvers.noise.laws import Intervals

FARTHEST_MARK = 1e4
_SIZES = np.geomspace(1e-4, FARTHEST_MARK, 33)
_EDGES = np.concatenate([-_SIZES[::-1], [0], _SIZES])


def mark_breaks(line: Line) -> tuple[float, ...]:
    """The marks at which quadrature panels must end."""
    return tuple(np.union1d(line.breaks, line.bends(_EDGES, smallest=1e-7)).tolist())


def _bounds(density: Node, low: float, high: float) -> Enclosure:
    return Enclosure(density, {name("z"): Interval(exact(low), exact(high))})


def support_of(density: Node, breaks: Array) -> Intervals:
    """The line, less the stretches between breaks on which bounds show the density to be zero.

    So a break that was missed only makes it wider, and a Python function has the whole line.
    """
    edges = [-math.inf]
    for low, high in pairwise([-math.inf, *np.union1d(breaks, 0).tolist(), math.inf]) if not density.opaque else ():
        # A break is known to 12 digits, and is exact if it was typed.
        for margin in (0.0, 1e-11):
            start = low if math.isinf(low) else low + margin * abs(low)
            end = high if math.isinf(high) else high - margin * abs(high)
            inside = (a if math.isinf(a) else math.nextafter(a, b) for a, b in ((start, end), (end, start)))
            if start < end and _bounds(density, *inside).bounds.high <= 0:
                edges += [start, end]
                break
    edges.append(math.inf)
    return tuple((low, high) for low, high in zip(edges[::2], edges[1::2]) if low < high)


def occurs(density: Formula, mark: float) -> bool:
    """Whether the density is positive on one side of the mark, if only below the range of floating point."""
    sides = mark + np.array([-1e-9, 1e-9]) * max(abs(mark), 1e-9)
    with np.errstate(all="ignore"):
        if np.any(density(sides) > 0):
            return True
    return not density.tree.opaque and any(_bounds(density.tree, z, z).bounds.low > 0 for z in sides.tolist())

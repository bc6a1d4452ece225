"""The compensation of infinitely many small jumps in the open equation, from the whole Levy measure.

Where the rate is zero, the jumps within the threshold must have a finite mean size (Tappe (6.1)), and the drift less
that mean must not point down (Tappe (6.2)). The cut-off of a simulation plays no part.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hbeta.arrays import Array
from solvers.conditions import cones
from solvers.conditions.cones import Part
from solvers.formulas.algebra import separate, terms, tidied, vanishes
from solvers.formulas.switches import switch_of
from solvers.formulas.tree import ONE, ZERO, Node, call, total, value
from solvers.noise.levy import Levy

#: Integrals run down to the first mark, and a power of the mark is fitted for the rest. A size such as exp(z) - 1
#: rounds to zero there, so its own power is read at the second.
_TINY, _SMALL = 1e-30, 1e-6
#: A mean may be off by this share, and by `_SAFETY` times the change from the coarser rule to the finer.
_ERROR, _SAFETY = 1e-7, 3
#: The edges of the panels of those two rules.
_COARSER, _FINER = 1000, 4001
#: Of the mean's share in each decade of marks: how far its power may lie from 0 and count as 0, and from where it is
#: safely above 0 even if it still changes, as beside a logarithm.
_LEVEL, _FALLING = 1e-4, 0.2
_MOST_TERMS = 4


class Term(NamedTuple):
    """A part of the mean size: the `loading`, which ignores the mark, times a `mean` that is known to an `error`.

    The mean is infinite if the size is not integrable at zero, and NaN if that cannot be told.
    """

    loading: Node
    mean: float
    error: float


@dataclass(frozen=True)
class Compensator:
    """The mean size of one driver's small jumps where the rate is zero, as a sum of `terms`."""

    terms: list[Term]

    @classmethod
    def of(cls, jumps: Part) -> "Compensator":
        if jumps.hides_the_mark:
            return cls([Term(ONE, math.nan, math.nan)])
        size = jumps.change
        if jumps.field.joins and size.op == "where":
            size = size.args[-1]  # that of the marks within the threshold
        by_shape: dict[Node, Node] = {}
        for term, sign in terms(tidied(size.replace({jumps.level: ZERO}))):
            if not vanishes(term):
                loading, shape = separate(term, lambda node: "z" in node.names)
                by_shape[shape] = by_shape.get(shape, ZERO) + loading * sign
        intensity = jumps.driver.intensity
        scale = call("max", cones.number_of(intensity, jumps.cone), 0) if intensity else ONE
        return cls([Term(loading * scale, *_mean(jumps, shape)) for shape, loading in by_shape.items()])

    @property
    def unknown(self) -> bool:
        """Several infinite terms might cancel."""
        return any(math.isnan(term.mean) for term in self.terms) or len(self.infinite) > 1

    @property
    def infinite(self) -> list[Term]:
        return [term for term in self.terms if math.isinf(term.mean)]


def is_compensated(part: Part) -> bool:
    return isinstance(part.driver.law, Levy) and not part.driver.derived


def compensated(drift: Part, compensators: list[Compensator]) -> list[Part] | None:
    """Return the drift less the finite terms, with their means at each corner of their errors, or None if unknown."""
    finite = [term for own in compensators for term in own.terms if math.isfinite(term.mean)]
    if any(own.unknown for own in compensators) or len(finite) > _MOST_TERMS:
        return None
    corners = itertools.product(*((term.mean + term.error, term.mean - term.error) for term in finite))
    means = (total([term.loading * mean for term, mean in zip(finite, corner)]) for corner in corners)
    return [replace(drift, change=drift.change - mean, compensation=mean) for mean in means]


def _mean(jumps: Part, shape: Node) -> tuple[float, float]:
    """Return the integral of a formula in the mark over the marks within the threshold, and its error."""
    law = jumps.driver.law
    assert isinstance(law, Levy)
    if shape.opaque or not shape.names <= {"z"}:
        return math.nan, math.nan
    rounded_sides = [
        side for side in (-1, 1) if value(shape, z=side * _TINY) == 0 and value(shape, z=side * _SMALL) != 0
    ]
    # A formula with a switch may really be zero down there.
    if rounded_sides and any(node.op == "where" or switch_of(node) for node in shape.walk()):
        return math.nan, math.nan
    rest = 0.0
    for side in (-1, 1):
        rest += _under_the_tiniest(law, shape, side)
        if not math.isfinite(rest):
            return abs(rest), math.nan
    with_breaks = replace(law, breaks=(*law.breaks, *jumps.driver.break_marks))

    def shares(edges: int) -> Array:
        marks, weights = with_breaks.between(_TINY, jumps.driver.threshold, edges)
        sizes = value(shape, z=marks) + 0 * marks
        for side in rounded_sides:
            rounded = (side * marks > 0) & (side * marks < _SMALL)
            sizes[rounded] = _continued(shape, side, marks[rounded])
        return np.asarray(weights * sizes)

    finer = shares(_FINER)
    change = abs(finer.sum() - shares(_COARSER).sum())
    return float(finer.sum() + rest), float(_ERROR * (np.abs(finer).sum() + abs(rest)) + _SAFETY * change)


def _continued(shape: Node, side: int, marks: Array) -> Array:
    """Return the size at marks that are too small to round well, from its power at a small one."""
    near, nearer = value(shape, z=side * _SMALL * np.array([10.0, 1.0]))
    power = round(math.log10(abs(near / nearer)), 3)
    return np.asarray(nearer * np.abs(marks / _SMALL) ** power)


def _under_the_tiniest(law: Levy, shape: Node, side: int) -> float:
    """Return the integral over one side's marks from 0 to the tiniest."""
    marks = side * _TINY * np.array([1, 10, 1e10, 1e11])
    sizes = value(shape, z=marks) + 0 * marks
    if sizes[0] == 0 and value(shape, z=side * _SMALL) != 0:
        sizes = _continued(shape, side, marks)
    # For each factor e of the mark.
    shares = sizes * law.density_at(marks) * np.abs(marks)
    if not shares[0]:
        return 0.0
    with np.errstate(all="ignore"):
        power, farther = np.log10(np.abs(shares[1::2] / shares[::2]))
    if power < _LEVEL:
        return math.inf
    if not (power > _FALLING or abs(power - farther) < _LEVEL):
        return math.nan
    return float(shares[0] / power)

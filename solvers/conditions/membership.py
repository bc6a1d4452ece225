"""Whether a function has a finite norm, from its values alone: how it decays, and whether it steps or has a cusp.

The norm integrates the squared slope. A cusp like |x - p|^a makes that infinite if a is 1/2 or less, and so does a
step. A norm on a mesh shows neither: it is finite, and only grows as the mesh is refined.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from hbeta.arrays import Array

#: From rising points to values, (curves, points).
Sample: TypeAlias = Callable[[Array], Array]

#: The points on which places are sought, how many of those are followed, and how often each is narrowed 16 times.
_GRID, _MOST_PLACES, _ZOOMS = 2001, 6, 10
#: The two distances from a place at which a function's change is compared.
_NEAR, _NEARER = 1e-6, 1e-9
#: A measured exponent up to this counts as 1/2.
_HALF = 0.505
#: A change by less than this share of the largest value is rounding.
_ROUNDING = 1e-12


class Roughness(NamedTuple):
    """Near the `place` a function changes like the distance to the power `exponent`, which is 0 at a step."""

    place: float
    exponent: float

    def described(self, axis: str) -> str:
        where = f"{axis} {self.place:.6g}"
        if self.exponent == 0:
            return f"steps at {where}"
        return f"changes like the distance to the power {self.exponent:.2g} at {where}, which makes its norm infinite"


def roughness(sample: Sample, low: float, high: float, breaks: Array) -> Roughness | None:
    """Return the roughest place from `low` to `high` at which the squared slope is not integrable, if one is found.

    `breaks` are the places that a formula gives away. Others are sought where the values bend most.
    """
    grid = np.linspace(low, high, _GRID)
    values = _finite(sample(grid))
    rounding = _ROUNDING * np.abs(values).max()
    bends = np.abs(np.diff(values, 2)).max(axis=0)
    peaks = np.flatnonzero((bends >= np.roll(bends, 1)) & (bends > np.roll(bends, -1)) & (bends > rounding))
    sharpest = peaks[np.argsort(-bends[peaks])[:_MOST_PLACES]]
    found = [_narrowed(sample, grid[k], grid[k + 2]) for k in sharpest.tolist()]
    places = np.concatenate([[low, high], breaks[(breaks > low) & (breaks < high)][:200], found])
    measured = [Roughness(round(at, 9), _exponent(sample, at, low, high, rounding)) for at in places.tolist()]
    roughest = min(measured, key=lambda own: own.exponent)
    return roughest if roughest.exponent <= _HALF else None


def _finite(values: Array) -> Array:
    return np.asarray(np.nan_to_num(values, posinf=0, neginf=0))


def _narrowed(sample: Sample, low: float, high: float) -> float:
    """Return the place between two points at which the values bend most."""
    for _ in range(_ZOOMS):
        points = np.linspace(low, high, 33)
        if not (np.diff(points) > 0).all():
            break
        sharpest = int(np.abs(np.diff(_finite(sample(points)), 2)).max(axis=0).argmax())
        low, high = points[sharpest], points[sharpest + 2]
    return float((low + high) / 2)


def _exponent(sample: Sample, place: float, low: float, high: float, rounding: float) -> float:
    """Return the power with which the values' range about a place shrinks with the distance."""
    ranges = []
    for distance in (_NEAR, _NEARER):
        points = place + distance * max(abs(place), 1) * np.array([-1, -0.5, -0.01, 0.01, 0.5, 1])
        points = points[(points > low) & (points < high)]
        ranges.append(np.ptp(_finite(sample(points)), axis=1).max())
    if ranges[1] <= rounding:
        return math.inf
    return max(round(math.log(max(ranges[0], ranges[1]) / ranges[1]) / math.log(_NEAR / _NEARER), 3), 0.0)


def largest_beta(x: Array, sizes: Array, floor: float, abruptly: float) -> float:
    """Return twice the rate at which sizes decay, from a fit of x^b exp(-a x) far out, or -1 if they do not decay.

    `x` rises by equal factors. Sizes under the `floor` are not used, and those that fall there from above `abruptly`
    have simply ended.
    """
    known = np.isfinite(sizes)
    x, envelope = x[known], np.maximum.accumulate(sizes[known][::-1])[::-1]
    alive = int(np.count_nonzero(envelope > floor))
    if alive < 400 or (alive < len(x) and envelope[alive - 1] > abruptly):
        return math.inf
    at = [alive - 260, alive - 130, alive - 1]
    decay, power, _ = np.linalg.solve(np.column_stack([-x[at], np.log(x[at]), np.ones(3)]), np.log(envelope[at]))
    if envelope[at[2]] > 0.7 * envelope[at[0]]:
        return -1.0
    # Faster than any exponential, the fit turns the power far up.
    return math.inf if power > 50 else max(round(2 * float(decay), 4), 0.0)

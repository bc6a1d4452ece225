"""From the differences between levels to an upper estimate of the coarsest level's error.

The method is Richardson's, with a safety factor as in Roache's grid convergence index: the differences that were not
measured are taken to fall geometrically, at the observed ratio where three levels show one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hbeta.arrays import Array
from solvers.engine.tally import Moments, jackknife

#: An upper estimate adds so many standard errors of what was measured.
NOISES = 2
#: A difference stands out of its noise past so many standard errors.
CLEAR = 3
#: On the part of an error that is extrapolated, since coarse levels seldom have quite the limiting order.
_SAFETY = 1.25
#: Differences that keep more than this share of their size from one halving to the next bound nothing.
_SLOWEST_RATIO = 0.85


#: Given a number of paths, it gives the moments (2, figures) of two levels, and the size of each figure's jump.
Sample: TypeAlias = Callable[[int], tuple[Moments, Array]]


class Difference:
    """The means on a coarse level less those on a finer one, from common paths to which more can be added.

    `work` is that of one path on both levels.
    """

    def __init__(self, sample: Sample, work: int, most_paths: int) -> None:
        self._sample = sample
        self.work = work
        self.most_paths = most_paths
        self.paths = 0

    def extend(self, paths: int) -> None:
        self.paths = paths
        self.levels, self.jumps = self._sample(paths)
        means = np.nan_to_num(self.levels.mean)
        samples = np.nan_to_num(self.levels.left_out())
        self.mean: Array = means[0] - means[1]
        # A payoff that jumps shows no difference until some path falls between the levels, and the next one may.
        self.noise = np.hypot(jackknife(samples[0] - samples[1]), self.jumps / paths)

    @property
    def clear(self) -> Array:
        return np.asarray(np.abs(self.mean) > CLEAR * self.noise)


@dataclass(frozen=True)
class PartError:
    """The error from one part of the discretisation, as arrays over the quantities.

    `size` has the error's sign, and `noise` is its standard error. `order` is the one that was used. Where the error is
    `unknown`, the differences did not shrink, and `size` says only how far they led.
    """

    size: Array
    noise: Array
    order: Array
    unknown: Array

    def where(self, chosen: Array, other: "PartError") -> "PartError":
        """Return the `other` error for the figures that are `chosen`, and this one for the rest."""
        return PartError(*(np.where(chosen, vars(other)[name], own) for name, own in vars(self).items()))

    @property
    def upper(self) -> Array:
        return np.asarray(np.abs(self.size) + NOISES * self.noise)

    @property
    def clear(self) -> Array:
        return np.asarray(np.abs(self.size) > CLEAR * self.noise)

    @property
    def lower(self) -> Array:
        return np.asarray(np.maximum(np.abs(self.size) - NOISES * self.noise, 0))


def extrapolated(differences: Sequence[Difference], order: Array) -> PartError:
    """Return the error that successive halvings show. The `order` is assumed, unless they show a lower one."""
    *earlier, last = differences
    ratio = np.broadcast_to(2.0**-order, last.mean.shape)
    stalled = np.zeros(len(last.mean), dtype=bool)
    if earlier:
        before = np.maximum(_size_before(differences), np.finfo(float).eps)
        observed = np.clip((np.abs(last.mean) + last.noise) / before, ratio, _SLOWEST_RATIO)
        # Two differences that are both lost in noise have no ratio.
        ratio = np.where(earlier[-1].clear | last.clear, observed, ratio)
        stalled = last.clear & (np.abs(last.mean) > _SLOWEST_RATIO * before)
    # The differences that were not measured sum to this many times the last one.
    beyond = _SAFETY * ratio / (1 - ratio)
    measured = np.sum([difference.mean for difference in differences], axis=0)
    size = measured + np.copysign(beyond * np.abs(last.mean), measured)
    variance = sum(difference.noise**2 for difference in earlier) + ((1 + beyond) * last.noise) ** 2
    return PartError(size, np.sqrt(variance), -np.log2(ratio), stalled)


def _size_before(differences: Sequence[Difference]) -> Array:
    """Return the size of the last difference but one, or the geometric mean of its neighbours if that is less.

    Where a break can lie anywhere in its cell, differences are erratic, and one ratio may be low by luck.
    """
    sizes = [np.abs(difference.mean) for difference in differences]
    return np.asarray(sizes[-2] if len(sizes) == 2 else np.minimum(sizes[-2], np.sqrt(sizes[-1] * sizes[-3])))


def says_nothing(last: Difference, before: Difference) -> Array:
    """Return where a further difference is too noisy to tell a fast fall from none at all."""
    return np.asarray(~last.clear & (NOISES * last.noise > np.abs(before.mean) / 2))


def scaled(difference: Difference, factor: float | Array) -> PartError:
    """Return an error that is a known multiple of one difference."""
    count = len(difference.mean)
    no_order = np.full(count, np.nan)
    return PartError(factor * difference.mean, np.abs(factor) * difference.noise, no_order, np.zeros(count, dtype=bool))


def stderrs_of_run(pilot: Difference, paths: int, replicates: int, usual_power: float) -> Array:
    """Return a guess at the standard errors of a run of the coarse level on so many paths.

    The error of one scramble falls like its points to a power between -1/2 and -1. The pilot shows which, by how far
    its scrambles beat independent paths. If it has no squares to show that, the `usual_power` is taken.
    """
    moments = pilot.levels
    stderrs = np.nan_to_num(moments.stderr[0])
    points = max(pilot.paths / moments.replicates, 2)
    with np.errstate(all="ignore"):
        gain = np.nan_to_num(moments.sd[0] / np.sqrt(pilot.paths) / stderrs, nan=1, posinf=1)
    power = np.clip(0.5 + np.log(np.maximum(gain, 1)) / np.log(points), 0.5, 1)
    power = np.where(moments.sd[0] > 0, power, usual_power)
    growth = max(paths / replicates, 1) / points
    return np.asarray(stderrs * np.sqrt(moments.replicates / replicates) * growth**-power)

"""Turns the first Sobol dimensions, which are the most even, toward the directions in which the estimates vary most.

The turn is a few reflections of the normal draws, so their law, and every mean, stays as it was.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from hbeta.arrays import Array
from solvers.noise.noise import Noise, Sampler

#: Gives (estimates, paths).
Values: TypeAlias = Callable[[Noise], Array]
_OFFSET, _STEP = 1.5, 1e-4
#: The most draws that are turned, points at which gradients are taken, and directions.
_MOST_DIMENSIONS, _MOST_POINTS, _MOST_DIRECTIONS = 96, 16, 8
#: The share of a run's paths that may go into finding the directions.
_SHARE = 1 / 4


class _Calm(Noise):
    """Paths that differ in their Brownian motions alone."""

    def uniform(self, stream: str, counter: int | Array, among: Array | None = None) -> Array:
        return np.full(len(np.arange(self.size)[self.columns] if among is None else among), 0.4)

    def generator(self, stream: str) -> Any:
        return _Medians()


class _Medians:
    """Stands in for NumPy's generator in the bridges of Levy processes."""

    def random(self, size: int) -> Array:
        return np.zeros(size)

    def beta(self, a: float, b: float, size: int) -> Array:
        return np.full(size, a / (a + b))


def _gradients(sampler: Sampler, values: Values, centres: Array) -> Array:
    """(estimates, centres, draws)."""
    count = centres.shape[1]
    points = (centres[:, None] + _STEP * np.eye(count + 1, count, -1)).reshape(-1, count)
    found = values(_Calm(sampler, 0, len(points), points.T))[:, : len(points)].reshape(-1, len(centres), count + 1)
    return np.asarray(found[..., 1:] - found[..., :1])


def _count(sampler: Sampler, most: int) -> int:
    return sampler.factors * min(len(sampler.bridge.order), max(most // sampler.factors, 1))


def _mirrors(directions: Array) -> Array:
    """Householder's, which take the first draws to these directions."""
    normals = np.triu(np.linalg.qr(directions.T, mode="raw")[0], 1) + np.eye(*directions.shape)
    return np.ascontiguousarray((normals / np.sqrt((normals**2).sum(axis=1, keepdims=True)))[::-1])


def one_direction(sampler: Sampler, values: Values) -> Array:
    """Return the reflector for the leading direction alone, for a `focus` in a run that reduces no other variance."""
    axes = np.eye(_count(sampler, 48))[: min(sampler.factors, 3)]
    gradients = _gradients(sampler, values, _OFFSET * np.vstack([axes, -axes]))[0]
    return _mirrors(np.linalg.svd(gradients, full_matrices=False)[2][:1]) if gradients.any() else np.zeros((0, 0))


def directions(sampler: Sampler, values: Values, asked: bool) -> Array:
    """The leading ones of the estimates' gradients at a few points. Unless `asked`, a small run gets none."""
    room = max(int(_SHARE * sampler.paths), 2 * _MOST_DIMENSIONS * asked)
    count = _count(sampler, min(_MOST_DIMENSIONS, room // 2 - 1))
    if count < 2 or (pairs := min(room // (count + 1), _MOST_POINTS) // 2) < 1:
        return np.zeros((0, 0))
    gradients = _gradients(sampler, values, _centres(pairs, count))
    # Each point counts alike, so that one at which a payoff jumps cannot decide. Rounding is no gradient.
    sizes = np.linalg.norm(gradients, axis=2, keepdims=True)
    gradients = gradients / np.where(sizes > 1e-12, sizes, np.inf)
    return _mirrors(_leading(gradients)) if gradients.any() and (asked or _helps(gradients)) else np.zeros((0, 0))


@lru_cache(maxsize=16)
def _centres(pairs: int, count: int) -> Array:
    centres = np.random.default_rng(0).standard_normal((pairs, count))
    centres[0] = _OFFSET * np.eye(count)[0]
    return np.vstack([centres, -centres])


def _leading(gradients: Array) -> Array:
    _, weights, found = np.linalg.svd(gradients.reshape(-1, gradients.shape[-1]), full_matrices=False)
    found = found[weights > 0.03 * weights[0]][:_MOST_DIRECTIONS]
    # Rounded, so that two runs whose inputs differ a little keep the same paths, and can be differenced.
    return np.asarray(np.round(128 * found * np.sign(found[np.arange(len(found)), np.abs(found).argmax(axis=1), None])))


def _helps(gradients: Array) -> bool:
    """Whether gradients at other points lie in earlier draws once they are turned, and no estimate's in later ones."""
    lateness, turned = 1 - 1 / (1 + np.arange(gradients.shape[-1]) / 3), gradients.copy()
    halves = np.arange(gradients.shape[1]) % 2 == 0
    for half in (halves, ~halves):
        if (others := gradients[:, ~half]).any():
            turned[:, half] = gradients[:, half] @ np.linalg.qr(_leading(others).T, mode="complete")[0]
    before, after = ((own**2 @ lateness).sum(axis=1) for own in (gradients, turned))
    return bool(after.sum() <= before.sum() and (after <= 1.25 * before + 0.01 * gradients.shape[1]).all())

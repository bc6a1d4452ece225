"""Turns the first Sobol dimension, which is the most even, toward the direction in which one estimate varies most.

The turn is a reflection of the normal draws, so their law, and every mean, stays as it was.
"""

from collections.abc import Callable

import numpy as np

from hbeta.arrays import Array
from solvers.noise.noise import Noise, Sampler

_MOST_DIMENSIONS, _OFFSET, _STEP = 48, 1.5, 1e-4


def reflection(sampler: Sampler, values: Callable[[Noise], Array]) -> Array:
    """The unit normal of the mirror, from the estimate's gradients at a few points. Empty if it is flat there."""
    factors = sampler.factors
    count = factors * min(len(sampler.bridge.order), max(_MOST_DIMENSIONS // factors, 1))
    centres = _OFFSET * np.vstack([np.eye(count)[: min(factors, 3)], -np.eye(count)[: min(factors, 3)]])
    points = (centres[:, None] + _STEP * np.eye(count + 1, count, -1)).reshape(-1, count)
    noise = Noise(sampler, 0, len(points))
    noise.force_draws(points.T)
    found = values(noise)[: len(points)].reshape(len(centres), count + 1)
    gradients = found[:, 1:] - found[:, :1]
    if not gradients.any():
        return np.zeros(0)
    direction = np.linalg.svd(gradients, full_matrices=False)[2][0]
    normal = direction * np.copysign(1, direction[0]) + np.eye(count)[0]
    return np.asarray(normal / np.linalg.norm(normal))

"""Levy processes drawn from their ends inward, so that the first Sobol dimensions set the broad shape of a path.

Each gives (times, paths). `draw(k)` gives uniforms, of which the earlier ones are the more even.
"""

from collections.abc import Callable, Sequence
from itertools import count
from typing import TypeAlias

import numpy as np
from scipy import special

from hbeta.arrays import Array
from solvers.noise.bridge import Bridge

Draw: TypeAlias = Callable[[int], Array]
#: A gamma process is split by inversion this often. That is slow, so the later splits are pseudo-random.
_INVERTED = 1


def _splits(times: Array) -> list[list[int]]:
    """Each new position, with the known ones on its two sides."""
    return Bridge(times, [0]).order[1:].tolist()  # type: ignore[no-any-return]


def gamma_paths(
    sides: Sequence[tuple[float, float]], draw: Draw, generator: np.random.Generator, times: Array
) -> Array:
    """A sum of gamma processes, each with its shape a year and its signed scale."""
    found = []
    for side, (shape, scale) in enumerate(sides):
        end = special.gammaincinv(shape * (times[-1] - times[0]), draw(side))
        path = np.outer(np.arange(len(times)) > 0, end)
        for k, (new, left, right) in enumerate(_splits(times), 1):
            a, b = shape * (times[new] - times[left]), shape * (times[right] - times[new])
            inverts = k <= _INVERTED and min(a, b) > 0.01
            share = special.betaincinv(a, b, draw(k * len(sides) + side)) if inverts else generator.beta(a, b, len(end))
            path[new] = path[left] + share * (path[right] - path[left])
        found.append(scale * path)
    return np.asarray(np.sum(found, axis=0))


def _inverse_gaussian(a: float, rest: float, uniforms: Array) -> Array:
    """The time at which a Brownian motion with the drift `rest` first reaches a."""
    scores = np.linspace(-7, 7, 8001)
    x = (2 * a / (np.sqrt(scores**2 + 4 * a * rest) - scores)) ** 2
    reflected = np.exp(2 * a * rest + special.log_ndtr(-(rest * x + a) / np.sqrt(x)))
    below, above = special.ndtr(scores) + reflected, np.maximum(special.ndtr(-scores) - reflected, 1e-300)
    table = np.where(below < 0.5, special.ndtri(np.minimum(below, 0.5)), -special.ndtri(np.minimum(above, 0.5)))
    return np.asarray(np.exp(np.interp(special.ndtri(uniforms), table, np.log(x))))


def nig_paths(
    beta: float, delta: float, rest: float, draw: Draw, generator: np.random.Generator, times: Array
) -> Array:
    """A Brownian motion with drift, on an inverse Gaussian clock that is bridged as by Ribeiro and Webber."""
    normals = (special.ndtri(draw(k)) for k in count())
    first, end = next(normals), _inverse_gaussian(delta * (times[-1] - times[0]), rest, special.ndtr(next(normals)))
    clock, motion = (np.outer(np.arange(len(times)) > 0, own) for own in (end, np.sqrt(end) * first))
    for new, left, right in _splits(times):
        a, b = delta * (times[new] - times[left]), delta * (times[right] - times[new])
        shock, span = next(normals), np.maximum(clock[right] - clock[left], 0)
        score = next(normals) * np.sqrt(span)
        root = np.sqrt(score**2 + 4 * a * b) + np.abs(score)
        share = 1 / (1 + np.where(score > 0, root / (2 * a), 2 * b / root) ** 2)
        # The score's two signs give two splits. They are equally likely only at the middle of the interval.
        if abs(a - b) > 1e-9 * a:
            other = 1 / (1 + np.where(score > 0, 2 * b / root, root / (2 * a)) ** 2)
            chance = 2 * a * b / (a + b) / (b * share + a * (1 - share))
            share = np.where(generator.random(len(share)) < chance, share, other)
        clock[new] = clock[left] + share * span
        motion[new] = (
            motion[left] + share * (motion[right] - motion[left]) + np.sqrt(span * share * (1 - share)) * shock
        )
    return np.asarray(beta * clock + motion)

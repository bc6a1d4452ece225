"""Functions of one variable as polynomials on panels, which are halved until they fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np
from numpy.polynomial import polynomial

from hbeta.arrays import Array
from hbeta.element import gauss

#: From n points to values (rows, n).
Sampled: TypeAlias = Callable[[Array], Array]
#: A point this close to a break counts as lying on it.
SLACK = 1e-8
_MOST_PANELS = 20_000


def composite(edges: Array, count: int) -> tuple[Array, Array]:
    """Gauss points and weights, `count` on each panel."""
    at, weights = gauss(count)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * at).ravel(), (widths * weights).ravel()


def merged(edges: Array, points: Array, slack: float = SLACK) -> Array:
    """The edges with those of the points that lie inside, and clear of any edge and of each other."""
    points = np.unique(points)
    points = points[(points > edges[0]) & (points < edges[-1]) & (np.diff(points, prepend=-np.inf) > slack)]
    right = np.searchsorted(edges, points)
    return np.union1d(edges, points[np.minimum(edges[right] - points, points - edges[right - 1]) > slack])


@cache
def _to_powers(degree: int) -> Array:
    return np.asarray(np.linalg.inv(np.vander(2 * gauss(degree + 1)[0] - 1, increasing=True)).T)


@dataclass(frozen=True)
class Panels:
    """Rising panels from `lefts` to `rights`.

    `series` is (rows, panels, degree + 1): coefficients of the powers of a coordinate that runs from -1 to 1.
    """

    lefts: Array
    rights: Array
    series: Array

    @property
    def edges(self) -> Array:
        return np.append(self.lefts, self.rights[-1])

    @cached_property
    def widths(self) -> Array:
        return np.asarray(self.rights - self.lefts)

    def _sum(self, series: Array, panels: Array, points: Array) -> Array:
        """By Horner's rule. Here `series` has the power as its first axis."""
        local = 2 * (points - self.lefts[panels]) / self.widths[panels] - 1
        total = series[-1].take(panels, axis=1)
        for lower in series[-2::-1]:
            total *= local
            total += lower.take(panels, axis=1)
        return np.asarray(total)

    @cached_property
    def _by_power(self) -> Array:
        return np.ascontiguousarray(np.moveaxis(self.series, 2, 0))

    def on(self, panels: Array, points: Array) -> Array:
        """Each point's values by the polynomial of the panel given for it."""
        return self._sum(self._by_power, panels, points)

    def values(self, points: Array) -> Array:
        """At a break, the value to its right."""
        panels = np.searchsorted(self.lefts[1:], points + SLACK, side="right")
        return self.on(panels, np.maximum(points, self.lefts[panels]))

    @cached_property
    def _primitive(self) -> Array:
        series = polynomial.polyint(self.series, lbnd=-1, axis=2) * self.widths[:, None] / 2
        series[:, 1:, 0] += series[:, :-1].sum(axis=2).cumsum(axis=1)
        return np.ascontiguousarray(np.moveaxis(series, 2, 0))

    def integrals(self, points: Array) -> Array:
        """From the first edge."""
        return self._sum(self._primitive, np.searchsorted(self.lefts[1:], points, side="right"), points)


#: Given a trial fit, its values at the samples (rows, panels, samples) and its misses there (rows, panels), says which
#: panels to halve.
Judge: TypeAlias = Callable[[Panels, Array, Array], Array]


def fitted(function: Sampled, edges: Array, degree: int, judge: Judge, smallest: float = SLACK) -> Panels:
    """Interpolates at Gauss points, and tries the result just inside each panel's ends and at one more point."""
    lefts, rights = edges[:-1], edges[1:]
    kept: list[Panels] = []
    while len(lefts):
        widths, count = rights - lefts, len(lefts)
        inset = np.minimum(SLACK, widths / 100)
        trials = np.column_stack([lefts + inset, lefts + 0.381966 * widths, rights - inset])
        points = np.hstack([lefts[:, None] + widths[:, None] * gauss(degree + 1)[0], trials])
        values = function(points.ravel()).reshape(-1, *points.shape)
        # Taken from the first value, a constant stays exact.
        fit = Panels(lefts, rights, (values[..., :-3] - values[..., :1]) @ _to_powers(degree))
        fit.series[..., 0] += values[..., 0]
        tried = fit.on(np.repeat(np.arange(count), 3), trials.ravel()).reshape(-1, count, 3)
        halve = judge(fit, values, np.abs(tried - values[..., -3:]).max(axis=2)) & (widths > smallest)
        if 2 * int(halve.sum()) + sum(len(part.lefts) for part in kept) > _MOST_PANELS + len(edges):
            halve[:] = False
        kept.append(Panels(lefts[~halve], rights[~halve], fit.series[:, ~halve]))
        middles = (lefts[halve] + rights[halve]) / 2
        lefts, rights = np.sort(np.append(lefts[halve], middles)), np.sort(np.append(middles, rights[halve]))
    return joined(kept)


def joined(parts: list[Panels]) -> Panels:
    lefts, rights = np.concatenate([p.lefts for p in parts]), np.concatenate([p.rights for p in parts])
    order = np.argsort(lefts)
    return Panels(lefts[order], rights[order], np.concatenate([p.series for p in parts], axis=1)[:, order])

"""Quotes that lie far from their neighbours."""

import numpy as np

from hbeta.arrays import Array

#: As a share of the quote: how far it must lie from what its neighbours span. At an edge they span less surely.
_FAR, _AT_AN_EDGE, _MOST_NAMED = 0.08, 2.5, 20


def outliers(places: Array, values: Array) -> list[tuple[int, float]]:
    """Each one's row of `places`, with the value to expect. It must stand out along every axis that has neighbours."""
    left, found = np.arange(len(values)), list[tuple[int, float]]()
    while len(left) > 2 and len(found) < _MOST_NAMED:
        gaps, expected = np.stack([_along(places[left], values[left], axis) for axis in range(places.shape[1])], axis=1)
        least = np.nan_to_num(gaps.min(axis=0), posinf=0)
        if least.max() <= _FAR:
            break
        # A slip makes its neighbours look odd too, but it is the one that lies furthest from the typical quote.
        worst = int(np.argmax((least > _FAR) * np.abs(np.log(values[left] / np.median(values))) + 1e-9 * least))
        found.append((int(left[worst]), float(expected[gaps[:, worst].argmin(), worst])))
        left = np.delete(left, worst)
    return found


def _along(places: Array, values: Array, axis: int) -> Array:
    gaps, expected = np.full((2, len(values)), np.inf)
    lines = np.unique(np.nan_to_num(np.delete(places, axis, axis=1), nan=9), axis=0, return_inverse=True)[1].ravel()
    for line in np.unique(lines):
        own = np.flatnonzero((lines == line) & np.isfinite(places[:, axis]))
        if len(own) < 3:
            continue
        own = own[np.argsort(places[own, axis])]
        x, y = places[own, axis], np.log(values[own])
        first, last = (
            y[a] + (y[a] - y[b]) * min((x[k] - x[a]) / (x[a] - x[b]), 2) for k, a, b in ((0, 1, 2), (-1, -2, -3))
        )
        before, after = np.append(first, y[:-1]), np.append(y[1:], last)
        gaps[own] = np.abs(y - np.clip(y, np.minimum(before, after), np.maximum(before, after)))
        gaps[own[[0, -1]]] /= _AT_AN_EDGE
        expected[own] = np.exp((before + after) / 2)
    return np.array([gaps, expected])

"""A future value as a function of a few features of the state, by least squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from hbeta.arrays import Array


class _Size(NamedTuple):
    """How many terms a basis has.

    A component counts if it holds a `share` of its group's variance. There are at most `of_a_group` from one group and
    `components` in all. Cubes are taken of the first `cubed`, and fourth powers of the first `quartic`. `knots` are
    the quantiles of the index at which its spline bends.
    """

    share: float
    of_a_group: int
    components: int
    cubed: int
    quartic: int
    knots: tuple[float, ...]


_USUAL = _Size(2e-4, 4, 10, 5, 0, (0.04, 0.15, 0.3, 0.5, 0.7, 0.85, 0.96))
#: Against which the error of the usual one is measured.
_LARGER = _Size(2e-5, 5, 12, 5, 2, (0.01, 0.04, 0.09, 0.15, 0.22, 0.3, 0.5, 0.7, 0.78, 0.85, 0.91, 0.96, 0.99))


def least_squares(terms: Array, targets: Array, weights: Array | None = None, ridge: float = 1e-9) -> Array:
    """`terms` and `targets` have the paths on their last axis. A slight ridge settles terms that repeat each other."""
    weighted = terms if weights is None else terms * weights
    gram = weighted @ terms.T
    return np.asarray(np.linalg.solve(gram + np.diag(ridge * np.diag(gram) + 1e-30), weighted @ targets.T).T)


def _components(features: Array, sizes: Sequence[int], limits: _Size) -> Array:
    """Rows that give each group's principal components with unit variance: all the first ones, then the second."""
    found, first = [], 1
    for size in sizes:
        own = slice(first, first := first + size)
        variances, vectors = np.linalg.eigh(np.atleast_2d(np.cov(features[own], bias=True)))
        least = max(limits.share * variances[-1], 1e-20 * np.mean(features[own] ** 2))
        for rank, k in enumerate(np.flatnonzero(variances > least)[::-1][: limits.of_a_group]):
            row = np.zeros(len(features))
            row[own] = vectors[:, k] / np.sqrt(variances[k])
            found.append((rank, row))
    rows = [row for _, row in sorted(found, key=lambda pair: pair[0])]
    return np.reshape(rows[: limits.components], (-1, len(features)))


@dataclass(eq=False)
class Basis:
    """Polynomials in the features' components, and splines in one index, along which the value bends most.

    `rows` give the index and the components from the features less their `centre`. Each is kept within its `limits`.
    `powers` list the components in each product, and the first `crossed` are also multiplied by shapes of the index.
    """

    centre: Array
    rows: Array
    limits: Array
    knots: Array
    powers: Sequence[Sequence[int]]
    crossed: int

    @classmethod
    def of(cls, features: Array, sizes: Sequence[int], guide: Array | None = None, larger: bool = False) -> Basis:
        """Return the basis for a sample of features, (features, paths), with more terms if `larger`.

        `sizes` are those of the groups of features after the first. That is the index, unless a `guide` is given: then
        the index is the guide's linear fit.
        """
        size = _LARGER if larger else _USUAL
        centre = features.mean(axis=1, keepdims=True)
        components = _components(features, sizes, size)
        count = len(components)
        index = np.eye(len(features))[0]
        if guide is not None and count:
            index = least_squares(components @ (features - centre), guide - np.mean(guide)) @ components
        spread = np.std(index @ features)
        rows = np.vstack([index / spread if spread > 1e-10 * np.abs(index @ centre)[0] else 0 * index, components])
        seen = rows @ (features - centre)
        # Polynomials run wild where few paths went.
        limits = np.quantile(seen, [0.0002, 0.9998], axis=1)[..., None]
        knots = np.unique(np.quantile(seen[0], size.knots))[:, None]
        # Each term needs some dozens of paths.
        degree = 4 if features.shape[1] >= 2000 else 2 if features.shape[1] >= 400 else 1
        pools = [count, count, min(count, size.cubed), min(count, size.quartic)][:degree]
        powers = [own for k, pool in enumerate(pools, 1) for own in combinations_with_replacement(range(pool), k)]
        return cls(centre, rows, limits, knots, powers, min(count, 3) if degree > 2 else 0)

    def coordinates(self, features: Array) -> Array:
        """The index, then the components."""
        return np.asarray(self.rows @ (features - self.centre))

    def __call__(self, features: Array) -> Array:
        """(terms, paths)."""
        raw = self.coordinates(features)
        z, knots = np.clip(raw, *self.limits), len(self.knots)
        terms = np.empty((3 + knots + len(self.powers) + 3 * self.crossed, features.shape[1]))
        terms[0], terms[1], terms[2] = 1, raw[0], z[0] ** 2
        terms[3 : 3 + knots] = np.maximum(z[0] - self.knots, 0) ** 2
        places, row = dict[tuple[int, ...], int]({(): 0}), 3 + knots
        for power in map(tuple, self.powers):
            np.multiply(terms[places[power[:-1]]], z[1 + power[-1]], out=terms[row])
            places[power], row = row, row + 1
        for shape in (z[0], terms[3 + knots // 3], terms[3 + 2 * knots // 3]):
            np.multiply(z[1 : 1 + self.crossed], shape, out=terms[row : (row := row + self.crossed)])
        return terms


@dataclass(eq=False)
class Regression:
    """`scale` is the standard deviation of what it predicts."""

    basis: Basis
    coefficients: Array
    scale: float

    def at(self, features: Array) -> Array:
        return np.asarray(self.coefficients @ self.basis(features))

    @classmethod
    def unpacked(cls, data: dict[str, Any]) -> Regression:
        """Return it from what `dataclasses.asdict` gave."""
        return cls(Basis(**data["basis"]), data["coefficients"], data["scale"])


def hedged(basis: Basis, features: Array, terms: Array, values: Array, later: Array) -> Array:
    """The values, less what the surprises in the `later` coordinates explain. Their conditional mean stays."""
    if features.shape[1] < 2000 or not len(later):
        return values
    surprises = later - least_squares(terms, later) @ terms
    squares = np.array([a * b for a, b in combinations_with_replacement(surprises[:3], 2)])
    squares -= least_squares(terms, squares) @ terms
    now = basis.coordinates(features)
    shapes = [np.ones(len(values)), *(np.tanh(2 * (now[0] - at)) for at in (-1, 0, 1)), *np.tanh(now[1:4] / 2)]
    hedges = np.vstack([*(surprises * shape for shape in shapes), *(squares * shape for shape in shapes[:4])])
    amounts = least_squares(np.vstack([terms, hedges]), values)[len(terms) :]
    return np.asarray(values - amounts @ hedges)

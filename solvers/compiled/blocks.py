"""Linear maps between blocks of rows of one work array. Each is given the first row of both."""

from collections.abc import Callable
from functools import cache

import numpy as np

from hbeta.arrays import Array
from solvers.compiled import access, lanes
from solvers.compiled.access import store
from solvers.compiled.cache import inline


@cache
def maps(degree: int, packed: bool) -> dict[str, Callable[..., None]]:
    """By a sparse matrix, the integral up to each node of the curves in `count` rows, and that one's transpose.

    `weights` is (cells, degree, degree + 1): from a cell's start to each of its later nodes.
    """
    load, splat = (access.load_pack, lanes.splat_pack) if packed else (access.load, lanes.splat)

    def multiply(
        work: Array, source: int, target: int, count: int, first: int, starts: Array, columns: Array, entries: Array
    ) -> None:
        """By the `count` rows of a sparse matrix from its row `first`."""
        for row in range(count):
            total = splat(0.0)
            for k in range(np.uint64(starts[np.uint64(first + row)]), np.uint64(starts[np.uint64(first + row + 1)])):
                total += entries[np.uint64(k)] * load(work, source + columns[np.uint64(k)])
            store(work, target + row, total)

    def integral(work: Array, source: int, target: int, count: int, weights: Array) -> None:
        for start in range(0, count, len(weights) * degree + 1):
            before = total = splat(0.0)
            store(work, target + start, before)
            for cell in range(len(weights)):
                first = start + cell * degree
                for k in range(degree):
                    total = weights[cell, k, 0] * load(work, source + first)
                    for m in range(1, degree + 1):
                        total += weights[cell, k, m] * load(work, source + first + m)
                    total += before
                    store(work, target + first + k + 1, total)
                before = total

    def integral_t(work: Array, source: int, target: int, count: int, weights: Array) -> None:
        for start in range(0, count, len(weights) * degree + 1):
            beyond = shared = splat(0.0)
            for back in range(len(weights)):
                cell = np.uint64(len(weights) - 1 - back)
                first = start + (len(weights) - 1 - back) * degree
                beyond += load(work, source + first + degree)
                for down in range(degree + 1):
                    m = degree - down
                    total = weights[cell, degree - 1, m] * beyond
                    for k in range(degree - 1):
                        total += weights[cell, k, m] * load(work, source + first + k + 1)
                    if down == 0:
                        total += shared
                    store(work, target + first + m, total)
                shared = load(work, target + first)
                for k in range(degree - 1):
                    beyond += load(work, source + first + k + 1)

    return {own.__name__: inline(own, degree, packed) for own in (multiply, integral, integral_t)}

"""The Brownian bridge: the first dimensions, where Sobol points are best, set the broad shape of a path."""

from collections import deque

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.access import load, load_ahead, store
from solvers.compiled.cache import kernel
from solvers.compiled.lanes import WIDTH, normal_quantile, splat


class Bridge:
    """The order in which to fill in `times`, given the path at the `known` positions, of which 0 is one.

    With `rates` of variance for each interval, it runs on their clock, and its increments are then scaled back.
    """

    def __init__(self, times: Array, known: list[int], rates: Array | None = None) -> None:
        self._scales = None if rates is None else rates[:, None, None] ** -0.5
        times = times if rates is None else np.append(0, np.cumsum(rates * np.diff(times)))
        last = len(times) - 1
        order = [] if known[-1] == last else [(last, known[-1], known[-1])]
        ends = sorted({*known, last})
        gaps = deque(zip(ends, ends[1:]))
        while gaps:
            left, right = gaps.popleft()
            if right - left > 1:
                middle = (left + right) // 2
                if rates is not None:
                    middle = left + 1 + int(np.abs(times[left + 1 : right] - (times[left] + times[right]) / 2).argmin())
                order.append((middle, left, right))
                gaps += [(left, middle), (middle, right)]
        if rates is not None:
            order[1:] = sorted(order[1:], key=lambda own: times[own[1]] - times[own[2]])
        self.order = np.array(order, dtype=np.int64).reshape(-1, 3)
        new, before, after = times[self.order.T]
        share = np.divide(new - before, after - before, out=np.zeros(len(order)), where=after > before)
        self.weights = np.column_stack([share, np.sqrt((new - before) * (1 - share))])

    def fill(self, path: Array, draws: Array, normals: int = 0) -> None:
        """`path` is (times, factors, paths). `draws` has a row for each new time and factor.

        The first `normals` rows are normal already, and the rest uniform.
        """
        _fill(path, draws, self.order, self.weights, normals // path.shape[1])
        if self._scales is not None:
            np.cumsum(np.diff(path, axis=0) * self._scales, axis=0, out=path[1:])


@kernel
def reflect(draws: Array, mirrors: Array, angles: Array) -> None:
    """Makes normals of the first uniforms, and reflects them in the planes with these unit normals, in turn.

    `angles` are the inner products of those.
    """
    count, paths = mirrors.shape[1], draws.shape[1]
    # The rows of `draws` may lie a power of two apart, and so push each other out of the cache.
    normals, moves = np.empty((count, WIDTH)), np.empty((len(mirrors), WIDTH))
    for p in range(0, paths, WIDTH):
        for k in range(count):
            store(normals, k, normal_quantile(load_ahead(draws, k, p)))
        # Each reflection sees the earlier ones through the planes' angles, so the draws are written only once.
        for j in range(len(mirrors)):
            total = splat(0.0)
            for k in range(count):
                total += mirrors[j, k] * load(normals, k)
            for i in range(j):
                total += angles[j, i] * load(moves, i)
            store(moves, j, -2.0 * total)
        for k in range(count):
            total = load(normals, k)
            for j in range(len(mirrors)):
                total += mirrors[j, k] * load(moves, j)
            store(draws, k, p, total)


@kernel
def _fill(path: Array, draws: Array, order: Array, weights: Array, ready: int) -> None:
    _, factors, paths = path.shape
    for k in range(len(order)):
        new, left, right = order[k, 0], order[k, 1], order[k, 2]
        for j in range(factors):
            for p in range(0, paths, WIDTH):
                start, draw = load(path, left, j, p), load(draws, k * factors + j, p)
                mean = start + weights[k, 0] * (load(path, right, j, p) - start)
                store(path, new, j, p, mean + weights[k, 1] * (draw if k < ready else normal_quantile(draw)))

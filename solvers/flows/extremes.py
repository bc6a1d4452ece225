"""The true minimum and the size of every path's curves."""

from typing import Any

import numpy as np
from scipy import sparse

from hbeta.arrays import Array
from hbeta.axis import Axis
from solvers.compiled.access import load, load_ahead, store
from solvers.compiled.cache import inline, kernel
from solvers.compiled.lanes import WIDTH, some, splat, where
from solvers.compiled.linear import Rows, row_times
from solvers.compiled.memory import scratch

_DEPTH, _MOST_SPLITS = 64, 2000


class Extremes:
    """The compiled counterpart of `Function.minimum`, for separate curves or, with `across`, for a surface."""

    def __init__(self, axis: Axis, across: Axis | None, count: int) -> None:
        self._along = Rows(axis.bernstein).parts
        self._across = Rows(across.bernstein if across else sparse.eye_array(count, format="csr")).parts
        self._degrees = (across.degree if across else 0, axis.degree)

    def __call__(self, curves: Array, ceiling: Array, count: int) -> tuple[Array, float, float]:
        """Each path's minimum, exact wherever that is under its ceiling.

        Then, over the first `count` paths: the least of those, and the largest mean square of the nodal values.
        """
        found, work = np.empty((2, len(ceiling))), scratch("bernstein", 2, *curves.shape[:2], WIDTH)
        least, largest = _scan(curves, *self._along, *self._across, *self._degrees, ceiling, count, found, work)
        return found[0], least, largest


@inline
def _halve(stack: Array, top: int, start: int, stride: int, degree: int) -> None:
    """De Casteljau along one line of patch `top`: it keeps the right half, and the patch above gets the left."""
    stack[top + 1, start] = stack[top, start]
    for level in range(1, degree + 1):
        for at in range(start, start + (degree - level + 1) * stride, stride):
            stack[top, at] = (stack[top, at] + stack[top, at + stride]) / 2
        stack[top + 1, start + level * stride] = stack[top, start]


@inline
def _refine(stack: Array, rows: int, columns: int, best: float, ceiling: float) -> Any:
    """The minimum of the patch stack[0], by subdivision, if it is under both `best` and `ceiling`."""
    size, top, scale = rows * columns, 0, 0.0
    for at in range(size):
        scale = max(scale, abs(stack[0, at]))
    for _ in range(_MOST_SPLITS):
        bound, bend_along, bend_across = np.inf, 0.0, 0.0
        for at in range(size):
            here = stack[top, at]
            bound = min(bound, here)
            if at % columns > 1:
                bend_along = max(bend_along, abs(here - 2 * stack[top, at - 1] + stack[top, at - 2]))
            if at >= 2 * columns:
                bend_across = max(bend_across, abs(here - 2 * stack[top, at - columns] + stack[top, at - 2 * columns]))
        best = min(best, stack[top, 0], stack[top, columns - 1], stack[top, size - columns], stack[top, size - 1])
        if not bound < min(best, ceiling) - 1e-13 * scale or top == _DEPTH - 1:
            top -= 1
            if top < 0:
                break
            continue
        along = bend_along >= bend_across
        for line in range(rows if along else columns):
            _halve(
                stack, top, line * columns if along else line, 1 if along else columns, (columns if along else rows) - 1
            )
        top += 1
    return best


@kernel
def _scan(
    curves: Array,
    starts: Array,
    columns: Array,
    entries: Array,
    eta_starts: Array,
    eta_columns: Array,
    eta_entries: Array,
    q: int,
    p: int,
    ceiling: Array,
    real: int,
    found: Array,
    work: Array,
) -> tuple[float, float]:
    lowest, squares = found[0], found[1]
    count, nodes, paths = curves.shape
    along, both = work[0], work[1 if q else 0]
    stack, bounds = np.empty((_DEPTH, (q + 1) * (p + 1))), np.empty(WIDTH)
    for block in range(0, paths, WIDTH):
        total, best, floor = splat(0.0), splat(np.inf), splat(np.inf)
        wanted = some(load(ceiling, block) > -np.inf)
        for i in range(count):
            for k in range(nodes):
                value = load_ahead(curves, i, k, block)
                total, best = total + value * value, where(value < best, value, best)
                if wanted:
                    coefficient = row_times(starts, columns, entries, k, curves, i, block)
                    floor = where(coefficient < floor, coefficient, floor)
                    store(along, i, k, coefficient)
        for i in range(count if q and wanted else 0):
            for k in range(nodes):
                coefficient = splat(0.0)
                for entry in range(np.uint64(eta_starts[i]), np.uint64(eta_starts[i + 1])):
                    coefficient += eta_entries[entry] * load(along, eta_columns[entry], k)
                floor = where(coefficient < floor, coefficient, floor)
                store(both, i, k, coefficient)
        store(squares, block, total * (1 / (count * nodes)))
        store(lowest, block, best)
        if not some((floor < best) * (floor < load(ceiling, block))):
            continue
        for i in range(0, count - q, max(q, 1)):
            for k in range(0, nodes - p, p):
                floor = splat(np.inf)
                for a in range(i, i + q + 1):
                    for b in range(k, k + p + 1):
                        coefficient = load(both, a, b)
                        floor = where(coefficient < floor, coefficient, floor)
                store(bounds, 0, floor)
                for lane in range(WIDTH):
                    path = block + lane
                    if bounds[lane] < min(lowest[path], ceiling[path]):
                        for at in range((q + 1) * (p + 1)):
                            stack[0, at] = both[i + at // (p + 1), k + at % (p + 1), lane]
                        lowest[path] = _refine(stack, q + 1, p + 1, lowest[path], ceiling[path])
    least, largest = np.inf, 0.0
    for path in range(real):
        least, largest = min(least, lowest[path]), max(largest, squares[path] if squares[path] < np.inf else np.inf)
    return least, largest

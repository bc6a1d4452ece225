"""The kernels of contagion: the quadrature over sizes of losses, the drift that it gives, and the dead cells."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from hbeta.arrays import Array
from hbeta.element import element_of
from solvers.compiled.access import load_part as load
from solvers.compiled.access import load_part_ahead as load_ahead
from solvers.compiled.access import store
from solvers.compiled.cache import inline, kernel
from solvers.compiled.lanes import PART, absolute, exp, maximum, minimum, some, where
from solvers.compiled.lanes import splat_part as splat
from solvers.formulas.codegen import define

#: What the compensator does with `change`: nothing, store what it adds, or read the curves as moved by it.
UNUSED, STORED, AHEAD = range(3)
_TERMS = 10


@kernel
def quadrature(
    short: Array,
    loss: Array,
    low: float,
    high: float,
    nodes: Array,
    slopes: Array,
    rule: Array,
    points: Array,
    lagrange: Array,
    marks: Array,
    out: Array,
) -> None:
    """out[q, i]: the integral of the Lagrange polynomial q times the density of losses, from L to node i.

    Only losses of a size from `low` to `high` count. marks[q, i] is the size at which that polynomial is one.
    """
    count, size, paths = out.shape
    degree = len(slopes)
    density, below, moments = np.empty((degree, PART)), np.empty((count, PART)), np.empty((count, PART))
    for p in range(0, paths, PART):
        level, top = load(loss, p) + low, load(loss, p) + high
        for k in range(count):
            store(below, k, splat(0.0))
        for first in range(0, size - 1, degree):
            left, scaled = nodes[first], 1 / (nodes[first + degree] - nodes[first])
            for k in range(degree):
                total = splat(0.0)
                for j in range(degree + 1):
                    total -= slopes[k, j] * scaled * load(short, first + j, p)
                store(density, k, total)
            start, alive = maximum(level, left), (level < nodes[first + degree]) * (top > left)
            for i in range(first, first + degree + 1):
                end = minimum(top, nodes[i])
                if low > 0:
                    end = maximum(end, level)
                length, reach = (end - start) * alive, end - level
                for k in range(count):
                    store(moments, k, load(below, k))
                for g in range(rule.shape[1] if some(length) else 0):
                    y, term = start + length * rule[0, g], splat(0.0)
                    local, past = (y - left) * scaled, y - level
                    for k in range(degree):
                        term = term * local + load(density, degree - 1 - k)
                    term *= length * rule[1, g]
                    for k in range(count):
                        store(moments, k, load(moments, k) + term)
                        term *= past
                if i == first + degree:
                    for k in range(count):
                        store(below, k, load(moments, k))
                    if i < size - 1:
                        continue  # the next cell sets the node that they share
                inverse, scale = where(absolute(reach) > 1e-12, 1.0 / reach, 0.0), splat(1.0)
                for k in range(1, count):
                    scale *= inverse
                    store(moments, k, load(moments, k) * scale)
                for q in range(count):
                    total = splat(0.0)
                    for k in range(count):
                        total += lagrange[q, k] * load(moments, k)
                    store(out, q, i, p, total)
                    store(marks, q, i, p, low + points[q] * reach)


@inline
def _summed(exponents: Array, scales: Array, weights: Array, i: int, p: int) -> None:
    """Replaces each exponent I by the sum over q of weights[q] scales[q] exp(-scales[q] I)."""
    for k in range(len(exponents)):
        total, exponent = splat(0.0), load(exponents, k)
        for q in range(len(weights)):
            scale = load(scales, q, i, 0, p)
            total += load(weights, q, i, p) * scale * exp(-scale * exponent)
        store(exponents, k, total)


def _by_series(terms: int) -> Callable[..., None]:
    """The same sum as one power series."""
    factors = np.array([(-1) ** n / math.factorial(n) for n in range(terms)])

    def by_series(exponents: Array, scales: Array, weights: Array, i: int, p: int, series: Array) -> None:
        for q in range(len(weights)):
            scale, term = load(scales, q, i, 0, p), load(weights, q, i, p)
            for n in range(terms):
                term *= scale
                store(series, n, (load(series, n) if q else splat(0.0)) + factors[n] * term)
        # Two nodes at a time, since each product waits for the one before.
        for k in range(0, len(exponents), 2):
            other = min(k + 1, len(exponents) - 1)
            first = second = load(series, terms - 1)
            for n in range(1, terms):
                coefficient = load(series, terms - 1 - n)
                first, second = first * load(exponents, k) + coefficient, second * load(exponents, other) + coefficient
            store(exponents, k, first)
            store(exponents, other, second)

    return inline(by_series, terms)


#: They are good to 1e-8 for exponents up to 0.7, and to 2e-9 for those up to 0.1.
_long_series, _short_series = _by_series(_TERMS), _by_series(6)


@cache
def compensator(source: str, degree: int) -> Callable[..., None]:
    """`source` defines the size of a loss's jump at one node, but for its scale."""
    size_at, running = inline(define(source, splat=splat), source), element_of(degree).running_integral

    def compensate(
        curves: Array,
        riskfree: int,
        tables: Array,
        scales: Array,
        weights: Array,
        widths: Array,
        share: float,
        out: Array,
        change: Array,
        use: int,
    ) -> None:
        """out -= share times the sum over q of weights[q] delta exp(-I delta), with delta = scales[q] size.

        `out` may be the curves, since the risk-free one is the last.
        """
        count, nodes, paths = curves.shape
        sizes, integral, series = np.empty((nodes, PART)), np.empty((nodes, PART)), np.empty((_TERMS, PART))
        floor = curves[riskfree] + change[riskfree] if use == AHEAD else curves[riskfree]
        for i in range(count):
            for p in range(0, paths, PART):
                if not some(load(weights, 0, i, p)):
                    for k in range(nodes if use == STORED else 0):
                        store(change, i, k, p, splat(0.0))
                    continue
                for k in range(nodes):
                    h = load_ahead(curves, i, k, p)
                    if use == AHEAD:
                        h += load_ahead(change, i, k, p)
                    store(sizes, k, size_at(h, load(floor, k, p), tables, i, k))
                reach = largest = before = splat(0.0)
                store(integral, 0, before)
                for cell in range(len(widths)):
                    for k in range(1, degree + 1):
                        total = splat(0.0)
                        for j in range(degree + 1):
                            total += running[k, j] * load(sizes, cell * degree + j)
                        total = before + widths[cell] * total
                        store(integral, cell * degree + k, total)
                        reach = where(absolute(total) > reach, absolute(total), reach)
                    before = total
                for q in range(len(weights)):
                    largest = maximum(largest, absolute(load(scales, q, i, 0, p)))
                if some(reach * largest > 0.7):
                    _summed(integral, scales, weights, i, p)
                elif some(reach * largest > 0.1):
                    _long_series(integral, scales, weights, i, p, series)
                else:
                    _short_series(integral, scales, weights, i, p, series)
                for k in range(nodes):
                    gain = -share * load(sizes, k) * load(integral, k)
                    store(out, i, k, p, load_ahead(out, i, k, p) + gain)
                    if use == STORED:
                        store(change, i, k, p, gain)

    return kernel(compensate, source, degree)


@kernel
def level_dead(curves: Array, loss: Array, vertices: Array, degree: int) -> None:
    """Gives the cells below each path's loss the values at the start of its first live one."""
    for path in range(len(loss)):
        cell = 0
        while cell < len(vertices) - 2 and vertices[cell + 1] <= loss[path]:
            cell += 1
        for i in range(cell * degree):
            for k in range(curves.shape[1]):
                curves[i, k, path] = curves[cell * degree, k, path]

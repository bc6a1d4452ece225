"""Losses that move the surface, and the drift that pays for that.

At the level eta the drift is minus the integral, over losses z up to eta - L, of delta exp(-I delta) times the density
of losses. The integrand is replaced by its polynomial through a few Gauss points in z, and that is integrated against
the density exactly. Below L, in the cell that holds L, the same formula continues the drift smoothly.
A size that breaks in z has such a polynomial on each stretch between its breaks.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.element import element_of, gauss
from solvers.compiled.access import load_part as load
from solvers.compiled.access import load_part_ahead as load_ahead
from solvers.compiled.access import store
from solvers.compiled.cache import kernel
from solvers.compiled.lanes import PART, absolute, exp, maximum, minimum, some, where
from solvers.compiled.lanes import splat_part as splat
from solvers.compiled.memory import plain, scratch
from solvers.flows.drift import drifting
from solvers.flows.fields import Field
from solvers.flows.flow import Action, Drift, Flow, Span
from solvers.flows.jumps import jump_by
from solvers.flows.state import State
from solvers.formulas.algebra import separate
from solvers.formulas.tree import ONE, call, evaluate, name
from solvers.models.loss.flows.losses import LOSS, Losses, monomials
from solvers.noise.noise import Noise

_COUNTS, _TOLERANCE, _TERMS = (2, 3, 4, 6, 8), 1e-4, 10
_MOST_BREAKS = 32


class Contagion(Flow):
    """dh = sum delta(z) - dt int_0^(eta - L) delta exp(-I delta) nu(dz), where nu is the density of losses of size z.

    delta is (eta nodes, nodes, paths), and the quadrature's weights are (points, eta nodes, paths). Without `losses`
    only the drift is run. `error` is the quadrature's relative error at the initial state. With `levels_dead`, cells
    below the loss take the values of the first live one.
    """

    name = "contagion"
    blow_up_cause = "each loss multiplies the spreads, which brings on the next; weaken the contagion or cap it"

    def __init__(
        self, size: Field, across: Axis, pool: bool, start: State, losses: Losses | None, levels_dead: bool
    ) -> None:
        self.fields, self._across, self._pool, self._losses = [size], across, pool, losses
        self._levels_dead = levels_dead
        below = size.at(0.0)(start, None, -0.01)
        # A size such as sqrt(z) cannot be continued below the present loss, so it is mirrored there.
        tree = size.tree if np.isfinite(below).all() else size.tree.at(z=call("abs", name("z")))
        rest, of_mark = separate(tree, lambda node: "z" in node.names)
        self._separate = of_mark.names <= {"z", "t", "eta", "loss"} and not of_mark.opaque
        self._size, self._of_mark = (size.like(rest), of_mark) if self._separate else (size.like(tree), ONE)
        line = size.scope.line(size.tree, "z", 0, 1)
        breaks = line.panels(np.array([0.0, 1.0]), _COUNTS[-1] - 1, 1e-3)[1:-1] if line else np.zeros(0)
        #: Whether some breaks in z have no stretch of their own. In a pool they may fall on a loss, on either side.
        self.blurred = len(breaks) > (0 if pool else _MOST_BREAKS)
        self._stretches = list(pairwise([0.0, *(() if self.blurred else breaks.tolist()), math.inf]))
        drifts = {count: self._at_start(start, count) for count in (*_COUNTS, 10)}
        scale = max(np.abs(drifts[10]).max(), 1e-12)
        errors = {count: float(np.abs(drifts[count] - drifts[10]).max() / scale) for count in _COUNTS}
        self.count = next((count for count in _COUNTS if errors[count] < _TOLERANCE), _COUNTS[-1])
        self.error = errors[self.count]

    def _at_start(self, start: State, count: int) -> Array:
        state, rate = start.copy(), State(start.layout, np.zeros(start.data.shape))
        # The second path has wider spreads, as it will after some losses.
        state.curves[..., 1] += 2 * (state.curves[..., 1] - state.curves[-1, :, 1])
        with np.errstate(all="ignore"):
            self._drift(0.0, count)(state, rate)
        self.fields[0].require_finite(rate.curves[..., :2], 0.0)
        return rate.curves[..., :2]

    def drift(self, t: float) -> Drift:
        return self._drift(t, self.count)

    def _drift(self, t: float, count: int) -> Drift:
        across, size, scope = self._across, self._size.at(t), self._size.scope
        nodes, axis, shares = plain(across.nodes), scope.layout.axis, gauss(count)[0]
        slopes = plain(np.arange(1, across.degree + 1)[:, None] * monomials(across)[1:])
        rule = (np.ones(1), np.ones(1)) if self._pool else tuple(map(plain, gauss((across.degree + count) // 2)))
        lagrange = plain(np.linalg.inv(np.vander(shares, increasing=True)).T)
        compensate = _compensator(axis.degree)

        def stretch(state: State, rate: State, low: float, high: float) -> None:
            weights = scratch("loss weights", count, len(nodes), state.paths)
            _weights(state.curves, state[LOSS], low, high, nodes, slopes, rule[0], rule[1], lagrange, weights)
            reach = np.clip(nodes[:, None, None] - state[LOSS], low or -math.inf, high) - low
            marks = low + shares[:, None, None, None] * reach
            work = scratch("jump size", *scope.shape, state.paths)
            if self._separate:
                scales = plain(evaluate(self._of_mark, scope.lookup(state, t, marks)), marks.shape)
                compensate(size(state, work), scales, weights, axis.widths, rate.curves)
                return
            for k in range(count):
                compensate(
                    size(state, work, marks[k]), np.ones(marks[:1].shape), weights[k : k + 1], axis.widths, rate.curves
                )

        def drift(state: State, rate: State) -> None:
            for low, high in self._stretches:
                stretch(state, rate, low, high)

        return drift

    def prepare(self, span: Span) -> Action:
        move, losses, across = jump_by(list(self.fields), None, span.clock), self._losses, self._across
        today = self._size.scope.today
        assert today

        def jump(state: State, marks: Array) -> None:
            move(state, marks)
            if self._levels_dead:
                # No drift holds dead cells back, so they are levelled before they can explode.
                first = across.degree * across.locate(np.minimum(state[LOSS] + marks, 1))[0]
                edge = state.curves[first, :, np.arange(state.paths)].T
                state.curves[:] = np.where(np.arange(across.size)[:, None, None] < first, edge, state.curves)

        def events(state: State, noise: Noise) -> None:
            if losses:
                losses.run(state, noise, span, partial(today.short_end, state, span.start, span.end, span.clock), jump)

        return drifting(self.drift(span.clock), span, events)


@kernel
def _weights(
    curves: Array,
    loss: Array,
    low: float,
    high: float,
    nodes: Array,
    slopes: Array,
    at: Array,
    shares: Array,
    lagrange: Array,
    out: Array,
) -> None:
    """out[q, i]: the integral of the Lagrange polynomial q times the density of losses, from L to node i.

    Only losses of a size from `low` to `high` count.
    """
    count, size, paths = out.shape
    degree = len(slopes)
    density, below, moments = np.empty((degree, PART)), np.empty((count, PART)), np.empty((count, PART))
    for p in range(0, paths, PART):
        level, top = load(loss, p) + low, load(loss, p) + high
        below[:] = 0
        for first in range(0, size - 1, degree):
            left, width = nodes[first], nodes[first + degree] - nodes[first]
            for k in range(degree):
                total = splat(0.0)
                for j in range(degree + 1):
                    total -= slopes[k, j] / width * load(curves, first + j, 0, p)
                store(density, k, total)
            start, alive = maximum(level, left), (level < nodes[first + degree]) * (top > left)
            for i in range(first, first + degree + 1):
                end = minimum(top, nodes[i])
                if low > 0:
                    end = maximum(end, level)
                length, reach = (end - start) * alive, end - level
                for k in range(count):
                    store(moments, k, load(below, k))
                for g in range(len(at)):
                    y, term = start + length * at[g], splat(0.0)
                    for k in range(degree - 1, -1, -1):
                        term = term * ((y - left) * (1 / width)) + load(density, k)
                    term *= length * shares[g]
                    for k in range(count):
                        store(moments, k, load(moments, k) + term)
                        term *= y - level
                inverse, scale = where(absolute(reach) > 1e-12, 1.0 / reach, 0.0), splat(1.0)
                for k in range(count):
                    if i == first + degree:
                        store(below, k, load(moments, k))
                    store(moments, k, load(moments, k) * scale)
                    scale *= inverse
                for q in range(count):
                    total = splat(0.0)
                    for k in range(count):
                        total += lagrange[q, k] * load(moments, k)
                    store(out, q, i, p, total)


@cache
def _compensator(degree: int) -> Callable[..., None]:
    running = element_of(degree).running_integral

    def compensate(sizes: Array, scales: Array, weights: Array, widths: Array, out: Array) -> None:
        """out -= the sum over q of weights[q] delta exp(-I delta), with delta = scales[q] sizes."""
        curves, nodes, paths = sizes.shape
        integral, series = np.empty((nodes, PART)), np.empty((_TERMS, PART))
        for i in range(curves):
            for p in range(0, paths, PART):
                if not some(load(weights, 0, i, p)):
                    continue
                reach = largest = before = splat(0.0)
                store(integral, 0, before)
                for cell in range(len(widths)):
                    for k in range(1, degree + 1):
                        total = splat(0.0)
                        for j in range(degree + 1):
                            total += running[k, j] * load(sizes, i, cell * degree + j, p)
                        total = before + widths[cell] * total
                        store(integral, cell * degree + k, total)
                        reach = where(absolute(total) > reach, absolute(total), reach)
                    before = total
                series[:] = 0
                for q in range(len(weights)):
                    scale = load(scales, q, i, 0, p)
                    term, largest = (
                        load(weights, q, i, p) * scale,
                        maximum(largest, absolute(scale)),
                    )
                    for n in range(_TERMS):
                        store(series, n, load(series, n) + term)
                        term *= scale * (-1 / (n + 1))
                # While the exponents are small, the sum over q is one short power series, good to 1e-8.
                small = not some(reach * largest > 0.7)
                for k in range(nodes):
                    total, exponent = splat(0.0), load(integral, k)
                    if small:
                        total = load(series, _TERMS - 1)
                        for n in range(1, _TERMS):
                            total = total * exponent + load(series, _TERMS - 1 - n)
                    else:
                        for q in range(len(weights)):
                            scale = load(scales, q, i, 0, p)
                            total += load(weights, q, i, p) * scale * exp(-scale * exponent)
                    store(out, i, k, p, load_ahead(out, i, k, p) - total * load_ahead(sizes, i, k, p))

    return kernel(compensate, degree)

"""Losses that move the surface, and the drift that pays for that.

At the level eta the drift is minus the integral, over losses z up to eta - L, of delta exp(-I delta) times the density
of losses. The integrand is replaced by its polynomial through a few Gauss points in z, and that is integrated against
the density exactly. Below L, in the cell that holds L, the same formula continues the drift smoothly.
A size that breaks in z has such a polynomial on each stretch between its breaks.
"""

import math
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.element import gauss
from solvers.compiled.memory import plain, scratch
from solvers.flows.drift import drifting
from solvers.flows.fields import Field, listing_of
from solvers.flows.flow import Action, Drift, Flow, Span
from solvers.flows.jumps import jump_by
from solvers.flows.local_kernel import is_local, nodal_source
from solvers.flows.state import State
from solvers.formulas.algebra import separate
from solvers.formulas.codegen import Listing
from solvers.formulas.tree import ONE, call, evaluate, name
from solvers.models.loss.flows.contagion_kernels import AHEAD, STORED, UNUSED, compensator, level_dead, quadrature
from solvers.models.loss.flows.losses import LOSS, Losses, monomials
from solvers.noise.noise import Noise

_COUNTS, _TOLERANCE = (2, 3, 4, 6, 8), 1e-4
_MOST_BREAKS = 32
#: For sizes that were worked out beforehand, and come in place of the curves.
_AS_GIVEN = nodal_source(listing_of(name("h")))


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
        size, scope = self._size.at(t), self._size.scope
        compensate, tables = compensator(_AS_GIVEN, scope.layout.axis.degree), np.empty((0, 0, 0))

        def drift(state: State, rate: State) -> None:
            work = scratch("jump size", *scope.shape, state.paths)
            rest = scope.layout.axis.widths, 1.0, rate.curves, rate.curves, UNUSED
            for low, high in self._stretches:
                marks, weights = self._quadrature(state.curves[:, 0], state[LOSS], count, low, high)
                if self._separate:
                    compensate(size(state, work), 0, tables, self._scales(state, t, marks), weights, *rest)
                    continue
                for k in range(count):
                    compensate(
                        size(state, work, marks[k]), 0, tables, np.ones_like(marks[:1]), weights[k : k + 1], *rest
                    )

        return drift

    def _quadrature(self, short: Array, loss: Array, count: int, low: float, high: float) -> tuple[Array, Array]:
        marks, weights = scratch("loss quadrature", 2, count, *short.shape)
        quadrature(plain(short), loss, low, high, *_rules(self._across, count, self._pool), marks, weights)
        return marks[:, :, None], weights

    def _scales(self, state: State, t: float, marks: Array) -> Array:
        return plain(evaluate(self._of_mark, self._size.scope.lookup(state, t, marks)), marks.shape)

    def _in_place(self, listing: Listing, span: Span, events: Action) -> Action:
        """The steps of `drifting`, each in one pass over the surface, where that takes four."""
        scope, second_order = self._size.scope, span.method == "second-order"
        compensate = compensator(nodal_source(listing), scope.layout.axis.degree)
        tables, share = self._size.tables(listing, span.clock), span.dt / (2 if second_order else 1)

        def half(state: State, short: Array, change: Array, use: int) -> None:
            marks, weights = self._quadrature(short, state[LOSS], self.count, *self._stretches[0])
            sizes = state.curves, scope.riskfree, tables, self._scales(state, span.clock, marks)
            compensate(*sizes, weights, scope.layout.axis.widths, share, state.curves, change, use)

        def act(state: State, noise: Noise) -> None:
            change = scratch("drift before", *state.curves.shape)
            half(state, state.curves[:, 0], change, STORED if second_order else UNUSED)
            events(state, noise)
            if second_order:
                half(state, state.curves[:, 0] + change[:, 0], change, AHEAD)

        return act

    def prepare(self, span: Span) -> Action:
        move, losses, across = jump_by(list(self.fields), None, span.clock), self._losses, self._across
        today, vertices = self._size.scope.today, plain(across.vertices)
        assert today

        def jump(state: State, marks: Array) -> None:
            move(state, marks)
            if self._levels_dead:
                # No drift holds dead cells back, so they are levelled before they can explode.
                level_dead(state.curves, state[LOSS] + marks, vertices, across.degree)

        def events(state: State, noise: Noise) -> None:
            if losses:
                losses.run(state, noise, span, partial(today.short_end, state, span.start, span.end, span.clock), jump)

        listing = listing_of(self._size.tabulated)
        if self._separate and is_local(listing) and len(self._stretches) == 1 and span.method != "positive":
            return self._in_place(listing, span, events)
        return drifting(self.drift(span.clock), span, events)


@lru_cache(maxsize=64)
def _rules(across: Axis, count: int, pool: bool) -> tuple[Array, Array, Array, Array, Array]:
    """What the kernel `quadrature` needs that is the same on every path."""
    slopes, points = np.arange(1, across.degree + 1)[:, None] * monomials(across)[1:], gauss(count)[0]
    rule = np.ones((2, 1)) if pool else gauss((across.degree + count) // 2)
    lagrange = np.linalg.inv(np.vander(points, increasing=True)).T
    return plain(across.nodes), plain(slopes), plain(rule), plain(points), plain(lagrange)

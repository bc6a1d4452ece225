"""The drifts that couple an issuer's curves, each with the events that it pays for."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.compiled.access import load, load_ahead, store
from solvers.compiled.cache import kernel
from solvers.compiled.lanes import WIDTH, exp, splat
from solvers.compiled.linear import integrate_block
from solvers.compiled.memory import plain, scratch
from solvers.flows.drift import drifting
from solvers.flows.events import NEGATIVE_RATE, readings
from solvers.flows.fields import Field
from solvers.flows.flow import Action, Drift, Flow, Span
from solvers.flows.jump_drift import compensate
from solvers.flows.state import State, pad
from solvers.flows.today import Today
from solvers.models.credit.flows.defaults import ALIVE, Issuers
from solvers.noise.noise import Noise


def _exchanging(state: State, weights: Array, rate: State) -> None:
    axis = state.layout.axis
    work = scratch("exchange", len(weights), axis.size, WIDTH)
    _exchange(state.curves, plain(weights), axis.widths, axis.element.running_integral, work, rate.curves)


class Migration(Flow):
    """dh_i = sum_k lambda_ik (h_i - h_k) exp(I(h_i - h_k)) dt, where lambda_ik is the rate of moves from i to k.

    `rates` is keyed by (i, k), and the matrix of them is (curves, curves, paths). They are those that are simulated:
    with `prices` of risk phi, lambda is exp(-phi) times them.
    """

    name = "migration"
    blow_up_cause = (
        "the ratings' curves have drifted too far apart for their migration rates; start from curves that fit them"
    )

    def __init__(
        self, issuers: Issuers, rates: Mapping[tuple[int, int], Field], prices: Mapping[tuple[int, int], Field]
    ) -> None:
        self._issuers, self._rates, self._prices = issuers, rates, prices
        self.fields = [*rates.values(), *prices.values()]

    def _priced(self, state: State, t: float) -> Array | None:
        if not self._prices:
            return None
        matrix = np.zeros((*(len(self._issuers.recovered),) * 2, state.paths))
        for at, field in self._prices.items():
            matrix[at] = field.number(state, t)
        return matrix

    def _steady(self, t: float) -> Array:
        matrix = np.zeros((len(self._issuers.recovered),) * 2)
        for at, field in self._rates.items():
            if field.steady:
                matrix[at] = field.table(t)[0, 0]
                if matrix[at] < 0:
                    raise InputError(
                        f"{field.label} is {matrix[at]:g} at t = {t:.3g}; a migration rate cannot be negative."
                    )
        return matrix

    def _matrix(self, steady: Array, state: State, t: float) -> Array:
        matrix = np.repeat(steady[..., None], state.paths, axis=2)
        for at, field in self._rates.items():
            if not field.steady:
                matrix[at] = field.number(state, t)
        return matrix

    def drift(self, t: float) -> Drift:
        steady = self._steady(t)

        def drift(state: State, rate: State) -> None:
            rates, prices = np.maximum(self._matrix(steady, state, t), 0), self._priced(state, t)
            _exchanging(state, rates if prices is None else rates * np.exp(-prices), rate)

        return drift

    def prepare(self, span: Span) -> Action:
        steady = self._steady(span.clock)

        def events(state: State, noise: Noise) -> None:
            chances = span.dt * self._matrix(steady, state, span.clock)
            state[NEGATIVE_RATE] -= chances.min(axis=(0, 1))
            self._issuers.migrate(state, noise, np.maximum(chances, 0), self._priced(state, span.clock))

        return drifting(self.drift(span.clock), span, events)


class TreasuryRecovery(Flow):
    """dh_i = q_i lambda_i (h_i - h_0) exp(I(h_i - h_0)) dt, with the default rates lambda, (curves, paths).

    A default is a migration of the share q to the risk-free curve h_0.
    """

    name = "the drift of treasury recovery"
    blow_up_cause = (
        "a risky bond has fallen well below the risk-free bonds that it recovers, where this drift explodes; let the "
        "spread decay with maturity, lower recovered, or shorten the mesh"
    )

    def __init__(self, issuers: Issuers) -> None:
        self._issuers = issuers

    def drift(self, t: float) -> Drift:
        def drift(state: State, rate: State) -> None:
            terms = self._issuers.terms_at(state, t)
            _exchanging(state, (terms.recovered * terms.rates(state.curves[:, 0]))[:, None], rate)

        return drift

    def prepare(self, span: Span) -> Action:
        return drifting(self.drift(span.clock), span)


class NameContagion(Flow):
    """dh = delta dN - lambda delta exp(-I delta) dt, where N counts other names' first defaults and lambda is its rate.

    Each of `links` is a delta, (1, nodes, paths), with the names whose default adds it.
    """

    name = "contagion between names"
    blow_up_cause = "each default multiplies the other spreads; weaken the contagion or cap it"

    def __init__(self, issuers: Issuers, links: list[tuple[Field, Array]], today: Today) -> None:
        self._issuers, self._links, self._today = issuers, links, today
        self.fields = [*(field for field, _ in links), *issuers.fields]

    def drift(self, t: float) -> Drift:
        issuers, links = self._issuers, [(field.scope.rows, field.at(t), causes) for field, causes in self._links]

        def drift(state: State, rate: State) -> None:
            living = issuers.terms_at(state, t).rates(state.curves[:, 0])[issuers.starts] * issuers.fact(state, ALIVE)
            for rows, size, causes in links:
                compensate(state.layout.axis, size(state), living[causes].sum(axis=0), rate.curves[rows])

        return drift

    def prepare(self, span: Span) -> Action:
        links = [(field.scope.rows, field.at(span.clock), causes) for field, causes in self._links]

        def widen(state: State, who: Array, paths: Array) -> None:
            if len(paths):
                part = state.select(paths)
                for rows, change in [(rows, size(part) * np.isin(pad(who), causes)) for rows, size, causes in links]:
                    part.curves[rows] += change
                state.put(paths, part)

        def events(state: State, noise: Noise) -> None:
            hazards = partial(self._today.short_end, state, span.start, span.end, span.clock)
            values = readings(self._issuers.fields, state, span.clock)
            self._issuers.run(state, noise, span, values, hazards, self._today, widen)

        return drifting(self.drift(span.clock), span, events)


@kernel
def _exchange(curves: Array, weights: Array, widths: Array, running: Array, bonds: Array, out: Array) -> None:
    """out[i] += the sum over k of weights[i, k] (h_i - h_k) exp(I(h_i - h_k))."""
    count, targets, paths = weights.shape
    nodes = curves.shape[1]
    for p in range(0, paths, WIDTH):
        for i in range(count):
            integrate_block(curves, i, p, widths, running, bonds[i])
            for node in range(nodes):
                store(bonds, i, node, exp(-load(bonds, i, node)))
        for i in range(1, count):
            for node in range(nodes):
                own, total = load_ahead(curves, i, node, p), splat(0.0)
                for k in range(targets):
                    total += load(weights, i, k, p) * (own - load(curves, k, node, p)) * load(bonds, k, node)
                store(out, i, node, p, load_ahead(out, i, node, p) + total / load(bonds, i, node))

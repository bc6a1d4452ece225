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
from solvers.formulas.tree import value
from solvers.models.credit.flows.defaults import ALIVE, Issuers, Moves
from solvers.noise.noise import Noise


def _exchanging(state: State, moves: Moves, weights: Array, rate: State) -> None:
    """`weights` is (moves, paths), or (moves, 1) if they are the same on all."""
    axis, count = state.layout.axis, len(moves.firsts) - 1
    work = scratch("exchange", 2, count, axis.size, WIDTH)
    weights = plain(weights, (len(weights), max(weights.shape[1], WIDTH)))
    _exchange(
        state.curves,
        moves.firsts,
        moves.targets,
        weights,
        axis.widths,
        axis.element.running_integral,
        work,
        rate.curves,
    )


class Migration(Flow):
    """dh_i = sum_k lambda_ik (h_i - h_k) exp(I(h_i - h_k)) dt, where lambda_ik is the rate of moves from i to k.

    `rates` is keyed by (i, k), and only those moves are worked on. They are those that are simulated:
    with `prices` of risk phi, lambda is exp(-phi) times them.
    """

    name = "migration"
    blow_up_cause = (
        "the ratings' curves have drifted too far apart for their migration rates; start from curves that fit them"
    )

    def __init__(
        self, issuers: Issuers, rates: Mapping[tuple[int, int], Field], prices: Mapping[tuple[int, int], Field]
    ) -> None:
        self._issuers, self._moves = issuers, Moves.of(sorted(rates), len(issuers.recovered))
        self._rates, self._prices = [rates[at] for at in sorted(rates)], [prices.get(at) for at in sorted(rates)]
        self.fields = [*rates.values(), *prices.values()]

    def _priced(self, state: State, t: float) -> Array | None:
        if not any(self._prices):
            return None
        return np.array([field.number(state, t) if field else np.zeros(state.paths) for field in self._prices])

    def _steady(self, t: float) -> Array:
        rates = np.array([float(value(field.tree, t=t)) if field.steady else 0 for field in self._rates])
        for field, rate in zip(self._rates, rates):
            if not 0 <= rate < np.inf:
                raise InputError(f"{field.label} is {rate:g} at t = {t:.3g}; a migration rate cannot be negative.")
        return rates[:, None]

    def _now(self, steady: Array, state: State, t: float) -> Array:
        moving = {k: field.number(state, t) for k, field in enumerate(self._rates) if not field.steady}
        if not moving:
            return steady
        rates = np.repeat(steady, state.paths, axis=1)
        rates[list(moving)] = list(moving.values())
        return rates

    def drift(self, t: float) -> Drift:
        steady = self._steady(t)

        def drift(state: State, rate: State) -> None:
            rates, prices = np.maximum(self._now(steady, state, t), 0), self._priced(state, t)
            _exchanging(state, self._moves, rates if prices is None else rates * np.exp(-prices), rate)

        return drift

    def prepare(self, span: Span) -> Action:
        steady = self._steady(span.clock)

        def events(state: State, noise: Noise) -> None:
            chances = span.dt * self._now(steady, state, span.clock)
            state[NEGATIVE_RATE] -= chances.min(axis=0, initial=0)
            self._issuers.migrate(state, noise, self._moves, np.maximum(chances, 0), self._priced(state, span.clock))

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
        count = len(issuers.recovered)
        self._issuers, self._moves = issuers, Moves.of([(i, 0) for i in range(count)], count)

    def drift(self, t: float) -> Drift:
        def drift(state: State, rate: State) -> None:
            terms = self._issuers.terms_at(state, t)
            _exchanging(state, self._moves, terms.recovered * terms.rates(state.curves[:, 0]), rate)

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
def _exchange(
    curves: Array, firsts: Array, targets: Array, weights: Array, widths: Array, running: Array, work: Array, out: Array
) -> None:
    """out[i] += the sum over the moves from i to k of their weight times (h_i - h_k) exp(I(h_i - h_k))."""
    _, nodes, paths = curves.shape
    bonds, slopes = work[0], work[1]
    for p in range(0, paths, WIDTH):
        at = p if weights.shape[1] == paths else 0
        for i in range(len(bonds)):
            integrate_block(curves, i, p, widths, running, bonds[i])
            for node in range(nodes):
                bond = exp(-load(bonds, i, node))
                store(bonds, i, node, bond)
                store(slopes, i, node, bond * load_ahead(curves, i, node, p))
        for i in range(1, len(bonds)):
            for node in range(nodes if firsts[i + 1] > firsts[i] else 0):
                level, slope = splat(0.0), splat(0.0)
                for move in range(firsts[i], firsts[i + 1]):
                    weight = load(weights, move, at)
                    level += weight * load(bonds, targets[move], node)
                    slope += weight * load(slopes, targets[move], node)
                gain = (load(curves, i, node, p) * level - slope) / load(bonds, i, node)
                store(out, i, node, p, load_ahead(out, i, node, p) + gain)

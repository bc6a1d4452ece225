"""Dates on which default has a positive probability."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array
from solvers.flows.events import NEGATIVE_RATE
from solvers.flows.factor import Coupling
from solvers.flows.fields import Field
from solvers.flows.flow import Action, Flow, Span
from solvers.flows.reading import integrals_to
from solvers.flows.state import EXCESS, State
from solvers.models.credit.flows.defaults import CURVE, Issuers, Terms
from solvers.noise.noise import Noise

#: A number of the state: the expected loss that was asked of dates, beyond what a certain default would cause.
BEYOND_CERTAIN = "beyond certain"


@dataclass(frozen=True)
class KnownDate:
    """The state's number `weight` is g. If g moves, the forward curve beyond the date also has the curve `spare`."""

    at: float
    weight: str
    spare: int | None


def put_at_risk(issuers: Issuers, terms: Terms, state: State, paths: Array, weights: Array, uniforms: Array) -> None:
    """Events that take the share 1 - exp(-g) of each issuer's bond on average. Paths must be distinct."""
    state[NEGATIVE_RATE][paths] += np.maximum(-weights, 0)
    for j in range(len(issuers.starts)):
        curves = issuers.fact(state, CURVE)[j, paths].astype(np.intp)
        taken = 1 - terms.recovered_on(curves, paths)
        chances = -np.expm1(-weights) / taken * issuers.active(state)[j, paths]
        state[BEYOND_CERTAIN][paths] += np.maximum(chances - 1, 0) * taken * (j in issuers.groups[0])
        hit = np.flatnonzero(uniforms < chances)
        share = issuers.lost_at(terms, curves[hit], paths[hit], uniforms[hit] / np.minimum(chances[hit], 1))
        issuers.credit_event(state, np.full(len(hit), j), paths[hit], share)


class RiskyDay(Flow):
    """On a known date, an issuer that recovers q defaults with the probability (1 - exp(-g)) / (1 - q).

    The weight g is a number of the state, (paths,), and is zero afterwards.
    """

    name = "a risky date"

    def __init__(self, issuers: Issuers, date: KnownDate, turn: int) -> None:
        self._issuers, self._date, self._turn = issuers, date, turn

    def prepare(self, span: Span) -> Action:
        date = self._date

        def act(state: State, noise: Noise) -> None:
            uniforms = noise.uniform("risky dates", self._turn)
            terms = self._issuers.terms_at(state, span.clock)
            put_at_risk(self._issuers, terms, state, np.arange(state.paths), state[date.weight], uniforms)
            state[date.weight][:] = 0
            if date.spare is not None:
                state.curves[1] += state.curves[date.spare]
                state.curves[date.spare] = 0

        return act


def moving_weights(dates: Sequence[KnownDate], volatilities: Mapping[KnownDate, Field]) -> Coupling:
    """One factor's part: g gets the drift b (theta + B + b/2), and the curve beyond its date gets sigma b."""

    def couple(state: State, t: float, drift: State, volatility: State) -> None:
        sigma, earlier = volatility.curves[1:2], volatility[EXCESS].copy()
        for date in dates:
            if date.at > t and date in volatilities and date.spare is not None:
                b = volatility[date.weight] = volatilities[date].number(state, t)
                drift[date.weight] = b * (earlier + integrals_to(state.layout.axis, date.at - t)(sigma)[0, 0] + b / 2)
                drift.curves[date.spare] = sigma[0] * b
                earlier += b

    return couple

"""Dates on which default has a positive probability: those known today, and those that news announces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hbeta import Space
from hbeta.arrays import Array
from hbeta.element import gauss
from solvers.flows.events import NEGATIVE_RATE, OnStrip
from solvers.flows.factor import Coupling
from solvers.flows.fields import Field
from solvers.flows.flow import Action, Flow, Span
from solvers.flows.reading import integrals_to
from solvers.flows.state import EXCESS, State
from solvers.models.credit.flows.defaults import CURVE, Issuers
from solvers.noise.arrivals import Arrivals
from solvers.noise.laws import Marks
from solvers.noise.noise import Noise

#: A number of the state: the expected loss that was asked of dates, beyond what a certain default would cause.
BEYOND_CERTAIN = "beyond certain"


@dataclass(frozen=True)
class KnownDate:
    """The state's number `weight` is g. If g moves, the forward curve beyond the date also has the curve `spare`."""

    at: float
    weight: str
    spare: int | None


def _put_at_risk(issuers: Issuers, state: State, paths: Array, weights: Array, uniforms: Array) -> None:
    """Events that take the share 1 - exp(-g) of each issuer's bond on average. Paths must be distinct."""
    state[NEGATIVE_RATE][paths] += np.maximum(-weights, 0)
    for j in range(len(issuers.starts)):
        taken = 1 - issuers.recovered[issuers.fact(state, CURVE)[j, paths].astype(np.intp)]
        chances = -np.expm1(-weights) / taken * issuers.active(state)[j, paths]
        state[BEYOND_CERTAIN][paths] += np.maximum(chances - 1, 0) * taken * (j in issuers.groups[0])
        hit = np.flatnonzero(uniforms < chances)
        issuers.credit_event(state, np.full(len(hit), j), paths[hit], uniforms[hit] / np.minimum(chances[hit], 1))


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
            _put_at_risk(self._issuers, state, np.arange(state.paths), state[date.weight], uniforms)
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


class Announcements:
    """News is drawn once for a batch, so the announced dates need no room in the state."""

    def __init__(self, intensity: float, delay: Marks, weight: float, horizon: float) -> None:
        self._arrivals = Arrivals("news", intensity, horizon, delay.quantile)
        self._delay, self._weight, self._cost = delay, weight, -intensity * np.expm1(-weight)
        self.streams = self._arrivals.streams

    def weights(self, noise: Noise, t: float, maturities: Array) -> Array:
        """The sum of the weights announced by t for dates within each maturity: (maturities, paths)."""
        news = self._arrivals.within(noise, 0, t)
        left = news.times + news.marks - t
        return self._weight * np.array(
            [np.bincount(news.paths[(left > 0) & (left <= x)], None, noise.size) for x in maturities]
        )

    def drift_at_median(self) -> tuple[float, float]:
        """The median delay, and the curve's drift at that maturity."""
        before, median, after = self._delay.quantile(np.array([0.4999, 0.5, 0.5001]))
        return float(median), float(-self._cost * 0.0002 / (after - before))

    def over(self, span: Span, space: Space, issuers: Issuers) -> OnStrip:
        """Adds the drift -k (1 - exp(-g)) rho(x), integrated along transport, and runs the dates that fall due."""
        cdf, (at, shares), rows = self._delay.cdf, gauss(8), slice(1, len(issuers.recovered))
        assert cdf
        change = -self._cost * space.project(lambda x: cdf(x + span.dt) - cdf(x)).coefficients[:, None]
        consumed = -self._cost * span.dt * (shares @ cdf(span.dt * at))

        def act(state: State, noise: Noise, strip: Array) -> None:
            state.curves[rows] += change
            state.consumed[rows] += consumed
            strip[rows] += consumed
            news = self._arrivals.within(noise, 0, span.end)
            due = np.flatnonzero((span.start < news.times + news.marks) & (news.times + news.marks <= span.end))
            while len(due):
                paths, first = np.unique(news.paths[due], return_index=True)
                uniforms = noise.uniform("announced dates", news.times[due[first]] * 2**30, paths)
                _put_at_risk(issuers, state, paths, np.full(len(paths), self._weight), uniforms)
                due = np.delete(due, first)

        return act

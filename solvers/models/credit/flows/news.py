"""News that announces risky dates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from hbeta import Space
from hbeta.arrays import Array
from hbeta.element import gauss
from hbeta.errors import InputError
from solvers.flows.events import Clock, OnStrip, Readings
from solvers.flows.fields import Field
from solvers.flows.flow import Drift, Span
from solvers.flows.jumps import NEGATIVE_INTENSITY
from solvers.flows.state import State
from solvers.models.credit.flows.defaults import Issuers
from solvers.models.credit.flows.risky_dates import put_at_risk
from solvers.noise.arrivals import Arrivals
from solvers.noise.laws import Marks
from solvers.noise.noise import Noise


class Announcements(ABC):
    """News at the rate k brings the drift -k E[1 - exp(-g)] rho(x), where rho is the density of the `delay`.

    `cost` is what multiplies rho, but for an intensity that is among the `fields`.
    """

    streams: dict[str, int]
    numbers: Sequence[str] = ()
    fields: Sequence[Field] = ()

    def __init__(self, delay: Marks, cost: float) -> None:
        self._delay, self._cost = delay, cost

    @abstractmethod
    def weights(self, state: State, noise: Noise, t: float, maturities: Array) -> Array:
        """The sum of the weights announced by t for dates within each maturity: (maturities, paths)."""

    @abstractmethod
    def over(self, span: Span, space: Space, issuers: Issuers) -> OnStrip:
        """Adds the drift, and runs the dates that fall due."""

    def drift_at_median(self) -> tuple[float, float]:
        """The median delay, and the curve's drift at that maturity."""
        before, median, after = self._delay.quantile(np.array([0.4999, 0.5, 0.5001]))
        return float(median), float(-self._cost * 0.0002 / (after - before))

    def drift(self, space: Space, rows: slice, t: float) -> Drift:
        """Of these curves at one time. A run integrates it along transport instead."""
        cdf = self._delay.cdf
        assert cdf
        shape = -self._cost * space.project(lambda x: (cdf(x + 1e-7) - cdf(x)) / 1e-7).coefficients[:, None]

        def drift(state: State, rate: State) -> None:
            rate.curves[rows] += shape * (np.maximum(self.fields[0].number(state, t), 0) if self.fields else 1)

        return drift

    def _payment(self, span: Span, space: Space, issuers: Issuers) -> Callable[[State, Array, Array | float], None]:
        """The drift, integrated along transport, as a function of the state, its strip and the intensity."""
        cdf, (at, shares), rows = self._delay.cdf, gauss(8), slice(1, len(issuers.recovered))
        assert cdf
        change = -self._cost * space.project(lambda x: cdf(x + span.dt) - cdf(x)).coefficients[:, None]
        consumed = -self._cost * span.dt * (shares @ cdf(span.dt * at))

        def pay(state: State, strip: Array, intensity: Array | float) -> None:
            state.curves[rows] += change * intensity
            state.consumed[rows] += consumed * intensity
            strip[rows] += consumed * intensity

        return pay


class SteadyNews(Announcements):
    """With a constant rate and weight it is drawn once for a batch, so the dates need no room in the state."""

    def __init__(self, intensity: float, delay: Marks, weight: float, horizon: float) -> None:
        super().__init__(delay, -intensity * np.expm1(-weight))
        self._arrivals, self._weight = Arrivals("news", intensity, horizon, delay.quantile), weight
        self.streams = self._arrivals.streams

    def weights(self, state: State, noise: Noise, t: float, maturities: Array) -> Array:
        news = self._arrivals.within(noise, 0, t)
        left = news.times + news.marks - t
        return self._weight * np.array(
            [np.bincount(news.paths[(left > 0) & (left <= x)], None, noise.size) for x in maturities]
        )

    def over(self, span: Span, space: Space, issuers: Issuers) -> OnStrip:
        pay = self._payment(span, space, issuers)

        def act(state: State, noise: Noise, strip: Array, values: Readings) -> None:
            pay(state, strip, 1.0)
            news = self._arrivals.within(noise, 0, span.end)
            due = np.flatnonzero((span.start < news.times + news.marks) & (news.times + news.marks <= span.end))
            while len(due):
                paths, first = np.unique(news.paths[due], return_index=True)
                uniforms = noise.uniform("announced dates", news.times[due[first]] * 2**30, paths)
                put_at_risk(issuers, issuers.terms(values), state, paths, np.full(len(paths), self._weight), uniforms)
                due = np.delete(due, first)

        return act


class MovingNews(Announcements):
    """Its one field is the intensity. Each pending date and its weight take one of the state's `slots`."""

    _CLOCK, _PASSED = Clock("news clock"), "announced dates passed"

    def __init__(self, delay: Marks, weight: Marks, slots: int) -> None:
        points, shares = weight.rule()
        super().__init__(delay, float(shares @ -np.expm1(-points)))
        self._weight, self.slots, self.streams = weight, slots, self._CLOCK.streams
        pending = [f"announced {part} {k}" for part in ("date", "weight") for k in range(slots)]
        self.numbers = (*pending, *self._CLOCK.numbers, self._PASSED, NEGATIVE_INTENSITY)

    def slots_for(self, intensity: float, horizon: float) -> int:
        """Enough for all but one path in a billion, at this rate."""
        delays, shares = self._delay.rule()
        pending = intensity * float(shares @ np.minimum(delays, horizon))
        return int(pending + 7 * np.sqrt(pending) + 8)

    def _pending(self, state: State) -> Array:
        """The dates and the weights, as a view: (2, slots, paths). A free slot has the date 0."""
        first = state.layout.row(self.numbers[0])
        return state.data[first : first + 2 * self.slots].reshape(2, self.slots, -1)

    def weights(self, state: State, noise: Noise, t: float, maturities: Array) -> Array:
        dates, weights = self._pending(state)
        return np.array([(weights * (dates <= t + x)).sum(axis=0) for x in maturities])

    def over(self, span: Span, space: Space, issuers: Issuers) -> OnStrip:
        pay = self._payment(span, space, issuers)

        def act(state: State, noise: Noise, strip: Array, values: Readings) -> None:
            given = values[self.fields[0]]
            state[NEGATIVE_INTENSITY] += span.dt * np.maximum(-given, 0)
            pay(state, strip, intensity := np.maximum(given, 0))
            self._announce(state, noise, span, intensity)
            (dates, weights), passed = self._pending(state), state[self._PASSED]
            while (due := (dates > 0) & (dates <= span.end)).any():
                paths = np.flatnonzero(due.any(axis=0))
                slots = np.where(due, dates, np.inf)[:, paths].argmin(axis=0)
                uniforms = noise.uniform("announced dates", passed[paths], paths)
                put_at_risk(issuers, issuers.terms(values), state, paths, weights[slots, paths], uniforms)
                dates[slots, paths] = weights[slots, paths] = 0
                passed[paths] += 1

        return act

    def _announce(self, state: State, noise: Noise, span: Span, intensity: Array) -> None:
        (dates, weights), among, rest = self._pending(state), np.arange(state.paths), np.full(state.paths, span.dt)
        while len(among):
            among, share, marks = self._CLOCK.advance(state, noise, rest[among] * intensity[among], among)
            rest[among] *= share
            slots = dates[:, among].argmin(axis=0)
            if dates[slots, among].any():
                raise InputError(
                    f"{self.fields[0].label} reached {intensity.max():.3g} a year at t = {span.end:.3g}, far above its "
                    f"start, and a path had over {self.slots} announced dates pending. Cap it with min()."
                )
            dates[slots, among] = span.end - rest[among] + self._delay.quantile(marks)
            counts = state[self._CLOCK.numbers[1]][among]
            weights[slots, among] = self._weight.quantile(noise.uniform("news weights", counts, among))

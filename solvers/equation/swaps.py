"""A swap's two legs as amounts of bonds, and the volatilities that options on it imply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from hbeta.arrays import Array
from hbeta.errors import real
from solvers.equation.model import Model
from solvers.equation.price import past
from solvers.flows.reading import payment_times
from solvers.formulas.tree import ONE, ZERO, Node, call, name, read, total


@dataclass(frozen=True)
class SwapLegs:
    """Until it starts, the floating leg is worth the amounts `floating` of the bonds due on `dates`.

    The fixed leg pays its rate times `accruals` on them. `period` is the fixed leg's. Each floating coupon is worth its
    `growth` at one of the `resets`, less a little under 1 at the next. The growth is 1 unless it is `projected`.
    """

    dates: Array
    floating: Array
    accruals: Array
    period: float
    resets: Array
    growth: Array
    projected: bool

    @classmethod
    def of(
        cls,
        model: Model,
        start: float,
        length: float,
        period: float,
        factor: float = 1.0,
        *,
        overnight: bool = False,
        floats: float | None = None,
        margin: float = 0.0,
    ) -> SwapLegs:
        """The floating leg's period `floats` is the projection's by default. `margin` a year is added to its rate."""
        paid = payment_times(length, real(period, "period", above=0))
        projection = None if overnight else model.projection
        floats = floats or (projection.period if projection else period)
        resets = np.append(0, payment_times(length, floats))
        growth = model._projected.growth(start + resets) if projection else np.ones(len(resets) - 1)
        amounts = np.append(growth, 0) - np.append(0, np.full(len(growth), 1 - margin * floats))
        offsets, places = np.unique(np.append(resets, paid).round(11), return_inverse=True)
        floating, accruals = np.zeros((2, len(offsets)))
        floating[places[: len(resets)]], accruals[places[len(resets) :]] = amounts, factor * period
        return cls(start + offsets, floating, accruals, period, start + resets, growth, projection is not None)

    def annuity(self, model: Model) -> float:
        return float(self.accruals @ model.discount(self.dates))

    def par(self, model: Model) -> float:
        return float(self.floating @ model.discount(self.dates)) / self.annuity(model)

    def strike(self, given: float | str, model: Model) -> float:
        if given == "atm":
            return self.par(model._struck_on or model)
        return real(given, "strike (a decimal rate, or 'atm')", above=-1 / self.period, most=1)

    def bonds(self, amounts: Array, t: float) -> Node:
        """Their worth at a time no later than the start."""
        years_left = (self.dates - t).round(11)
        # Projected amounts move with today's curves. One that happens to be 0 stays, so that the adjoint can follow it.
        kept = (amounts != 0) | (self.projected & (years_left > 0))
        held = zip(years_left[kept].tolist(), amounts[kept].tolist())
        return total([call("*", read("bond", x) if x > 0 else ONE, amount) for x, amount in held])

    def fixed(self, t: float) -> Node:
        """The worth of the fixed leg at a rate of 1."""
        if t < self.dates[0]:
            return self.bonds(self.accruals, t)
        return read("annuity", round(self.dates[-1] - t, 11), self.period) * float(self.accruals[-1] / self.period)

    def payer(self, strike: float, t: float) -> Node:
        return self.bonds(self.floating, t) - self.fixed(t) * strike

    def running(self, strike: float, t: float, overnight: bool) -> Node:
        """The payer's worth at any time, after that time's payments."""
        if t <= self.dates[0] + 1e-9:
            return self.payer(strike, min(t, self.dates[0]))
        k = int(np.searchsorted(self.resets, t + 1e-9)) - 1
        if k == len(self.growth):
            return ZERO
        last, coming = self.resets[k : k + 2].tolist()
        if overnight:
            earned = name("bank") / past(last, name("bank"))
        else:
            earned = read("bond", coming - t) / past(last, read("bond", coming - last))
        rest = (self.floating - strike * self.accruals) * (self.dates > t + 1e-9)
        return call("*", earned, float(self.growth[k])) + self.bonds(rest, t)


def bachelier(gains: Array, deviations: Array) -> tuple[Array, Array]:
    """The mean of max(gain + deviation Z, 0), and its derivative in the deviation."""
    deviations = np.maximum(deviations, 1e-100)
    d = gains / deviations
    density = np.exp(-d * d / 2) / np.sqrt(2 * np.pi)
    return gains * ndtr(d) + deviations * density, density


def normal_volatility(price: float, weights: Array, gains: Array, expiries: Array) -> float:
    """The one Bachelier volatility at which options with these forward gains sum to the price, or NaN."""
    roots = np.sqrt(expiries)
    if not weights @ np.maximum(gains, 0) < price < weights @ bachelier(gains, 10 * roots)[0]:
        return np.nan
    # The price is convex in the volatility, so Newton's method comes down to it from above.
    volatility = min((price + weights @ np.abs(gains)) * np.sqrt(2 * np.pi) / (weights @ roots), 10.0)
    for _ in range(1000):
        values, slopes = bachelier(gains, volatility * roots)
        volatility -= (step := (weights @ values - price) / (weights @ (slopes * roots) or 1.0))
        if step < 1e-13 * volatility:
            break
    return float(volatility)

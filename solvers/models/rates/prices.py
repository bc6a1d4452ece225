"""Bonds and interest-rate options by name. Each has a notional of 1, and is priced as the mean of payoff / gop."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from hbeta.arrays import Array
from hbeta.errors import choice, real
from solvers.equation.estimate import Leg
from solvers.equation.model import Model
from solvers.equation.price import DEFLATOR, Maturing, Price, cash_flows, option
from solvers.flows.reading import payment_times
from solvers.formulas.tree import ONE, Node, read, total


class _OnBond(Maturing):
    def worth(self, x: float) -> Node:
        return read("bond", x)


def normal_volatility(price: float, weights: Array, gains: Array, expiries: Array) -> float:
    """The one Bachelier volatility at which options with these forward gains sum to the price, or NaN."""
    from scipy.optimize import brentq

    def excess(volatility: float) -> float:
        spread = np.maximum(volatility * np.sqrt(expiries), 1e-100)
        d = gains / spread
        return float(weights @ (gains * ndtr(d) + spread * np.exp(-d * d / 2) / math.sqrt(2 * math.pi)) - price)

    return float(brentq(excess, 0, 10, xtol=1e-15)) if excess(0) < 0 < excess(10) else math.nan


@dataclass(frozen=True)
class Bond(_OnBond):
    """A risk-free bond that pays `coupon` a year, every `period`. Payments after the horizon are valued there."""

    name: str
    maturity: float
    coupon: float = 0.0
    period: float = 1.0
    instrument = "bond"

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        flows = cash_flows(self.maturity, self.coupon, self.period)
        return [[(min(date, horizon), DEFLATOR * self.worth(max(date - horizon, 0)) * paid) for date, paid in flows]]


@dataclass(frozen=True)
class BondOption(_OnBond):
    """A European call or put on the bond's payments after `expiry`. The strike is a dirty price."""

    name: str
    expiry: float
    maturity: float
    strike: float
    type: str = "call"
    coupon: float = 0.0
    period: float = 1.0
    instrument = "bond-option"

    def _flows(self) -> list[tuple[float, float]]:
        return cash_flows(self.maturity, self.coupon, self.period, real(self.expiry, "expiry", above=0))

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        value = total([self.worth(date - self.expiry) * paid for date, paid in self._flows()])
        return [[(self.expiry, option(value, self.strike, self.type))]]

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        """The volatility is that of the bond's forward price."""
        dates, paid = np.transpose(self._flows())
        discount = model.discount(np.array([self.expiry]))
        gain = (paid @ model.discount(dates) / discount - self.strike) * (1 if self.type == "call" else -1)
        return {"normal_volatility": normal_volatility(means[0], discount, gain, np.array([self.expiry]))}


def _strike(given: float | str, discounts: Array, period: float) -> float:
    if given == "atm":
        return float((discounts[0] - discounts[-1]) / (period * discounts[1:].sum()))
    return real(given, "strike (a decimal rate, or 'atm')", above=-1 / period, most=1)


@dataclass(frozen=True)
class Cap(Price):
    """Caplets on the simple rate of each `period` from `start` to `end`, fixed at its beginning and paid at its end."""

    name: str
    start: float
    end: float
    strike: float | str = "atm"
    period: float = 0.25
    instrument = "cap"
    _sign: ClassVar[int] = 1

    @property
    def reach(self) -> float:
        return real(self.end, "end", above=real(self.start, "start", least=0), most=1000)

    def _terms(self, model: Model) -> tuple[Array, Array, float]:
        dates = self.start + np.append(0, payment_times(self.reach - self.start, real(self.period, "period", above=0)))
        discounts = model.discount(dates)
        return dates, discounts, _strike(self.strike, (model._struck_on or model).discount(dates), self.period)

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        dates, _, strike = self._terms(model)
        payoff = option(read("bond", self.period) * (1 + strike * self.period), 1, "put" if self._sign > 0 else "call")
        return [[(date, payoff) for date in dates[:-1].tolist()]]

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        dates, discounts, strike = self._terms(model)
        gains = self._sign * ((discounts[:-1] / discounts[1:] - 1) / self.period - strike)
        return {
            "normal_volatility": normal_volatility(means[0], self.period * discounts[1:], gains, dates[:-1]),
            "strike": strike,
        }


@dataclass(frozen=True)
class Floor(Cap):
    """The floor with the same terms as a Cap."""

    instrument = "floor"
    _sign = -1


@dataclass(frozen=True)
class Swaption(Price):
    """The right, at `expiry`, to enter a swap of `tenor` years as the "payer" or "receiver" of the fixed rate."""

    name: str
    expiry: float
    tenor: float
    strike: float | str = "atm"
    type: str = "payer"
    period: float = 1.0
    instrument = "swaption"

    @property
    def reach(self) -> float:
        return real(self.expiry, "expiry", above=0, most=1000) + real(self.tenor, "tenor", above=0, most=1000)

    def _terms(self, model: Model) -> tuple[Array, float, bool]:
        lengths = payment_times(self.reach - self.expiry, real(self.period, "period", above=0))
        dates, payer = self.expiry + np.append(0, lengths), choice(self.type, "type", ("payer", "receiver")) == "payer"
        strike = _strike(self.strike, (model._struck_on or model).discount(dates), self.period)
        return model.discount(dates), strike, payer

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        _, strike, payer = self._terms(model)
        swap = ONE - read("bond", self.tenor) - read("annuity", self.tenor, self.period) * strike
        return [[(self.expiry, option(swap, 0, "call" if payer else "put"))]]

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        discounts, strike, payer = self._terms(model)
        annuity, gain = (
            self.period * discounts[1:].sum(),
            (_strike("atm", discounts, self.period) - strike) * (1 if payer else -1),
        )
        volatility = normal_volatility(means[0], *(np.array([x]) for x in (annuity, gain, self.expiry)))
        return {"normal_volatility": volatility, "strike": strike}

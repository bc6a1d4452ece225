"""Bonds and their options by name. Each has a notional of 1, and is priced as the mean of payoff / gop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import real
from solvers.equation.estimate import Holding, Leg, Payments
from solvers.equation.model import Model
from solvers.equation.price import DEFLATOR, Maturing, after, cash_flows, known_today, option
from solvers.equation.swaps import normal_volatility
from solvers.formulas.tree import ZERO, Node, read, total


class _OnBond(Maturing):
    def worth(self, x: float) -> Node:
        return read("bond", x)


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

    def _corrections(self, model: Model, horizon: float) -> Sequence[Payments]:
        return known_today(self, model, horizon)

    def _payment_dates(self, model: Model) -> list[float]:
        return [date for date, _ in cash_flows(self.maturity, self.coupon, self.period)]

    def _holding(self, model: Model, t: float) -> Holding:
        flows = cash_flows(self.maturity, self.coupon, self.period)
        return Holding(total([self.worth(date - t) * paid for date, paid in flows if date > t + 1e-9]), [])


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
        return [[(self.expiry, self._payoff(self.worth))]]

    def _payoff(self, worth: Callable[[float], Node]) -> Node:
        value = total([worth(date - self.expiry) * paid for date, paid in self._flows()])
        return option(value, self.strike, self.type)

    def _payment_dates(self, model: Model) -> list[float]:
        return [self.expiry]

    def _holding(self, model: Model, t: float) -> Holding:
        return Holding(ZERO, after(t, self.legs(model, t)[0]))

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        """The volatility is that of the bond's forward price."""
        dates, paid = np.transpose(self._flows())
        discount = model.discount(np.array([self.expiry]))
        gain = (paid @ model.discount(dates) / discount - self.strike) * (1 if self.type == "call" else -1)
        return {"normal_volatility": normal_volatility(means[0], discount, gain, np.array([self.expiry]))}

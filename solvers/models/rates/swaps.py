"""Swaps, caps and swaptions by name.

Floating coupons fix on the model's projection, or with `overnight` on the curve that discounts. A `day_count` is a name
such as "act/360", or the factor by which a leg's year fractions are multiplied.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import choice, real, truth
from solvers.equation.estimate import Holding, Leg, Payments
from solvers.equation.model import Model
from solvers.equation.price import DEFLATOR, Price, after, known_today, option, past
from solvers.equation.swaps import SwapLegs, normal_volatility
from solvers.flows.reading import payment_times
from solvers.formulas.tree import ZERO, call, name, read
from solvers.market.day_counts import factor_of


def side_of(given: str) -> int:
    return 1 if choice(given, "type", ("payer", "receiver")) == "payer" else -1


@dataclass(frozen=True)
class Swap(Price):
    """The "payer" pays the fixed rate `strike` every `period`, and receives the floating rate plus `spread`."""

    name: str
    end: float
    strike: float | str = "atm"
    type: str = "payer"
    period: float = 1.0
    _: KW_ONLY
    start: float = 0.0
    spread: float = 0.0
    day_count: float | str = 1.0
    floating_day_count: float | str = 1.0
    overnight: bool = False
    instrument = "swap"

    @property
    def reach(self) -> float:
        return real(self.end, "end", above=real(self.start, "start", least=0), most=1000)

    def _swap(self, model: Model) -> SwapLegs:
        factor = factor_of(self.floating_day_count, "floating_day_count")
        margin, overnight = factor * real(self.spread, "spread", least=-1, most=1), truth(self.overnight, "overnight")
        terms = self.start, self.reach - self.start, self.period, factor_of(self.day_count)
        return SwapLegs.of(model, *terms, overnight=overnight, margin=margin)

    def _strike(self, model: Model) -> float:
        return self._swap(model._struck_on or model).strike(self.strike, model)

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        swap, t = self._swap(model), min(self.start, horizon)
        value = swap.payer(self._strike(model), t) * side_of(self.type)
        return [[(t, DEFLATOR * worth)] for worth in (value, swap.bonds(swap.floating, t), swap.fixed(t))]

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        return {"par_rate": means[1] / means[2], "annuity": means[2], "strike": self._strike(model)}

    def _corrections(self, model: Model, horizon: float) -> Sequence[Payments]:
        return known_today(self, model, horizon)

    def _payment_dates(self, model: Model) -> list[float]:
        return list(self._swap(model).dates[1:].tolist())

    def _holding(self, model: Model, t: float) -> Holding:
        return Holding(self._swap(model).running(self._strike(model), t, self.overnight) * side_of(self.type), [])


@dataclass(frozen=True)
class Cap(Price):
    """Caplets on the simple rate of each `period` from `start` to `end`, fixed at its beginning and paid at its end.

    An `overnight` rate is compounded over the period, and so is known only at its end.
    """

    name: str
    start: float
    end: float
    strike: float | str = "atm"
    period: float = 0.25
    _: KW_ONLY
    day_count: float | str = 1.0
    overnight: bool = False
    instrument = "cap"
    _sign: ClassVar[int] = 1

    @property
    def reach(self) -> float:
        return real(self.end, "end", above=real(self.start, "start", least=0), most=1000)

    @property
    def _accrual(self) -> float:
        return factor_of(self.day_count) * self.period

    def _strike(self, model: Model) -> float:
        terms = self.start, self.reach - self.start, self.period, factor_of(self.day_count)
        whole = SwapLegs.of(model._struck_on or model, *terms, overnight=self.overnight, floats=self.period)
        return whole.strike(self.strike, model)

    def _periods(self, model: Model) -> tuple[Array, Array]:
        """The dates, and the growth of the projection's spread between them."""
        dates = self.start + np.append(0, payment_times(self.reach - self.start, real(self.period, "period", above=0)))
        projected = not truth(self.overnight, "overnight") and model.projection
        return dates, model._projected.growth(dates) if projected else np.ones(len(dates) - 1)

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        (dates, growth), face = self._periods(model), 1 + self._strike(model) * self._accrual
        if self.overnight:
            earned = [name("bank") / past(date, name("bank")) for date in dates[:-1].tolist()]
            side = "call" if self._sign > 0 else "put"
            return [[(date, option(own, face, side)) for date, own in zip(dates[1:].tolist(), earned)]]
        owed, side = read("bond", self.period) * face, "put" if self._sign > 0 else "call"
        return [[(date, option(owed, own, side)) for date, own in zip(dates.tolist(), growth.tolist())]]

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        """A third of its period counts toward the variance of a compounded rate."""
        (dates, growth), strike = self._periods(model), self._strike(model)
        discounts, expiries = model.discount(dates), dates[:-1] + (self.period / 3 if self.overnight else 0)
        gains = self._sign * ((growth * discounts[:-1] / discounts[1:] - 1) / self._accrual - strike)
        volatility = normal_volatility(means[0], self._accrual * discounts[1:], gains, expiries)
        return {"normal_volatility": volatility, "strike": strike}

    def _payment_dates(self, model: Model) -> list[float]:
        return list(self._periods(model)[0][1:].tolist())

    def _holding(self, model: Model, t: float) -> Holding:
        """A caplet that has been fixed is still to be paid."""
        leg, known = after(-1, self.legs(model, t)[0]), ZERO
        for date, paid in [] if self.overnight else leg:
            if date - 1e-9 <= t < date + self.period - 1e-9:
                amount = past(min(date, t), paid / DEFLATOR / read("bond", self.period))
                known = amount * read("bond", date + self.period - t)
        return Holding(known, after(t, leg))

    def _warnings(self, model: Model) -> list[str]:
        if self.overnight or not model.projection or abs(model.projection.period - self.period) < 1e-9:
            return []
        return [
            f"{self.name!r} fixes every {self.period:g} years, on a projection curve for a rate of "
            f"{model.projection.period:g} years. Unless that is meant, give both the same period."
        ]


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
    _: KW_ONLY
    day_count: float | str = 1.0
    overnight: bool = False
    instrument = "swaption"

    @property
    def reach(self) -> float:
        return real(self.expiry, "expiry", above=0, most=1000) + real(self.tenor, "tenor", above=0, most=1000)

    @property
    def _underlying(self) -> Swap:
        terms = self.name, self.reach, self.strike, self.type, self.period
        return Swap(*terms, start=self.expiry, day_count=self.day_count, overnight=self.overnight)

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        value = self._underlying._swap(model).payer(self._underlying._strike(model), self.expiry)
        return [[(self.expiry, option(value, 0, "call" if side_of(self.type) > 0 else "put"))]]

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        swap, strike = self._underlying._swap(model), self._underlying._strike(model)
        terms = swap.annuity(model), (swap.par(model) - strike) * side_of(self.type), self.expiry
        return {"normal_volatility": normal_volatility(means[0], *np.array(terms)[:, None]), "strike": strike}

    def _payment_dates(self, model: Model) -> list[float]:
        return self._underlying._payment_dates(model)

    def _holding(self, model: Model, t: float) -> Holding:
        """Exercise delivers the swap."""
        if t < self.expiry - 1e-9:
            return Holding(ZERO, after(t, self.legs(model, t)[0]))
        swap = self._underlying
        taken = past(min(self.expiry, t), call(">", swap._holding(model, self.expiry).known, 0))
        return Holding(taken * swap._holding(model, t).known, [])

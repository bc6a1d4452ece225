"""Bermudan swaptions, and bonds that can be redeemed early."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, first_few, real, reals
from solvers.equation.estimate import Holding, Leg, Payments
from solvers.equation.exercise import Exercisable
from solvers.equation.model import Model
from solvers.equation.price import cash_flows
from solvers.formulas.tree import ONE, Node, name, total
from solvers.models.rates.prices import Bond
from solvers.models.rates.swaps import Swap

_DAYS_A_YEAR = 365
#: A date of exercise that follows a period's start by less than both of these was probably meant to be on it.
_JUST_LATE_DAYS = 20
_JUST_LATE_SHARE_OF_PERIOD = 0.25


@dataclass(frozen=True)
class BermudanSwaption(Exercisable):
    """The right, on one of the dates `exercise`, to enter the periods of a swap that are left until `end`.

    The fixed leg's periods are counted back from the end. The price is a lower bound; `upper` adds the dual bound.
    """

    name: str
    exercise: Sequence[float]
    end: float
    strike: float | str = "atm"
    type: str = "payer"
    period: float = 1.0
    _: KW_ONLY
    upper: bool = False
    day_count: float | str = 1.0
    overnight: bool = False
    instrument, _shown_as = "bermudan-swaption", "swap rate"

    @property
    def reach(self) -> float:
        return real(self.end, "end", above=0, most=1000)

    def _swap(self, k: int, strike: float | str) -> Swap:
        date, period = self._dates[k], real(self.period, "period", above=0)
        if (count := int((self.reach - date) / period + 1e-6)) < 1:
            raise InputError(
                f"exercise has {date:g}, which leaves no whole period before the end {self.end:g}. Drop it."
            )
        start = max(round(self.end - count * period, 11), date)
        terms = self.name, self.end, strike, self.type, period
        return Swap(*terms, start=start, day_count=self.day_count, overnight=self.overnight)

    def _strike(self, model: Model) -> float:
        return self._swap(0, self.strike)._strike(model)

    def _gain(self, model: Model, k: int) -> Node:
        return self._swap(k, self._strike(model))._holding(model, self._dates[k]).known

    def _shown(self, model: Model, k: int) -> Node:
        legs, t = self._swap(k, 0)._swap(model), self._dates[k]
        return legs.bonds(legs.floating, t) / legs.fixed(t)

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        return super().figures(means, model) | {"strike": self._strike(model)}

    def _warnings(self, model: Model) -> list[str]:
        just_late = min(_JUST_LATE_DAYS / _DAYS_A_YEAR, _JUST_LATE_SHARE_OF_PERIOD * self.period)
        misses = []
        for k, date in enumerate(self._dates):
            missed_start = self._swap(k, 0).start - self.period
            if date - missed_start < just_late and missed_start > -1e-9:
                days = (date - missed_start) * _DAYS_A_YEAR
                misses.append(f"{date:.10g} is {days:.2g} days after {max(missed_start, 0):.10g}")
        if not misses:
            return []
        return [
            f"{self.name!r} has exercise just after the start of a period: {first_few(misses, 6)}. Exercise enters "
            f"only whole periods, counted back from the end {self.end:.10g}, so each such date loses that period. "
            "Unless that is meant, move the date to the period's start, or before it."
        ]

    def _payment_dates(self, model: Model) -> list[float]:
        return self._swap(0, 0)._payment_dates(model)

    def _holding(self, model: Model, t: float) -> Holding:
        """Exercise delivers the swap."""
        earlier = [k for k, date in enumerate(self._dates) if date <= t + 1e-9]
        swaps = (self._swap(k, self._strike(model))._holding(model, t).known for k in earlier)
        known = total([name(self._word("taken", k)) * swap for k, swap in zip(earlier, swaps)])
        return super()._holding(model, t)._replace(known=known)


@dataclass(frozen=True)
class PuttableBond(Exercisable):
    """A Bond that its holder may redeem on the dates `exercise`, at `strike` plus the accrued coupon.

    `strike` is one clean price, or one for each date. A coupon that is due on such a date is paid in any case.
    """

    name: str
    maturity: float
    exercise: Sequence[float]
    coupon: float = 0.0
    period: float = 1.0
    strike: float | Sequence[float] = 1.0
    _: KW_ONLY
    upper: bool = False
    instrument: ClassVar[str] = "puttable-bond"
    _shown_as = "clean price of the straight bond"

    @property
    def _bond(self) -> Bond:
        return Bond(self.name, self.maturity, self.coupon, self.period)

    @property
    def reach(self) -> float:
        if self._dates[-1] >= self._bond.reach - 1e-9:
            raise InputError(f"exercise has {self._dates[-1]:g}, and the bond matures at {self.maturity:g}. Drop it.")
        return self._bond.reach

    def _face(self, model: Model) -> Node:
        return ONE

    def _shown(self, model: Model, k: int) -> Node:
        t = self._dates[k]
        coming = cash_flows(self.reach, self.coupon, self.period, t)[0][0]
        accrued = self.coupon * max(self.period - (coming - t), 0)
        return self._bond._holding(model, t).known - self._face(model) * accrued

    def _gain(self, model: Model, k: int) -> Node:
        strikes = reals(np.ravel(self.strike), "strike")
        if len(strikes) not in (1, len(self._dates)) or not 0 < strikes.min() <= strikes.max() < 10:
            raise InputError("strike must be one price, or one for each date of exercise, for a notional of 1.")
        return (self._face(model) * float(strikes[k % len(strikes)]) - self._shown(model, k)) * self._sign

    def _corrections(self, model: Model, horizon: float) -> Sequence[Payments]:
        return self._bond._corrections(model, horizon)

    def _host(self, model: Model, horizon: float) -> Leg:
        return self._bond.legs(model, horizon)[0]

    def _payment_dates(self, model: Model) -> list[float]:
        return [*self._dates, *self._bond._payment_dates(model)]

    def _holding(self, model: Model, t: float) -> Holding:
        return super()._holding(model, t)._replace(known=self._open_at(t) * self._bond._holding(model, t).known)


@dataclass(frozen=True)
class CallableBond(PuttableBond):
    """The same, but the issuer may redeem it. Its price is thus an upper bound, and the dual bound is a lower one."""

    instrument: ClassVar[str] = "callable-bond"
    _sign = -1

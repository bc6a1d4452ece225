"""The loss on a set of trades if their counterparty defaults."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from hbeta.errors import InputError, real
from solvers.equation.estimate import Leg, Payments
from solvers.equation.exposure import Exposure, Valuation
from solvers.equation.model import Model
from solvers.equation.price import DEFLATOR, past
from solvers.equation.system import System
from solvers.formulas.panels import merged
from solvers.formulas.tree import ONE, ZERO, Node, call, name
from solvers.models.credit.description import CreditDescription
from solvers.models.credit.prices import of_issuer, weighs_by_survival

_BANK = name("bank")
#: In years. A valuation this much before a date still counts that date's payments.
_JUST_BEFORE = 1e-7
#: In years. A date that lies closer than this to another counts as the same.
_SHORTEST_PERIOD = 1e-5
#: Each with its first and its last time.
Periods: TypeAlias = Sequence[tuple[float, float]]


def _halfway(first: float, last: float) -> Valuation:
    return Valuation((first + last) / 2, (first + last) / 2)


def _at_the_end(first: float, last: float) -> Valuation:
    return Valuation(last, last - _JUST_BEFORE)


@dataclass(frozen=True)
class DefaultLoss(Exposure):
    """Today's worth of what is lost on the trades `of` if their counterparty, the `issuer`, defaults.

    The deflator and the trades' value are those just after the default. The dates `at`, the trades' payments and the
    model's scheduled events cut time into periods, and a default is taken to fall halfway through its period.
    `recovered` overrides the model's share.
    """

    issuer: str | None = None
    recovered: float | None = None
    instrument, needs = "default-loss", "risky_bond"

    def _ends(self, horizon: float) -> list[float]:
        return sorted({0.0, *super()._ends(horizon)})

    def _dates(self, horizon: float) -> list[float]:
        if len(ends := self._ends(horizon)) < 2:
            raise InputError("at has no date after 0, so no default can count. Add dates.")
        return [(first + last) / 2 for first, last in pairwise(ends)]

    def _periods(self, model: Model, horizon: float) -> Periods:
        """Return spans of time inside which neither the trades' value nor the chance of default steps."""
        ends = self._ends(horizon)
        dates = [date for trade, _ in self._trades for date in trade._payment_dates(model)]
        dates += [date for jumps in model.scheduled_jumps for date in jumps.at.tolist()]
        dates += [date.at for date in model.risky_dates] if isinstance(model, CreditDescription) else []
        inside = np.array([date for date in dates if date < ends[-1]])
        return list(pairwise(merged(np.array(ends), inside, _SHORTEST_PERIOD).tolist()))

    def _valuations(self, model: Model, horizon: float) -> list[Valuation]:
        periods = self._periods(model, horizon)
        found = [*super()._valuations(model, horizon), *(_halfway(*period) for period in periods)]
        if self._default_moves_the_trades(model, horizon):
            found += [_at_the_end(*period) for period in periods]
        return list(dict.fromkeys(found))

    def _default_moves_the_trades(self, model: Model, horizon: float) -> bool:
        """Whether their value can jump at the default: they are risky themselves, or the market moves with it."""
        if any(getattr(trade, "needs", "") != "bond" for trade, _ in self._trades):
            return True
        # On a risky date the default may come together with a scheduled jump.
        if not isinstance(model, CreditDescription) or model.risky_dates:
            return True
        if any(member.jump_loss or getattr(member, "contagion", None) for member in model.members):
            return True
        return model._fact(_reads_defaults, horizon)

    def _main(self, model: Model, horizon: float) -> Leg:
        periods = self._periods(model, horizon)
        numbers = self._numbers(model, horizon)
        if self._default_moves_the_trades(model, horizon):
            return self._valued_after_default(periods, numbers)
        return self._valued_halfway(periods, numbers, self._share_lost(weighted=False))

    def _corrections(self, model: Model, horizon: float) -> Sequence[Payments]:
        """A default that moves nothing is weighted by its chance, in place of its draw."""
        if self._default_moves_the_trades(model, horizon) or not model._fact(weighs_by_survival, horizon):
            return []
        surprise = self._share_lost(weighted=True) - self._share_lost(weighted=False)
        return [self._valued_halfway(self._periods(model, horizon), self._numbers(model, horizon), surprise)]

    def _numbers(self, model: Model, horizon: float) -> dict[Valuation, int]:
        return {valuation: k for k, valuation in enumerate(self._valuations(model, horizon))}

    def _share_lost(self, weighted: bool) -> Node:
        """So far, on a path; if `weighted`, its mean along the path's curves."""
        alive, lost = ("_survival", "_expected_loss") if weighted else ("alive", "lost")
        if self.recovered is None:
            return of_issuer(lost, self.issuer)
        recovered = real(self.recovered, "recovered", least=0, most=1)
        return (ONE - of_issuer(alive, self.issuer)) * (1 - recovered)

    def _valued_halfway(self, periods: Periods, numbers: Mapping[Valuation, int], lost: Node) -> Payments:
        """The exposure is put in the bank halfway, and deflated at the period's end.

        That deflator has taken the jump that a price of default risk gives it. `lost` is the share lost so far.
        """
        payments = []
        for first, last in periods:
            halfway = _halfway(first, last)
            banked = past(halfway.at, call("max", self._value(numbers[halfway]), ZERO) / _BANK) * _BANK
            payments.append((last, DEFLATOR * banked * (lost - past(first, lost))))
        return payments

    def _valued_after_default(self, periods: Periods, numbers: Mapping[Valuation, int]) -> Payments:
        """Only values that follow a default are used, and extrapolated back to it.

        Let A be the loss from the defaults in a period's first half, valued halfway, and B the same valued at the end.
        Let C be that from the second half, valued at the end. In A + C each default has waited a quarter of the period
        on average, and B - A is what such waits add. So 2 A - B + C is of second order, as the midpoint rule is.
        """
        lost = self._share_lost(weighted=False)
        payments = []
        for first, last in periods:
            halfway, end = _halfway(first, last), _at_the_end(first, last)
            in_first_half = past(halfway.at, lost) - past(first, lost)
            in_second_half = lost - past(halfway.at, lost)
            payments.append((halfway.at, self._exposed(numbers[halfway]) * in_first_half * 2))
            payments.append((last, self._exposed(numbers[end]) * (in_second_half - in_first_half)))
        return payments


def _reads_defaults(system: System) -> bool:
    """Whether a coefficient does, or a flow of the user's own might."""
    return system.unpaid or any("defaults" in field.tree.names for field in (*system.fields, *system.also_read))

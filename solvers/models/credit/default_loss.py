"""The loss on a set of trades if their counterparty defaults."""

from dataclasses import dataclass
from itertools import pairwise

from hbeta.errors import InputError, real
from solvers.equation.estimate import Leg, Payments
from solvers.equation.exposure import Exposure, Valuation
from solvers.equation.model import Model
from solvers.equation.price import DEFLATOR, past
from solvers.equation.system import System
from solvers.formulas.tree import ONE, ZERO, Node, call, name
from solvers.models.credit.description import CreditDescription
from solvers.models.credit.prices import of_issuer, weighs_by_survival

_BANK = name("bank")
#: In years. A valuation this much before a date still counts that date's payments.
_JUST_BEFORE = 1e-7


@dataclass(frozen=True)
class DefaultLoss(Exposure):
    """Today's worth of what is lost on the trades `of` if their counterparty, the `issuer`, defaults.

    The deflator and the trades' value are those just after the default. Defaults between two of the dates `at` are
    taken to fall halfway. `recovered` overrides the model's share.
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

    def _valuations(self, model: Model, horizon: float) -> list[Valuation]:
        halfway = super()._valuations(model, horizon)
        if not self._default_moves_the_trades(model, horizon):
            return halfway
        return halfway + [Valuation(end, end - _JUST_BEFORE) for end in self._ends(horizon)[1:]]

    def _default_moves_the_trades(self, model: Model, horizon: float) -> bool:
        """Whether their value can jump at the default: they are risky themselves, or the market moves with it."""
        if any(getattr(trade, "needs", "") != "bond" for trade, _ in self._trades):
            return True
        members = model.members if isinstance(model, CreditDescription) else ()
        if any(member.jump_loss or getattr(member, "contagion", None) for member in members):
            return True
        return model._fact(_reads_defaults, horizon)

    def _main(self, model: Model, horizon: float) -> Leg:
        if self._default_moves_the_trades(model, horizon):
            return self._valued_after_default(horizon)
        return self._valued_halfway(horizon, weighted=model._fact(weighs_by_survival, horizon))

    def _share_lost(self, weighted: bool) -> Node:
        """So far, on a path; if `weighted`, its mean along the path's curves."""
        alive, lost = ("_survival", "_expected_loss") if weighted else ("alive", "lost")
        if self.recovered is None:
            return of_issuer(lost, self.issuer)
        recovered = real(self.recovered, "recovered", least=0, most=1)
        return (ONE - of_issuer(alive, self.issuer)) * (1 - recovered)

    def _valued_halfway(self, horizon: float, weighted: bool) -> Payments:
        """The exposure is put in the bank halfway, and deflated at the period's end.

        That deflator has taken the jump that a price of default risk gives it.
        """
        lost = self._share_lost(weighted)
        payments = []
        for k, (first, last) in enumerate(pairwise(self._ends(horizon))):
            banked = past((first + last) / 2, call("max", self._value(k), ZERO) / _BANK) * _BANK
            payments.append((last, DEFLATOR * banked * (lost - past(first, lost))))
        return payments

    def _valued_after_default(self, horizon: float) -> Payments:
        """Only values that follow a default are used, and extrapolated back to it.

        Let A be the loss from the defaults in a period's first half, valued halfway, and B the same valued at the end.
        Let C be that from the second half, valued at the end. In A + C each default has waited a quarter of the period
        on average, and B - A is what such waits add. So 2 A - B + C is of second order, as the midpoint rule is.
        """
        lost = self._share_lost(weighted=False)
        periods = list(pairwise(self._ends(horizon)))
        payments = []
        for k, (first, last) in enumerate(periods):
            halfway = (first + last) / 2
            in_first_half = past(halfway, lost) - past(first, lost)
            in_second_half = lost - past(halfway, lost)
            payments.append((halfway, self._exposed(k) * in_first_half * 2))
            payments.append((last, self._exposed(len(periods) + k) * (in_second_half - in_first_half)))
        return payments


def _reads_defaults(system: System) -> bool:
    """Whether a coefficient does, or a flow of the user's own might."""
    return system.unpaid or any("defaults" in field.tree.names for field in (*system.fields, *system.also_read))

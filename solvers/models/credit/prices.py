"""Risky bonds, their options and default swaps, by name.

`issuer` is a name, or the rating in which the issuer starts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import real
from solvers.equation.estimate import Leg, Payments
from solvers.equation.model import Model
from solvers.equation.price import Maturing, after, periods, swap_figures, swap_legs
from solvers.equation.system import System
from solvers.formulas.tree import ONE, ZERO, Node, call, name, read
from solvers.models.credit.flows.defaults import SURVIVAL
from solvers.models.rates.exercise import PuttableBond
from solvers.models.rates.prices import Bond, BondOption


def of_issuer(word: str, issuer: str | None, *args: float) -> Node:
    """Return the reading of a word, such as `alive`, for an issuer or else for the model's main one."""
    return read(word, *args, *([] if issuer is None else [str(issuer)]))


def weighs_by_survival(system: System) -> bool:
    """Whether it carries chances of survival, and nothing else depends on the defaults that it draws."""
    read = {word for field in (*system.fields, *system.also_read) for word in field.tree.names}
    return f"{SURVIVAL} 0" in system.layout.numbers and "defaults" not in read and not system.unpaid


@dataclass(frozen=True)
class RiskyBond(Bond):
    """Each coupon and the principal are subject to the model's recovery rule."""

    issuer: str | None = None
    instrument, needs = "risky-bond", "risky_bond"

    def worth(self, x: float) -> Node:
        return of_issuer("risky_bond", self.issuer, x)


@dataclass(frozen=True)
class RiskyBondOption(BondOption):
    """It is not knocked out: after a default it is an option on the recovery."""

    issuer: str | None = None
    instrument, needs = "risky-bond-option", "risky_bond"

    def worth(self, x: float) -> Node:
        return of_issuer("risky_bond", self.issuer, x)

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        return {}

    def _corrections(self, model: Model, horizon: float) -> Sequence[Payments]:
        """What a default changes is weighted by its chance, in place of its draw."""
        if not model._fact(weighs_by_survival, horizon):
            return self._controls
        alive, dead = (
            self._payoff(partial(of_issuer, word, self.issuer)) for word in ("_unless_default", "_if_default")
        )
        return [
            [(self.expiry, (of_issuer("_survival", self.issuer) - of_issuer("alive", self.issuer)) * (alive - dead))]
        ]


@dataclass(frozen=True)
class FirstToDefault(Maturing):
    """Pays the share lost at the first default of any name. Its value is the upfront beside the `running` spread.

    A default is settled, with its accrued premium, in the middle of its period. `recovered` overrides the model's.
    """

    name: str
    maturity: float
    running: float = 0.0
    period: float = 0.25
    recovered: float | None = None
    instrument, needs = "first-to-default", "risky_bond"

    def _alive_and_lost(self) -> tuple[Node, Node]:
        return call("==", name("defaults"), 0), name("first_lost")

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        return self._legs(model, *self._alive_and_lost(), ONE)

    def _legs(self, model: Model, alive: Node, lost: Node, whole: Node) -> list[Leg]:
        """They are linear in these three."""
        dates = periods(0, self.maturity, self.period)
        if self.recovered is not None:
            lost = (whole - alive) * (1 - real(self.recovered, "recovered", least=0, most=1))
        discounts, protection, annuity = model.discount(dates), [], []
        for first, last, early in zip(
            dates.tolist(), dates[1:].tolist(), np.sqrt(discounts[:-1] / discounts[1:]).tolist()
        ):
            length = last - first
            protection += [(first, read("bond", length) * lost * -early), (last, lost * early)]
            annuity += [
                (first, read("bond", length) * alive * (early * length / 2)),
                (last, alive * (length - early * length / 2)),
            ]
        return swap_legs(protection, annuity, self.running)

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        return swap_figures(means[1], means[2], self.running)


@dataclass(frozen=True)
class CreditDefaultSwap(FirstToDefault):
    """The same on one issuer."""

    issuer: str | None = None
    instrument = "cds"

    def _alive_and_lost(self) -> tuple[Node, Node]:
        return of_issuer("alive", self.issuer), of_issuer("lost", self.issuer)

    def _corrections(self, model: Model, horizon: float) -> Sequence[Payments]:
        if not model._fact(weighs_by_survival, horizon):
            return self._controls
        means = (of_issuer(word, self.issuer) for word in ("_survival", "_expected_loss"))
        alive, lost = (mean - drawn for mean, drawn in zip(means, self._alive_and_lost()))
        return [after(-1, leg) for leg in self._legs(model, alive, lost, ZERO)]


@dataclass(frozen=True)
class RiskyPuttableBond(PuttableBond):
    """The right ends at default, unless the bond is only written down. The strike is paid on the face that is left."""

    issuer: str | None = None
    instrument: ClassVar[str] = "risky-puttable-bond"
    needs = "risky_bond"

    @property
    def _bond(self) -> Bond:
        return RiskyBond(self.name, self.maturity, self.coupon, self.period, self.issuer)

    def _face(self, model: Model) -> Node:
        return of_issuer("face", self.issuer)

    def _live(self, model: Model) -> Node:
        return ONE if getattr(model, "recovery", None) == "write-down" else of_issuer("alive", self.issuer)


@dataclass(frozen=True)
class RiskyCallableBond(RiskyPuttableBond):
    """The same, but the issuer may redeem it."""

    instrument: ClassVar[str] = "risky-callable-bond"
    _sign = -1

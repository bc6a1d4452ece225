"""Single-tranche CDOs. Values are per unit of the tranche's notional.

The premium is paid at the end of each period on its average notional, and losses are paid in the middle of theirs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import choice, real
from solvers.equation.estimate import Leg, Payments
from solvers.equation.model import Model
from solvers.equation.price import Maturing, Price, after, option, periods, swap_figures, swap_legs
from solvers.equation.system import System
from solvers.formulas.tree import Node, read, total
from solvers.models.loss.model import LossModel
from solvers.models.loss.view import tranche_value


def legs_today(notional: Array, dates: Array, discounts: Array) -> tuple[Array, Array]:
    """The protection leg and the annuity, from the worth of the notional left at each date, from the start."""
    growth = discounts[1:] / discounts[:-1]
    opening, closing = (notional[:-1].T * growth).T, notional[1:]
    return growth**-0.5 @ (opening - closing), np.diff(dates) @ (opening + closing) / 2


@dataclass(frozen=True)
class Tranche(Maturing):
    """Protection on losses between `attachment` and `detachment`. Its value is the upfront beside the `running` spread.

    Periods after the horizon are valued from the surface there, as if rates and losses were independent. With a
    `start`, premium and protection begin then, on what earlier losses have left of the tranche.
    """

    name: str
    attachment: float
    detachment: float
    maturity: float
    running: float = 0.0
    period: float = 0.25
    start: float | None = None
    instrument, needs = "tranche", "tranche"

    @property
    def _start(self) -> float:
        return 0.0 if self.start is None else real(self.start, "start", least=0)

    def _left(self, x: float) -> Node:
        low = real(self.attachment, "attachment", least=0, most=1)
        return read("tranche", x, low, real(self.detachment, "detachment", above=low, most=1)) / (self.detachment - low)

    def _payments(
        self, model: Model, start: float, horizon: float
    ) -> tuple[list[tuple[float, Node]], list[tuple[float, Node]]]:
        dates = periods(start, self.maturity, self.period)
        discounts, protection, annuity = model.discount(dates), [], []
        for first, last, growth in zip(dates.tolist(), dates[1:].tolist(), (discounts[1:] / discounts[:-1]).tolist()):
            opens, closes = min(first, horizon), min(last, horizon)
            opening = self._left(first - opens) * read("bond", last - opens) / read("bond", first - opens)
            for at, worth, sign in ((opens, opening, 1), (closes, self._left(last - closes), -1)):
                protection.append((at, worth * (sign / math.sqrt(growth))))
                annuity.append((at, worth * ((last - first) / 2)))
        return protection, annuity

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        return swap_legs(*self._payments(model, self._start, horizon), self.running)

    def _corrections(self, model: Model, horizon: float) -> Sequence[Payments]:
        """The notional that is left on each date is a claim whose price is known today."""
        if not model._fact(System.keeps_prices, horizon):
            return []
        dates = periods(self._start, self.maturity, self.period)
        protection, annuity = legs_today(np.eye(len(dates)), dates, model.discount(dates))

        def steadying(amounts: Array) -> Payments:
            held = [(date, min(date, horizon), amount) for date, amount in zip(dates.tolist(), amounts.tolist())]
            today = total([self._left(date) * amount for date, _, amount in held])
            return [(0.0, today), *((at, self._left(date - at) * -amount) for date, at, amount in held)]

        return [after(-1, leg) for leg in swap_legs(steadying(protection), steadying(annuity), self.running)]

    def today(self, model: Model) -> dict[str, float]:
        """The legs, par spread and upfront from today's surface, if rates and losses are independent."""
        self.require(model)
        assert isinstance(model, LossModel)
        self._left(0)
        dates = periods(self._start, self.maturity, self.period)
        across = model._resolving()
        integrals = model._initial.table(across.nodes).integrals(dates)
        left = tranche_value(across, bool(model.names), integrals, 0 * dates, self.attachment, self.detachment)
        protection, annuity = legs_today(left / (self.detachment - self.attachment), dates, model.discount(dates))
        return swap_figures(float(protection), float(annuity), self.running)

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        today = model._survey.once((self, model._initial, model.space.eta), lambda: self.today(model))
        return swap_figures(means[1], means[2], self.running) | {
            f"{key}_today": today[key] for key in ("par_spread", "upfront")
        }


@dataclass(frozen=True)
class TrancheOption(Price):
    """The right, at `expiry`, to buy ("payer") or sell ("receiver") protection on the tranche's rest at `strike`."""

    name: str
    expiry: float
    attachment: float
    detachment: float
    maturity: float
    strike: float
    type: str = "payer"
    period: float = 0.25
    instrument, needs = "tranche-option", "tranche"

    @property
    def reach(self) -> float:
        return real(self.maturity, "maturity", above=real(self.expiry, "expiry", above=0), most=1000)

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        swap = Tranche(self.name, self.attachment, self.detachment, self.reach, self.strike, self.period)
        protection, annuity = (
            total([worth for _, worth in leg]) for leg in swap._payments(model, self.expiry, self.expiry)
        )
        side = "call" if choice(self.type, "type", ("payer", "receiver")) == "payer" else "put"
        return [[(self.expiry, option(protection - annuity * real(self.strike, "strike", least=0), 0, side))]]

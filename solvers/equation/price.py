"""An instrument that is priced by name, and the parts from which such instruments are made."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, choice, real
from solvers.equation.estimate import Leg, Payments, Quantity
from solvers.equation.model import Model
from solvers.equation.system import System
from solvers.flows.reading import MOST_PAYMENTS
from solvers.formulas.parse import PAST
from solvers.formulas.tree import ZERO, Node, call, name, number

DEFLATOR = name("deflator")


class Price(Quantity):
    """An instrument. A subclass has a `name`, and gives `legs`: the price is the mean of the first leg's payments.

    `instrument` is its name in a case file, and `needs` a word that the model's estimates must have.
    """

    instrument: ClassVar[str]
    needs: ClassVar[str] = "bond"

    @property
    def _kind(self) -> str:
        return getattr(self, "instrument", type(self).__name__)

    def require(self, model: Model) -> None:
        if self.needs not in {*model.view.words.variables, *model.view.words.functions}:
            raise InputError(f"a {self._kind} cannot be priced in a {model.kind} model. Choose another instrument.")

    def describe(self) -> dict[str, Any]:
        if dataclasses.is_dataclass(self):
            # A checkpoint knows its case by this, so a keyword that came later is left out until it is used.
            own = [(term, getattr(self, term.name)) for term in dataclasses.fields(self)]
            terms = {term.name: given for term, given in own if not (term.kw_only and _same(given, term.default))}
        else:
            terms = {term: given for term, given in vars(self).items() if not term.startswith("_")}
        return {"instrument": self._kind} | terms


def _same(given: Any, default: Any) -> bool:
    return type(given) is type(default) and bool(given == default)


class Maturing(Price):
    """An instrument whose last payment is at `maturity`."""

    maturity: float

    @property
    def reach(self) -> float:
        return real(self.maturity, "maturity", above=0, most=1000)


def cash_flows(maturity: float, coupon: float, period: float, after: float = 0.0) -> list[tuple[float, float]]:
    """Dates and amounts. Coupons are counted back from maturity, so the price is the dirty one."""
    maturity, coupon = real(maturity, "maturity", above=after, most=1000), real(coupon, "coupon")
    period = real(period, "period", least=maturity / MOST_PAYMENTS)
    earlier = range(math.ceil((maturity - after) / period - 1e-9) - 1, 0, -1) if coupon else ()
    return [*((maturity - k * period, coupon * period) for k in earlier), (maturity, 1 + coupon * period)]


def periods(start: float, maturity: float, period: float) -> Array:
    """Payment dates counted back from maturity, after `start` itself."""
    return np.array([start, *(date for date, _ in cash_flows(maturity, 1, period, start))])


def swap_legs(
    protection: Sequence[tuple[float, Node]], annuity: Sequence[tuple[float, Node]], running: float
) -> list[Leg]:
    """The upfront, the protection and the annuity of a default swap, from payments that are not yet deflated."""
    upfront = [*protection, *((at, worth * -real(running, "running", least=0, most=1)) for at, worth in annuity)]
    return [[(at, DEFLATOR * worth) for at, worth in leg] for leg in (upfront, protection, annuity)]


def swap_figures(protection: float, annuity: float, running: float) -> dict[str, float]:
    par = protection / annuity if annuity else math.nan
    return {"protection": protection, "annuity": annuity, "par_spread": par, "upfront": protection - running * annuity}


def past(date: float, formula: Node) -> Node:
    return Node("read", (number(date), formula), PAST)


def after(t: float, leg: Leg) -> Payments:
    return [(date, paid) for date, paid in leg if isinstance(paid, Node) and date > t + 1e-9]


def known_today(price: Price, model: Model, horizon: float) -> list[Payments]:
    """The corrections of an instrument that is only a sum of claims: it is worth what it would be at a horizon of 0."""
    if not model._fact(System.keeps_prices, horizon):
        return []
    pairs = zip(price.legs(model, horizon), price.legs(model, 0.0))
    return [[*((date, -paid) for date, paid in after(-1, later)), *after(-1, today)] for later, today in pairs]


def option(value: Node, strike: float, side: str) -> Node:
    gain = value - real(strike, "strike")
    return DEFLATOR * call("max", gain if choice(side, "type", ("call", "put")) == "call" else -gain, ZERO)

"""Life annuities and longevity options, by name."""

from __future__ import annotations

from dataclasses import dataclass

from hbeta.errors import real
from solvers.equation.estimate import Leg
from solvers.equation.model import Model
from solvers.equation.price import DEFLATOR, Price, option
from solvers.formulas.tree import read
from solvers.models.mortality.view import OLDEST


def _discount(interest: float, years: float) -> float:
    return float((1 + real(interest, "interest", above=-0.5, most=1)) ** -years)


@dataclass(frozen=True)
class LifeAnnuity(Price):
    """1 at the end of each year after `start` for up to `term` years, to one aged `age` today, while alive.

    Its quantiles are those of its worth at `start`, discounted to today. `interest` is annual.
    """

    name: str
    age: float
    interest: float = 0.0
    start: float = 0.0
    term: float = OLDEST
    instrument, needs = "life-annuity", "survival"

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        age, start, term = real(self.age, "age"), real(self.start, "start", least=0), real(self.term, "term", least=1)
        worth = (
            read("survival", 0, age) * _discount(self.interest, start) * read("life_annuity", age, self.interest, term)
        )
        return [[(start, DEFLATOR * worth)]]


@dataclass(frozen=True)
class LongevityOption(Price):
    """A call or put, paid at `expiry`, on the chance as seen then that one aged `age` today lives to `maturity`."""

    name: str
    age: float
    expiry: float
    maturity: float
    strike: float
    type: str = "call"
    interest: float = 0.0
    instrument, needs = "longevity-option", "survival"

    @property
    def reach(self) -> float:
        return real(self.maturity, "maturity", least=real(self.expiry, "expiry", above=0), most=1000)

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        survival = read("survival", self.reach - self.expiry, real(self.age, "age"))
        return [[(self.expiry, option(survival, self.strike, self.type) * _discount(self.interest, self.expiry))]]

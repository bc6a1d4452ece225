"""Forward mortality by cohort. eta is the cohort's age at time 0, so each cohort follows the plain equation."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hbeta import Function
from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.element import gauss
from hbeta.errors import InputError, real
from solvers.flows.reading import single, values_at
from solvers.flows.state import EXCESS, Layout
from solvers.formulas.parse import Words
from solvers.formulas.tree import read
from solvers.models.diffusion import Diffusion
from solvers.models.estimate import Leg
from solvers.models.jumps import Jumps, ScheduledJumps
from solvers.models.model import Model
from solvers.models.prices import DEFLATOR, Price, option
from solvers.models.system import Gauge, System
from solvers.models.view import Output, View

#: Nobody is paid beyond this age, and a survival below this no longer counts as reading the mesh.
OLDEST, _NEGLIGIBLE = 130, 1e-4


class MortalityView(View):
    words = Words(
        (*View.words.variables, "deflator"),
        {"rate": (2, 2), "survival": (2, 2), "life_expectancy": (1, 1), "life_annuity": (2, 3)},
    )

    @property
    def across(self) -> Axis:
        assert self.watch.space.eta
        return self.watch.space.eta

    @property
    def deflator(self) -> Array:
        """The density of the pricing measure. It is 1 without prices of risk, and holds no interest."""
        return np.asarray(np.exp(-self.state[EXCESS]))

    def _survivals(self, x: Any, eta: Any) -> Array:
        """(cohorts, horizons, paths), from time 0."""
        cohorts = np.atleast_1d(np.asarray(eta, dtype=float))
        past = values_at(self.across, cohorts).across(self.state.consumed[:, None])
        past += self.today.between_nodes("integrals", 0.0, self.t, cohorts)[..., None]
        return np.asarray(np.exp(-past - self.at_levels("integrals", x, cohorts)))

    def rate(self, x: Any, eta: Any) -> Array:
        x, cohort = single(x, "The horizon in rate()"), single(eta, "The cohort in rate()")
        return np.asarray(self.at_levels("values", x, cohort)[0, 0])

    def survival(self, x: Any, eta: Any) -> Array:
        return np.asarray(
            self._survivals(single(x, "The horizon in survival()"), single(eta, "The cohort in survival()"))[0, 0]
        )

    def _living_on(self, x: Array, eta: float) -> Array:
        """The chance that one who is alive now lives x more years: (horizons, paths)."""
        chances = np.exp(-self.today.at_levels("integrals", self.state, self.t, x, eta)[0])
        self._note(x[chances[:, 0] > _NEGLIGIBLE])
        self.levels.append(eta)
        return np.asarray(chances)

    def life_expectancy(self, eta: Any) -> Array:
        """The further years that a living member of the cohort can expect."""
        cohort, (at, weights) = single(eta, "The cohort in life_expectancy()"), gauss(3)
        starts = 2.0 * np.arange(max(math.ceil((OLDEST - cohort - self.t) / 2), 1))
        return np.asarray(
            np.tile(2 * weights, len(starts)) @ self._living_on((starts[:, None] + 2 * at).ravel(), cohort)
        )

    def life_annuity(self, eta: Any, interest: Any, term: Any = OLDEST) -> Array:
        """For a living member, the worth of 1 at the end of each further year, at an annual rate of interest."""
        cohort, rate, years = (single(given, "An argument of life_annuity()") for given in (eta, interest, term))
        x = np.arange(1.0, min(years, OLDEST - cohort - self.t) + 1e-9)
        return np.asarray((1 + rate) ** -x @ self._living_on(x, cohort)) if len(x) else np.zeros(self.state.paths)

    def outputs(self, maturities: Array) -> dict[str, Output]:
        cohorts = self.watch.shown_levels()
        rates = self.at_levels("values", maturities, cohorts)
        return {
            "mortality": Output(("eta", "maturity"), rates, "forward mortality of the cohort aged eta at time 0"),
            "survival": Output(
                ("eta", "maturity"), self._survivals(maturities, cohorts), "survival from 0 to time + maturity"
            ),
        }

    def coordinates(self) -> dict[str, Array]:
        return {"eta": self.watch.shown_levels()}

    def martingales(self, dates: Array) -> dict[str, Array]:
        cohorts = self.watch.shown_levels(3)
        chances = self.deflator * self._survivals(dates - self.t, cohorts)
        return {
            f"survival of cohort {eta:g} to {date:g}": row
            for eta, rows in zip(cohorts, chances)
            for date, row in zip(dates, rows)
        }

    def excess_survival(self) -> Array:
        lowest = (self.integrals(self.axis.vertices, self.watch.rows) + self.state.consumed[:, None]).min(axis=(0, 1))
        return np.asarray(np.maximum(np.expm1(-lowest), 0))


class MortalityModel(Model):
    """`curve` is h(x, eta): the force of mortality, x years ahead, of those who are aged eta at time 0."""

    kind, surface, view = "mortality", True, MortalityView
    words = Words(("t", "x", "h", "eta", "age"), {"rate": (1, 2)})

    def __init__(self, curve: Function, diffusion: Iterable[Diffusion] = (), jumps: Iterable[Jumps] = (),
                 scheduled_jumps: Iterable[ScheduledJumps] = ()) -> None:  # fmt: skip
        super().__init__(curve, diffusion, jumps, scheduled_jumps)
        if self.space.eta and self.space.eta.start < 0:
            raise InputError(
                f"eta starts at {self.space.eta.start:g}. The mortality of unborn cohorts jumps from zero at birth, "
                "which is outside H_beta. Start eta at 0 or above."
            )

    def system(self, horizon: float) -> System:
        across = self.space.eta
        assert across
        system = self._blank(horizon, Layout(self.space.maturity, across.size), MortalityView, None)
        warning = (
            "On {share} of paths a survival probability passes 1, by {mean} on average, since mortality has gone "
            "negative. Make the volatility proportional to h."
        )
        system.gauges.append(Gauge("survival_above_one", lambda view: view.excess_survival(), 1e-6, warning))
        return self.drive(system, system.scope(slice(0, across.size), pick=lambda eta: single(eta, "The cohort")))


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

"""What can be read off the paths of a mortality model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.element import gauss
from solvers.adjoint.graph import NUMBER, Var
from solvers.equation.view import Output, View
from solvers.flows.flow import Span
from solvers.flows.reading import single, values_at
from solvers.flows.state import EXCESS
from solvers.flows.symbols import Symbols
from solvers.flows.today import Today
from solvers.formulas.parse import Words
from solvers.formulas.tree import Node

#: Nobody is paid beyond this age, and a survival below this no longer counts as reading the mesh.
OLDEST, _NEGLIGIBLE = 130, 1e-4


def _lifetime(t: float, cohort: float) -> tuple[Array, Array]:
    """Horizons and weights that integrate over the rest of a life."""
    age, (at, weights) = cohort + t, gauss(3)
    starts = max(-age, 0) + 2.0 * np.arange(max(math.ceil((OLDEST - max(age, 0)) / 2), 1))
    return (starts[:, None] + 2 * at).ravel(), np.tile(2 * weights, len(starts))


def _payments(t: float, cohort: float, interest: float, years: float = OLDEST) -> tuple[Array, Array]:
    """An annuity's horizons and discount factors."""
    x = np.arange(1.0, min(years, OLDEST - cohort - t) + 1e-9)
    x = x[x + cohort + t > 0]
    return x, (1 + interest) ** -x


def _past(state: Symbols, cohort: Callable[[float], float]) -> Var:
    """The mortality that a cohort has lived through, in a graph."""
    across = state.graph.today.across
    assert across

    def between(today: Today, span: Span) -> Array:
        return today.between_nodes("integrals", 0.0, span.clock, np.array([cohort(span.clock)]))

    mixed = state.weighted(lambda t: across.values(cohort(t)).toarray()[0], state.consumed)
    return mixed + state.graph.carried(between, NUMBER)


class MortalityView(View):
    words = Words(
        (*View.words.variables, "deflator"),
        {"rate": (2, 2), "survival": (2, 2), "life_expectancy": (1, 1), "life_annuity": (2, 3)},
    )

    @classmethod
    def _claims(cls, model: Any, leaf: Node) -> list[Node]:
        return [leaf] if leaf.value == "survival" else []

    @property
    def across(self) -> Axis:
        assert self.tracked.space.eta
        return self.tracked.space.eta

    @property
    def deflator(self) -> Array:
        """The density of the pricing measure. It is 1 without prices of risk, and holds no interest."""
        return np.asarray(np.exp(-self.state[EXCESS]))

    def _survivals(self, x: Any, eta: Any) -> Array:
        """(cohorts, horizons, paths), from time 0."""
        cohorts = np.atleast_1d(np.asarray(eta, dtype=float))
        past = values_at(self.across, cohorts).across(self.state.consumed[:, None])
        past += self.today.between_nodes("integrals", 0.0, self.t, cohorts)[..., None]
        return np.asarray(np.exp(-past - self._at_levels("integrals", x, cohorts)))

    def rate(self, x: Any, eta: Any) -> Array:
        x, cohort = single(x, "The horizon in rate()"), single(eta, "The cohort in rate()")
        return np.asarray(self._at_levels("values", x, cohort)[0, 0])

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
        """The further years that a living member of the cohort can expect, or all those of one not yet born."""
        cohort = single(eta, "The cohort in life_expectancy()")
        x, weights = _lifetime(self.t, cohort)
        return np.asarray(weights @ self._living_on(x, cohort))

    def life_annuity(self, eta: Any, interest: Any, term: Any = OLDEST) -> Array:
        """For a living member, the worth of 1 at the end of each further year, at an annual rate of interest."""
        cohort, rate, years = (single(given, "An argument of life_annuity()") for given in (eta, interest, term))
        x, weights = _payments(self.t, cohort, rate, years)
        return np.asarray(weights @ self._living_on(x, cohort)) if len(x) else np.zeros(self.state.paths)

    @classmethod
    def _traced(cls, state: Symbols, word: Node) -> Var:
        if (
            word.value in View.words.names
            or word.value not in MortalityView.words.names
            or not cls._keeps(MortalityView)
        ):
            return super()._traced(state, word)
        if word.value in ("deflator", "rate"):
            return (-state[state.excess]).exp() if word.value == "deflator" else state.word(word)
        args = [state.argument(arg) for arg in word.args]
        if word.value == "survival":
            return (-_past(state, args[1]) - state.read("integrals", args[0], level=args[1])).exp()

        def rule(t: float) -> tuple[Array, Array]:
            terms = [arg(t) for arg in args]
            x, weights = _lifetime(t, *terms) if word.value == "life_expectancy" else _payments(t, *terms)
            return np.append(x, 0), np.append(weights, 0)

        chances = (-state.read("integrals", lambda t: rule(t)[0], state.graph.new_axis(), args[0])).exp()
        return state.weighted(lambda t: rule(t)[1], chances)

    def outputs(self, maturities: Array) -> dict[str, Output]:
        cohorts = self.tracked.shown_levels()
        rates = self._at_levels("values", maturities, cohorts)
        return super().outputs(maturities) | {
            "mortality": Output(("eta", "maturity"), rates, "forward mortality of the cohort aged eta at time 0"),
            "survival": Output(
                ("eta", "maturity"), self._survivals(maturities, cohorts), "survival from 0 to time + maturity"
            ),
        }

    def coordinates(self) -> dict[str, Array]:
        return {"eta": self.tracked.shown_levels()}

    def martingales(self, dates: Array) -> dict[str, Array]:
        cohorts = self.tracked.shown_levels(3)
        chances = self.deflator * self._survivals(dates - self.t, cohorts)
        return {
            f"chance that those aged {eta:g} today live {date:g} more years": row
            for eta, rows in zip(cohorts, chances)
            for date, row in zip(dates, rows)
        }

    def excess_survival(self) -> Array:
        lowest = (self._integrals(self.axis.vertices, self.tracked.rows) + self.state.consumed[:, None]).min(
            axis=(0, 1)
        )
        return np.asarray(np.maximum(np.expm1(-lowest), 0))

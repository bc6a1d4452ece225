"""A credit model's arguments, checked, and the initial curves that they give."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from hbeta import Function
from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, real, within
from solvers.equation.diffusion import Diffusion
from solvers.equation.fits import Fit
from solvers.equation.jumps import Jumps, ScheduledJumps, law_in
from solvers.equation.model import Model, listed
from solvers.equation.projection import Projection
from solvers.equation.variables import Variable, one_for_each
from solvers.equation.vocabulary import INTEGRALS, YIELDS
from solvers.flows.initial import tree_of
from solvers.flows.survey import Survey
from solvers.formulas.algebra import constant
from solvers.formulas.breaks import Known
from solvers.formulas.parse import Coefficient, Words, function_of, parse
from solvers.formulas.tree import ZERO, Node
from solvers.models.credit.flows.defaults import MOST_RECOVERED
from solvers.models.credit.terms import Generator, Name, News, Rating, RiskyDate, steady_spreads
from solvers.models.credit.view import CreditView

RECOVERIES = ("zero", "market-value", "treasury", "write-down")
MAX_CURVES = 200


class CreditDescription(Model):
    """All of a credit model but its flows."""

    kind, view = "credit", CreditView
    words = Words(
        ("t", "x", "h", "riskfree", "bank", "gop", "defaults"),
        {"rate": (1, 2), "riskfree_rate": (1, 1), **YIELDS, **INTEGRALS},
    )

    def __init__(
        self,
        curve: Function,
        diffusion: Iterable[Diffusion] = (),
        jumps: Iterable[Jumps] = (),
        scheduled_jumps: Iterable[ScheduledJumps] = (),
        *,
        ratings: Iterable[Rating] = (),
        names: Iterable[Name] = (),
        recovery: str = "zero",
        recovered: Coefficient | None = None,
        write_down: Any = None,
        start: str | None = None,
        migration: Any = None,
        risky_dates: Iterable[RiskyDate] = (),
        news: News | None = None,
        price_of_risk: Coefficient | None = None,
        migration_price_of_risk: Any = None,
        parameters: Mapping[str, Any] | None = None,
        variables: Iterable[Variable] = (),
        projection: Projection | None = None,
    ) -> None:
        super().__init__(
            curve, diffusion, jumps, scheduled_jumps, parameters=parameters, variables=variables, projection=projection
        )
        self.ratings, self.names = listed(ratings, Rating, "ratings"), listed(names, Name, "names")
        self.generator = migration if isinstance(migration, Generator) else None
        if self.generator and not self.ratings and not self.names:
            self.ratings = tuple(map(Rating, self.generator.names))
        self.members: Sequence[Rating] = self.ratings or self.names
        self.labels = self._labels()
        if self.generator:
            migration = self.generator = self.generator._in_order(self.labels)
        self.recovery = choice(recovery, "recovery", RECOVERIES)
        self.start = self.labels[0] if start is None else choice(start, "start", self.labels)
        self.write_down = None if write_down is None else law_in(write_down, "write_down")
        #: By the member's place, the recoveries that are formulas. Their entries in `recovered` are not used.
        self._moving_recovered: dict[int, Coefficient] = {}
        self.recovered = self._recovered(recovered)
        self._prices = [price_of_risk if own.price_of_risk is None else own.price_of_risk for own in self.members]
        self.migration = self._migration(self.generator.rates if self.generator else migration)
        self._migration_prices = self._by_move(migration_price_of_risk)
        self.risky_dates = sorted(
            listed(risky_dates, RiskyDate, "risky_dates"), key=lambda d: real(d.at, "A risky date", above=0)
        )
        self.news = None if news is None else listed(news, News, "news")[0]
        if (self.risky_dates or self.news) and (self.names or self.recovery == "treasury"):
            raise InputError(
                "Risky dates and news are for one issuer, with any recovery but treasury. Leave one of the two out."
            )
        lists = {f"jump_loss of {member.name}": member.jump_loss for member in self.members}
        lists |= {f"jumps of the risky date {date.at:g}": date.jumps for date in self.risky_dates}
        for what, formulas in lists.items():
            one_for_each(() if formulas is None else formulas, what, len(self.jumps))
        given = {
            "recovery": recovery,
            "recovered": recovered,
            "write_down": write_down,
            "start": self.start,
            "migration": migration,
            "price_of_risk": price_of_risk,
            "migration_price_of_risk": migration_price_of_risk,
        }
        self._given = {key: item for key, item in given.items() if item is not None}
        self._spreads = [self._spread(k) for k in range(len(self.members))]

    def _labels(self) -> list[str]:
        if bool(self.ratings) == bool(self.names) or len(self.members) > MAX_CURVES:
            raise InputError(
                f"A credit model needs either ratings ([[rating]]) or names ([[name]]), up to {MAX_CURVES}."
            )
        labels = [member.name for member in self.members]
        for k, label in enumerate(labels):
            if not isinstance(label, str) or not label.strip() or not label.isprintable() or label in labels[:k]:
                raise InputError(f"The name {brief(label)} is not text, or is empty or used twice. Rename it.")
        return labels

    def _recovered(self, usual: Coefficient | None) -> Array:
        given = [usual if member.recovered is None else member.recovered for member in self.members]
        if law := self.write_down:
            if self.recovery != "write-down" or any(share is not None for share in given):
                raise InputError(
                    'write_down needs recovery = "write-down", and takes the place of recovered. Leave one out.'
                )
            rule = law.rule()
            if law.support[0][0] < 0 or law.support[-1][1] > 1 or not rule.points.any():
                raise InputError(
                    "write_down is the share lost, so its law must lie in (0, 1]. Use beta, uniform or atoms."
                )
            return np.full(len(given), 1 - rule.weights @ rule.points)
        if None in given and self.recovery != "zero":
            raise InputError(f"{self.labels[given.index(None)]} lacks recovered, the share kept at default. Add it.")
        shares = np.zeros(len(given))
        for k, (label, share) in enumerate(zip(self.labels, given)):
            known = constant(parse(share or 0, self._number_words, f"recovered of {label}"))
            if known is not None:
                shares[k] = real(known, f"recovered of {label}", least=0, most=MOST_RECOVERED)
            elif self.recovery != "zero" and share:
                self._moving_recovered[k] = share
        return np.zeros(len(shares)) if self.recovery == "zero" else shares

    def _by_move(self, given: Any) -> dict[tuple[int, int], Any]:
        """The migrations' prices of risk, from a matrix or from one for all."""
        if given is None:
            return {}
        if not self.migration:
            raise InputError("There is a migration_price_of_risk, but no migration. Add the rates, or leave it out.")
        if isinstance(given, list | tuple | np.ndarray):
            return self._migration(given, "migration_price_of_risk")
        return dict.fromkeys(self.migration, given)

    def _migration(self, given: Any, what: str = "migration") -> dict[tuple[int, int], Any]:
        """The rates that are not zero, by the ratings' places."""
        if given is None:
            return {}
        count = len(self.ratings)
        rows: list[Any] = list(given) if np.iterable(given) else []
        if (
            not count
            or len(rows) != count
            or any(not isinstance(row, list | tuple | np.ndarray) or len(row) != count for row in rows)
        ):
            raise InputError(
                f"{what} is {brief(given)}; with {count} ratings give {count} rows of {count} rates, without default."
            )
        rates = {(i, k): rate for i, row in enumerate(rows) for k, rate in enumerate(row) if i != k}
        return {at: rate for at, rate in rates.items() if parse(rate, self._words, f"An entry of {what}") != ZERO}

    def _spread(self, k: int) -> Any:
        member = self.members[k]
        if member.spread is not None:
            if member.default_rate is not None:
                raise InputError(
                    f"{member.name} has both spread and default_rate. The short spread fixes the rate; leave one out."
                )
            return function_of(member.spread, f"The spread of {member.name}", "x", parameters=self._parameters)
        if self._moving_recovered or any(other.jump_loss for other in self.members):
            raise InputError(
                f"{member.name} has no spread, and none can be derived with a recovery that moves or a jump_loss. Give "
                "spread in place of default_rate."
            )

        def priced(price: Any) -> float:
            """The rates that are given are those that are simulated, and the curves hold exp(-price) times them."""
            known = constant(parse(price or 0, self._words, "A price of risk"))
            what = f"To derive the spread of {member.name}, the price of risk {brief(price)}"
            if known is None:
                raise InputError(f"{what} must be a number. Give one, or give spread in place of default_rate.")
            return math.exp(-real(known, what, least=-20, most=20))

        count, treasury = len(self.members), self.recovery == "treasury"
        rates, defaults = np.zeros((count, count)), np.zeros(count)
        for at, rate in self.migration.items():
            known = constant(parse(rate, self._words, "A migration rate"))
            rates[at] = real(known, f"To derive the spread of {member.name}, the migration rate {brief(rate)}", least=0)
            rates[at] *= priced(self._migration_prices.get(at))
        for j, other in enumerate(self.members):
            given = (
                self.generator.default_rates[j] if self.generator and other.default_rate is None else other.default_rate
            )
            if given is None and (j == k or self.migration):
                raise InputError(
                    f"{member.name} has no spread, and {other.name} no default_rate from which to derive it. Add one."
                )
            defaults[j] = real(given or 0, f"default_rate of {other.name}", least=0, most=50) * priced(self._prices[j])
        return Known(lambda x: steady_spreads(rates, defaults, self.recovered, treasury, x)[k])

    @property
    def curves(self) -> Sequence[Function]:
        found = [self.curve]
        for label, spread in zip(self.labels, self._spreads):
            with within(f"The spread of {label}"):
                found.append(self.curve + self.space.project(spread))
        return found

    def _with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        other = super()._with_parameters(parameters)
        other._moving_recovered, other._initials = {}, Survey()
        other.recovered = other._recovered(self._given.get("recovered"))
        other.migration = other._migration(self.generator.rates if self.generator else self._given.get("migration"))
        other._migration_prices = other._by_move(self._given.get("migration_price_of_risk"))
        other._spreads = [other._spread(k) for k in range(len(self.members))]
        return other

    def _afresh(self) -> Self:
        other = super()._afresh()
        if any(callable(member.spread) for member in self.members):
            other._initials = Survey()
        return other

    def _fits(self) -> dict[str, Fit]:
        own = self.generator
        if own is None or own._published is None:
            return super()._fits()
        return super()._fits() | {"generator": Fit(own._published, np.column_stack([own.rates, own.default_rates]))}

    def _refitted(self, fits: Mapping[str, Fit]) -> Self:
        other = super()._refitted(fits)
        if self.generator and "generator" in fits:
            found = fits["generator"].found
            other.generator = replace(self.generator, rates=found[:, :-1], default_rates=found[:, -1])
            other.migration = other._migration(other.generator.rates)
            other._given = self._given | {"migration": other.generator}
            other._spreads = [other._spread(k) for k in range(len(self.members))]
        return other

    def _sources(self) -> list[Node]:
        riskfree = super()._sources()[0]
        return [riskfree, *(riskfree + tree_of(spread, False) for spread in self._spreads)]

    def parts(self) -> dict[str, Any]:
        own = {
            "credit": self._given,
            "rating": self.ratings,
            "name": self.names,
            "risky_date": self.risky_dates,
            "news": self.news,
        }
        return super().parts() | own

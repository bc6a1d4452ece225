"""Quoted volatilities of swaptions or caps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, real, reals, truth
from solvers.formulas.parse import Coefficient, function_of
from solvers.market.day_counts import factor_of
from solvers.market.neighbours import outliers
from solvers.market.quotes import UNITS as RATE_UNITS
from solvers.market.quotes import years_of
from solvers.tables.advice import advice, spelling
from solvers.tables.questions import Question
from solvers.tables.tenors import shown

KINDS = ("normal", "black")
MOST_QUOTES = 5000
MOST_YEARS = 100
#: As decimals: the volatilities that a market can have.
_POSSIBLE = {"normal": (1e-5, 0.1), "black": (1e-3, 20.0)}
_USUAL = {"normal": (1e-3, 0.03), "black": (0.05, 1.5)}
_TRADING_DAYS = 252
#: The worth of each unit, as a decimal volatility for a year.
UNITS = RATE_UNITS | {"bp/day": RATE_UNITS["bp"] * _TRADING_DAYS**0.5}
#: In years. Markets quote no options on swaps shorter than three months.
SHORTEST_SWAP = 0.24
_LOWEST_STRIKE = -0.1
#: Typed values that give less normal volatility than this may well be Black volatilities in percent.
_LEAST_UNDOUBTED = 0.005


def is_usual(values: Array, quote: str, units: str) -> bool:
    """Whether in these units the numbers have the size of a market's volatilities."""
    low, high = _USUAL[quote]
    return bool(low <= np.median(np.abs(values)) * UNITS[units] <= high) and not (quote == "black" and "bp" in units)


def units_by_size(values: Array, quote: str, where: str = "") -> str:
    """The only ones in which these are a market's volatilities for a year. Units lie a hundred times apart."""
    for units in RATE_UNITS:
        if is_usual(values, quote, units):
            return units
    low, high = _POSSIBLE[quote]
    typical = np.median(np.abs(values))
    possible = [units for units in reversed(UNITS) if low <= typical * UNITS[units] <= high]
    offered = [units for units in possible if quote == "normal" or "bp" not in units] or list(UNITS)
    raise Question(f"{where}Volatilities of about {typical:.3g} do not show their units.", "units", *offered)


class Volatilities:
    """One for each `expiry` and `tenor`, or a matrix with a row for each expiry. `values` are kept as decimals.

    `quote` is "normal", the default, or "black" with a `shift`. Options are at the money, unless they have a decimal
    `strike` or an `offset_bp` from the money.

    `period` and `day_count` are those of the fixed leg, or of the caplets. A cap runs for its tenor from its expiry or,
    without one, from its second period to its tenor. `weight` may be a formula in expiry and tenor; a quote of weight 0
    is priced, but not fitted.

    `overnight` caps are on a compounded rate. They include their first period, and their volatility is quoted to each
    period's end.
    """

    def __init__(
        self,
        expiry: Any = None,
        tenor: Any = None,
        values: Any = None,
        quote: str | None = None,
        units: str | None = None,
        *,
        strike: Any = None,
        offset_bp: Any = 0.0,
        shift: Any = 0.0,
        weight: Any = 1.0,
        period: Any = None,
        day_count: float | str = 1.0,
        overnight: bool = False,
        places: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> None:
        if tenor is None or values is None:
            raise InputError("Quotes need a file, or else tenor and values, and for swaptions expiry. Add them.")
        self.quote = choice("normal" if quote is None else quote, "quote", KINDS)
        self.notes = list(notes)
        self.overnight = truth(overnight, "overnight")
        #: How the user gives this set's keys, for advice that comes after it was read.
        self.spelling = spelling()
        #: Warnings about how the quotes were read.
        self.doubts: list[str] = []
        #: The keys that a file left open, with the values that only its numbers suggested.
        self.guesses: dict[str, str] = {}
        self.tenor, self.expiry = years_of(tenor), None if expiry is None else years_of(expiry)
        given = reals(values, "values", 2 if np.iterable(values) and any(map(np.iterable, values)) else 1)
        if self.expiry is not None and given.shape == (len(self.expiry), len(self.tenor)):
            self.expiry, self.tenor = (own.ravel() for own in np.meshgrid(self.expiry, self.tenor, indexing="ij"))
            given = given.ravel()
        counts = {given.shape, self.tenor.shape, (self.tenor if self.expiry is None else self.expiry).shape}
        if len(counts) > 1 or not 0 < len(given) <= MOST_QUOTES:
            raise InputError(
                f"values has the shape {given.shape}. Give 1 to {MOST_QUOTES:,} values, one for each entry of tenor "
                "and expiry, or a row for each expiry with a value for each tenor."
            )
        if units is None:
            units = units_by_size(given, self.quote)
            self.notes.append(f"By their size, the volatilities are in {units}.")
            if quote is None:
                self._doubt_the_default(given, units)
        if units == "bp/day" and self.quote == "black":
            raise InputError(f"Only normal volatilities are in bp/day. {advice('quote', 'normal')}.")
        self.values, self._places = given * UNITS[choice(units, "units", UNITS)], places
        #: NaN at the money.
        self.strike = self._each(strike, "strike", money=True)
        self.offset, self.shift = 1e-4 * self._each(offset_bp, "offset_bp"), self._each(shift, "shift")
        self.weight = self._each(
            self._weights(weight) if isinstance(weight, str) or callable(weight) else weight, "weight"
        )
        #: None for the usual one, a number, or an array with one for each quote if they differ.
        self.period: float | Array | None = None
        if period is not None:
            periods = [real(own, "period", least=1 / 366, most=MOST_YEARS) for own in self._each(period, "period")]
            self.period = periods[0] if len(set(periods)) == 1 else np.array(periods)
        self.day_count = factor_of(day_count)
        self._require_possible()

    def _doubt_the_default(self, given: Array, units: str) -> None:
        """Warns if values with neither `quote` nor `units` are as likely to be Black volatilities."""
        typical = float(np.median(given))
        if units == "percent" or (units == "bp" and typical * UNITS[units] < _LEAST_UNDOUBTED):
            self.doubts.append(
                f"quote is not given, so {typical:.3g} is read as {self._shown(typical * UNITS[units])} of normal "
                f"volatility, though it could be a Black volatility. {advice('quote', 'black', 'normal')}."
            )

    def _each(self, given: Any, what: str, money: bool = False) -> Array:
        items = list(np.ravel(np.array(given, dtype=object)))
        if len(items) not in (1, len(self.values)):
            raise InputError(f"{what} is {brief(given)}; give one number, or one for each of the quotes.")
        found = [np.nan if money and (own in (None, "atm") or own != own) else real(own, what) for own in items]
        return np.asarray(found + np.zeros(len(self.values)))

    def _weights(self, formula: Coefficient) -> Any:
        return function_of(formula, "weight", "expiry", "tenor")(self.starts, self.tenor)

    @property
    def starts(self) -> Array:
        """Each quote's expiry, or 0 for caps that have none."""
        return np.zeros(len(self.tenor)) if self.expiry is None else self.expiry

    def label(self, k: int) -> str:
        terms = shown(self.tenor[k]) if self.expiry is None else f"{shown(self.expiry[k])} x {shown(self.tenor[k])}"
        strike = "" if np.isnan(self.strike[k]) else f" at {100 * self.strike[k]:g}%"
        offset = f" {1e4 * self.offset[k]:+g} bp" if self.offset[k] else ""
        return terms + strike + offset + (f" ({self._places[k]})" if self._places else "")

    def _shown(self, value: float) -> str:
        return f"{1e4 * value:.4g} bp" if self.quote == "normal" else f"{100 * value:.4g}%"

    def _require_possible(self) -> None:
        low, high = _POSSIBLE[self.quote]
        between = f"between {self._shown(low)} and {self._shown(high)}"
        ends = self.starts + self.tenor
        # The first period of a compounded rate begins today, and is not yet known.
        too_early = self.starts < 0 if self.overnight else self.starts <= 0
        faults = {
            f"a {self.quote} volatility must lie {between}. Check it, and quote and units": ~(
                (self.values >= low) & (self.values <= high)
            ),
            "its expiry and tenor must be above 0": (self.tenor <= 0) | (self.expiry is not None) & too_early,
            f"it ends after {MOST_YEARS} years. Write months as 6M, or set tenor_unit": ends > MOST_YEARS,
            "its strike or offset lies beyond 50%. Give a strike as a decimal": (np.abs(self.strike) > 0.5)
            | (np.abs(self.offset) > 0.5),
            "no strike is so low. Write an offset from the money as offset_bp": self.strike < _LOWEST_STRIKE,
            "its shift must be a decimal from 0 to 0.2, such as 0.03": (self.shift < 0) | (self.shift > 0.2),
            "only Black volatilities have a shift. Leave it out": (self.shift != 0) & (self.quote == "normal"),
            "its weight is negative": self.weight < 0,
        }
        for why, bad in faults.items():
            if bad.any():
                k = int(bad.argmax())
                raise InputError(f"The quote {self.label(k)} of {self._shown(self.values[k])} is impossible: {why}.")
        seen: dict[tuple[float, ...], int] = {}
        for k, terms in enumerate(np.nan_to_num(self._terms, nan=9).tolist()):
            if (first := seen.setdefault(tuple(terms), k)) != k:
                raise InputError(
                    f"The quote {self.label(k)} repeats {self.label(first)}. Keep one of them or, if they differ in "
                    "strike or offset, give those under these names."
                )

    @property
    def _terms(self) -> Array:
        return np.round(np.transpose([self.starts, self.tenor, self.strike, self.offset]), 9)

    @property
    def warnings(self) -> list[str]:
        fitted = np.flatnonzero(self.weight)
        return self.doubts + [
            f"The quote {self.label(fitted[k])} is {self._shown(self.values[fitted[k]])}, and its neighbours suggest "
            f"{self._shown(expected)}. If it is a slip, correct it or give it the weight 0."
            for k, expected in outliers(self._terms[fitted], self.values[fitted])
        ]

"""Settles what a table's volatilities are.

What its words state is used. A key that contradicts its titles or columns is a question. One that contradicts only a
footnote is used with a warning, since a footnote may speak of anything.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice
from solvers.market.advice import advice
from solvers.market.day_counts import factor_of
from solvers.market.reading import volatility_words as words
from solvers.market.volatilities import KINDS, UNITS, is_usual, units_by_size

#: Up to this size, basis points that are called "daily" may be a day's. Larger ones are a year's, seen daily.
_MOST_DAILY_BP = 20


@dataclass
class Conventions:
    """`own` is the title of the volatilities' column. The `texts` are those of its other columns.

    For the kind and the units, it comes before the `headings`, they before the `texts`, and the `footnotes` come last.
    """

    name: str
    own: str
    headings: list[str]
    texts: list[str]
    caps: bool
    footnotes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def _firm(self) -> list[str]:
        return [self.own, *self.headings, *self.texts]

    @property
    def everything(self) -> list[str]:
        return [*self._firm, *self.footnotes]

    @property
    def stated_units(self) -> str | None:
        above = words.units_in([self.own]) or words.units_in(self.headings) or words.units_in(self.texts)
        plain = above or words.units_in(self.footnotes)
        per_day = words.says(words.PER_DAY, self._firm if above else self.everything)
        return "bp/day" if per_day and plain in (None, "bp") else plain

    def require_volatilities(self) -> None:
        if words.says(words.VOLATILITY, [self.own]):
            return
        premium = words.premium_in(self.everything)
        # A remark may speak of prices in passing, so they count only in the title of the numbers.
        titled = premium in (self.own, *self.headings)
        if premium and (titled or words.says(r"premi|(option|swaption|straddle|cap|floor)s?.price", [premium])):
            raise InputError(
                f"{self.name} says {brief(premium)}, so it holds premiums, and only volatilities can be fitted. Give "
                "a table of volatilities or, if this is one, correct those words."
            )

    def quote(self, given: str | None, units: str | None) -> str:
        """Whether the volatilities are "normal" or "black"."""
        firm = words.kinds_in([self.own]) or words.kinds_in(self.headings) or words.kinds_in(self.texts)
        named = firm or words.kinds_in(self.footnotes)
        said = named[0] if len(named) == 1 else None
        if given is not None and choice(given, "quote", KINDS) != (said or given):
            text = words.says(words.KINDS[named[0]], self.everything)
            clash = f"quote is {given!r}, but {self.name} says {brief(text)}"
            if firm:
                raise InputError(f"{clash}. {advice('quote', said)}, or correct those words.")
            self.doubts.append(f"{clash} in a note. The key is used.")
        in_bp = (units or self.stated_units) in ("bp", "bp/day")
        if found := given or said or ("normal" if in_bp else None):
            return found
        raise InputError(f"{self.name} does not say what its volatilities are. {advice('quote', *KINDS)}.")

    def units(self, given: str | None, quote: str, plain: Array) -> tuple[str, bool]:
        """The units of the `plain` numbers, which have no percent sign, and whether only their size shows them."""
        said = self.stated_units
        if given is not None:
            choice(given, "units", UNITS)
        if not len(plain):
            return given or said or "percent", False
        if given is None:
            self._require_yearly(said, quote, plain)
        elif said not in (None, given) and (said, given) != ("bp", "bp/day"):
            clash = f"units is {given!r}, but the words of {self.name} say {said!r}"
            if is_usual(plain, quote, str(said)) or not is_usual(plain, quote, given):
                raise InputError(f"{clash}. {advice('units', said)}, or correct those words.")
            self.doubts.append(f"{clash}. The key is used, since only it gives volatilities that a market has.")
        if found := given or said:
            return found, False
        try:
            return units_by_size(plain, quote), True
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def _require_yearly(self, said: str | None, quote: str, plain: Array) -> None:
        if said == "bp/day":
            return
        if per_day := words.says(words.PER_DAY, self._firm if said == "bp" else self.everything):
            raise InputError(
                f"{self.name} says {brief(per_day)}, but a day's volatilities are read only in basis points. Convert "
                "them to a year's, and correct those words."
            )
        daily = words.says(f"{words.DAILY}|{words.PER_DAY}", self.everything)
        if daily and quote == "normal" and said in (None, "bp") and 1 < np.median(plain) <= _MOST_DAILY_BP:
            raise InputError(
                f"{self.name} says {brief(daily)}, so its basis points may be a day's or a year's. "
                f"{advice('units', 'bp/day', 'bp')}."
            )

    def shift(self, given: Any, quote: str | None) -> Any:
        # Normal volatilities have none. Beside them, the word is about where they came from.
        if quote == "normal":
            return given
        if given is None and not words.shifts_in(self.everything) and (text := words.is_shifted(self.everything)):
            raise InputError(
                f"{self.name} says {brief(text)}, but not by how much. {advice('shift', 0.03)}, if the shift is 3%."
            )
        return self._agreed("shift", given, lambda texts: sorted(words.shifts_in(texts)))

    def period(self, given: Any) -> Any:
        return self._agreed("period", given, lambda texts: sorted(words.periods_in(texts, self.caps)))

    def day_count(self, given: Any) -> Any:
        return self._agreed("day_count", given, lambda texts: words.day_counts_in(texts, self.caps), factor_of)

    def overnight(self, given: Any) -> Any:
        if not self.caps:
            return given
        found = self._agreed(
            "overnight", given, lambda texts: [True] if words.says(words.COMPOUNDED, words.of_the_index(texts)) else []
        )
        if found is None and (text := words.says(words.OVERNIGHT_INDEX, words.of_the_index(self.everything))):
            raise InputError(
                f"{self.name} says {brief(text)}, so its caplets may be on a compounded overnight rate, and not on a "
                f"term rate. {advice('overnight', True, False)}."
            )
        return found

    def _agreed(
        self, key: str, given: Any, stated_in: Callable[[list[str]], list[Any]], size: Callable[[Any], float] = float
    ) -> Any:
        """The key's value, or else the one that the words state. Two values agree if they have the same `size`."""
        stated = list({size(own): own for own in stated_in(self.everything)}.values())
        if not stated:
            return given
        named = " and ".join(map(str, stated))
        if given is None and len(stated) == 1:
            self.notes.append(f"By the words of {self.name}, {key} is {named}.")
            return stated[0]
        if given is None:
            raise InputError(f"The words of {self.name} give {key} as {named}. {advice(key, *stated)}.")
        # A list has a value for each quote. That and any wrong type are checked with the quotes.
        comparable = isinstance(given, int | float) or (isinstance(given, str) and size is not float)
        if comparable and not np.isclose(size(given), list(map(size, stated)), rtol=1e-3).any():
            clash = f"{key} is {brief(given)}, but the words of {self.name} give {named}"
            if stated_in(self._firm):
                raise InputError(f"{clash}. {advice(key, *stated)}, or correct those words.")
            self.doubts.append(f"{clash} in a note. The key is used.")
        return given

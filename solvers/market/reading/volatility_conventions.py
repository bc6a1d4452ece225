"""Settles what a table's volatilities are. What its words state is used, and a key that contradicts them is asked."""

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
    """`own` is the title of the volatilities' column. It comes before the `headings`, and they before other `texts`."""

    name: str
    own: str
    headings: list[str]
    texts: list[str]
    caps: bool
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def everything(self) -> list[str]:
        return [self.own, *self.headings, *self.texts]

    @property
    def stated_units(self) -> str | None:
        if words.says(words.PER_DAY, self.everything) and self._plain_units in (None, "bp"):
            return "bp/day"
        return self._plain_units

    @property
    def _plain_units(self) -> str | None:
        return words.units_in([self.own]) or words.units_in(self.headings) or words.units_in(self.texts)

    def require_volatilities(self) -> None:
        premium = words.premium_in([self.own] if words.says(words.VOLATILITY, [self.own]) else self.everything)
        # A remark may speak of prices in passing, so they count only in the title of the numbers.
        titled = premium in (self.own, *self.headings) and not words.says(words.VOLATILITY, self.everything)
        if premium and (titled or words.says(r"premi|(option|swaption|straddle|cap|floor)s?.price", [premium])):
            raise InputError(
                f"{self.name} says {brief(premium)}, so it holds premiums, and only volatilities can be fitted. Give "
                "a table of volatilities or, if this is one, correct those words."
            )

    def quote(self, given: str | None, units: str | None) -> str:
        """Whether the volatilities are "normal" or "black"."""
        named = words.kinds_in([self.own]) or words.kinds_in(self.headings) or words.kinds_in(self.texts)
        said = named[0] if len(named) == 1 else None
        if given is not None and choice(given, "quote", KINDS) != (said or given):
            raise InputError(
                f"quote is {given!r}, but {self.name} says {brief(words.says(words.KINDS[named[0]], self.everything))}"
                f". {advice('quote', said)}, or correct those words."
            )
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
        if per_day := words.says(words.PER_DAY, self.everything):
            raise InputError(
                f"{self.name} says {brief(per_day)}, but a day's volatilities are read only in basis points. Convert "
                "them to a year's, and correct those words."
            )
        daily = words.says(words.DAILY, self.everything)
        if daily and quote == "normal" and said in (None, "bp") and 1 < np.median(plain) <= _MOST_DAILY_BP:
            raise InputError(
                f"{self.name} says {brief(daily)}, so its basis points may be a day's or a year's. "
                f"{advice('units', 'bp/day', 'bp')}."
            )

    def shift(self, given: Any) -> Any:
        stated = words.shifts_in(self.everything)
        if given is None and not stated and (text := words.is_shifted(self.everything)):
            raise InputError(
                f"{self.name} says {brief(text)}, but not by how much. {advice('shift', 0.03)}, if the shift is 3%."
            )
        return self._agreed("shift", given, {own: own for own in sorted(stated)}, given)

    def period(self, given: Any) -> Any:
        stated = words.periods_in(self.everything, self.caps)
        return self._agreed("period", given, {own: own for own in sorted(stated)}, given)

    def day_count(self, given: Any) -> Any:
        stated = {factor_of(own): own for own in words.day_counts_in(self.everything, self.caps)}
        return self._agreed("day_count", given, stated, None if given is None else factor_of(given))

    def overnight(self, given: Any) -> Any:
        if not self.caps:
            return given
        if words.says(words.COMPOUNDED, self.everything):
            return self._agreed("overnight", given, {1.0: True}, given)
        if given is None and (text := words.says(words.OVERNIGHT_INDEX, self.everything)):
            raise InputError(
                f"{self.name} says {brief(text)}, so its caplets may be on a compounded overnight rate, and not on a "
                f"term rate. {advice('overnight', True, False)}."
            )
        return given

    def _agreed(self, key: str, given: Any, stated: dict[float, Any], size: Any) -> Any:
        """The key's value, or else the one that the words state. `stated` is keyed by what compares with `size`."""
        if not stated:
            return given
        named = " and ".join(map(str, stated.values()))
        if given is None and len(stated) == 1:
            self.notes.append(f"By the words of {self.name}, {key} is {named}.")
            return next(iter(stated.values()))
        if given is None:
            raise InputError(f"The words of {self.name} give {key} as {named}. {advice(key, *stated.values())}.")
        if isinstance(size, int | float) and not np.isclose(size, list(stated), rtol=1e-3).any():
            raise InputError(
                f"{key} is {brief(given)}, but the words of {self.name} give {named}. "
                f"{advice(key, *stated.values())}, or correct those words."
            )
        return given

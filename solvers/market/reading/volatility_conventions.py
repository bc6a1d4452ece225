"""Settles what a table's volatilities are.

What its words state is used. A key that contradicts its titles or columns is a question. One that contradicts only a
footnote is used with a warning, since a footnote may speak of anything.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, first_few
from solvers.market.reading import payments
from solvers.market.reading import volatility_words as words
from solvers.market.reading.agreement import Agreement, cited
from solvers.market.reading.glossary import named, says
from solvers.market.volatilities import KINDS, UNITS, is_usual, units_by_size
from solvers.tables.advice import advice
from solvers.tables.questions import Question

CAPLET_PERIOD = 0.25
LEVEL_KEYS = ("strike", "offset_bp")
#: Up to this size, basis points that are called "daily" may be a day's. Larger ones are a year's, seen daily.
_MOST_DAILY_BP = 20
#: An amount between these may be a shift or an offset, in words that are not known.
_LEAST_AMOUNT = 0.001
_MOST_AMOUNT = 0.05
#: Advice gives this shift as its example.
_USUAL_SHIFT = 0.03
_SWAPTIONS = payments.Subject("swap", words.OF_OTHER_THINGS)
_CAPS = payments.Subject(r"\b(cap|caplet|floor)s?\b", words.OF_OTHER_THINGS, floating=True)


@dataclass
class Texts:
    """A table's words, from those nearest to its volatilities to the furthest.

    `own` is the title of the volatilities' column. `cells` are the words in the other columns, and `labelled` the same
    after their columns' titles. `other_tables` are the titles of the file's other blocks, and `unknown` those
    of the columns of numbers that have no role.
    """

    own: str = ""
    headings: list[str] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    labelled: list[str] = field(default_factory=list)
    footnotes: list[str] = field(default_factory=list)
    other_tables: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)

    @property
    def firm(self) -> list[str]:
        return [self.own, *self.headings, *self.cells]

    @property
    def every(self) -> list[str]:
        return [*self.firm, *self.footnotes]

    @property
    def by_nearness(self) -> list[list[str]]:
        return [[self.own], self.headings, self.cells, self.footnotes]


def payments_in(sentences: list[str], caps: bool) -> payments.Stated:
    """What the sentences state of the caplets, or of a swap's fixed leg."""
    return payments.stated(sentences, _CAPS if caps else _SWAPTIONS)


def periods_of(frequencies: dict[float, str]) -> dict[float, str]:
    """The years between payments. Simple and continuous compounding have none."""
    return {1 / count: text for count, text in frequencies.items() if 0 < count < math.inf}


def _small_amounts(texts: list[str]) -> dict[float, str]:
    return {size: text for size, text in words.amounts_in(texts).items() if _LEAST_AMOUNT <= size <= _MOST_AMOUNT}


class Conventions:
    """Each method takes the user's key, or None, and returns the value to use."""

    def __init__(self, name: str, texts: Texts, caps: bool) -> None:
        self.texts = texts
        self.agreement = Agreement(name, [*texts.firm, *texts.labelled])
        self._name = name
        self._caps = caps
        self._payments = payments_in([texts.own, *texts.headings, *texts.labelled, *texts.footnotes], caps)

    @property
    def stated_units(self) -> str | None:
        texts = self.texts
        units = next(filter(None, map(words.units_in, texts.by_nearness)), None)
        per_day = says(words.PER_DAY, texts.firm if words.units_in(texts.firm) else texts.every)
        return "bp/day" if per_day and units in (None, "bp") else units

    def require_volatilities(self) -> None:
        """Refuses premiums, and volatilities for another time than a year or a day."""
        texts = self.texts
        if other := says(words.PER_OTHER_TIME, texts.firm):
            raise InputError(
                f"{self._name} says {brief(other)}, but volatilities must be a year's, or a day's in basis points. "
                "Convert them, and correct those words."
            )
        # Below the titles, words may speak of prices in passing.
        remarks = [*texts.labelled, *texts.footnotes]
        pointed = r"premium|(option|swaption|straddle|cap|floor)s?.price|(type|quote|kind): price"
        nearest = [texts.own, *reversed(texts.headings), *(text for text in remarks if says(pointed, [text]))]
        if not says(words.VOLATILITY, [texts.own]) and (premium := words.premium_in(nearest)):
            raise InputError(
                f"{self._name} says {brief(premium)}, so it holds premiums, and only volatilities can be fitted. Give "
                "a table of volatilities or, if this is one, correct those words."
            )

    def doubt_premiums(self, quote_given: bool) -> None:
        """For numbers that grow with the tenor as premiums do. Words that call them volatilities settle the doubt."""
        if says(words.VOLATILITY, self.texts.every) or words.kinds_in(self.texts.every):
            return
        doubt = f"The numbers of {self._name} grow with the tenor as premiums do, and only volatilities can be fitted."
        if not quote_given:
            raise Question(doubt, "quote", "normal", ending=" if they are normal volatilities")
        self.agreement.warnings.append(f"{doubt} Check that they are volatilities.")

    def doubt_subject(self) -> None:
        """Warns if the words speak of other instruments than those that are fitted, or of other figures."""
        texts = self.texts
        found = named(words.LOOKALIKES, [texts.own, *texts.headings])
        found |= named(words.LOOKALIKES, texts.cells, unless=words.LOOKALIKES["changes"])
        instruments = named(words.INSTRUMENTS, texts.firm)
        fitted = "caps" if self._caps else "swaptions"
        if fitted not in instruments:
            found |= {f"{other}, and not {fitted}": text for other, text in instruments.items()}
        self.agreement.doubt(found)

    def doubt_defaults(self, quote: str, keys: Collection[str]) -> None:
        """Quotes are at the money and have no shift unless their `keys` say otherwise.

        Warns of columns that are left out, and of amounts in the titles, that may have been meant to say so.
        """
        texts = self.texts
        at_the_money = not any(key in keys for key in LEVEL_KEYS)
        lacking = ["strike", "offset"] if at_the_money else []
        if quote == "black" and "shift" not in keys:
            lacking.append("shift")
        if lacking and texts.unknown:
            self.agreement.warnings.append(
                f"{self._name} has numbers under {first_few(texts.unknown, 3)}, which are left out. If they give each "
                f"quote's {' or '.join(lacking)}, title them so."
            )
        # Beside Black volatilities, `shift` has warned of such amounts.
        if at_the_money and "shift" not in lacking:
            unexplained = [text for text in (texts.own, *texts.headings) if not words.shifts_in([text])]
            amounts = _small_amounts(unexplained).items()
            offsets = {sign * round(size / UNITS["bp"]): text for size, text in amounts for sign in (1, -1)}
            self.agreement.pass_over("offset_bp", 0, offsets)

    def level(self, key: str, given: Any) -> Any:
        """The "strike" or the "offset_bp" of all quotes. Only titles state it, as a remark may concern one quote."""
        texts = self.texts
        stated = words.levels_in([texts.own, *texts.headings])[key]
        if given is None and not stated:
            self.agreement.pass_over(key, 0, words.levels_in([*texts.cells, *texts.footnotes])[key])
        if isinstance(given, str) and given == "atm":
            return self.agreement.settle(key, given, stated)
        return self._number(key, given, stated)

    def single_caplets(self) -> str | None:
        """The words that call each quote a single caplet's, and not a whole cap's."""
        texts = self.texts
        headings = [] if says(r"flat|\bcaps?\b", [texts.own]) else texts.headings
        return says("fwd|forward|caplet", [texts.own]) or says(words.SINGLE_CAPLETS, headings)

    def quote(self, given: str | None, units: str | None) -> str:
        """Whether the volatilities are "normal" or "black"."""
        kinds = next(filter(None, map(words.kinds_in, self.texts.by_nearness)), {})
        if given is not None:
            return str(self.agreement.settle("quote", choice(given, "quote", KINDS), kinds if len(kinds) == 1 else {}))
        if len(kinds) == 1:
            return next(iter(kinds))
        if (units or self.stated_units) in ("bp", "bp/day"):
            return "normal"
        raise Question(f"{self._name} does not say what its volatilities are.", "quote", *KINDS)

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
            clash = f"units is {given!r}, but the words of {self._name} say {said!r}."
            if is_usual(plain, quote, str(said)) or not is_usual(plain, quote, given):
                raise Question(clash, "units", said, ending=", or correct those words")
            self.agreement.warnings.append(f"{clash} The key is used, since only it gives a market's volatilities.")
        units = given or said
        if units is None:
            return units_by_size(plain, quote, f"{self._name}: "), True
        if quote == "black" and is_usual(plain, "normal", units) and "bp" in units:
            cause = f"quote is 'black', but {self._name} has about {np.median(plain):.3g} {units}, as normal ones do."
            raise Question(cause, "quote", "normal")
        return units, False

    def _require_yearly(self, said: str | None, quote: str, plain: Array) -> None:
        if said == "bp/day":
            return
        if per_day := says(words.PER_DAY, self.texts.firm if said == "bp" else self.texts.every):
            raise InputError(
                f"{self._name} says {brief(per_day)}, but a day's volatilities are read only in basis points. Convert "
                "them to a year's, and correct those words."
            )
        daily = says(f"{words.DAILY}|{words.PER_DAY}", self.texts.every)
        if daily and quote == "normal" and said in (None, "bp") and 1 < np.median(plain) <= _MOST_DAILY_BP:
            cause = f"{self._name} says {brief(daily)}, so its basis points may be a day's or a year's."
            raise Question(cause, "units", "bp/day", "bp")

    def shift(self, given: Any, quote: str) -> Any:
        # Normal volatilities have none. Beside them, the word is about where they came from.
        if quote == "normal":
            return given
        shifts = words.shifts_in([*self.texts.every, *self.texts.labelled])
        tables_of_shifts = [title for title in self.texts.other_tables if not words.kinds_in([title])]
        if given is None and not shifts:
            if text := words.is_shifted([*self.texts.every, *tables_of_shifts]):
                cause = f"{self._name} says {brief(text)}, but not by how much."
                raise Question(cause, "shift", _USUAL_SHIFT, 0, ending=", for a shift of 3% or none")
            mentions = words.speaking_of_shifts(self.texts.every)
            in_passing = {_USUAL_SHIFT: mentions[0]} if mentions else {}
            self.agreement.pass_over("shift", 0, _small_amounts(self.texts.every) or in_passing)
        return self._number("shift", given, shifts)

    def period(self, given: Any) -> Any:
        """The years between the payments of the fixed leg, or of the caplets."""
        said = self._payments
        periods = periods_of(said.frequencies)
        if given is None and not periods:
            if said.unread:
                cause = f"{self._name} says {brief(said.unread)}, which does not show the years between payments."
                raise Question(cause, "period", 0.25, 0.5, 1)
            usual = CAPLET_PERIOD if self._caps else 1
            self.agreement.pass_over("period", usual, periods_of(said.in_passing))
            unclear = periods_of(said.unclear)
            if unclear.keys() - {usual}:
                cause = f"{self._name} says {cited(unclear)}, which may or may not be how often payments are made."
                raise Question(cause, "period", *dict.fromkeys([*unclear, usual]))
        return self._number("period", given, periods)

    def day_count(self, given: Any) -> Any:
        return self.agreement.day_count(given, self._payments.day_counts)

    def overnight(self, given: Any) -> Any:
        """Whether caps are on a compounded rate. An index's name alone leaves that open, and gets a warning."""
        if not self._caps:
            return given
        compounded = words.of_the_index(words.COMPOUNDED, self.texts.every)
        index = words.of_the_index(words.OVERNIGHT_INDEX, self.texts.every)
        if given is None and index and not compounded:
            self.agreement.warnings.append(
                f"{self._name} says {brief(index)}, but its caps are read as caps on a term rate. "
                f"{advice('overnight', True)} if they are on the compounded overnight rate, or else to false."
            )
        return self.agreement.settle("overnight", given, {True: compounded} if compounded else {})

    def _number(self, key: str, given: Any, stated: dict[float, str]) -> Any:
        # A list has a value for each quote. That and any wrong type are checked with the quotes.
        comparable = given is None or isinstance(given, int | float)
        return self.agreement.settle(key, given, stated, float) if comparable else given

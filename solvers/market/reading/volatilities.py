"""Reads the volatilities of swaptions or caps from a table."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, within
from solvers.market.advice import Questions, advice
from solvers.market.quotes import years_of
from solvers.market.reading import volatility_words as words
from solvers.market.reading.volatility_conventions import Conventions
from solvers.market.reading.volatility_labels import STRIKES, Side, joined
from solvers.market.reading.volatility_layout import Asked, Layout, layout_of
from solvers.market.reading.volatility_selection import one_block, one_day, one_sheet, unmerged
from solvers.market.volatilities import SHORTEST_SWAP, UNITS, Volatilities
from solvers.tables import tenors, titles
from solvers.tables.account import Account
from solvers.tables.ragged import require_full
from solvers.tables.sources import from_pandas
from solvers.tables.table import Table
from solvers.tables.vocabulary import EMPTY, NUMBER, TEXT

#: The largest volatility in basis points, which says whether 1,050 can mean a thousand.
_MOST_BP = 2000
#: No smile falls to this share of its volatility at the money, so smaller numbers are spreads to it.
_SPREAD_SHARE = 0.4
_MOST_NOTE_ROWS = 30


def read_volatilities(
    file: Any,
    quote: str | None = None,
    units: str | None = None,
    *,
    caps: bool = False,
    sheet: str | None = None,
    column: str | None = None,
    rows: str | None = None,
    tenor_unit: str | None = None,
    tenor: float | str | None = None,
    strikes: str | None = None,
    date: Any = None,
    date_order: str | None = None,
    **terms: Any,
) -> Volatilities:
    """From a file or a pandas table: a matrix, or a row for each quote. `terms` go to Volatilities.

    `tenor` is that of a smile whose table names none. `strikes` says whether labels are "absolute" or "offsets" from
    the money. `date` picks a day of a history, by default the latest. Conventions that the table's words state are
    used, and whatever stays open is asked in one InputError.
    """
    whole = from_pandas(file) if hasattr(file, "reset_index") else one_sheet(file, sheet)
    table, column, left_out = one_block(whole, quote, column)
    asked = Asked(caps, column, rows, tenor, tenor_unit and choice(tenor_unit, "tenor_unit", tenors.UNITS))
    questions = Questions()
    try:
        layout = layout_of(table, asked)
    except InputError as error:
        questions.ask(str(error))
        # Whether the kind of quote is stated does not depend on the layout.
        with questions.gathering():
            texts = table.words.texts[table.words.kinds == TEXT].tolist()
            if quote is None:
                Conventions(table.name, "", [], [*texts, *table.remarks], caps).quote(None, units)
        questions.require_none()
    reader = _Reader(table, layout, asked, date, date_order)
    said = reader.conventions
    said.require_volatilities()
    found: dict[str, Any] = {}
    with questions.gathering():
        quote = said.quote(quote, units)
        found["quote"] = quote
    by_quote = reader.terms(strikes and choice(strikes, "strikes", STRIKES), terms.get("period"), questions)
    with questions.gathering():
        if "quote" in found:
            values, by_size = reader.volatilities(found["quote"], units, by_quote)
    for key, settle in (
        ("shift", partial(said.shift, quote=found.get("quote"))),
        ("period", said.period),
        ("day_count", said.day_count),
        ("overnight", said.overnight),
    ):
        with questions.gathering():
            if key not in by_quote and (value := settle(terms.get(key))) is not None:
                terms[key] = value
    for key in set(by_quote) & set(terms):
        questions.ask(f"{table.name} has a column for {key}, and it is also given as a key. Keep one.")
    questions.require_none()
    quoted = np.isfinite(values)
    found |= {key: np.broadcast_to(own, values.shape)[quoted] for key, own in by_quote.items()} | terms
    if caps and "expiry" not in found and words.says("fwd|forward|caplet", [said.own]):
        period = found.setdefault("period", 0.25)
        found |= {"expiry": found["tenor"] - period, "tenor": np.zeros(quoted.sum()) + period}
        reader.notes.append(f"{said.own!r} is taken as single caplets, each ending at its tenor.")
    places = [table.place(reader.rows[i], layout.values[j]) for i, j in np.argwhere(quoted)]
    notes = [*reader.notes, *said.notes, *reader.close(), *left_out]
    with within(table.name):
        result = Volatilities(values=values[quoted], units="decimal", places=places, notes=notes, **found)
    result._doubts += said.doubts
    result._guessed_units = by_size
    return result


class _Reader:
    def __init__(self, table: Table, layout: Layout, asked: Asked, date: Any, date_order: str | None) -> None:
        self._table = table
        self._layout = layout
        self._asked = asked
        self._account = Account(table)
        first = layout.header + 1
        body = first + np.flatnonzero(table.has_figures(first)[:, layout.values].any(axis=1))
        labels = table.texts(body, layout.side)
        summary = np.array([not tenors.tenor(text) and titles.is_statistic(text) for text in labels], dtype=bool)
        self._account.leave_rows(body[summary], "statistics")
        self._body = body[~summary]
        if not len(self._body):
            raise InputError(f"{table.name} has no volatilities under its titles. Check the file.")
        # A quote that is only a spreadsheet's error must not pass for a footnote.
        labelled = [row for row in range(first, table.height) if self._is_label(row)]
        table.numbers(labelled, layout.values, _MOST_BP)
        self.rows, self.notes = one_day(table, layout, self._body, date, date_order)
        self._account.leave_rows(np.setdiff1d(self._body, self.rows), "other days")
        own = "" if layout.across else layout.titles[layout.values[0]]
        self.conventions = Conventions(table.name, own, self._headings(), self._texts(), asked.caps, self._footnotes())

    def _is_label(self, row: int) -> bool:
        text = self._table.text(row, self._layout.side)
        return bool(tenors.tenor(text) or joined(text))

    def _lines(self, rows: Iterable[int]) -> list[str]:
        """Each is read whole, since "Shift" and "3%" may stand in two cells."""
        return [" ".join(filter(None, self._table.texts(row, slice(100)))) for row in rows]

    def _headings(self) -> list[str]:
        return [*self._lines(range(self._layout.header)), self._layout.corner, *self._table.remarks]

    def _footnotes(self) -> list[str]:
        """The words between and under the rows of quotes."""
        below = np.arange(self._layout.header + 1, min(self._body[-1] + _MOST_NOTE_ROWS, self._table.height))
        return sorted(filter(None, self._lines(np.setdiff1d(below, self._body))))

    def _texts(self) -> list[str]:
        """The words of the columns that have no role."""
        table, layout = self._table, self._layout
        texts = []
        for k in sorted(set(range(table.width)) - {*layout.values, *layout.roles.values()}):
            title = layout.titles[k]
            stated = set(table.texts(self.rows, k)) - {""}
            if words.says(words.SAMPLING, [title]):
                continue
            if not stated:
                texts.append(title)
            elif not (table.kinds[self.rows, k] == NUMBER).any() or words.says("day.?count|basis", [title]):
                self._require_alike(title, stated)
                texts += [f"{title}: {text}" if words.says("count|basis|index", [title]) else text for text in stated]
        return sorted(filter(None, texts))

    def _require_alike(self, title: str, stated: set[str]) -> None:
        """One set of quotes has one kind, unit and day count, and words can give it only one period."""
        units = {words.units_in([text]) for text in stated} - {None}
        periods = set(map(tenors.shown, words.periods_in(list(stated), self._asked.caps)))
        for named in (words.kinds_in(stated), units, words.day_counts_in(list(stated), self._asked.caps), periods):
            if len(named) > 1 and len(stated) > 1:
                raise InputError(
                    f"{self._table.name} mixes {' and '.join(sorted(map(str, named)))} in its column {title!r}. Give "
                    "each a file of its own, and list both as sets of quotes."
                )

    def volatilities(self, quote: str, units: str | None, terms: dict[str, Array]) -> tuple[Array, str | None]:
        """(rows, columns) of decimals, and their units if only their size showed them."""
        table, layout, said = self._table, self._layout, self.conventions
        require_full(table, self.rows, np.array(sorted({*layout.values, *layout.roles.values()})))
        found = table.numbers(self.rows, layout.values, _MOST_BP if (units or said.stated_units) == "bp" else 0)
        levels = found.values + self._money_under_spreads(found.decimals(), found.values, terms)
        plain = levels[~found.percent & ~found.formatted & np.isfinite(levels)]
        units, by_size = said.units(units, quote, plain)
        top = "strike" if layout.across == "level" else layout.across
        shape = f"a matrix with {top} along its top" if top else f"the column {said.own!r}"
        how = ", by their size" if by_size else ""
        self.notes.insert(
            0, f"Volatilities: {np.isfinite(levels).sum()} from {table.name}, {shape}; {quote}, in {units}{how}."
        )
        values = found.decimals(UNITS[units])
        money = self._money_under_spreads(values, values, terms)
        if money.any():
            self.notes.append("Away from the money, the numbers are spreads, and are added to the volatility there.")
        return values + money, units if by_size else None

    def _money_under_spreads(self, sizes: Array, values: Array, terms: dict[str, Array]) -> Array:
        """What to add to `values`: each smile's value at the money if `sizes` show the others to be spreads, or 0."""
        money = np.zeros(values.shape)
        if "offset_bp" not in terms and "strike" not in terms:
            return money
        at_money = np.broadcast_to(
            terms["offset_bp"] == 0 if "offset_bp" in terms else np.isnan(terms["strike"]), values.shape
        )
        expiries, lengths = (np.broadcast_to(terms.get(key, 0), values.shape) for key in ("expiry", "tenor"))
        centres = {(expiries[at], lengths[at]): at for at in map(tuple, np.argwhere(at_money))}
        shares = []
        for at in map(tuple, np.argwhere(~at_money & np.isfinite(values))):
            centre = centres.get((expiries[at], lengths[at]))
            money[at] = np.nan if centre is None else values[centre]
            if centre is not None and sizes[centre] > 0:
                shares.append(sizes[at] / sizes[centre])
        declared = words.says(words.VOLATILITY_SPREADS, self.conventions.everything)
        if declared and (np.isnan(money).any() or (shares and np.median(shares) >= 1)):
            raise InputError(
                f"{self._table.name} says {brief(declared)}, but not each smile has a volatility at the money that is "
                "larger than its spreads. Add those or, if the numbers are whole volatilities, correct those words."
            )
        if not shares or (np.median(shares) > _SPREAD_SHARE and not declared):
            return np.zeros(values.shape)
        if not words.says(words.SPREADS, self.conventions.everything) or np.isnan(money).any():
            raise InputError(
                f"{self._table.name}: away from the money, the numbers are too small to be volatilities. If they are "
                'spreads, write "spreads to ATM" above the table, and give each smile its volatility at the money.'
            )
        return money

    def _sides(self) -> list[Side]:
        table, layout = self._table, self._layout
        sides = []
        for role, k in layout.roles.items():
            places = [table.place(row, k) for row in self.rows]
            labels = table.texts(self.rows, k)
            inner = [at for at in layout.roles.values() if at > k and (table.kinds[self.rows, at] != EMPTY).all()]
            if role in ("expiry", "tenor", "joined") and inner and "" in labels:
                labels = unmerged(labels)
                self.notes.append(f"An empty {role} is the one above it, as under a merged cell.")
            if role == "joined":
                pairs = [joined(label) or (label, "") for label in labels]
                sides += [
                    Side(own, "", [pair[j] for pair in pairs], places) for j, own in enumerate(("expiry", "tenor"))
                ]
            elif role != "date":
                sides.append(Side(role, layout.titles[k], labels, places))
        return sides

    def terms(self, strikes: str | None, period: Any, questions: Questions) -> dict[str, Array]:
        """By keyword of Volatilities. Each broadcasts to (rows, columns)."""
        table, layout, asked = self._table, self._layout, self._asked
        sides = [(side, (-1, 1)) for side in self._sides()]
        if layout.across:
            labels = [layout.titles[k] for k in layout.values]
            places = [table.place(layout.header, k) for k in layout.values]
            sides.append((Side(layout.across, layout.top, labels, places), (1, -1)))
        found = {}
        for side, shape in sides:
            if side.role == "period" and self._is_no_period(side, period):
                self.notes.append(f"{side.title!r} does not give the period.")
                continue
            with questions.gathering():
                key, values = self._read(side, strikes)
                found[key] = values.reshape(shape)
        if "end" in found and "expiry" in found:
            found["tenor"] = (found.pop("end") - found["expiry"]).round(10)
        named = any(side.role in ("tenor", "end") for side, _ in sides)
        if named and asked.tenor is not None:
            questions.ask(f"tenor is {brief(asked.tenor)}, but {table.name} has its own tenors. Leave tenor out.")
        elif asked.tenor is not None:
            with within("tenor"):
                found["tenor"] = years_of([asked.tenor])
        elif not named:
            questions.ask(f"{table.name} names no tenor. {advice('tenor', 5)} if that is five years, or add a column.")
        shortest = found.get("tenor", np.ones(1)).min()
        if 0 < shortest < SHORTEST_SWAP and not (asked.caps or asked.rows or period or "period" in found):
            questions.ask(
                f"{table.name} has swaps of {tenors.shown(shortest)}, which no market quotes. Check which labels are "
                f"the expiries, and their unit. {advice('period', 1)} if such swaps are meant."
            )
        return found

    @staticmethod
    def _is_no_period(side: Side, given: Any) -> bool:
        """Whether a column of frequencies says how often quotes are taken, or leaves a doubt that the key settles."""
        if all(words.says("daily|weekly", [label]) for label in side.labels):
            return True
        return given is not None and None in (words.period_of(label, side.title) for label in side.labels)

    def _read(self, side: Side, strikes: str | None) -> tuple[str, Array]:
        """The keyword of Volatilities that these labels give, and its values."""
        if side.role in ("expiry", "tenor", "end"):
            years = side.years(self._asked.tenor_unit)
            self.notes.append(f"The {side.role} runs from {tenors.shown(years.min())} to {tenors.shown(years.max())}.")
            return side.role, years
        if side.role == "period":
            periods = side.periods()
            self.notes.append(f"By {side.title!r}, the period is {' or '.join(map(tenors.shown, np.unique(periods)))}.")
            return "period", periods
        if side.role == "weight":
            return "weight", side.weights()
        texts = self.conventions.everything
        if side.role in ("level", "strike") and words.says(words.OFFSETS, texts):
            strikes = strikes or "offsets"
        elif side.role == "level" and words.says(r"absolute strike|strikes? (are )?(in |\()bp", texts):
            side.role = "strike"
        relative = side.role != "shift" and side.are_offsets(strikes)
        values, units = side.decimals(relative)
        what = "shift" if side.role == "shift" else "offset" if relative else "strike"
        if relative and side.role != "offset":
            self.notes.append("The strikes are offsets from the money.")
        if units:
            self.notes.append(f"Each {what} is in {units}.")
        return ("offset_bp", (1e4 * np.nan_to_num(values)).round(10)) if relative else (what, values)

    def close(self) -> list[str]:
        table, layout, account = self._table, self._layout, self._account
        account.use([layout.header], range(table.width))
        account.use(range(layout.header, table.height), list(layout.roles.values()))
        account.use(self.rows, layout.values)
        account.leave_rows(np.arange(layout.header), "above the table")
        account.leave_rows(np.arange(self._body[-1] + 1, table.height), "below the table")
        for pattern, reason in (
            (words.PREMIUM, "premiums, since the volatilities are fitted"),
            ("day.?count|basis", "read as words"),
            ("", "not needed"),
        ):
            columns = [k for k, title in enumerate(layout.titles) if words.says(pattern, [title]) is not None]
            account.leave_columns(columns, reason, [layout.titles[k] for k in columns])
        return account.close()

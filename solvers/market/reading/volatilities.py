"""Reads the volatilities of swaptions or caps from a table."""

import re
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, choice, within
from solvers.market.reading import volatility_words as words
from solvers.market.reading import wording
from solvers.market.reading.glossary import named, says
from solvers.market.reading.payments import SAMPLING
from solvers.market.reading.volatility_conventions import (
    CAPLET_PERIOD,
    LEVEL_KEYS,
    Conventions,
    Texts,
    payments_in,
    periods_of,
)
from solvers.market.reading.volatility_labels import STRIKES, joined
from solvers.market.reading.volatility_layout import Asked, Layout, layout_of
from solvers.market.reading.volatility_selection import Chosen, line_of, one_block, one_day, one_sheet
from solvers.market.reading.volatility_shapes import grow_as_premiums, money_under_spreads
from solvers.market.reading.volatility_terms import Terms
from solvers.market.reading.volatility_titles import TIMES, has_units_row, role_of
from solvers.market.volatilities import UNITS, Volatilities
from solvers.tables import blocks, tenors, titles
from solvers.tables.account import Account
from solvers.tables.questions import asking_all
from solvers.tables.ragged import require_full
from solvers.tables.sources import from_pandas, read_sheets
from solvers.tables.table import Table
from solvers.tables.vocabulary import DATE, NUMBER

#: The largest volatility in basis points, which says whether 1,050 can mean a thousand.
_MOST_BP = 2000
_MOST_NOTE_ROWS = 30
#: Columns of numbers with such titles describe the market or the trade, and change no quote's terms.
_BYSTANDERS = (
    r"forward|fwd|atm|swap|spot|zero|par\b|discount|\bdf\b|annuity|dv01|pv01|vega|bid|ask|offer|error|days?|years?|"
    rf"months?|time|\bid\b|{words.PREMIUM}"
)
#: A row with this first cell sums up the others, though its sums may look like an expiry and a tenor.
_TOTAL = r"^(total|sum|average|mean)\W*$"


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
    the money. `date` picks a day of a history, by default the latest, and expiries that are dates count from it.
    Conventions that the table's words state are used, and whatever stays open is asked in one InputError.
    """
    for value, name, known in ((tenor_unit, "tenor_unit", tenors.UNITS), (strikes, "strikes", STRIKES)):
        if value is not None:
            choice(value, name, known)
    sheets = {"": from_pandas(file)} if hasattr(file, "reset_index") else read_sheets(file, sheet)
    options: dict[str, Any] = {"caps": caps, "quote": quote, "units": units}
    options |= {"sheet": sheet, "column": column, "rows": rows}
    options |= {"tenor_unit": tenor_unit, "tenor": tenor, "strikes": strikes, "date": date, "date_order": date_order}
    return asking_all(partial(_read, sheets), **options, **terms)


def _read(sheets: dict[str, Table], sheet: str | None, units: str | None, date: Any, **keys: Any) -> Volatilities:
    """Raises the first question that is open. `keys` are the fields of Asked, and the keywords for Volatilities."""
    asked = Asked(**{key.name: keys.pop(key.name) for key in fields(Asked)})
    chosen = one_block(one_sheet(sheets, sheet), asked.quote, asked.column)
    table = chosen.table
    layout = layout_of(table, replace(asked, column=None) if chosen.by_column else asked)
    body = _Body(chosen, layout, asked, date)
    said = Conventions(table.name, body.texts(), asked.caps)
    said.require_volatilities()
    said.doubt_subject()
    quote = said.quote(asked.quote, units)
    terms = Terms(table, layout, asked, said.texts.every, body.today, keys.get("period"))
    terms.read(body.rows, body.shift_row if quote == "black" else None)
    values, guessed_units = body.volatilities(said, quote, units, terms.by_quote)
    quoted = np.isfinite(values)
    by_quote = {key: np.broadcast_to(own, values.shape)[quoted] for key, own in terms.by_quote.items()}
    if grow_as_premiums(values[quoted], by_quote):
        said.doubt_premiums(quote_given=asked.quote is not None)
    keys = _settled(keys, by_quote, said, quote, table.name)
    if asked.caps and "expiry" not in keys and (caplets := said.single_caplets()):
        keys |= terms.of_single_caplets(keys["tenor"], keys.get("period", CAPLET_PERIOD), caplets)
    places = [table.place(body.rows[i], layout.values[j]) for i, j in np.argwhere(quoted)]
    notes = [*body.notes, *terms.notes, *said.agreement.notes, *body.close(), *blocks.left_out(chosen.others)]
    with within(table.name):
        found = Volatilities(values=values[quoted], quote=quote, units="decimal", places=places, notes=notes, **keys)
    found.doubts += [*said.agreement.warnings, *terms.warnings]
    found.guesses |= terms.guesses | ({"units": guessed_units} if guessed_units else {})
    return found


def _settled(
    keys: dict[str, Any], by_quote: dict[str, Array], said: Conventions, quote: str, name: str
) -> dict[str, Any]:
    """The keywords for Volatilities: those of the table's labels, the user's `keys`, and what its words state."""
    for key in set(by_quote) & set(keys):
        if not isinstance(keys[key], int | float) or not np.allclose(by_quote[key], keys[key], rtol=1e-3):
            raise InputError(f"{name} has a column for {key}, and it is also given as a key. Keep one.")
    rules: dict[str, Callable[[Any], Any]] = {
        "shift": partial(said.shift, quote=quote),
        "period": said.period,
        "day_count": said.day_count,
        "overnight": said.overnight,
    }
    if not by_quote.keys() & LEVEL_KEYS:
        rules |= {key: partial(said.level, key) for key in LEVEL_KEYS}
    by_words = {key: settle(keys.get(key)) for key, settle in rules.items() if key not in by_quote}
    settled = keys | {key: value for key, value in by_words.items() if value is not None} | by_quote
    said.doubt_defaults(quote, settled)
    return settled


def _is_bystander(title: str) -> bool:
    """Whether a column of numbers with this title surely holds no strike, offset or shift."""
    if role_of(title) in (*TIMES, "end", "value") or titles.is_counter(title) or titles.is_statistic(title):
        return True
    return bool(says(_BYSTANDERS, [title]))


class _Body:
    """The `rows` of the day's quotes, the words around them, and the account of the numbers that are left out."""

    def __init__(self, chosen: Chosen, layout: Layout, asked: Asked, date: Any) -> None:
        table = chosen.table
        self._chosen = chosen
        self._table = table
        self._layout = layout
        self._caps = asked.caps
        self._account = Account(table)
        self._first = layout.header + 1 + has_units_row(table, layout.header)
        figured = self._first + np.flatnonzero(table.has_figures(self._first)[:, layout.values].any(axis=1))
        labels = {row: table.text(row, layout.side) for row in figured.tolist() if not self._is_quoted(row)}
        summary = [row for row, label in labels.items() if titles.is_statistic(label)]
        summary += [row for row in figured.tolist() if says(_TOTAL, [table.text(row, 0)])]
        stating = [row for row, label in labels.items() if role_of(label) in ("shift", "period", "wording")]
        self._account.leave_rows(stating, "read as words")
        self._account.leave_rows(summary, "statistics")
        self._all_days = np.setdiff1d(figured, summary + stating).astype(int)
        if not len(self._all_days):
            raise InputError(f"{table.name} has no volatilities under its titles. Check the file.")
        # A quote that is only a spreadsheet's error must not pass for a footnote.
        labelled = [row for row in range(self._first, table.height) if self._is_quoted(row)]
        table.numbers(labelled, layout.values, _MOST_BP)
        times = [k for role, k in layout.roles.items() if role in (*TIMES, "end")]
        dated = bool((table.kinds[self._all_days[0], times] == DATE).any())
        self.rows, self.today, self.notes = one_day(table, layout, self._all_days, date, asked.date_order, dated)
        self._account.leave_rows(np.setdiff1d(self._all_days, self.rows), "other days")

    def _is_quoted(self, row: int) -> bool:
        text = self._table.text(row, self._layout.side)
        return bool(tenors.tenor(text) or joined(text))

    @property
    def shift_row(self) -> int | None:
        """The row of a matrix that gives a shift for each column, if it has one."""
        table, layout = self._table, self._layout
        if not layout.across or len(layout.values) < 2:
            return None
        full = np.flatnonzero((table.kinds[:, layout.values] == NUMBER).all(axis=1))
        others = np.setdiff1d(full, [layout.header, *self._all_days]).tolist()
        return next((row for row in others if role_of(table.text(row, layout.side)) == "shift"), None)

    def texts(self) -> Texts:
        table, layout, chosen = self._table, self._layout, self._chosen
        above = [line_of(table, row) for row in range(layout.header)]
        if layout.across and self._first > layout.header + 1:
            above.append(line_of(table, layout.header + 1))
        below = np.arange(self._first, min(self._all_days[-1] + _MOST_NOTE_ROWS, table.height))
        found = Texts(
            own=layout.own,
            headings=[*table.remarks, *chosen.preamble, *above, layout.corner],
            footnotes=[line_of(table, row) for row in np.setdiff1d(below, self._all_days)],
            other_tables=[block.title for block in chosen.others],
        )
        for k in sorted(set(range(table.width)) - {*layout.values, *layout.roles.values()}):
            title = layout.titles[k]
            cells = sorted(set(table.texts(self.rows, k)) - {""})
            labelled = [f"{title}: {cell}" for cell in cells] or [title]
            worded = NUMBER not in table.kinds[self.rows, k] or says("day.count|basis", [title])
            if worded and not says(SAMPLING, [title]):
                self._require_alike(title, cells, labelled)
                found.cells += cells or [title]
                found.labelled += labelled
            elif not _is_bystander(title):
                found.unknown.append(title)
        return found

    def _require_alike(self, title: str, cells: list[str], labelled: list[str]) -> None:
        """One set of quotes has one instrument, currency, kind, unit and day count. Words give it only one period."""
        units = set(filter(None, (words.units_in([cell]) for cell in cells)))
        payments = payments_in(labelled, self._caps)
        periods = set(map(tenors.shown, periods_of(payments.frequencies)))
        currencies = {code.upper() for cell in cells for code in re.findall(wording.CURRENCY, cell.lower())}
        instruments = named(words.INSTRUMENTS, cells)
        for found in (instruments, currencies, words.kinds_in(cells), units, payments.day_counts, periods):
            if len(found) > 1 and len(cells) > 1:
                raise InputError(
                    f"{self._table.name} mixes {' and '.join(sorted(found))} in its column {title!r}. Give each a file "
                    "of its own, and list both as sets of quotes."
                )

    def volatilities(
        self, said: Conventions, quote: str, units: str | None, terms: dict[str, Array]
    ) -> tuple[Array, str | None]:
        """(rows, columns) of decimals, and their units if only their size showed them."""
        table, layout = self._table, self._layout
        require_full(table, self.rows, np.array(sorted({*layout.values, *layout.roles.values()})))
        found = table.numbers(self.rows, layout.values, _MOST_BP if (units or said.stated_units) == "bp" else 0)
        money_under = partial(money_under_spreads, terms=terms, texts=said.texts.every, name=table.name)
        levels = found.values + money_under(found.decimals(), found.values)
        plain = levels[~found.percent & ~found.formatted & np.isfinite(levels)]
        units, by_size = said.units(units, quote, plain)
        top = {"level": "strike", "joined": "expiry and tenor"}.get(str(layout.across), layout.across)
        shape = f"a matrix with {top} along its top" if top else f"the column {layout.own!r}"
        how = ", by their size" if by_size else ""
        self.notes.insert(
            0, f"Volatilities: {np.isfinite(levels).sum()} from {table.name}, {shape}; {quote}, in {units}{how}."
        )
        values = found.decimals(UNITS[units])
        money = money_under(values, values)
        if money.any():
            self.notes.append("Away from the money, the numbers are spreads, and are added to the volatility there.")
        return values + money, units if by_size else None

    def close(self) -> list[str]:
        """The notes on the numbers that are left out."""
        table, layout, account = self._table, self._layout, self._account
        account.use([layout.header], range(table.width))
        account.use(range(layout.header, table.height), list(layout.roles.values()))
        account.use(self.rows, layout.values)
        account.leave_rows(np.arange(layout.header), "above the table")
        account.leave_rows(np.arange(self._all_days[-1] + 1, table.height), "below the table")
        for pattern, reason in (
            (words.PREMIUM, "premiums, since the volatilities are fitted"),
            ("day.count|basis", "read as words"),
            ("", "not needed"),
        ):
            columns = [k for k, title in enumerate(layout.titles) if says(pattern, [title]) is not None]
            account.leave_columns(columns, reason, [layout.titles[k] for k in columns])
        return account.close()

"""Reads the volatilities of swaptions or caps from a table."""

import re
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, within
from solvers.market.quotes import UNITS
from solvers.market.reading import wording
from solvers.market.reading.volatility_layout import MONEY, Layout, layout_of, offset_in
from solvers.market.volatilities import KINDS, Volatilities, units_by_size
from solvers.tables import cells, tenors, titles
from solvers.tables.account import Account
from solvers.tables.labels import footnotes
from solvers.tables.ragged import require_full
from solvers.tables.sources import from_pandas, read_table
from solvers.tables.table import Table

_QUOTES = {"normal": r"(?<!log)(?<!log.)normal|bachelier|nvol|bpvol", "black": r"black|log.?normal|bvol"}
#: Bare numbers past this are likelier months than years.
_MOST_BARE_YEARS = 60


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
    **terms: Any,
) -> Volatilities:
    """From a file or a pandas table: a matrix, or a row for each quote. `terms` go to Volatilities."""
    table = from_pandas(file) if hasattr(file, "reset_index") else read_table(file, sheet)
    layout = layout_of(table, caps, column, rows)
    reader = _Reader(table, layout, tenor_unit and choice(tenor_unit, "tenor_unit", tenors.UNITS))
    quote, values = reader.volatilities(quote, units)
    found: dict[str, Any] = reader.terms()
    quoted = np.isfinite(values)
    if twice := [key for key in found if key in terms]:
        raise InputError(f"{table.name} has a column for {twice[0]}, and it is also given as a key. Keep one.")
    found = {key: np.broadcast_to(own, values.shape)[quoted] for key, own in found.items()}
    if caps and "expiry" not in found and re.search("fwd|forward|caplet", reader.own_title, re.IGNORECASE):
        period = terms.setdefault("period", 0.25)
        found |= {"expiry": found["tenor"] - period, "tenor": np.full(quoted.sum(), period)}
        reader.notes.append(f"{reader.own_title!r} is taken as single caplets, each ending at its tenor.")
    places = [table.place(reader.rows[i], layout.values[j]) for i, j in np.argwhere(quoted)]
    notes = [*reader.notes, *reader.close()]
    with within(table.name):
        return Volatilities(
            values=values[quoted], quote=quote, units="decimal", places=places, notes=notes, **found | terms
        )


class _Reader:
    def __init__(self, table: Table, layout: Layout, tenor_unit: str | None) -> None:
        self._table, self._layout, self._tenor_unit, self._account = table, layout, tenor_unit, Account(table)
        self.notes: list[str] = []
        first, side = layout.header + 1, layout.roles.get("expiry", layout.roles.get("tenor", 0))
        body = first + np.flatnonzero(table.has_figures(first)[:, layout.values].any(axis=1))
        labels = table.texts(body, side)
        summary = np.array([not tenors.tenor(text) and titles.is_statistic(text) for text in labels], dtype=bool)
        self._account.leave_rows(body[summary], "statistics")
        self.rows = body[~summary]
        if not len(self.rows):
            raise InputError(f"{table.name} has no volatilities under its titles. Check the file.")
        # A quote that is only a spreadsheet's error must not pass for a footnote.
        labelled = [row for row in range(first, table.height) if tenors.tenor(table.text(row, side))]
        table.numbers(labelled, layout.values, 2000)
        self.own_title = " ".join(layout.titles[k] for k in layout.values) if layout.across is None else ""
        above = [text for row in range(layout.header) for text in table.texts(row, slice(100)) if text]
        corner = [layout.titles[side]] if layout.across else []
        self._headings = [*above, *corner, *table.remarks, *footnotes(table, self.rows[-1])]

    def _said(self, patterns: dict[str, str]) -> str | None:
        return titles.only(patterns, [self.own_title]) or titles.only(patterns, self._headings)

    def volatilities(self, quote: str | None, units: str | None) -> tuple[str, Array]:
        """Their kind, and (rows, columns) of decimals."""
        table, layout, said = self._table, self._layout, self._said(wording.UNITS)
        quote = quote or self._said(_QUOTES) or ("normal" if (units or said) == "bp" else None)
        if quote is None:
            raise InputError(f'{table.name} does not say what its volatilities are. Set quote to "normal" or "black".')
        if titles.only(_QUOTES, [self.own_title]) not in (None, choice(quote, "quote", KINDS)):
            raise InputError(f"quote is {quote!r}, but {table.name} says {self.own_title!r}. Change one of them.")
        require_full(table, self.rows, np.array(sorted({*layout.values, *layout.roles.values()})))
        found = table.numbers(self.rows, layout.values, 2000 if (units or said) == "bp" else 0)
        plain = found.values[~found.percent & ~found.formatted & np.isfinite(found.values)]
        # A workbook may hold 0.25 under a title that says percent.
        said = None if said == "percent" and table.hides_percent else said
        how = "" if units or said or not len(plain) else ", by their size"
        with within(table.name):
            units = choice(units or said or (units_by_size(plain, quote) if len(plain) else "percent"), "units", UNITS)
        shape = f"a matrix with {layout.across} along its top" if layout.across else f"the column {self.own_title!r}"
        count = np.isfinite(found.values).sum()
        self.notes.append(f"Volatilities: {count} from {table.name}, {shape}; {quote}, in {units}{how}.")
        return quote, found.decimals(UNITS[units])

    def terms(self) -> dict[str, Array]:
        """By keyword of Volatilities. Each broadcasts to (rows, columns)."""
        table, layout, found = self._table, self._layout, {}
        for role, k in layout.roles.items():
            places = [table.place(row, k) for row in self.rows]
            found[role] = self._read(role, table.texts(self.rows, k), places, layout.titles[k])[:, None]
        if layout.across:
            labels = [layout.titles[k] for k in layout.values]
            places = [table.place(layout.header, k) for k in layout.values]
            found[layout.across] = self._read(layout.across, labels, places, "")[None]
        return {"offset_bp" if role == "offset" else role: own for role, own in found.items()}

    def _read(self, role: str, labels: list[str], places: list[str], title: str) -> Array:
        if role in ("expiry", "tenor"):
            return self._years(role, labels, places, title)
        numbers = [self._number(role, label, place) for label, place in zip(labels, places)]
        values, percent = np.array([own.value for own in numbers]), np.array([own.percent for own in numbers])
        largest = np.nanmax(np.abs(values[~percent]), initial=0)
        if role == "weight":
            return np.where(percent, values / 100, values)
        by_size = "decimal" if largest <= 0.15 else "percent" if largest < (5 if role == "offset" else 25) else "bp"
        units = titles.only(wording.UNITS, [title]) or by_size
        if largest:
            self.notes.append(f"Each {role} is in {units}.")
        return np.asarray(values * np.where(percent, 0.01, UNITS[units]) * (1e4 if role == "offset" else 1)).round(10)

    @staticmethod
    def _number(role: str, label: str, place: str) -> cells.Number:
        if role in ("strike", "offset") and MONEY.fullmatch(label):
            return cells.Number(np.nan if role == "strike" else 0.0)
        if role == "offset" and (offset := offset_in(label)) is not None:
            return cells.Number(offset / 100, percent=True)
        if (found := cells.number(label)) is None or np.isnan(found.value):
            raise InputError(f"{place}: the {role} {brief(label)} is not a number. Correct it, or remove the quote.")
        return found

    def _years(self, role: str, labels: list[str], places: list[str], title: str) -> Array:
        unit, years = self._tenor_unit or tenors.unit_in(title), []
        for label, place in zip(labels, places):
            if (found := tenors.tenor(label)) is None:
                raise InputError(f"{place}: the {role} {brief(label)} is not a length of time. Write it as 6M or 5Y.")
            if found.bare and not unit and found.years > _MOST_BARE_YEARS:
                raise InputError(f"{place}: the {role} {label} can hardly be in years. Set tenor_unit.")
            years.append(found.years * (tenors.UNITS[unit or "years"] if found.bare else 1))
        self.notes.append(f"The {role} runs from {tenors.shown(min(years))} to {tenors.shown(max(years))}.")
        return np.array(years)

    def close(self) -> list[str]:
        table, layout, account = self._table, self._layout, self._account
        account.use([layout.header], range(table.width))
        account.use(range(layout.header, table.height), list(layout.roles.values()))
        account.use(self.rows, layout.values)
        account.leave_rows(np.arange(layout.header), "above the table")
        account.leave_rows(np.arange(self.rows[-1] + 1, table.height), "below the table")
        account.leave_columns(np.arange(table.width), "not needed", layout.titles)
        return account.close()

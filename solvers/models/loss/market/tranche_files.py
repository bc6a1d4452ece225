"""Reads tranche quotes from a file."""

import datetime
import re
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, reals
from solvers.market.quotes import UNITS
from solvers.market.reading import wording
from solvers.market.reading.days import DayOptions, read_days
from solvers.models.loss.market.tranches import TrancheQuotes
from solvers.storage.atomic import PathLike
from solvers.tables import titles
from solvers.tables.account import Account
from solvers.tables.dates import one_date
from solvers.tables.frame import Frame
from solvers.tables.ragged import require_full
from solvers.tables.sources import read_table
from solvers.tables.table import Indices, Table
from solvers.tables.vocabulary import DATE, NUMBER

_RANGE = re.compile(r"(?<![\d.,])(\d+(?:[.,]\d+)?) ?%? ?(?:-|to|_|/) ?(\d+(?:[.,]\d+)?) ?%?")
#: 1,150 can be a spread in basis points, up to this.
_LARGEST_BP = 20_000


def read_tranche_quotes(
    file: PathLike,
    points: Any,
    maturity: float,
    running: Any = (),
    period: float = 0.25,
    *,
    date: Any = None,
    sheet: str | None = None,
    date_order: str | None = None,
) -> TrancheQuotes:
    """From a table with dates along its top or down its side. The latest day with quotes is taken by default.

    Tranches are matched by labels such as 3-6%. Without those they run from junior to senior.
    """
    table = read_table(file, sheet)
    table, key = _dates_down(table)
    account, upfronts = Account(table), len(reals(running, "running"))
    start = int((table.kinds[:, key] == DATE).argmax())
    body = start + np.flatnonzero((table.kinds[start:] == NUMBER).any(axis=1))
    if not len(body):
        raise InputError(f"{table.name} has dates but no quotes beside them.")
    days = read_days(table, body, key, "date", DayOptions(date_order), account)
    frame = Frame.at(table, np.union1d([start], days.rows), account)
    columns = _tranches(frame, key, reals(points, "points"))
    row, day = _row(table, days.rows, [days.days[k] for k in days.which], columns, date)
    quotes, kinds = _quotes(frame, row, columns, upfronts)
    account.use(days.rows, columns)
    account.leave_columns(frame.columns, "not among the tranches", [frame.title(k) for k in frame.columns])
    edges = 100 * reals(points, "points")
    shown = ", ".join(f"{a:g}-{b:g}% {quote:g}{kind}" for a, b, quote, kind in zip(edges, edges[1:], quotes, kinds))
    notes = (f"Tranches: {table.name}, {day}: {shown}.", *account.close(), *account.warnings)
    return TrancheQuotes(points, quotes, maturity, running, period, notes)


def _dates_down(table: Table) -> tuple[Table, int]:
    """The table with a row for each day, and its column of dates."""
    dated = table.kinds == DATE
    if not dated.any():
        raise InputError(f"{table.name} has no dates. Put them along its top or down its side.")
    numeric = table.kinds == NUMBER
    # A day has its quotes after it.
    down = (dated & (numeric[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)).sum(axis=0)
    across = (dated & (numeric[::-1].cumsum(axis=0)[::-1] > 0)).sum(axis=1)
    if not down.any() and not across.any():
        down, across = dated.sum(axis=0), dated.sum(axis=1)
    return (table, int(down.argmax())) if down.max() >= across.max() else (table.transposed, int(across.argmax()))


def _tranches(frame: Frame, key: int, points: Array) -> list[int]:
    """The column of each tranche between neighbouring points."""
    table, columns = frame.table, [k for k in frame.columns.tolist() if k != key]
    ranges = {k: span for k in frame.titles if k != key and (span := _range(frame.titles[k]))}
    if not ranges:
        columns = [k for k in columns if k > key or key > max(columns)]
        if len(columns) != len(points) - 1:
            raise InputError(
                f"{table.name} has {len(columns)} quotes a day, and points make {len(points) - 1} tranches. Correct "
                "points, or label the tranches, as 0-3% and 3-6%."
            )
        return columns
    scale = 100 if max(map(max, ranges.values())) > 1 else 1
    found = []
    for wanted in zip(points, points[1:]):
        own = [k for k, ends in ranges.items() if np.allclose(np.divide(ends, scale), wanted, atol=1e-6)]
        if len(own) != 1:
            labels = ", ".join(frame.title(k) or "(none)" for k in columns)
            raise InputError(
                f"points has the tranche {100 * wanted[0]:g}-{100 * wanted[1]:g}%, and {table.name} has it "
                f"{len(own)} times: its labels are {labels}. Set points to the file's own, or correct the labels."
            )
        found += own
    return found


def _range(stack: list[str]) -> tuple[float, float] | None:
    for text in reversed(stack):
        if match := _RANGE.search(text):
            low, high = (float(end.replace(",", ".")) for end in match.groups())
            if low < high <= 100:
                return low, high
    return None


def _row(table: Table, rows: Indices, days: list[Any], columns: list[int], date: Any) -> tuple[int, datetime.date]:
    quoted: Any = np.isfinite(table.numbers(rows, columns, _LARGEST_BP).values).any(axis=1).tolist()
    have = sorted({day for day, some in zip(days, quoted) if some})
    if not have:
        raise InputError(f"{table.name} has no quotes for these tranches.")
    day = have[-1] if date is None else one_date(date, "date")
    own = [row for row, each, some in zip(rows.tolist(), days, quoted) if each == day and some]
    if len(own) != 1:
        raise InputError(
            f"{table.name} has {len(own)} sets of quotes for {day}. Its dates: {brief(list(map(str, have)), 300)}."
        )
    return own[0], day


def _quotes(frame: Frame, row: int, columns: list[int], upfronts: int) -> tuple[list[float], list[str]]:
    """Upfronts in percent and spreads in basis points, and those words."""
    table = frame.table
    across = (
        (table.transposed, np.array(columns), frame.rows) if table.flipped else (table, np.array([row]), frame.columns)
    )
    require_full(*across)
    found, quotes = table.numbers([row], columns, _LARGEST_BP), []
    for k, column in enumerate(columns):
        place, words = table.place(row, column), [_RANGE.sub("", text) for text in frame.titles[column]]
        if np.isnan(value := float(found.values[0, k])):
            raise InputError(f"{place}: the quote is missing. Fill it in, or choose another day with date.")
        kind = titles.only({"upfront": r"up.?front", "spread": r"spread|running"}, words)
        if kind and (kind == "upfront") != (k < upfronts):
            raise InputError(
                f"{place} is titled as {'an' if kind == 'upfront' else 'a'} {kind}, but running makes the first "
                f"{upfronts} quotes upfronts. Give running one spread for each upfront."
            )
        usual = "percent" if k < upfronts else "bp"
        unit = "decimal" if found.formatted[0, k] else "percent" if found.percent[0, k] else None
        unit = unit or titles.only(wording.UNITS, words) or usual
        quotes.append(value if unit == usual else value * UNITS[unit] / UNITS[usual])
    return quotes, ["% upfront" if k < upfronts else " bp" for k in range(len(columns))]

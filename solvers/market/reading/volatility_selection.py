"""Picks one set of volatilities from a file that holds several: a sheet, a stacked block, or a day of a history."""

import re
from typing import Any

import numpy as np

from hbeta.errors import InputError, first_few
from solvers.market.advice import advice
from solvers.market.reading import volatility_words as words
from solvers.market.reading.volatility_layout import Layout
from solvers.storage.atomic import PathLike
from solvers.tables import blocks, titles
from solvers.tables.dates import from_numbers, one_date, read_dates
from solvers.tables.sources import read_sheets
from solvers.tables.table import Indices, Table
from solvers.tables.vocabulary import NUMBER


def one_sheet(file: PathLike, sheet: str | None) -> Table:
    """The named sheet, or the only one that holds numbers."""
    sheets = read_sheets(file, sheet)
    numeric = [name for name, table in sheets.items() if np.count_nonzero(table.kinds == NUMBER) > 1]
    if len(numeric) > 1:
        raise InputError(f"The workbook has several sheets of numbers. {advice('sheet', *numeric[:12])}.")
    return sheets[(numeric or list(sheets))[0]]


def one_block(table: Table, quote: str | None, column: str | None) -> tuple[Table, str | None, list[str]]:
    """The block that `column` or `quote` names, `column` unless it served for that, and a note on the other blocks."""
    parts = blocks.split(table)
    # Sections that share one header are one table.
    if len(parts) < 2 or sum(part.table.height for part in parts) > table.height:
        return table, column, []
    named = titles.matching(column, [[part.name] for part in parts]) if column else []
    chosen = named or [k for k, part in enumerate(parts) if words.kinds_in([part.title]) == [quote]]
    if len(chosen) != 1:
        names = [part.name for part in parts[:12]]
        raise InputError(f"{table.name} holds {len(parts)} tables, one under another. {advice('column', *names)}.")
    return parts.pop(chosen[0]).table, None if named else column, blocks.left_out(parts)


def one_day(table: Table, layout: Layout, rows: Indices, date: Any, order: str | None) -> tuple[Indices, list[str]]:
    """The rows of the day that `date` names, by default the latest, and a note that says which day it is."""
    if "date" not in layout.roles:
        if date is not None:
            raise InputError(f"date is {date}, but {table.name} has no column titled date. Leave date out.")
        return rows, []
    column = layout.roles["date"]
    terms = [k for role, k in layout.roles.items() if role in ("joined", "expiry", "tenor", "end", "strike", "offset")]
    labels = unmerged(table.texts(rows, column))
    if date is None and len({tuple(table.texts(row, terms)) for row in rows}) == len(rows):
        # No quote repeats, so the dates only say when each was seen.
        seen = list(dict.fromkeys(labels))
        return rows, [f"The quotes are dated {first_few(seen, 5)}{', and all are used' if seen[1:] else ''}."]
    serial = (table.kinds[rows, column] == NUMBER).all()
    saved = from_numbers(table.words.values[table.codes[rows, column]].tolist(), True) if serial else None
    try:
        days = saved[0] if saved else read_dates(labels, order, lambda k: table.place(rows[k], column))
    except InputError as error:
        asked = re.sub(r"Set date_order.*", lambda _: f"{advice('date_order', 'dmy', 'mdy')}.", str(error))
        raise InputError(asked) from None
    wanted = max(days) if date is None else one_date(date, "date")
    if wanted not in days:
        nearest = min(days, key=lambda day: abs(day - wanted))
        raise InputError(f"{table.name} has no quotes of {wanted}. {advice('date', str(nearest))}, the nearest day.")
    note = f"The quotes are those of {wanted}{', the latest day' if date is None else ''}."
    return rows[np.array(days) == wanted], [note]


def unmerged(labels: list[str]) -> list[str]:
    """Repeats each label in the empty cells under it, as a merged cell leaves them.

    A column that writes some label twice in a row has no merged cells, so there an empty one stays a fault.
    """
    if any(label and label == below for label, below in zip(labels, labels[1:])):
        return labels
    filled = labels[:1]
    for label in labels[1:]:
        filled.append(label or filled[-1])
    return filled

"""Picks one set of volatilities from a file that holds several: a sheet, a stacked block, or a day of a history."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hbeta.errors import InputError, first_few
from solvers.market.reading import volatility_words as words
from solvers.market.reading.volatility_layout import Layout
from solvers.market.reading.volatility_titles import header_row
from solvers.tables import blocks, titles
from solvers.tables.dates import from_numbers, one_date, read_dates
from solvers.tables.questions import Question
from solvers.tables.table import Indices, Table
from solvers.tables.vocabulary import NUMBER

_MOST_OFFERED = 12


@dataclass
class Chosen:
    """One block of a file. `preamble` has the lines that open the file, if they stand above another block."""

    table: Table
    #: Whether the key `column` named the block, and so names none of its columns.
    by_column: bool = False
    preamble: list[str] = field(default_factory=list)
    others: list[blocks.Block] = field(default_factory=list)


def one_sheet(sheets: dict[str, Table], sheet: str | None) -> Table:
    """The named sheet, or the only one that holds numbers."""
    numeric = [name for name, table in sheets.items() if np.count_nonzero(table.kinds == NUMBER) > 1]
    if sheet in sheets:
        return sheets[sheet]
    if len(numeric) > 1:
        raise Question("The workbook has several sheets of numbers.", "sheet", *numeric[:_MOST_OFFERED])
    return sheets[(numeric or list(sheets))[0]]


def one_block(table: Table, quote: str | None, column: str | None) -> Chosen:
    """The block that `column` or `quote` names."""
    parts = blocks.split(table)
    # Sections that share one header are one table.
    if len(parts) < 2 or sum(part.table.height for part in parts) > table.height:
        return Chosen(table)
    named = titles.matching(column, [[part.name] for part in parts]) if column else []
    fitting = named or [k for k, part in enumerate(parts) if list(words.kinds_in([part.title])) == [quote]]
    if len(fitting) != 1:
        names = [part.name for part in parts[:_MOST_OFFERED]]
        raise Question(f"{table.name} holds {len(parts)} tables, one under another.", "column", *names)
    first = parts[0].table
    own = parts.pop(fitting[0]).table
    # The first block has as many titles of its own as this one. Lines above those are about the whole file.
    preamble = [line_of(first, row) for row in range(header_row(first) - header_row(own))]
    return Chosen(own, bool(named), preamble, parts)


def line_of(table: Table, row: int) -> str:
    """A row as one text, since "Shift" and "3%" may stand in two cells."""
    return " ".join(filter(None, table.texts(row, slice(100))))


def one_day(
    table: Table, layout: Layout, rows: Indices, date: Any, order: str | None, dated_terms: bool
) -> tuple[Indices, datetime.date | None, list[str]]:
    """The rows of the day that `date` names, by default the latest, that day, and a note that says which it is.

    With `dated_terms`, expiries or ends are dates, which count from that day.
    """
    wanted = None if date is None else one_date(date, "date")
    if "date" not in layout.roles:
        if wanted and not dated_terms:
            raise InputError(f"date is {date}, but {table.name} has no column titled date. Leave date out.")
        return rows, wanted, []
    column = layout.roles["date"]
    terms = [k for role, k in layout.roles.items() if role in ("joined", "expiry", "tenor", "end", "strike", "offset")]
    labels = unmerged(table.texts(rows, column))
    if not wanted and not dated_terms and len({tuple(table.texts(row, terms)) for row in rows}) == len(rows):
        # No quote repeats, so the dates only say when each was seen.
        seen = list(dict.fromkeys(labels))
        return rows, None, [f"The quotes are dated {first_few(seen, 5)}{', and all are used' if seen[1:] else ''}."]
    serial = (table.kinds[rows, column] == NUMBER).all()
    saved = from_numbers(table.words.values[table.codes[rows, column]].tolist(), True) if serial else None
    days = saved[0] if saved else read_dates(labels, order, lambda k: table.place(rows[k], column))
    day = wanted or max(days)
    if day not in days:
        nearest = min(days, key=lambda other: abs(other - day))
        raise Question(f"{table.name} has no quotes of {day}.", "date", str(nearest), ending=", the nearest day")
    note = f"The quotes are those of {day}{'' if wanted else ', the latest day'}."
    return rows[np.array(days) == day], day, [note]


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

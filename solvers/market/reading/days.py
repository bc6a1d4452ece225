"""Reads the labels that say on which day each curve was seen."""

import datetime
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hbeta.errors import InputError, brief
from solvers.tables import cells, titles
from solvers.tables.account import Account
from solvers.tables.dates import from_numbers, looks_dated, read_dates
from solvers.tables.labels import Labels
from solvers.tables.table import Indices, Table


@dataclass
class Days:
    """Dates or day numbers. The `rows` that have one have `days[which]`. `form` names dates saved as numbers."""

    rows: Indices
    days: list[Any]
    which: Indices
    form: str = ""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class DayOptions:
    """`order` is the user's order of day and month, and `usual` the publisher's."""

    order: str | None = None
    usual: str | None = None


def read_days(table: Table, rows: Indices, column: int, title: str, how: DayOptions, account: Account) -> Days:
    """Down a column. Rows that are labelled in words, as an average is, are left out."""
    labels = Labels.down(table, rows, column)
    worded = np.array([_is_worded(text) for text in labels.texts], dtype=bool)[labels.which]
    if worded.all():
        raise InputError(f"{table.place(rows[0], column)}: these quotes have no date. Write it as 2025-09-26.")
    if worded.any():
        _leave(table, rows, worded, column, account)
        rows = rows[~worded]
        labels = Labels.down(table, rows, column)

    def place(label: int) -> str:
        return table.place(rows[labels.first(label)], column)

    numbers = [None if looks_dated(text) else cells.number(text) for text in labels.texts]
    if 2 * sum(map(bool, numbers)) <= len(numbers):
        return Days(rows, read_dates(labels.texts, how.order, place, how.usual), labels.which)
    values = [number.value for number in numbers if number and number.value == number.value]
    if len(values) < len(numbers):
        k = next(k for k, number in enumerate(numbers) if not number or np.isnan(number.value))
        raise InputError(f"{place(k)}: {brief(labels.texts[k])} is not a day's number, as the others are. Correct it.")
    account.use(rows, [column], table)
    if saved := from_numbers(values, bool(re.search("date|datum", title, re.IGNORECASE))):
        note = f"The days' numbers are read as {saved[1]}: {labels.texts[0]} is {saved[0][0]}."
        return Days(rows, saved[0], labels.which, saved[1], [note])
    return Days(rows, values, labels.which)


def _is_worded(label: str) -> bool:
    if not label[:1].isalpha() or cells.missing(label) or looks_dated(label):
        return False
    return titles.is_statistic(label) or not re.search(r"\d", label)


def _leave(table: Table, rows: Indices, worded: np.ndarray, column: int, account: Account) -> None:
    """A statistic is no day, nor is a row of whole numbers that describes the series. Any other row is one."""
    own = rows[worded]
    for row, label in zip(own, labels := table.texts(own, column)):
        whole = not (np.nan_to_num(table.words.values[table.codes[row]]) % 1).any()
        if not titles.is_statistic(label) and not (whole and row < rows[~worded][0]):
            raise InputError(
                f"{table.place(row, column)}: {brief(label)} is not a date. Write it as 2025-09-26, or remove the "
                "quotes that it labels."
            )
    account.leave(table, own, "no date", labels)


def shown_day(day: Any) -> str:
    return f"day {day:.10g}" if isinstance(day, float) else str(day) if isinstance(day, datetime.date) else ""

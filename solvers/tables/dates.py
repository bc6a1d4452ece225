"""Dates in their usual spellings."""

import datetime
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from hbeta.errors import InputError, brief, choice
from solvers.tables.questions import Question

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (
    "jan|ene|gen|jän",
    "feb|fév|fev",
    "mar|mär|mrz|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|déc|dez|dic",
)
_LONG_MONTH = re.compile("january|february|march|april|august|september|october|november|december")
_ERAS = {"S": 1925, "H": 1988, "R": 2018}
_TIME = re.compile(
    r"(?:[T ]|, )\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|[-+]\d\d:?\d\d)?$", re.IGNORECASE
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_NUMERIC = re.compile(r"([SHR]?)(\d{1,4}) ?([-/._年]) ?(\d{1,2}) ?[-/._月] ?(\d{1,4})[日.]?", re.ASCII)
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0+)?", re.ASCII)
_MONTHLY = re.compile(r"(?P<year>(?:19|20)\d\d)(?:[-/](?=\d\d)|-?M|年)(?P<month>\d\d?)月?", re.ASCII)
_MONTH_FIRST = re.compile(r"(?P<month>\d\d?)[-/](?P<year>(?:19|20)\d\d)", re.ASCII)
_QUARTERLY = re.compile(r"((?:19|20)\d\d)[- ]?Q([1-4])", re.ASCII)
_BEFORE_ANY_MATURITY = "1950-01-01"
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


def _date(year: int, month: int, day: int) -> datetime.date | None:
    if year < 100:
        year += 2000 if 2000 + year <= datetime.date.today().year + 1 else 1900
    with suppress(ValueError):
        return datetime.date(year, month, day) if year > 1000 else None
    return None


def _worded(text: str) -> datetime.date | None:
    words = re.findall(r"[^\W\d_]{3,}|[0-9]+", text.lower()) if len(text) < 30 else []
    numbers = [word for word in words if word.isdecimal() and len(word) <= 4]
    months = [k for word in words for k, stems in enumerate(_MONTHS, 1) if re.match(stems, word)]
    if len(words) == 2 and len(numbers) == len(months) == 1 and re.fullmatch(r"\w{3,9}\.?[- /]?\w{2,9}", text):
        # A month: Jan 2022, 2022-Jan or Jan-22. The whole word must be a month's name, unlike Market 2022.
        year, word = numbers[0], next(word for word in words if word not in numbers)
        named = len(word) <= 4 or _LONG_MONTH.fullmatch(word)
        return _date(int(year), months[0], 1) if named and (len(year) == 4 or text[-3:] == f"-{year}") else None
    if len(words) != 3 or len(numbers) != 2 or len(months) != 1:
        return None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _date(int(year), months[0], int(day))


@lru_cache(maxsize=2**12)
def readings(cell: str) -> dict[str, datetime.date]:
    """The cell as a date under each order of day, month and year that can read it."""
    text = _WEEKDAY.sub("", _TIME.sub("", cell)) if len(cell) < 60 else ""
    found: dict[str, datetime.date | None]
    if match := _PACKED.fullmatch(text):
        found = dict.fromkeys(ORDERS, _date(int(match[1]), int(match[2]), int(match[3])))
    elif match := _MONTHLY.fullmatch(text) or _MONTH_FIRST.fullmatch(text):
        found = dict.fromkeys(ORDERS, _date(int(match["year"]), int(match["month"]), 1))
    elif match := _QUARTERLY.fullmatch(text):
        found = dict.fromkeys(ORDERS, _date(int(match[1]), 3 * int(match[2]) - 2, 1))
    elif not (match := _NUMERIC.fullmatch(text)):
        found = dict.fromkeys(ORDERS, _worded(text))
    else:
        a, b, c = int(match[2]) + _ERAS.get(match[1], 0), int(match[4]), int(match[5])
        if a > 99:
            found = dict.fromkeys(ORDERS, _date(a, b, c))
        elif len(match[5]) in (2, 4):
            found = {
                "dmy": _date(c, b, a),
                "mdy": _date(c, a, b),
                "ymd": _date(a, b, c) if len(match[2]) == 2 else None,
            }
        else:
            found = {}
    return {order: date for order, date in found.items() if date}


def looks_dated(cell: str) -> bool:
    return len(cell) > 5 and bool(readings(cell))


def read_dates(
    texts: Sequence[str], order: str | None, place: Callable[[int], str], usual: str | None = None
) -> list[datetime.date]:
    """A column of dates, in the one order that reads them all.

    The publisher's `usual` order settles a tie only if it alone gives a run of business days.
    """
    orders = list(ORDERS) if order is None else [choice(order, "date_order", ORDERS)]
    columns: dict[str, list[datetime.date]] = {each: [] for each in orders}
    for k, text in enumerate(texts):
        option = readings(text)
        if not any(each in option for each in columns):
            like = f" in the order {' or '.join(columns)}" if option else ""
            raise InputError(f"{place(k)}: {brief(text)} is not a date{like}. Correct it; 2025-09-26 is always safe.")
        columns = {each: column for each, column in columns.items() if each in option}
        for each, column in columns.items():
            column.append(option[each])
    span = {each: max(column) - min(column) for each, column in columns.items()}
    if len(columns) > 1 and "ymd" in columns and span["ymd"] >= min(s for each, s in span.items() if each != "ymd"):
        del columns["ymd"]
    if usual in columns and [each for each, column in columns.items() if _daily(column)] == [usual]:
        return columns[usual]
    first, *others = columns.values()
    for other in others:
        if differing := [k for k in range(len(first)) if first[k] != other[k]]:
            k = differing[0]
            cause = f"{place(k)}: {texts[k]!r} could be {first[k]} or {other[k]}, and no other date settles it."
            raise Question(cause, "date_order", *columns)
    return first


def valuation_date_needed(cause: str) -> Question:
    """The question for a table whose times are dates, and which does not say from which day they count."""
    ending = ", or whichever day the dates count from"
    return Question(cause, "date", "2025-09-26", ending=ending, trial=_BEFORE_ANY_MATURITY)


def _daily(column: list[datetime.date]) -> bool:
    gaps = [abs(later - earlier).days for earlier, later in zip(column, column[1:])]
    return len(column) > 1 and max(gaps) <= 5 and all(day.weekday() < 5 for day in column)


def from_numbers(numbers: Sequence[float], titled: bool) -> tuple[list[datetime.date], str] | None:
    """Dates that were saved as numbers, and the name of that form. A column `titled` as dates needs less evidence."""
    low, high = min(numbers), max(numbers)
    if low >= 180_001 and high <= 220_012 and all(number % 100 in range(1, 13) for number in numbers):
        return [datetime.date(int(number // 100), int(number % 100), 1) for number in numbers], "years and months"
    if (low > 10_000 and high < 80_000) if titled else (low > 20_000 and high < 60_000):
        return [_SPREADSHEET_EPOCH + datetime.timedelta(int(number)) for number in numbers], "a spreadsheet's dates"
    return None


def one_date(given: Any, what: str) -> datetime.date:
    """A date that the user typed."""
    if isinstance(given, datetime.date):
        return datetime.date(given.year, given.month, given.day)
    found = {date for order, date in readings(str(given).strip()).items() if order != "ymd"}
    if not found and str(given).isdecimal() and (saved := from_numbers([int(given)], titled=True)):
        return saved[0][0]
    if len(found) != 1:
        raise InputError(
            f"{what} is {brief(given)}, which is {'ambiguous' if found else 'not a date'}. Write it as 2025-09-26."
        )
    return found.pop()

"""Finds the row or the column that holds the maturities. Words decide; where they do not, the user is asked."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hbeta.errors import InputError, brief
from solvers.market.publishers import coded
from solvers.market.quotes import MAX_YEARS
from solvers.tables import titles
from solvers.tables.dates import valuation_date_needed
from solvers.tables.labels import counts, title_over
from solvers.tables.table import Table
from solvers.tables.tenors import UNITS, Tenor, mentions_tenor, tenor, unit_in
from solvers.tables.vocabulary import DATE, EMPTY, NUMBER, TEXT

#: The maturities must be among this many first rows or columns.
SEARCHED = 200
_SAMPLE = 600
#: A curve's longest maturity is more than this many times its shortest. One rate moves less over a few days.
_LEAST_SPREAD = 1.5
#: By these a date is suspected, in a spelling that cannot be read.
_DIGITS_IN_A_DATE = 4
_LONGEST_DATE = 14


class Evidence(IntEnum):
    """Why a row or column is taken for the maturities, from the weakest reason."""

    SINGLE = 0
    DATES = 1
    RISING = 2
    PHRASES = 3
    TITLED = 4
    LABELS = 5
    CODES = 6


@dataclass
class Axis:
    """Maturities down a `column` of `table` from row `start` on. If they run along a row, the table is flipped."""

    table: Table
    column: int
    start: int
    title: str
    evidence: Evidence
    #: How many of its distinct labels were read.
    read: int = 0


def maturity(label: str) -> Tenor | None:
    return coded(label) or tenor(label)


def find_axes(table: Table, column: str | None, unit: str | None) -> list[Axis]:
    """The maturities, followed by any parallel rows or columns that give them in another form."""
    down, across = _candidates(table, unit), _candidates(table.transposed, unit)
    if not down or not across:
        return down or across
    return down if _runs_down(down[0], across[0], column) else across


def _runs_down(down: Axis, across: Axis, column: str | None) -> bool:
    table, pair = down.table, (down.evidence, across.evidence)
    named = titles.is_maturity(down.title)
    if across.evidence == Evidence.LABELS and (down.evidence == Evidence.LABELS or (named and down.evidence > 2)):
        if column is not None and column in table.texts(across.column, slice(None)):
            return True
        if named or not titles.is_time(down.title):
            raise InputError(
                f"{table.name} has maturities both along its top and down its side. If each column is a curve, "
                "choose one with column. If each row is a day, title the first column 'date'."
            )
        return False
    if pair[0] != pair[1] or pair[0] == Evidence.SINGLE:
        if pair == (Evidence.RISING, Evidence.SINGLE) and titles.is_time(down.title):
            return False
        return pair[0] >= pair[1]
    if down.title == across.title != "" and (named or titles.is_span(down.title) or titles.is_time(down.title)):
        # They share the corner, which names the first column.
        return named or titles.is_span(down.title)
    if pair[0] == Evidence.RISING and down.start <= across.column and across.start <= down.column:
        # They share their first number, so there is no corner.
        numeric = table.kinds[down.start :, across.start :] == NUMBER
        rows, columns = numeric.any(axis=1).sum(), numeric.any(axis=0).sum()
        if bool(down.title) != bool(across.title):
            return bool(down.title)
        if min(rows, columns) == 2 < max(rows, columns):
            return bool(columns == 2)
    raise InputError(
        f"{table.name} has numbers along its top and down its side, so either could be the maturities. Write units "
        "in them (such as 10Y), or put 'date' or 'maturity' in the corner to name the first column."
    )


def _candidates(table: Table, unit: str | None) -> list[Axis]:
    """Columns that could be maturities, the likeliest first."""
    numeric = (table.kinds == NUMBER) | table.failed
    # Quotes lie under a row of maturities, but on either side of a column.
    beside = table.width - 1 - numeric[:, ::-1].argmax(axis=1) if table.flipped else numeric.sum(axis=1)
    found, rising = list[Axis](), list[Axis]()
    for column in range(min(table.width, SEARCHED)):
        quoted = numeric.any(axis=1) & (beside > column) if table.flipped else beside > numeric[:, column]
        rows = np.flatnonzero(quoted & (table.kinds[:, column] != EMPTY))
        if axis := _candidate(table, column, rows, unit):
            (rising if axis.evidence == Evidence.RISING else found).append(axis)
        if table.flipped and len(rows) > 1 and table.kinds[rows[0], column] == DATE and numeric[rows, column].any():
            break
    if not found or max(axis.evidence for axis in found) < Evidence.PHRASES:
        found += _rising(rising, unit)
    return sorted(found, key=lambda axis: (axis.evidence, axis.read, axis.column * table.flipped), reverse=True)


def _candidate(table: Table, column: int, rows: np.ndarray, unit: str | None) -> Axis | None:
    codes, firsts = np.unique(table.codes[rows, column], return_index=True)
    some = rows[np.sort(firsts)[np.unique(np.linspace(0, len(codes) - 1, min(len(codes), _SAMPLE)).astype(int))]]
    labels, kinds = table.texts(some, column), table.kinds[some, column]
    tenors = {row: found for row, text, kind in zip(some, labels, kinds) if kind != DATE and (found := maturity(text))}
    if not any(found.joined == "years" for found in tenors.values()):
        # Without a Y beside it, the M that ends a code may mean a monthly series.
        tenors = {row: found for row, found in tenors.items() if not found.joined}
    tenors = _without_remarks(table, column, tenors)
    dated = some[kinds == DATE]
    if not tenors:
        title = title_over(table, dated[0], column) if len(dated) else ""
        return Axis(table, column, dated[0], title, Evidence.DATES) if titles.is_maturity(title) else None
    start = min(tenors)
    title, distinct = title_over(table, start, column), {found.years for found in tenors.values()}
    # A garbled first label must not hide the title over it.
    if title[:1].isdigit() and titles.is_maturity(upper := title_over(table, start - 1, column)):
        title = upper
    labelled = {row: found for row, found in tenors.items() if not found.bare}
    if any(coded(table.text(row, column)) for row in labelled):
        return Axis(table, column, start, title, Evidence.CODES, len(labelled))
    if _is_about_dates(title):
        return None
    # One label among bare numbers may belong to the other axis, and head a row of quotes.
    if len(labelled) > 1 or (len(labelled) == len(tenors) and 3 * len(tenors) >= len(some)):
        whole = 2 * sum(not found.series for found in tenors.values()) > len(tenors)
        evidence = Evidence.LABELS if whole else Evidence.TITLED if titles.is_maturity(title) else Evidence.PHRASES
        return Axis(table, column, start, title, evidence if len(distinct) > 1 else Evidence.SINGLE, len(tenors))
    short = max(distinct) * UNITS[unit or unit_in(title) or "years"] <= MAX_YEARS
    # "Yield, 2-year maturity" titles the quotes of one maturity.
    of_quotes = tenor(title) is not None and (titles.is_rate(title) or len(distinct) == 1)
    if (titles.is_maturity(title) and not of_quotes) or (titles.is_span(title) and short):
        one = len(distinct) == 1 and len(rows) > 1 and table.flipped
        return None if one else Axis(table, column, start, title, Evidence.TITLED, len(tenors))
    return Axis(table, column, start, title, Evidence.RISING, len(tenors)) if len(tenors) > 1 else None


def _without_remarks(table: Table, column: int, tenors: dict[int, Tenor]) -> dict[int, Tenor]:
    """A sentence above the title of the maturities is none of them, though it may mention one."""
    first = min((row for row, found in tenors.items() if not found.series), default=0)
    title = table.text(first - 1, column) if first else ""
    if not titles.is_maturity(title) or mentions_tenor(title):
        return tenors
    return {row: found for row, found in tenors.items() if row >= first}


def _is_about_dates(title: str) -> bool:
    """Such a row holds P1D or "1 day" for a daily series."""
    return any(word in title.lower() for word in ("frequen", "format", "freq", "interval", "comment", "note"))


def _rising(axes: list[Axis], unit: str | None) -> list[Axis]:
    """Without words, only the first bare numbers can be the maturities, and they must be in order."""
    if not axes:
        return []
    table = axes[0].table
    if not table.flipped and any(map(titles.is_maturity, table.texts(max(axes[0].start - 1, 0), slice(SEARCHED)))):
        return []
    values = [table.words.values[table.codes[axis.start :, axis.column]] for axis in axes[:4]]
    usable = [(axis, own[np.isfinite(own)]) for axis, own in zip(axes, values) if not _titles_other(axis.title)]
    counted = [axis for axis, own in usable[:1] if counts(own) and titles.is_counter(axis.title) and unit is None]
    if counted and (usable[0][1][0] == 0 or counted[0].title) and not (table.flipped and counted[0].title):
        usable, counted = usable[1:], []
    if not usable or (table.flipped and not _heads_the_numbers(usable[0][0])):
        return []
    (axis, first), others = usable[0], usable[1:]
    quoted = table.kinds[axis.start :][table.kinds[axis.start :, axis.column] == NUMBER]
    dated = (quoted[1:] == DATE).any() or (axis.column > 0 and titles.is_time(table.text(axis.start, 0)))
    after_date = (table.kinds[: axis.start, axis.column] == DATE)[:1].any() and table.flipped
    # A day may also be a number under such a title.
    if table.flipped and axis.column and table.kinds[0, axis.column] == NUMBER:
        after_date |= titles.is_time(table.text(0, axis.column - 1))
    if not _in_order(first) or after_date or (dated and not table.flipped):
        return []
    if _like_quotes(axis, first):
        return []
    rival = others and not table.flipped and _in_order(others[0][1]) and _round(others[0][1])
    if rival and (not _round(first) or (counted and len(axes) > 2)):
        raise InputError(
            f"{table.name} has two columns that could be the maturities, {_called(axis)} and "
            f"{_called(others[0][0])}. Title the right one 'maturity'."
        )
    return [axis]


def _like_quotes(axis: Axis, values: np.ndarray) -> bool:
    """Whether numbers that happen to be in order are a series of quotes: uneven, and close together or under dates."""
    table = axis.table
    above = table.texts(slice(axis.start, None), axis.column - 1) if table.flipped and axis.column else [axis.title]
    under_dates = all(sum(map(str.isdigit, text)) >= _DIGITS_IN_A_DATE and len(text) < _LONGEST_DATE for text in above)
    return not _round(values) and (under_dates or values.max() < _LEAST_SPREAD * values.min())


def _heads_the_numbers(axis: Axis) -> bool:
    """Whether this row is the first with several numbers, but for one that numbers the columns."""
    table = axis.table.transposed
    above = np.flatnonzero((table.kinds[: axis.column] == NUMBER).sum(axis=1) > 1)
    return all(counts(table.words.values[table.codes[row, table.kinds[row] == NUMBER]]) for row in above)


def _titles_other(title: str) -> bool:
    return titles.is_rate(title) or titles.is_statistic(title)


def _called(axis: Axis) -> str:
    return brief(axis.title) if axis.title else axis.table.transposed.named([axis.column])


def _in_order(values: np.ndarray) -> bool:
    """Falling, or rising, be it once for each of several curves."""
    if not len(values):
        return False
    steps = np.diff(values)
    again = np.flatnonzero(steps <= 0) + 1
    repeats = (values[again] == values[0]).all() and (np.diff([0, *again, len(values)]) > 1).all()
    return bool(repeats or (steps < 0).all())


def _round(values: np.ndarray) -> bool:
    """Whole months, as maturities mostly are and rates seldom."""
    return bool((np.abs(12 * values - np.round(12 * values)) < 0.045).all())


def not_found(table: Table) -> InputError:
    """Says what stood in the way, where a row or column comes close."""
    for row in range(min(table.height, 20)):
        for oriented in (table, table.transposed):
            columns = (
                np.flatnonzero(oriented.kinds[row] == TEXT)[:50].tolist() if row < oriented.height else list[int]()
            )
            labels = zip(columns, oriented.texts(row, columns) if columns else [])
            codes = [k for k, text in labels if mentions_tenor(text) and " " not in text and not maturity(text)]
            if len(codes) > 1:
                return InputError(
                    f"{oriented.place(row, codes[0])}: {brief(oriented.text(row, codes[0]))} is a code, and letters "
                    "inside a code are not read as a maturity. Add labels such as 6M or 10Y beside the codes."
                )
    problem = (
        f"{table.name} has no curve that can be read: no row or column of maturities, such as 6M, 10Y or rising "
        "years, with numbers beside it."
    )
    if column_of_dates(table) is not None:
        return valuation_date_needed(f"{problem} Label the quotes so, unless its dates are the maturities.")
    return InputError(f"{problem} Label the quotes so, or put the title 'maturity' on the maturities that it has.")


def column_of_dates(table: Table) -> int | None:
    """The only column that is mostly dates, if the table has numbers too."""
    dated = np.flatnonzero(2 * (table.kinds == DATE).sum(axis=0) > table.height)
    return int(dated[0]) if len(dated) == 1 and (table.kinds == NUMBER).any() else None

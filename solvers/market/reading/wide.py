"""Tables with the maturities along the top, and a row for each day or each curve."""

import numpy as np

from hbeta.errors import InputError
from solvers.market.publishers import recognise
from solvers.market.publishers.convention import Seen
from solvers.market.reading.days import DayOptions, read_days
from solvers.market.reading.layout import Layout, Options, Side
from solvers.market.reading.maturities import Maturities, leave_others, read_maturities, require_agreement
from solvers.market.reading.orientation import SEARCHED, Axis, maturity
from solvers.tables import cells, titles
from solvers.tables.account import Account
from solvers.tables.labels import Labels, counts, footnotes, stacked_titles, title_over
from solvers.tables.ragged import short_rows
from solvers.tables.table import Indices, Table
from solvers.tables.vocabulary import DATE, EMPTY, NUMBER, TEXT


def wide_layout(table: Table, axes: list[Axis], options: Options) -> Layout:
    axis, account, kinds = axes[0], Account(table), table.kinds
    top = max(each.column for each in axes if each.column <= axis.column + 20)
    below = np.arange(top + 1, table.height)
    columns = np.flatnonzero(table.has_figures(top + 1).any(axis=0))
    above = [text for row in range(top + 1) for text in table.texts(row, slice(SEARCHED)) if text]
    found = read_maturities(axis, columns[columns >= axis.start], options.tenor_unit, above + table.remarks)
    account.use([axis.column], np.arange(axis.start, table.width))
    for other in axes[1:]:
        if other.column <= top:
            require_agreement(found, other, account)
    quoted = (kinds[top + 1 :, found.rows] == NUMBER).any(axis=1)
    quoted |= table.failed[top + 1 :, found.rows].any(axis=1)
    others = np.setdiff1d(np.arange(table.width), found.rows)
    key = _key_column(table, below[quoted], others, found, axis)
    if key is not None:
        quoted |= (kinds[top + 1 :, key] == DATE) & (kinds[top + 1 :, found.rows] == TEXT).any(axis=1)
    rows, days = below[quoted], None
    if not len(rows):
        raise InputError(f"{table.name} has maturities but no quotes under them.")
    if key is not None:
        for row in rows[table.failed[rows, key]][:1]:
            if table.text(row, key) == cells.UNCALCULATED:
                raise InputError(table.not_a_number(row, key))
    if key is not None:
        known = recognise(
            Seen(found.labels.among(np.flatnonzero(found.series.which == 0)), found.series.texts[0], above)
        )
        how = DayOptions(options.date_order, known.date_order if known else None)
        days = read_days(table, rows, key, title_over(table, rows[0], key), how, account)
        rows = days.rows
    header = [row for row in range(rows[0]) if row <= top or not quoted[row - top - 1]]
    upper = [row for row in header if row != axis.column and (kinds[row, found.rows] != NUMBER).any()]
    lines, headings = stacked_titles(table, [*upper, axis.column], found.rows, key or 0)
    headings += [*table.texts(axis.column, slice(axis.start)), *footnotes(table, rows[-1])]
    names = _beside(table, rows, others[others != key], found, axis, account)
    account.leave_rows(header, "above the table")
    account.leave_rows(np.setdiff1d(below, rows), "no quotes")
    sides = Side(rows, names, days=days), Side(found.rows, lines[:-1], found)
    last = {k: table.text(axis.column, k) for k in range(found.rows[-1], table.width)}
    labelled = [k for k, label in last.items() if k in columns or _is_meant_as_maturity(label)]
    return Layout(table, *sides, headings, account, short_rows(table, rows, np.union1d(found.rows, labelled)))


def _is_meant_as_maturity(label: str) -> bool:
    failed = label[:1].isdigit() or cells.spoilt(label) or cells.missing(label)
    return bool(label and (failed or maturity(label)))


def _key_column(table: Table, rows: Indices, others: Indices, found: Maturities, axis: Axis) -> int | None:
    """The column of dates, or else of days' numbers."""
    if not len(rows):
        return None
    kinds = table.kinds[np.ix_(rows, others)]
    named = {k: table.text(axis.column, k) or title_over(table, rows[0], k) for k in others.tolist()}
    dated = others[(kinds == DATE).any(axis=0)].tolist()
    timed = [k for k in named if titles.is_time(named[k]) or (titles.is_span(named[k]) and k < found.rows[0])]
    if dated:
        return int(next((k for k in dated if k in timed), dated[0]))
    numeric = others[2 * (kinds == NUMBER).sum(axis=0) >= len(rows)].tolist()
    titled = [k for k in timed if k in numeric and not titles.is_counter(named[k])]
    whole = [k for k in numeric if k < found.rows[0] and _numbers_days(table, rows, k, named[k])]
    # Words with digits under such a title are dates in a form that is not known, which is an error.
    garbled = [k for k in timed if len(rows) > 1 and all(any(map(str.isdigit, t)) for t in table.texts(rows[:5], k))]
    return next(iter(titled + whole + garbled), None)


def _numbers_days(table: Table, rows: Indices, column: int, title: str) -> bool:
    values = table.words.values[table.codes[rows, column]]
    unread = title[:1].isdigit() or (title.startswith("#") and title != "#")
    return not unread and not (np.nan_to_num(values) % 1).any() and (len(rows) > 1 or titles.is_counter(title))


def _beside(
    table: Table, rows: Indices, others: Indices, found: Maturities, axis: Axis, account: Account
) -> list[Labels]:
    """The columns of names. Those of numbers are accounted for."""
    kinds = table.kinds[np.ix_(rows, others)]
    worded = 2 * (kinds >= DATE).sum(axis=0) > (kinds != EMPTY).sum(axis=0)
    names = [Labels.down(table, rows, k, table.text(axis.column, k)) for k in others[worded]]
    account.leave_columns(others[worded], "names")
    numeric = others[~worded & (kinds == NUMBER).any(axis=0)]
    counters = [
        k
        for k in numeric
        if k < found.rows[0] and titles.is_counter(table.text(axis.column, k)) and _numbers_rows(table, rows, k)
    ]
    account.leave_columns(counters, "row numbers")
    leave_others(axis, found, np.setdiff1d(numeric, counters), account)
    return names


def _numbers_rows(table: Table, rows: Indices, column: int) -> bool:
    values = table.words.values[table.codes[rows, column]]
    return counts(values) or not (values % 1).any()

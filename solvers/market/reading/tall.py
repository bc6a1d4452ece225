"""Tables with the maturities down a column: one curve, a column for each day or curve, or a row for each quote."""

import re

import numpy as np

from hbeta.errors import InputError, brief
from solvers.market.reading.days import DayOptions, Days, read_days
from solvers.market.reading.layout import Layout, Options, Side
from solvers.market.reading.maturities import Maturities, leave_others, read_maturities, require_agreement
from solvers.market.reading.orientation import SEARCHED, Axis, Evidence
from solvers.market.reading.statements import titles_frequency
from solvers.tables import titles
from solvers.tables.account import Account
from solvers.tables.dates import looks_dated, one_date, read_dates, valuation_date_needed
from solvers.tables.labels import Labels, counts, footnotes, stacked_titles, title_over
from solvers.tables.ragged import require_full
from solvers.tables.table import Indices, Table
from solvers.tables.vocabulary import DATE, EMPTY, GAP, NUMBER, TEXT


def tall_layout(axes: list[Axis], options: Options) -> Layout:
    """The table is flipped if maturity dates run along its top."""
    axis, how = axes[0], DayOptions(options.date_order)
    table, account = axis.table, Account(axis.table)
    beside = np.delete(np.arange(table.width), axis.column)
    first = _first_row(axis)
    figured = first + np.flatnonzero(table.has_figures(first)[:, beside].any(axis=1))
    above = [text for row in range(first) for text in table.texts(row, slice(SEARCHED)) if text]
    if axis.evidence == Evidence.DATES:
        found = _undated_maturities(axis, figured)
    else:
        found = read_maturities(axis, figured, options.tenor_unit, above + table.remarks)
    rows = found.rows
    account.use(rows, [axis.column])
    for other in axes[1:]:
        require_agreement(found, other, account)
    header = np.flatnonzero(~(table.kinds[: rows[0]] == NUMBER).any(axis=1) | (np.arange(rows[0]) < first))
    numeric = first + np.flatnonzero((table.kinds[first:, beside] == NUMBER).any(axis=1))
    leave_others(axis, found, np.setdiff1d(numeric, rows), account)
    roles = _Roles(table, rows, np.setdiff1d(beside, [a.column for a in axes if a.evidence == Evidence.TITLED]), header)
    columns = roles.quotes(account)
    seen = roles.days(found, axis, how, account)
    across = None if seen else _days_across(table, header, columns, how, account)
    columns = across.rows if across else columns
    if seen and len(seen.rows) < len(rows):
        raise InputError(
            f"{table.name}, {table.named(np.setdiff1d(rows, seen.rows))}: the date is missing. Fill it in."
        )
    if axis.evidence == Evidence.DATES:
        found.years = _years_to(axis, found, seen, options)
    titled = [row for row in header.tolist() if (table.kinds[row, columns] != EMPTY).any() or row == header[-1]]
    lines, headings = stacked_titles(
        table, [*np.setdiff1d(header, titled[-2:]).tolist(), *titled[-2:]], columns, axis.column
    )
    headings += [*table.texts(np.arange(first, rows[0]), axis.column), *footnotes(table, rows[-1])]
    account.leave_rows(header, "above the table")
    account.leave_rows(np.arange(rows[-1] + 1, table.height), "below the table")
    account.leave_rows(np.setdiff1d(np.arange(first, rows[-1]), rows), "no quotes")
    if not table.flipped:
        require_full(table, rows, columns)
    sides = Side(rows, roles.names(account), found, seen), Side(columns, lines, days=across)
    return Layout(table, *sides, headings, account)


def _first_row(axis: Axis) -> int:
    """Under the column's own title, if it has one, and under a row that numbers the columns."""
    table = axis.table
    texts = table.texts(slice(axis.start), axis.column)
    own = [k for k, text in enumerate(texts) if titles.is_maturity(text) or titles.is_span(text)]
    if counts(table.words.values[table.codes[axis.start]]) and table.words.values[table.codes[axis.start, 0]] == 0:
        return axis.start + 1
    if own:
        return own[-1] + 1
    numeric = np.flatnonzero((table.kinds[: axis.start + 1] == NUMBER).any(axis=1))
    if not len(numeric):
        return axis.start
    # A first row of numbers is a header if its corner is empty, or is all that stands above the maturities.
    cornered = table.kinds[numeric[0], axis.column] == EMPTY or numeric[0] == 0 == axis.start - 1
    is_header = (
        numeric[0] < axis.start and cornered and not (table.kinds[: numeric[0]] == TEXT).sum(axis=1).max(initial=0) > 1
    )
    whole = not (np.nan_to_num(table.words.values[table.codes[numeric[0]]]) % 1).any()
    return int(numeric[0]) + 1 if is_header and whole else int(numeric[0])


class _Roles:
    """What the columns beside the maturities hold, by their titles and their cells."""

    def __init__(self, table: Table, rows: Indices, columns: Indices, header: Indices) -> None:
        self._table, self._rows = table, rows
        kinds = table.kinds[np.ix_(rows, columns)]
        filled, end = (kinds > GAP).sum(axis=0), header[-1] + 1 if len(header) else 0
        self._dated = columns[2 * (kinds == DATE).sum(axis=0) > filled].tolist()
        failed = table.failed[np.ix_(rows, columns)]
        self._worded = columns[2 * (kinds == TEXT).sum(axis=0) > filled].tolist()
        # A column of failed formulas is still a day or a curve, if its title says so.
        only_failed = failed.any(axis=0) & ((kinds == TEXT) == failed).all(axis=0)
        spoilt = [k for k in columns[only_failed].tolist() if _titles_quotes(table.text(rows[0] - 1, k))]
        self._worded = [k for k in self._worded if k not in spoilt]
        quoted = np.union1d(columns[(kinds == NUMBER).any(axis=0)], spoilt).astype(int)
        numeric = np.setdiff1d(quoted, self._dated + self._worded).tolist()
        self._title = {k: title_over(table, end, k) for k in (*self._dated, *self._worded, *numeric[:SEARCHED])}
        self._timed = [k for k in numeric[:SEARCHED] if self._is_time(k)]
        self._numeric = [k for k in numeric if k not in self._timed]
        self._labelled = (table.kinds[header] != EMPTY).any(axis=0)

    def _values(self, column: int) -> np.ndarray:
        return np.asarray(self._table.words.values[self._table.codes[self._rows, column]])

    def _is_time(self, column: int) -> bool:
        title = self._title[column]
        timed = titles.is_time(title) or (titles.is_span(title) and not (self._values(column) % 1).any())
        return timed and not titles.is_counter(title) and not titles.is_rate(title)

    def _holds_frequencies(self, column: int) -> bool:
        """Whether its title says so or, in a list of conventions beside the quotes, the label of each number."""
        rows = self._rows[self._table.kinds[self._rows, column] == NUMBER]
        labelled = column - 1 in self._worded and all(map(titles_frequency, self._table.texts(rows, column - 1)))
        return labelled or titles_frequency(self._title.get(column, ""))

    def quotes(self, account: Account) -> Indices:
        table, title = self._table, self._title
        counters = [
            k
            for k in self._numeric[:1]
            if len(self._numeric) > 1 and titles.is_counter(title[k]) and not (self._values(k) % 1).any()
        ]
        account.leave_columns(counters, "row numbers")
        columns = [k for k in self._numeric if k not in counters]
        aside = [k for k in columns if _is_never_a_quote(title.get(k, "")) or self._holds_frequencies(k)]
        if len(aside) < len(columns):
            account.leave_columns(aside, "not quotes", [title[k] for k in aside])
            columns = [k for k in columns if k not in aside]
        if not columns:
            worded = [
                k
                for k in self._worded
                if any(map(str.isdigit, table.text(self._rows[0], k))) or table.failed[self._rows[0], k]
            ]
            table.numbers(self._rows, worded[-1:])
            raise InputError(f"{table.name} has maturities but no quotes beside them.")
        if self._labelled[columns].any() and not self._labelled[columns[-1]]:
            row = self._rows[(table.kinds[self._rows, columns[-1]] == NUMBER).argmax()]
            raise InputError(
                f"{table.place(row, columns[-1])}: the number {table.text(row, columns[-1])} has no title. Add one, "
                "or look for a stray separator or decimal comma in this row."
            )
        return np.array(columns)

    def days(self, found: Maturities, axis: Axis, how: DayOptions, account: Account) -> Days | None:
        """Of a long table. Dates that rise with the maturities are the days on which those end."""
        table, title = self._table, self._title
        own = [k for k in self._dated if not titles.is_maturity(title[k])]
        own.sort(
            key=lambda k: (bool(re.search("settle|start|updat|publi", title[k], re.I)), not titles.is_time(title[k]))
        )
        for column in own + self._timed:
            labels = Labels.down(table, self._rows, column)
            if axis.evidence != Evidence.DATES and len(labels.texts) == len(self._rows) > 1 and np.ptp(found.years):
                self._require_ends(column, found)
                account.leave_columns([column], "the days on which the maturities end", [title[column]])
                continue
            days = read_days(table, self._rows, column, title[column], how, account)
            account.leave_columns(self._timed, "other times", [title[k] for k in self._timed])
            return days
        return None

    def _require_ends(self, column: int, found: Maturities) -> None:
        table, texts = self._table, self._table.texts(self._rows, column)
        for order in ("dmy", "mdy"):
            try:
                ends = np.array([day.toordinal() for day in read_dates(texts, order, str)], dtype=float)
            except InputError:
                ends = self._values(column)
            if np.ptp(ends / 365.25 - found.years) < 0.05 + 0.02 * found.years.max():
                return
        raise InputError(
            f"Each row of {table.name} has a date of its own under {brief(self._title[column])}, so no day has a "
            "whole curve. If those are not the days of the quotes, title them 'maturity date' or remove them."
        )

    def names(self, account: Account) -> list[Labels]:
        account.leave_columns(self._worded + self._dated, "names or dates")
        return [Labels.down(self._table, self._rows, k, self._title[k]) for k in self._worded]


def _titles_quotes(title: str) -> bool:
    return titles.is_rate(title) or looks_dated(title)


def _is_never_a_quote(title: str) -> bool:
    return (
        titles.is_statistic(title)
        and not titles.is_rate(title)
        and not re.search("spread|ave|mean|coupon|vol(?!u)|high|low", title, re.I)
    )


def _days_across(table: Table, header: Indices, columns: Indices, how: DayOptions, account: Account) -> Days | None:
    """From the row of titles, if it has dates, or numbers alone. A date in a line further up is only a remark."""
    titled = [row for row in header if (table.kinds[row, columns] != EMPTY).any()]
    for row in reversed(titled):
        kinds = table.kinds[row, columns]
        whole = not (np.nan_to_num(table.words.values[table.codes[row, columns]]) % 1).any()
        numbered = row == titled[-1] and len(columns) > 1 and (kinds == NUMBER).all() and whole
        if numbered or (kinds == DATE).all() or (row == titled[-1] and (kinds == DATE).any()):
            return read_days(table.transposed, columns, row, "", how, account)
    return None


def _undated_maturities(axis: Axis, rows: Indices) -> Maturities:
    """Maturities that are dates. Their years are known once the day of the quotes is."""
    rows = rows[axis.table.kinds[rows, axis.column] == DATE]
    if not len(rows):
        raise InputError(f"{axis.table.name} has maturities but no quotes beside them.")
    labels = Labels.down(axis.table, rows, axis.column, axis.title)
    return Maturities(rows, np.zeros(len(rows)), labels, Labels.of("", [""] * len(rows)))


def _years_to(axis: Axis, found: Maturities, seen: Days | None, options: Options) -> np.ndarray:
    table, labels = axis.table, found.labels
    if (seen is None and options.date is None) or (seen and isinstance(seen.days[0], float)):
        raise valuation_date_needed(f"The maturities of {table.name} are dates, and it gives no valuation date.")
    ends = read_dates(labels.texts, options.date_order, lambda k: table.place(found.rows[labels.first(k)], axis.column))
    starts = seen.days if seen else [one_date(options.date, "date")]
    start = np.array([day.toordinal() for day in starts])[seen.which if seen else 0]
    days = np.array([day.toordinal() for day in ends])[labels.which] - start
    if days.min() < 0:
        k = int(days.argmin())
        raise InputError(
            f"{table.place(found.rows[k], axis.column)}: the maturity {labels[k]} lies before the valuation date. "
            "Correct date, or remove the row."
        )
    found.notes.append(
        f"Maturity dates are counted from {'the day of the quotes' if seen else starts[0]}, in actual days over 365."
    )
    found.counted_from = None if seen else starts[0]
    return np.asarray(days / 365)

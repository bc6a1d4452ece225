"""Rows of numbers under titles: the plain kind of table that meshes, life tables and matrices have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hbeta.errors import InputError
from solvers.tables import cells
from solvers.tables.account import Account
from solvers.tables.labels import Labels, stacked_titles
from solvers.tables.table import Indices, Table
from solvers.tables.vocabulary import EMPTY, GAP, NUMBER, TEXT


@dataclass
class Frame:
    """`rows` hold the data, and `columns` are those with numbers in them. Each column has a stack of `titles`."""

    table: Table
    rows: Indices
    columns: Indices
    titles: dict[int, list[str]]
    headings: list[str]
    account: Account

    @classmethod
    def at(cls, table: Table, rows: Indices, account: Account | None = None) -> Frame:
        """With these rows as its data."""
        columns = np.flatnonzero((table.kinds[rows] == NUMBER).any(axis=0))
        if not len(columns):
            raise InputError(f"{table.name} holds no numbers.")
        filled = np.flatnonzero((table.kinds[rows] != EMPTY).any(axis=0))
        above = np.arange(rows[0])
        # The titles are the nearest row that is as full as any. A lone line between them and the data is a remark.
        fullness = (table.kinds[above][:, filled] != EMPTY).sum(axis=1)
        own = np.flatnonzero(2 * fullness > len(filled) - 1)[-1:].tolist() if len(above) else []
        stack = [*(row for row in above if row not in own), *own]
        lines, headings = stacked_titles(table, stack if own else [], columns, 0)
        titles = {int(k): [table.text(row, k) for row in own] for k in filled.tolist()}
        for position, k in enumerate(columns.tolist()):
            titles[k] = [text for line in lines if (text := line[position])]
        if not own:
            headings += [text for row in above for text in table.texts(row, slice(100)) if text]
        found = cls(table, rows, columns, titles, headings, account or Account(table))
        found.account.use(own, columns)
        found.account.leave_rows(above, "above the table")
        found.account.leave_rows(np.arange(rows[-1] + 1, table.height), "below the table")
        return found

    @classmethod
    def of(cls, table: Table) -> Frame:
        """A title or a footnote may hold a number among its words. A row of data is as full of them as most are."""
        counts, words = (table.kinds == NUMBER).sum(axis=1), (table.kinds == TEXT).sum(axis=1)
        if not counts.any():
            raise InputError(f"{table.name} holds no numbers.")
        usual = np.bincount(counts[counts > 0]).argmax()
        data = np.flatnonzero((counts >= usual) | (counts > words))
        numeric = (table.kinds[data] == NUMBER).sum(axis=0) * 2 > len(data)
        data = data[(table.kinds[data][:, numeric] == NUMBER).any(axis=1)] if numeric.any() else data
        # A first or last row whose numbers are all garbled must not pass for a title or a footnote.
        garbled = table.has_figures(0)[:, numeric] & (counts == 0)[:, None]
        last = data[-1] + bool(data[-1] + 1 < table.height and garbled[data[-1] + 1].any())
        for column in np.flatnonzero(numeric)[:100] if data[0] else ():
            if cells.spoilt(table.text(data[0] - 1, column)):
                table.numbers([data[0] - 1], [column])
        rows = np.arange(data[0], last + 1)
        return cls.at(table, rows[(table.kinds[rows][:, numeric] != EMPTY).any(axis=1) | (counts[rows] > 0)])

    def title(self, column: int) -> str:
        return " ".join(self.titles.get(column, []))

    def own_title(self, column: int) -> str:
        """The lowest of its stack."""
        return (self.titles.get(column) or [""])[-1]

    def names(self) -> list[Labels]:
        """The columns of words."""
        kinds = self.table.kinds[self.rows]
        worded = np.flatnonzero(2 * (kinds == TEXT).sum(axis=0) > (kinds > GAP).sum(axis=0))
        return [Labels.down(self.table, self.rows, k, self.own_title(k)) for k in worded.tolist()]

"""The labels along a table's sides: rows of titles over its columns, and columns of names beside its rows."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.tables.table import Indices, Positions, Table
from solvers.tables.vocabulary import EMPTY, TEXT


@dataclass
class Labels:
    """One row or column of them, `at` that index of the table. Position k has the label `texts[which[k]]`."""

    title: str
    texts: list[str]
    which: Indices
    at: int = -1

    @classmethod
    def of(cls, title: str, texts: Sequence[str], at: int = -1) -> Labels:
        index: dict[str, int] = {}
        which = np.array([index.setdefault(text, len(index)) for text in texts], dtype=np.int32)
        return cls(title, list(index), which, at)

    @classmethod
    def down(cls, table: Table, rows: Positions, column: int, title: str = "") -> Labels:
        return cls._coded(table, table.codes[rows, column], title, column)

    @classmethod
    def _coded(cls, table: Table, codes: np.ndarray, title: str, at: int) -> Labels:
        # Codes rise in the file's order, so the texts keep it.
        distinct = np.unique(codes)
        found = cls.of(title, table.words.texts[distinct].tolist(), at)
        found.which = found.which[np.searchsorted(distinct, codes)]
        return found

    def __getitem__(self, position: int) -> str:
        return self.texts[int(self.which[position])]

    def each(self) -> list[str]:
        return [self.texts[k] for k in self.which]

    def among(self, positions: Positions) -> list[str]:
        """The distinct labels of these positions."""
        return [self.texts[k] for k in np.unique(self.which[positions])]

    def first(self, label: int) -> int:
        """The first position that has `texts[label]`."""
        return int((self.which == label).argmax())


def title_over(table: Table, row: int, column: int) -> str:
    """The nearest words above a cell. A unit on a line of its own is joined to the title over it."""
    rows = np.flatnonzero(table.kinds[:row, column] == TEXT)[-2:].tolist()
    # A line of one cell above the header is the table's title, and not the column's.
    full = (table.kinds[max(row - 50, 0) : row] != EMPTY).sum(axis=1) > 1
    header = max(row - 50, 0) + int(np.flatnonzero(full).max(initial=-1))
    above = [table.text(k, column) for k in rows if k >= header or np.count_nonzero(table.kinds[k]) > 1]
    if len(above) == 2 and above[1].startswith(("(", "[", "in ")):
        return " ".join(above)
    return above[-1] if above else ""


def stacked_titles(table: Table, rows: Positions, columns: Indices, corner: int) -> tuple[list[Labels], list[str]]:
    """The rows that title these columns, and the text of the others, which is about the whole table.

    A merged cell leaves its title in the first column only, so the titles of an upper row reach to the right.
    """
    lines, headings = [], table.remarks
    for row in rows:
        codes, filled = table.codes[row].copy(), np.flatnonzero(table.kinds[row] != EMPTY)
        own = table.text(row, corner) if corner not in columns else ""
        if row == rows[-1]:
            lines += [Labels._coded(table, codes[columns], own, row)] if codes[columns].any() else []
            headings.append(own)
        elif table.spaced and len(filled) != np.count_nonzero(table.kinds[rows[-1]]):
            headings += [" ".join(table.texts(row, filled)), *table.texts(row, filled[:100])]
        elif (codes[columns[0]] and filled[-1] > 0) or np.count_nonzero(codes[columns]) > 1:
            codes[: columns[0]] = 0
            reaching = codes[np.maximum.accumulate(np.where(codes > 0, np.arange(len(codes)), 0))]
            lines.append(Labels._coded(table, reaching[columns], own, row))
            headings += table.texts(row, slice(columns[0]))
        else:
            headings += table.texts(row, filled[:100])
    return lines, list(filter(None, headings))


def footnotes(table: Table, last: int) -> list[str]:
    """The lines under row `last` that speak of the table's numbers."""
    rows, columns = np.nonzero(table.kinds[last + 1 : last + 30] == TEXT)
    about = re.compile(r"\b(rates?|yields?|values|figures|units?|data)\b", re.IGNORECASE)
    return list(filter(about.search, table.texts(last + 1 + rows, columns)))


def counts(values: np.ndarray) -> bool:
    """Whether these could be the numbers of rows or columns."""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())

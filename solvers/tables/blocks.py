"""Tables that are stacked in one file: by sex, by horizon, or year after year."""

from dataclasses import dataclass, replace

import numpy as np

from hbeta.errors import InputError
from solvers.tables import titles
from solvers.tables.dates import looks_dated
from solvers.tables.table import Indices, Table
from solvers.tables.tenors import mentions_tenor, tenor
from solvers.tables.vocabulary import DATE, EMPTY, NUMBER, TEXT

MAX_BLOCKS = 2000


@dataclass
class Block:
    """`title` holds the lines above it that the other blocks do not have."""

    table: Table
    title: str = ""

    @property
    def name(self) -> str:
        return self.title or f"from line {self.table.row_numbers[0]}"

    def left_out(self) -> str:
        return f"{self.table.named(np.arange(self.table.height))}{f' ({self.title})' if self.title else ''}"


def left_out(blocks: list[Block]) -> list[str]:
    """The note for blocks that were not chosen."""
    if not blocks:
        return []
    shown = "; ".join(block.left_out() for block in blocks[:8]) + ("; ..." if len(blocks) > 8 else "")
    return [f"Left out of {blocks[0].table.name}, as other blocks: {shown}."]


def split(table: Table) -> list[Block]:
    """A block starts where the header comes again, or where the rows' labels start again under a line of words."""
    table = _without_preamble(table)
    numeric = (table.kinds == NUMBER).any(axis=1)
    if not numeric.any():
        return [Block(table)]
    headers = _headers(table, numeric)
    parts = _under_headers(table, numeric, headers) if len(headers) > 1 else _sections(table, numeric)
    if len(parts) < 2:
        return [Block(table)]
    above = [_lines_above(table, rows, numeric) for rows in parts]
    shared = set.intersection(*map(set, above))
    return [
        Block(table.take(rows), " ".join(line for line in own if line not in shared)) for rows, own in zip(parts, above)
    ]


def _without_preamble(table: Table) -> Table:
    """Pairs such as "Source:, our desk" above a table are remarks on it, and not a part of its header."""
    pairs, remarks = {}, {}
    for row in range(min(table.height - 1, 100)):
        texts = list(filter(None, table.texts(row, slice(None))))
        if len(texts) > 2 or not texts[0][0].isalpha() or tenor(texts[0]) or looks_dated(texts[0]):
            break
        if len(texts) == 2 and not any(map(mentions_tenor, texts)):
            pairs[row] = "\t".join(texts)
        if texts[0].endswith(":") and row in pairs:
            remarks[row] = pairs[row]
        elif table.row_numbers[row + 1] > table.row_numbers[row] + 1 and _opens_a_table(table, row + 1):
            remarks |= pairs
    if not remarks:
        return table
    comments = table.comments | {int(table.row_numbers[row]): text for row, text in remarks.items()}
    return replace(table.take(np.setdiff1d(np.arange(table.height), list(remarks))), comments=comments)


def _opens_a_table(table: Table, start: int) -> bool:
    """Whether the next row of several cells is a header."""
    for row in start + np.flatnonzero((table.kinds[start : start + 20] != EMPTY).sum(axis=1) > 1)[:1]:
        first = table.text(row, 0)
        return not first or (table.kinds[row, 0] == TEXT and not tenor(first) and not first[0].isdigit())
    return False


def _require_few(table: Table, count: int) -> None:
    if count > MAX_BLOCKS:
        raise InputError(f"{table.name} has more than {MAX_BLOCKS:,} stacked blocks. Cut it down to what is needed.")


def _headers(table: Table, numeric: np.ndarray) -> list[int]:
    """The rows that are alike, and each stand above numbers."""
    kinds, first = table.kinds, int(numeric.argmax())
    corner = table.text(first, 0)
    if kinds[first, 0] in (EMPTY, TEXT) and (kinds[first] == NUMBER).sum() > 1:
        # A header of numbers is known by its corner.
        rows = np.flatnonzero(numeric & (table.words.texts[table.codes[:, 0]] == corner))
        alike = (table.words.texts[table.codes[rows[:MAX_BLOCKS]]] == table.words.texts[table.codes[first]]).all()
        titled = titles.is_time(corner) or titles.is_maturity(corner)
        if len(rows) > 1 and (alike or titled) and (np.diff(rows) > 1).all():
            return list(rows.tolist())
    above = np.flatnonzero(~numeric[:-1] & numeric[1:])
    over_numbers = kinds[above + 1] == NUMBER
    worded = (2 * ((kinds[above] >= DATE) & over_numbers).sum(axis=1) > over_numbers.sum(axis=1)) & (
        (kinds[above] != EMPTY).sum(axis=1) > 1
    )
    found = above[worded & (kinds[above, 0] != DATE)].tolist()
    _require_few(table, len(found))
    cells = {row: set(table.texts(row, slice(None))) - {""} for row in found}
    for row in found[:5]:
        same = [
            other for other in found if 2 * len(cells[row] & cells[other]) >= min(len(cells[row]), len(cells[other]))
        ]
        if len(same) > 1:
            return same
    return []


def _under_headers(table: Table, numeric: np.ndarray, headers: list[int]) -> list[Indices]:
    _require_few(table, len(headers))
    data = np.flatnonzero(numeric | (table.kinds[:, 0] == DATE))
    starts = [data[data < header].max(initial=before) + 1 for before, header in zip(headers, headers[1:])]
    return np.split(np.arange(table.height), starts)


def _sections(table: Table, numeric: np.ndarray) -> list[Indices]:
    """Each with the one header that they share."""
    kinds, data = table.kinds, np.flatnonzero(numeric)
    lone = ((kinds != EMPTY).sum(axis=1) == 1) & (kinds == TEXT).any(axis=1)
    starts = [row for row in np.flatnonzero(lone[:-1] & numeric[1:]) if row > data[0] + 1]
    if not starts:
        return []
    _require_few(table, len(starts))
    parts = np.split(np.arange(table.height), starts)
    column = int((kinds[data] != EMPTY).all(axis=0).argmax())
    labels = [set(table.texts(rows[numeric[rows]], column)) for rows in parts]
    if not all(len(labels[0] & other) > 1 for other in labels[1:]):
        return []
    header = [row for row in range(data[0]) if not lone[row]]
    if not header and kinds[data[0], 0] != NUMBER and table.text(data[0], column) not in labels[1]:
        header = [data[0]]
    return [parts[0], *(np.append(header, rows).astype(int) for rows in parts[1:])]


def _lines_above(table: Table, rows: Indices, numeric: np.ndarray) -> list[str]:
    """The lines of one or two cells before the second row with numbers, since the first may be a header."""
    end = np.append(np.flatnonzero(numeric[rows]), [len(rows)] * 2)[1]
    lines = [list(filter(None, table.texts(row, slice(None)))) for row in rows[:end] if not numeric[row]]
    return [" ".join(line) for line in lines if len(line) <= 2] + [line[0] for line in lines if len(line) > 2]

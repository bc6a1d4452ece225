"""A file as a grid of tidy cells."""

from __future__ import annotations

import dataclasses
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hbeta.arrays import Array
from hbeta.errors import InputError, brief
from solvers.tables.cells import UNCALCULATED, spoilt
from solvers.tables.vocabulary import COMMA, DOUBTFUL, FORMATTED, GAP, NUMBER, PERCENT, POINT, TEXT, Vocabulary

MAX_CELLS = 50_000_000
Indices: TypeAlias = NDArray[np.integer[Any]]
Positions: TypeAlias = Sequence[int] | Indices
Mask: TypeAlias = NDArray[np.bool_]


class Numbers(NamedTuple):
    """`values` have NaN for a gap. Those with a `percent` sign are in percent; `formatted` ones only show so."""

    values: Array
    percent: Mask
    formatted: Mask

    def decimals(self, scale: float = 1.0) -> Array:
        """`scale` is the worth of a number that has no percent sign or format of its own."""
        return np.where(self.percent, self.values / 100, np.where(self.formatted, self.values, scale * self.values))


@dataclass(frozen=True, eq=False)
class Table:
    """Empty rows and columns are dropped. `row_numbers` and `column_numbers` are the places of the rest in the file.

    `lengths` counts the fields that each line of a text file was written with. In `spaced` text an empty cell leaves
    no trace.
    """

    name: str
    codes: NDArray[np.int32]
    words: Vocabulary
    row_numbers: NDArray[np.int32]
    column_numbers: NDArray[np.int32]
    lengths: NDArray[np.int32] | None = None
    comments: dict[int, str] = field(default_factory=dict)
    spaced: bool = False
    flipped: bool = False

    @classmethod
    def of(cls, name: str, rows: Iterable[tuple[int, Sequence[Any]]], ragged: bool = False, **facts: Any) -> Table:
        """From numbered rows of texts, numbers and dates. In `ragged` ones a missing field may be a slip."""
        words, flat, lines, lengths, widths = Vocabulary(), array("i"), array("i"), array("i"), array("i")
        for line, row in rows:
            codes = list(map(words.code, row))
            while codes and not codes[-1]:
                codes.pop()
            if codes:
                flat.extend(codes)
                lines.append(line)
                lengths.append(len(row))
                widths.append(len(codes))
                _require_room(name, len(flat))
        words.close()
        grid, columns = _grid(name, np.frombuffer(flat, np.int32), np.frombuffer(widths, np.int32))
        written = np.frombuffer(lengths, np.int32) if ragged else None
        return cls(name, grid, words, np.frombuffer(lines, np.int32), columns + 1, written, **facts)

    @property
    def height(self) -> int:
        return len(self.row_numbers)

    @property
    def width(self) -> int:
        return len(self.column_numbers)

    @cached_property
    def kinds(self) -> NDArray[np.uint8]:
        return np.asarray(self.words.kinds[self.codes])

    @cached_property
    def transposed(self) -> Table:
        changes = {"row_numbers": self.column_numbers, "column_numbers": self.row_numbers, "flipped": not self.flipped}
        other = dataclasses.replace(self, codes=self.codes.T, **changes)  # type: ignore[arg-type]
        other.__dict__["kinds"] = self.kinds.T
        return other

    @cached_property
    def failed(self) -> Mask:
        """The cells that stand for a number but hold none: errors, uncalculated formulas, "inf" or "about 4".

        #N/A is a gap, and not among them.
        """
        words = self.words.kinds == TEXT
        words[words] = [spoilt(text) for text in self.words.texts[words].tolist()]
        return np.asarray(words[self.codes]) if words.any() else np.broadcast_to(False, self.codes.shape)

    def not_a_number(self, row: int, column: int) -> str:
        """The message for a cell that should hold a number."""
        text = self.text(row, column)
        if text == UNCALCULATED:
            return (
                f"{self.place(row, column)}: its formula was never calculated. Open the workbook in a spreadsheet "
                "program, recalculate it and save it."
            )
        return f"{self.place(row, column)}: {brief(text)} is not a number. Correct it or leave it empty."

    def take(self, rows: Positions) -> Table:
        """Some rows of a table that is not flipped."""
        lengths = None if self.lengths is None else self.lengths[rows]
        return dataclasses.replace(self, codes=self.codes[rows], row_numbers=self.row_numbers[rows], lengths=lengths)

    def has_figures(self, start: int) -> Mask:
        """The cells from row `start` on that are numbers, failed formulas, or what may be a mistyped number."""
        found = (self.kinds[start:] == NUMBER) | self.failed[start:]
        words = self.words.kinds == TEXT
        words[words] = np.strings.isdigit(np.strings.lstrip(self.words.texts[words], "-+").astype("U1"))
        return np.asarray(found | words[self.codes[start:]] if words.any() else found)

    @property
    def remarks(self) -> list[str]:
        """Each comment, and each of its cells."""
        return [part for text in self.comments.values() for part in (" ".join(text.split()), *text.split("\t"))]

    def text(self, row: int, column: int) -> str:
        return str(self.words.texts[self.codes[row, column]])

    def texts(self, rows: Any, columns: Any) -> list[str]:
        """Along one row or column, or wherever NumPy's indices point."""
        return list(self.words.texts[self.codes[rows, columns].ravel()].tolist())

    def place(self, row: int, column: int) -> str:
        line, field = self.row_numbers[row], self.column_numbers[column]
        line, field = (field, line) if self.flipped else (line, field)
        return f"{self.name}, line {line}, column {field}"

    def named(self, rows: Positions) -> str:
        """Where these rows are in the file, as in "lines 2 to 5 and 9"."""
        at = np.unique(rows)
        ends = np.flatnonzero(np.diff(at) > 1)
        firsts, lasts = self.row_numbers[at[np.append(0, ends + 1)]], self.row_numbers[at[np.append(ends, -1)]]
        runs: list[str] = []
        for first, last in zip(firsts[:8], lasts):
            runs += [f"{first} to {last}"] if last > first + 1 else map(str, range(first, last + 1))
        if len(firsts) > 8:
            runs.append(f"others up to {lasts[-1]}")
        word = "column" if self.flipped else "line"
        return f"{word} {runs[0]}" if len(at) == 1 else f"{word}s {listed(runs)}"

    def numbers(self, rows: Positions, columns: Positions, largest: float = 0, *, skip_failed: bool = False) -> Numbers:
        """Cells that must be numbers or gaps. 1,050 can mean a thousand only if the `largest` value allows it.

        With `skip_failed`, failed formulas count as gaps, and the caller must answer for them.
        """
        codes = self.codes[crossing(rows, columns)]
        values, traits = self.words.values[codes], self.words.traits[codes]

        def first(where: Any) -> str:
            row, column = np.argwhere(where)[0]
            return f"{self.place(rows[row], columns[column])}: {brief(self.text(rows[row], columns[column]))}"

        words = np.isnan(values) & (self.words.kinds[codes] > GAP)
        if skip_failed:
            words &= ~self.failed[crossing(rows, columns)]
        for row, column in np.argwhere(words)[:1]:
            raise InputError(self.not_a_number(rows[row], columns[column]))
        for mark in (POINT, COMMA):
            doubtful = (traits & (DOUBTFUL | mark)) == (DOUBTFUL | mark)
            if not doubtful.any() or self.words.firm_marks == mark:
                continue
            possible = doubtful & (1000 * np.abs(values) <= largest) & ((traits & PERCENT) == 0)
            mixed = (self.words.firm_marks or self.words.marks) != mark
            if self.words.firm_marks == POINT + COMMA - mark and (possible == doubtful).all():
                values[doubtful] = np.round(1000 * values[doubtful])
            elif mixed or (possible.any() and (mark == COMMA or (np.abs(values[~doubtful]) >= 100).any())):
                why = "the file also has the other decimal mark" if mixed else "its mark may separate thousands"
                raise InputError(
                    f"{first(doubtful if mixed else possible)} is ambiguous, since {why}. Save the file with one "
                    "decimal mark and no thousands separators."
                )
        return Numbers(values, (traits & PERCENT) > 0, (traits & FORMATTED) > 0)


def crossing(rows: Positions, columns: Positions) -> Any:
    """The index of all cells in these rows and columns."""
    return np.ix_(np.asarray(rows, dtype=int), np.asarray(columns, dtype=int))


def listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def _require_room(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{name} spans more than {MAX_CELLS:,} cells. Cut it down to what is needed.")


def _grid(name: str, flat: NDArray[np.int32], widths: NDArray[np.int32]) -> tuple[NDArray[np.int32], Any]:
    """Rows of these widths, laid end to end in `flat`, as a grid of the columns that hold anything."""
    widest = int(widths.max(initial=0))
    if len(flat) == widest * len(widths):
        grid = flat.reshape(len(widths), widest)
        used = np.flatnonzero(grid.any(axis=0))
        return grid if len(used) == widest else grid[:, used], used
    starts, filled = np.cumsum(widths) - widths, np.zeros(widest, bool)
    for width in np.unique(widths):
        for column in np.flatnonzero(~filled[:width]):
            filled[column] = flat[starts[widths == width] + column].any()
    used = np.flatnonzero(filled)
    _require_room(name, len(used) * len(widths))
    grid = np.zeros((len(widths), len(used)), np.int32)
    for k, column in enumerate(used):
        grid[widths > column, k] = flat[starts[widths > column] + column]
    return grid, used

"""The distinct cells of a file, each read once and packed, so that a table takes a few times the file's size."""

import datetime
import math
from array import array
from typing import Any, NamedTuple

import numpy as np

from solvers.tables import cells, dates

#: What a cell holds. A gap is a word for a missing number, such as NA.
EMPTY, GAP, NUMBER, DATE, TEXT = range(5)
#: Bits for how a number is written. One with a PERCENT sign is in percent; one FORMATTED as such is a decimal.
PERCENT, FORMATTED, POINT, COMMA, DOUBTFUL = 1, 2, 4, 8, 16
_MARKS = {"": 0, ".": POINT, ",": COMMA}
_REMEMBERED = 2**14


class Percentage(NamedTuple):
    """A workbook's cell that holds `fraction`, and shows it in percent."""

    fraction: float


class Vocabulary:
    """Gives each cell a code, 0 for an empty one. Once closed, its arrays are indexed by those codes."""

    def __init__(self) -> None:
        self._recent: dict[Any, int] = {}
        self._pending: list[str] = [""]
        self._packed: list[Any] = []
        self._values, self._kinds, self._traits = array("d", [math.nan]), array("B", [EMPTY]), array("B", [0])

    def code(self, cell: Any) -> int:
        if (known := self._recent.get(cell)) is None:
            if len(self._recent) > _REMEMBERED:
                self._pack()
            known = self._recent[cell] = self._add(cell)
        return known

    def _pack(self) -> None:
        self._packed.append(np.array(self._pending, dtype=np.dtypes.StringDType()))
        self._recent, self._pending = {}, []

    def _add(self, cell: Any) -> int:
        text, kind, value, traits = _read(cell)
        if not text:
            return 0
        self._pending.append(text)
        self._values.append(value)
        self._kinds.append(kind)
        self._traits.append(traits)
        return len(self._values) - 1

    def close(self) -> None:
        self._pack()
        self.texts: Any = np.concatenate(self._packed)
        self._packed.clear()
        self.values = np.frombuffer(self._values)
        self.kinds, self.traits = np.frombuffer(self._kinds, np.uint8), np.frombuffer(self._traits, np.uint8)
        firm = int(np.bitwise_or.reduce(self.traits[(self.traits & DOUBTFUL) == 0]))
        #: The decimal marks of which there is firm evidence, and all that appear.
        self.firm_marks = firm & (POINT | COMMA)
        self.marks = int(np.bitwise_or.reduce(self.traits)) & (POINT | COMMA)


def _read(cell: Any) -> tuple[str, int, float, int]:
    """The text, kind, value and traits."""
    if isinstance(cell, Percentage):
        return f"{100 * cell.fraction:.15g}%", NUMBER, cell.fraction, FORMATTED
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10], DATE, math.nan, 0
    if isinstance(cell, float) and not cell.is_integer():
        # A true number cannot be mistaken for 1.234 thousand.
        text = "" if math.isnan(cell) else repr(float(cell))
        found = cells.number(text)
        if found and not math.isnan(found.value):
            return text, NUMBER, found.value, 0
    elif isinstance(cell, float):
        text = str(int(cell))
    else:
        # A lone surrogate, which pandas tables can hold, cannot be packed.
        text = "" if cell is None else cells.tidy(str(cell)).encode(errors="replace").decode()
    found = cells.number(text)
    if found is None:
        return text, GAP if cells.missing(text) else DATE if dates.looks_dated(text) else TEXT, math.nan, 0
    if math.isnan(found.value):
        return text, GAP, math.nan, 0
    traits = _MARKS[found.mark] | (PERCENT if found.percent else 0) | (DOUBTFUL if found.doubtful else 0)
    packed_date = found.value > 1.9e7 and dates.looks_dated(text)
    return text, DATE if packed_date else NUMBER, found.value, traits

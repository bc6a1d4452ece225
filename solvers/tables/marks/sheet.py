"""The marks of one sheet, in the same form for every type of workbook."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from solvers.tables.cells import UNCALCULATED
from solvers.tables.vocabulary import Percentage

#: Excel's built-in number formats that show percent, by their numbers.
PERCENT_FORMATS = {9: "0%", 10: "0.00%"}
_ERRORS = {0x00: "#NULL!", 0x07: "#DIV/0!", 0x0F: "#VALUE!", 0x17: "#REF!", 0x1D: "#NAME?", 0x24: "#NUM!", 0x2A: "#N/A"}


@dataclass
class Marks:
    """By row and column, both counted from 0: the `formats` with a percent sign, and the text of `failures`."""

    formats: dict[int, dict[int, str]] = field(default_factory=dict)
    failures: dict[int, dict[int, str]] = field(default_factory=dict)

    def format(self, row: int, column: int, number_format: str) -> None:
        if "%" in number_format:
            self.formats.setdefault(row, {})[column] = number_format

    def fail(self, row: int, column: int, text: str = UNCALCULATED) -> None:
        self.failures.setdefault(row, {})[column] = text

    def applied(self, row: int, values: list[Any]) -> list[Any]:
        """The values of a row, as the spreadsheet shows them."""
        formats = self.formats.get(row, {})
        failures = self.failures.get(row, {})
        padded = values + [None] * (max(failures, default=-1) + 1 - len(values))
        return [failures.get(k) or shown(value, formats.get(k, "")) for k, value in enumerate(padded)]


def error_text(code: int) -> str:
    """The error that a binary workbook stores as `code`."""
    return _ERRORS.get(code, "#ERROR!")


def style_formats(numbers: list[int], custom: Mapping[int, str]) -> dict[int, str]:
    """Each style's number format, given the `numbers` of those formats and the workbook's `custom` ones."""
    known = PERCENT_FORMATS | dict(custom)
    return {style: known.get(number, "") for style, number in enumerate(numbers)}


def shown(value: Any, number_format: str) -> Any:
    """A cell's value, in percent if its format shows it so."""
    if isinstance(value, bool):
        return str(value)
    if not isinstance(value, int | float):
        return value
    scaled, signed = _percent(number_format)
    return Percentage(value) if scaled else f"{value:.15e}%" if signed else value


@lru_cache(maxsize=256)
def _percent(number_format: str) -> tuple[bool, bool]:
    """Whether the format multiplies by 100, and whether it shows a percent sign. A quoted sign only shows."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*\]', "", number_format), "%" in re.sub(r"[_*].", "", number_format)

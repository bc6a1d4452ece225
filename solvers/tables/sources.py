"""Tables from files and from pandas."""

from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from hbeta.errors import InputError, brief, suggest
from solvers.storage.atomic import PathLike
from solvers.tables import cells, delimited, workbooks
from solvers.tables.table import Table
from solvers.tables.text import decode, printable, read_bytes
from solvers.tables.vocabulary import NUMBER


def read_sheets(file: PathLike, sheet: str | None = None) -> dict[str, Table]:
    """The named sheet, or all that have cells. A text file has one table, under the name ""."""
    data, name = read_bytes(file), printable(Path(file).name)

    def wanted(names: list[str]) -> list[str]:
        return names if sheet is None else [_named(sheet, names, name)]

    if workbooks.is_workbook(data):
        tables = workbooks.sheets(data, name, wanted)
    else:
        wanted([""])
        text = decode(data, name)
        del data
        tables = {"": delimited.split(text, name)}
    if not any(table.height for table in tables.values()):
        raise InputError(f"{name if sheet is None else f'{name}, sheet {sheet!r},'} is empty.")
    return {each: table for each, table in tables.items() if table.height}


def read_table(file: PathLike, sheet: str | None = None) -> Table:
    """The named sheet, or the only one that holds numbers."""
    sheets = read_sheets(file, sheet)
    numeric = [name for name, table in sheets.items() if np.count_nonzero(table.kinds == NUMBER) > 1]
    if len(numeric) > 1:
        raise InputError(
            f"{printable(Path(file).name)} has several sheets of numbers: {', '.join(numeric)}. Choose one with sheet."
        )
    return sheets[(numeric or list(sheets))[0]]


def _named(given: Any, names: Iterable[str], where: str) -> str:
    """The sheet that the user means, whatever its case and spacing."""
    names = list(names)
    found = [name for name in names if name == given] or [
        name for name in names if cells.tidy(name).casefold() == cells.tidy(str(given)).casefold()
    ]
    if len(found) != 1:
        fault = "more than one" if found else "no"
        raise InputError(f"{where} has {fault} sheet {brief(given)}. {suggest(given, filter(None, names))}")
    return found[0]


def from_pandas(data: Any) -> Table:
    frame = data.to_frame(name="value" if data.name is None else data.name) if data.ndim == 1 else data
    counted = type(frame.index).__name__ == "RangeIndex" and frame.index.name is None and frame.index.start == 0
    indices = [] if counted else [name or "" for name in frame.index.names]
    header = [[*indices, *frame.columns.get_level_values(level)] for level in range(frame.columns.nlevels)]
    cleared = frame.astype(object).where(frame.notna(), None)
    rows = (
        [*(() if counted else key if len(indices) > 1 else (key,)), *row]
        for key, row in zip(frame.index, cleared.to_numpy().tolist())
    )
    plain = ([_plain(cell) for cell in row] for part in (header, rows) for row in part)
    return Table.of("the table", enumerate(plain, 1))


def _plain(cell: Any) -> Any:
    if type(cell).__name__ in ("NaTType", "NAType"):
        return None
    return cell if isinstance(cell, Hashable) and not isinstance(cell, bool | tuple) else str(cell)

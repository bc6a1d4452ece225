"""A mesh's nodes from a table: one column of numbers, or one row."""

import re

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.storage.atomic import PathLike
from solvers.tables import cells, tenors, titles
from solvers.tables.frame import Frame
from solvers.tables.labels import counts
from solvers.tables.sources import read_table
from solvers.tables.vocabulary import EMPTY, NUMBER


def read_nodes(file: PathLike, column: str | None, sheet: str | None) -> tuple[Array, list[str]]:
    """The nodes, and notes on what was left out or converted."""
    table = read_table(file, sheet)
    numeric = table.kinds == NUMBER
    if numeric.any(axis=1).sum() == 1 < numeric.sum():
        table = table.take(np.flatnonzero(numeric.any(axis=1))).transposed
    frame = Frame.of(table)
    chosen = _column(frame, column)
    rows = frame.rows
    # What stands right above or below the nodes is a title or a remark, unless it is a cell that failed.
    for row in (rows[0] - 1, rows[-1] + 1):
        text = table.text(row, chosen) if 0 <= row < table.height else ""
        if cells.spoilt(text) or (text and not re.search(r"[^\W\d]{2}|^[^\d]", text)):
            table.numbers([row], [chosen])
        # Under a title, NaN is a node that is missing.
        if column is None and 0 < row < rows[0] and text and cells.missing(text):
            raise InputError(f"{table.place(row, chosen)}: a number is missing. Fill it in, or remove the row.")
    found, title = table.numbers(rows, [chosen]), frame.title(chosen)
    unit = tenors.unit_in(frame.own_title(chosen)) or "years"
    values = found.decimals(0.01 if "%" in title else tenors.UNITS[unit])[:, 0]
    if column is None and (gaps := rows[np.isnan(values) & (table.kinds[rows, chosen] != EMPTY)]).size:
        raise InputError(f"{table.place(gaps[0], chosen)}: a number is missing. Fill it in, or remove the row.")
    frame.account.use(rows, [chosen])
    frame.account.leave_columns(frame.columns, "other columns", [frame.title(k) for k in frame.columns])
    values = values[~np.isnan(values)]
    given = "" if unit == "years" else f", given in {unit}"
    span = f" from {values.min():g} to {values.max():g}" if len(values) else ""
    return values, [f"Mesh: {len(values):,} nodes{span} in {table.name}{given}.", *frame.account.close()]


def _column(frame: Frame, column: str | None) -> int:
    """The named column, or else the only one. A row counter beside it does not count."""
    table, columns = frame.table, frame.columns.tolist()
    if column is not None:
        options = [[frame.title(k), *frame.titles[k]] for k in columns]
        columns = [columns[k] for k in titles.require_match(column, options, map(frame.title, columns), table.name)]
    elif len(columns) == 2 and titles.is_counter(frame.own_title(columns[0])) and frame.own_title(columns[1]):
        columns = columns[counts(table.words.values[table.codes[frame.rows, columns[0]]]) :]
    if len(columns) > 1:
        listed = f" ({', '.join(map(frame.title, columns))})" if any(map(frame.title, columns)) else ""
        raise InputError(
            f"{table.name} has {len(columns)} columns of numbers{listed}. Choose one by its title with column."
        )
    return int(columns[0])

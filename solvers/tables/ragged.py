"""Rows that were written with too few fields, so that their numbers may stand under the wrong titles."""

import numpy as np

from hbeta.errors import InputError
from solvers.tables.table import Indices, Table
from solvers.tables.vocabulary import EMPTY, NUMBER


def short_rows(table: Table, rows: Indices, columns: Indices) -> dict[int, str]:
    """Why each such row cannot be read. `columns` are those of the numbers, in a table that is not flipped.

    Some programs only drop the empty fields at a line's end. They show it by keeping an empty field inside the line,
    or by a run of short rows that lines up with its full neighbour.
    """
    if table.lengths is None or len(columns) < 2:
        return {}
    needed, lengths = table.column_numbers[columns].max(), table.lengths[rows]
    short, found = lengths < needed, {}
    for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(lengths)) + 1):
        if not len(run) or not short[run[0]]:
            continue
        written = columns[table.column_numbers[columns] <= lengths[run[0]]]
        if not table.spaced and len(run) > 1 and _lines_up(table, rows, run, written, columns):
            continue
        for row in rows[run].tolist():
            kinds = table.kinds[row, written]
            if (kinds == NUMBER).any() and not (kinds == EMPTY).any():
                found[row] = (
                    f"{table.place(row, 0)}: the row has {lengths[run[0]]} cells under {needed} titles, and does not "
                    "show which is missing. Write NA in its place."
                )
    return found


def require_full(table: Table, rows: Indices, columns: Indices) -> None:
    if doubts := short_rows(table, rows, columns):
        raise InputError(next(iter(doubts.values())))


def _lines_up(table: Table, rows: Indices, run: Indices, written: Indices, columns: Indices) -> bool:
    """Whether the run is nearer to a longer neighbour as it stands than with its last cells moved to the right."""
    assert table.lengths is not None
    for own, beside in ((run[-1], run[-1] + 1), (run[0], run[0] - 1)):
        if 0 <= beside < len(rows) and table.lengths[rows[beside]] > table.lengths[rows[own]] and len(written):
            ours, theirs = (table.words.values[table.codes[rows[k], columns]] for k in (own, beside))
            count = len(written)
            moved = np.abs(ours[:count] - theirs[1 : count + 1]) - np.abs(ours[:count] - theirs[:count])
            return bool((np.nancumsum(moved[::-1]) > 0).all())
    return False

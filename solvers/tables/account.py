"""The rule that every reader keeps: each number is used, or is named as left out, with the reason."""

from collections.abc import Sequence

import numpy as np

from hbeta.errors import InputError
from solvers.tables.table import Positions, Table, crossing
from solvers.tables.vocabulary import NUMBER


class Account:
    """Mark what is used first: a row or column is named as left out only if it still has a number open."""

    def __init__(self, table: Table) -> None:
        self._table, self._open = table, table.kinds == NUMBER
        self._left: list[str] = []
        self.warnings: list[str] = []

    def _grid(self, table: Table) -> np.ndarray:
        return np.asarray(self._open if table.flipped == self._table.flipped else self._open.T)

    def use(self, rows: Positions, columns: Positions, table: Table | None = None) -> None:
        """`table` is the account's own or its transpose, whichever the indices refer to."""
        self._grid(table or self._table)[crossing(rows, columns)] = False

    def leave_rows(self, rows: Positions, reason: str, labels: Sequence[str] = ()) -> None:
        self.leave(self._table, rows, reason, labels)

    def leave_columns(self, columns: Positions, reason: str, labels: Sequence[str] = ()) -> None:
        self.leave(self._table.transposed, columns, reason, labels)

    def leave(self, table: Table, rows: Positions, reason: str, labels: Sequence[str] = (), warn: bool = False) -> None:
        """Rows of the table or of its transpose. With `warn`, the user may well have meant them to be read."""
        still = self._grid(table)
        at = np.asarray(rows, dtype=int)
        holding = np.flatnonzero(still[at].any(axis=1))
        if not len(holding):
            return
        still[at] = False
        names = list(dict.fromkeys(labels[k][:30] for k in holding.tolist() if len(labels) and labels[k]))
        shown = f" ({', '.join(names[:6])}{', ...' if len(names) > 6 else ''})" if names else ""
        said = f"{table.named(at[holding])}{shown}: {reason}"
        if warn:
            self.warnings.append(f"Left out of {table.name}: {said}.")
        else:
            self._left.append(said)

    def close(self) -> list[str]:
        """The notes. A number that is neither used nor left out is an error."""
        table = self._table
        if self._open.any():
            row, column = np.argwhere(self._open)[0]
            raise InputError(
                f"{table.place(row, column)}: the number {table.text(row, column)} belongs to no row and column of "
                "the table. Label it, or remove it."
            )
        if lines := [str(line) for line, text in table.comments.items() if any(map(str.isdigit, text))]:
            more = ", ..." if len(lines) > 8 else ""
            self._left.append(f"line{'s' if len(lines) > 1 else ''} {', '.join(lines[:8])}{more}: remarks")
        return [f"Left out of {table.name}: {'; '.join(self._left)}."] if self._left else []

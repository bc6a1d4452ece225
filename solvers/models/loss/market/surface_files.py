"""Reads a loss surface from a file."""

import numpy as np

from hbeta import Function, Space
from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, reals
from solvers.formulas.breaks import Known
from solvers.market.fit import Noted, fit_curve
from solvers.market.quotes import UNITS, Quotes
from solvers.market.reading import wording
from solvers.market.reading.maturities import leave_others, read_maturities
from solvers.market.reading.orientation import Axis, Evidence
from solvers.storage.atomic import PathLike
from solvers.tables import tenors, titles
from solvers.tables.account import Account
from solvers.tables.ragged import require_full
from solvers.tables.sources import read_table
from solvers.tables.table import Indices, Table
from solvers.tables.vocabulary import NUMBER

#: 1,150 can be a rate in basis points, up to this.
_LARGEST_BP = 20_000


def read_surface(
    file: PathLike,
    space: Space,
    quote: str,
    units: str | None = None,
    compounding: str | None = None,
    sheet: str | None = None,
    tenor_unit: str | None = None,
) -> Function:
    """From a table with maturities down its side and the levels eta along its top, from 0 to 1.

    Each column is fitted as a curve, and the curves are joined by monotone cubics. Units are decimals, unless the
    table says otherwise.
    """
    from scipy.interpolate import PchipInterpolator

    table = read_table(file, sheet)
    account, rows = Account(table), np.flatnonzero((table.kinds[:, 1:] == NUMBER).sum(axis=1) > 1)
    if len(rows) < 2:
        raise InputError(f"{table.name} needs levels along its top, maturities down its side, and quotes between them.")
    top, columns = int(rows[0]), np.arange(1, table.width)
    levels = _levels(table, top, columns)
    headings = [text for row in range(top) for text in table.texts(row, slice(100)) if text] + [table.text(top, 0)]
    body = top + 1 + np.flatnonzero(table.has_figures(top + 1)[:, 1:].any(axis=1))
    axis = Axis(table, 0, top + 1, table.text(top, 0), Evidence.TITLED)
    found = read_maturities(axis, body, tenor_unit and choice(tenor_unit, "tenor_unit", tenors.UNITS), headings)
    require_full(table, found.rows, columns)
    units = choice(units or titles.only(wording.UNITS, headings) or "decimal", "units", UNITS)
    values = table.numbers(found.rows, columns, _LARGEST_BP if units == "bp" else 0).decimals(UNITS[units])
    account.use([top, *found.rows], np.arange(table.width))
    leave_others(axis, found, np.setdiff1d(body, found.rows), account)
    account.leave_rows(np.arange(top), "above the table")
    account.leave_rows(np.arange(body[-1] + 1, table.height), "below the table")
    quoted = np.isfinite(values.T)
    curves = [fit_curve(Quotes(found.years[at], own[at], quote, compounding)) for own, at in zip(values.T, quoted)]

    def surface(x: Array, eta: Array) -> Array:
        return np.asarray(PchipInterpolator(levels, [curve(x[0]) for curve in curves])(eta[:, 0]))

    breaks = {"x": np.concatenate([curve.space.maturity.vertices for curve in curves]), "eta": levels}
    read = (
        f"Surface: {table.name}, {quote} quotes in {units}, at {', '.join(map(tenors.shown, found.years))} and the "
        f"levels {', '.join(f'{level:g}' for level in levels)}."
    )
    warnings = (*found.warnings, *account.warnings)
    return Noted(space.project(Known(surface, breaks)), (read, *found.notes, *account.close()), warnings)


def _levels(table: Table, top: int, columns: Indices) -> Array:
    levels = reals(table.numbers([top], columns).decimals()[0], f"The top row of {table.name}")
    if levels[0] != 0 or levels[-1] != 1 or (np.diff(levels) <= 0).any():
        raise InputError(
            f"The top row of {table.name} is {brief(levels.tolist())}; give loss levels rising from 0 to 1."
        )
    return levels

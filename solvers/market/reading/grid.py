"""Puts a curve's cells in a grid of days by maturities."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.market.reading.curves import Curve
from solvers.market.reading.days import shown_day
from solvers.tables.table import crossing

MAX_QUOTED = 20_000_000
_AT_ONCE = 2**15


@dataclass
class Grid:
    """`values` is (days, maturities), as shown. `doubts` say why a day cannot be used.

    `styles` has the place of a quote that is "plain", one with a percent "sign", and one with a percent "format".
    """

    days: list[Any]
    maturities: Array
    values: Array
    doubts: dict[Any, str] = field(default_factory=dict)
    styles: dict[str, str] = field(default_factory=dict)


def empty_grid(days: set[Any], years: set[float], name: str) -> Grid:
    if len({type(day) for day in days}) > 1:
        raise InputError(f"{name} mixes dates with day numbers, or with a curve that has no date. Date them all.")
    if len(days) * len(years) > MAX_QUOTED:
        raise InputError(
            f"{name} has {len(days):,} days and {len(years):,} maturities, over {MAX_QUOTED:,} in all. Cut it down."
        )
    # 12 months and 1 year differ by rounding.
    maturities = np.array(sorted(years))
    maturities = maturities[np.diff(maturities, prepend=-1) > 1e-9]
    return Grid(sorted(days), maturities, np.full((len(days), len(maturities)), np.nan))


def gather(curves: list[Curve], largest: float) -> Grid:
    name = curves[0].layout.table.name
    grid = empty_grid({d for c in curves for d in c.days}, {x for c in curves for x in c.years}, name)
    row_of = {day: k for k, day in enumerate(grid.days)}
    for curve in curves:
        _add(grid, row_of, curve, largest)
    if not np.isfinite(grid.values).any():
        raise InputError(next(iter(grid.doubts.values()), f"{name} has maturities but no quotes under them."))
    return grid


def _add(grid: Grid, row_of: dict[Any, int], curve: Curve, largest: float) -> None:
    layout, table, across = curve.layout, curve.layout.table, curve.columns.positions
    days = np.array([row_of.get(day, -1) for day in layout.days.days] if layout.days else [0])
    columns, step = layout.columns.at[across], max(_AT_ONCE // len(across), 1)
    layout.account.use(layout.rows.at[curve.rows.positions], columns)
    for start in range(0, len(curve.rows.positions), step):
        down = curve.rows.positions[start : start + step]
        rows = layout.rows.at[down]
        found = table.numbers(rows, columns, largest, skip_failed=True)
        values = found.values
        years = layout.maturities.years[down[:, None] if layout.rows.maturities else across]
        day = days[layout.days.which[down[:, None] if layout.rows.days else across] if layout.days else 0]
        day, at = np.broadcast_arrays(day, np.searchsorted(grid.maturities, years - 1e-9), values)[:2]
        if layout.doubts:
            grid.doubts |= {
                grid.days[day[k, 0]]: layout.doubts[row] for k, row in enumerate(rows) if row in layout.doubts
            }
        for i, k in np.argwhere(table.failed[crossing(rows, columns)]):
            grid.doubts.setdefault(grid.days[day[i, k]], table.not_a_number(rows[i], columns[k]))
        have = np.isfinite(values)
        before = grid.values[day, at]
        grid.values[day[have], at[have]] = values[have]
        for other in (before, grid.values[day, at]):
            for i, k in np.argwhere(have & np.isfinite(other) & (other != values))[:1]:
                raise InputError(
                    f"{table.place(rows[i], columns[k])}: the {grid.maturities[at[i, k]]:g}-year quote of "
                    f"{shown_day(grid.days[day[i, k]]) or 'the curve'} is given twice, as {other[i, k]:g} and "
                    f"{values[i, k]:g}. Keep one curve for each day."
                )
        plain = have & ~found.percent & ~found.formatted & (values != 0)
        for style, where in (("plain", plain), ("sign", found.percent), ("format", found.formatted)):
            for i, k in np.argwhere(where)[:1]:
                grid.styles.setdefault(style, table.place(rows[i], columns[k]))

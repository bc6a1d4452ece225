"""Curves by date, from files or a pandas table, with their conventions settled."""

from __future__ import annotations

import datetime
import glob
import os
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, choice, plural, within
from solvers.market.day_counts import NAMES
from solvers.market.quotes import KINDS, UNITS, Quotes
from solvers.market.reading.conventions import Given, settle
from solvers.market.reading.curves import Curve
from solvers.market.reading.days import shown_day
from solvers.market.reading.grid import empty_grid, gather
from solvers.market.reading.layout import Options
from solvers.market.reading.sheets import Sheet, find_curve, tables_of
from solvers.tables import blocks, cells, tenors
from solvers.tables.dates import one_date
from solvers.tables.questions import Question, asking_all
from solvers.tables.table import Table, crossing

#: 1,050 can be a quote in basis points, up to this.
_LARGEST_BP = 10_000


@dataclass
class History:
    """`values` is (days, maturities), in `units`, with NaN for a gap. A day is a date, a day number or None.

    `doubts` say why some days cannot be used. Dates that were `numbered` stood in the file as numbers.
    """

    name: str
    days: list[Any]
    maturities: Array
    values: Array
    quote: str
    compounding: str
    units: str
    reading: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    doubts: dict[Any, str] = field(default_factory=dict)
    numbered: bool = False
    #: The day that is taken if none is given.
    latest: Any = None
    #: The factor by which the day count multiplies a year fraction.
    day_count: float = 1.0

    def day(self, given: Any, what: str = "date") -> Any:
        """A user's date in the kind that this history has."""
        if isinstance(self.days[0], datetime.date):
            return one_date(given, what)
        if isinstance(self.days[0], float) and (found := cells.number(str(given))):
            return found.value
        has = "day numbers" if isinstance(self.days[0], float) else "one curve and no dates"
        raise InputError(f"{what} is {given}, but {self.name} has {has}. Leave {what} out.")

    def on(self, date: Any = None) -> Quotes:
        """One day's quotes; by default the latest day that has any."""
        # A day whose formulas all failed has no numbers, but must not be passed over.
        numeric = np.asarray(np.isfinite(self.values).any(axis=1))
        quoted = [day for day, own in zip(self.days, numeric) if own or day in self.doubts]
        day = self.day(date) if date is not None else quoted[-1] if self.latest is None else self.latest
        if day not in quoted:
            near = [d for d in quoted if d < day][-1:] + [d for d in quoted if d > day][:1]
            raise InputError(
                f"{self.name} has no quotes for {shown_day(day)}. The nearest that it has: "
                f"{' and '.join(map(shown_day, near))}. Set date to one of its days, or leave it out for the latest."
            )
        return self.row(self.days.index(day))

    def row(self, k: int) -> Quotes:
        self.require_sound([k])
        have = np.isfinite(self.values[k])
        where = ", ".join(filter(None, [self.name, shown_day(self.days[k])]))
        notes = (f"Quotes: {have.sum()} from {where}.", *self.echo(have))
        with within(where):
            terms = self.quote, self.compounding, self.units
            return Quotes(
                self.maturities[have],
                self.values[k, have],
                *terms,
                notes=notes,
                warnings=self.warnings,
                day_count=self.day_count,
            )

    def require_sound(self, rows: list[int]) -> None:
        for k in rows:
            if self.days[k] in self.doubts:
                raise InputError(self.doubts[self.days[k]])

    def echo(self, quoted: Any) -> list[str]:
        """The reading of these maturities, in a line that a user can check, and the notes."""
        labels = [tenors.shown(years) for years in self.maturities[quoted].tolist()]
        shown = labels if len(labels) <= 16 else [*labels[:8], "...", *labels[-3:]]
        return [f"{self.reading}, at {', '.join(shown)}.", *self.notes]


def read_history(
    file: Any,
    date: Any = None,
    *,
    quote: str | None = None,
    compounding: str | int | None = None,
    units: str | None = None,
    sheet: str | None = None,
    column: str | None = None,
    date_order: str | None = None,
    tenor_unit: str | None = None,
    day_count: float | str | None = None,
) -> History:
    """Reads a file, several files, or a pandas table. `date` is needed only to count maturity dates from."""
    for value, name, known in (
        (quote, "quote", KINDS),
        (units, "units", UNITS),
        (tenor_unit, "tenor_unit", tenors.UNITS),
    ):
        if value is not None:
            choice(value, name, known)
    files = several_files(file)
    options: dict[str, Any] = {"quote": quote, "compounding": compounding, "units": units, "day_count": day_count}
    options |= {"sheet": sheet, "column": column, "tenor_unit": tenor_unit, "date_order": date_order, "date": date}
    histories = []
    for each in files:
        read = partial(_history, tables_of(each, sheet), among_several=len(files) > 1)
        histories.append(asking_all(read, **options))
    return _joined(histories)


def read_quotes(
    file: Any,
    date: Any = None,
    *,
    quote: str | None = None,
    compounding: str | int | None = None,
    units: str | None = None,
    sheet: str | None = None,
    column: str | None = None,
    date_order: str | None = None,
    tenor_unit: str | None = None,
    day_count: float | str | None = None,
) -> Quotes:
    """One day's quotes from a file, a list of files, or a pandas DataFrame or Series. The latest day by default.

    A convention that is left out is taken from the table's words. One that contradicts them is used, with a
    warning.
    """
    layout: dict[str, Any] = {"sheet": sheet, "column": column, "date_order": date_order, "tenor_unit": tenor_unit}
    return read_history(
        file, date, quote=quote, compounding=compounding, units=units, day_count=day_count, **layout
    ).on(date)


def several_files(file: Any) -> list[Any]:
    """A list as it is, and a pattern such as DGS*.csv as its matches, since not every shell expands one."""
    given = list(file) if isinstance(file, list | tuple) and file and _is_source(file[0]) else [file]
    found = []
    for each in given:
        pattern = isinstance(each, str | os.PathLike) and "*" in os.path.basename(each) and not os.path.exists(each)
        matches = glob.glob(os.path.join(glob.escape(os.path.dirname(each)), os.path.basename(each))) if pattern else []
        found += sorted(matches) or [each]
    return found


def _is_source(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) or hasattr(given, "reset_index")


def _history(
    tables: dict[str, Table],
    sheet: str | None,
    quote: str | None,
    compounding: str | int | None,
    units: str | None,
    day_count: float | str | None,
    **layout_options: Any,
) -> History:
    given = Given(quote, compounding, units, day_count)
    curves, page = find_curve({sheet: tables[sheet]} if sheet in tables else tables, quote, Options(**layout_options))
    first = curves[0]
    in_bp = (given.units or first.said.units) == "bp"
    grid = gather(curves, _LARGEST_BP if in_bp else 0)
    read = settle(curves, grid, given)
    notes, warnings = _accounts(curves, page)
    layout, days = first.layout, grid.days
    if not first.publisher:
        notes, warnings = layout.maturities.notes + notes, layout.maturities.warnings + warnings
    if layout.days:
        notes += layout.days.notes
    elif layout.maturities.counted_from:
        days = [layout.maturities.counted_from]
    if grid.doubts:
        notes.append(
            f"{len(grid.doubts):,} rows lack a cell or have one that is no number, and cannot be used; "
            f"the first is of {shown_day(min(grid.doubts))}."
        )
    named = f" ({first.name})" if len({curve.name for curve in page.curves}) > 1 and first.name else ""
    return History(
        name=layout.table.name + named,
        days=days,
        maturities=grid.maturities,
        values=grid.values,
        quote=read.quote,
        compounding=read.compounding,
        units=read.units,
        reading=read.source,
        notes=tuple(notes),
        warnings=(*read.warnings, *warnings),
        doubts=grid.doubts,
        numbered=bool(layout.days and layout.days.form),
        day_count=read.day_count,
    )


def _accounts(chosen: list[Curve], page: Sheet) -> tuple[list[str], list[str]]:
    """Names the other curves as left out, and closes each block's account."""
    used = {id(curve.layout): curve.layout for curve in chosen}
    notes, warnings = [], []
    for layout in used.values():
        own = [curve for curve in chosen if curve.layout is layout]
        others = [curve for curve in page.curves if curve.layout is layout]
        for table, side, parts in (
            (layout.table, layout.rows, [curve.rows for curve in others if all(curve.rows is not c.rows for c in own)]),
            (layout.table.transposed, layout.columns, [curve.columns for curve in others]),
        ):
            parts = list({id(part): part for part in parts}.values())
            at = np.concatenate([side.at[part.positions] for part in parts] or [np.zeros(0, int)])
            names = [name for part in parts for name in [" ".join(part.name).strip()] * len(part.positions)]
            layout.account.leave(table, at, "other curves", names)
        notes += layout.account.close()
        warnings += layout.account.warnings
    aside = {id(curve.block): curve.block for curve in page.curves if id(curve.layout) not in used}
    return notes + blocks.left_out([*aside.values(), *page.unread]), warnings


def _joined(parts: list[History]) -> History:
    """One history from files of different maturities, or of different years."""
    first = parts[0]
    if len(parts) == 1:
        return first
    name = f"{first.name} and {plural(len(parts) - 1, 'more file')}"
    grid = empty_grid({day for part in parts for day in part.days}, {x for p in parts for x in p.maturities}, name)
    row_of, common = {day: k for k, day in enumerate(grid.days)}, np.ones(len(grid.days), bool)
    for part in parts:
        if (part.quote, part.compounding) != (first.quote, first.compounding):
            raise InputError(
                f"{first.name} has {first.quote} quotes ({first.compounding}), and {part.name} has {part.quote} quotes "
                f"({part.compounding}). Give files of one curve."
            )
        if part.day_count != first.day_count:
            raise Question(f"{first.name} and {part.name} differ in their day count.", "day_count", *NAMES)
        rows = [row_of[day] for day in part.days]
        at = crossing(rows, np.searchsorted(grid.maturities, part.maturities - 1e-9))
        values, before = part.values * (UNITS[part.units] / UNITS[first.units]), grid.values[at]
        for i, k in np.argwhere(np.abs(values - before) > 1e-12)[:1]:
            raise InputError(
                f"The {part.maturities[k]:g}-year quote of {shown_day(part.days[i]) or 'the curve'} is "
                f"{values[i, k]:g} in {part.name}, and {before[i, k]:g} in an earlier file. Give files of one "
                "curve."
            )
        grid.values[at] = np.where(np.isnan(values), before, values)
        grid.doubts |= part.doubts
        common &= np.isin(np.arange(len(common)), np.array(rows)[np.isfinite(values).any(axis=1)])
    # Files of one maturity each seldom end on the same day.
    apart = sum(len(part.maturities) for part in parts) == len(grid.maturities)
    return replace(
        first,
        name=name,
        days=grid.days,
        maturities=grid.maturities,
        values=grid.values,
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        doubts=grid.doubts,
        latest=grid.days[np.flatnonzero(common)[-1]] if apart and common.any() else None,
    )

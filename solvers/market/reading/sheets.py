"""From a file or a pandas table to the curve that is meant, sheet by sheet and block by block."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hbeta.errors import InputError, brief
from solvers.market.reading.curves import Curve, choose, curves_of
from solvers.market.reading.layout import Layout, Options
from solvers.market.reading.orientation import Axis, Evidence, column_of_dates, find_axes, maturity, not_found
from solvers.market.reading.tall import tall_layout
from solvers.market.reading.wide import wide_layout
from solvers.tables import blocks, titles
from solvers.tables.questions import Question
from solvers.tables.sources import from_pandas, read_sheets
from solvers.tables.table import Table
from solvers.tables.vocabulary import DATE, NUMBER, TEXT


@dataclass
class Sheet:
    """All its `curves`, and the blocks in which none was found."""

    curves: list[Curve]
    unread: list[blocks.Block]


def tables_of(file: Any, sheet: str | None) -> dict[str, Table]:
    """The sheets of a file, or a pandas table, by name."""
    if not isinstance(file, str | os.PathLike) and not hasattr(file, "reset_index"):
        raise InputError(
            f"file is {brief(file)}; give a path or a pandas table. For arrays use Quotes(maturities, values, ...)."
        )
    if hasattr(file, "reset_index") and sheet is not None:
        raise InputError(f"sheet is {brief(sheet)}, but a pandas table has none. Leave sheet out.")
    return {"": from_pandas(file)} if hasattr(file, "reset_index") else read_sheets(file, sheet)


def find_curve(tables: dict[str, Table], quote: str | None, options: Options) -> tuple[list[Curve], Sheet]:
    """The pieces of the chosen curve, and the sheet that they are on."""
    found, faults = {}, {}
    for name, table in tables.items():
        try:
            if (read := _read(table, options)).curves:
                found[name] = read
        except InputError as fault:
            faults[name] = fault
    if not found and len(faults) < 2:
        raise next(iter(faults.values()), not_found(max(tables.values(), key=lambda t: (t.kinds == NUMBER).sum())))
    chosen = _only_sheet(found, list(faults), quote, next(iter(tables.values())).name.partition(", sheet")[0])
    return choose(chosen.curves, options.column, quote, chosen.curves[0].layout.table.name), chosen


def _only_sheet(found: dict[str, Sheet], faulty: list[str], quote: str | None, name: str) -> Sheet:
    if len(found) == 1 and not faulty:
        return next(iter(found.values()))
    # The Bank of England gives each curve twice: whole, and its short end.
    whole = [
        sheet
        for title, sheet in found.items()
        if (known := sheet.curves[0].publisher) and known.quote == (quote or "zero") and "short end" not in title
    ]
    if len(whole) != 1:
        sheets = [*found, *faulty]
        cause = f"{name} has curves on several sheets: {', '.join(sheets)}. Choose one with sheet."
        raise Question(cause, "sheet", sheets[0], ending=", for example")
    return whole[0]


def _read(table: Table, options: Options) -> Sheet:
    sheet = Sheet([], [])
    for block in blocks.split(table) if table.height else []:
        if layout := find_layout(block.table, options):
            sheet.curves += curves_of(block, layout, options.column)
        else:
            sheet.unread.append(block)
    return sheet


def find_layout(table: Table, options: Options) -> Layout | None:
    axes = find_axes(table, options.column, options.tenor_unit)
    if not axes and options.among_several and (titled := _with_its_maturity(table)):
        table, axes = titled, find_axes(titled, options.column, None)
    if not axes and options.date is not None:
        axes = _later_dates(table)
    if not axes:
        return None
    if axes[0].table.flipped and axes[0].evidence != Evidence.DATES:
        return wide_layout(table, axes, options)
    return tall_layout(axes, options)


def _later_dates(table: Table) -> list[Axis]:
    """Given a valuation date, a table's only dates are its maturities. They must then lie after it."""
    column = column_of_dates(table)
    if column is None:
        return []
    return [Axis(table, column, int((table.kinds[:, column] == DATE).argmax()), "", Evidence.DATES)]


def _with_its_maturity(table: Table) -> Table | None:
    """A series by date whose maturity is in a heading or in the file's name, with that written into its titles."""
    top = int((table.kinds == NUMBER).any(axis=1).argmax())
    texts = [*table.texts(*np.nonzero(table.kinds[:top] == TEXT)), *table.remarks]
    for group in (texts, [Path(table.name).stem]):
        years = {found.years for text in group if (found := maturity(text)) and not found.bare}
        if top and len(years) == 1:
            label, header = f"{years.pop() * 12:.10g}M", table.texts(top - 1, slice(None))
            numeric = (table.kinds[top:] == NUMBER).any(axis=0)
            header = [
                f"{label} {re.sub(r'[0-9]', '', title)}" if own and not titles.is_time(title) else title
                for title, own in zip(header, numeric)
            ]
            rows = (header if row == top - 1 else table.texts(row, slice(None)) for row in range(table.height))
            return Table.of(table.name, zip(table.row_numbers.tolist(), rows), comments=table.comments)
    return None

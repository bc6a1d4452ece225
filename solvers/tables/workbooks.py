"""From a workbook to tables, with each cell as the spreadsheet shows it: in percent, or as an error."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from hbeta.errors import InputError
from solvers.tables.marks import ods, xls, xlsb, xlsx
from solvers.tables.marks.sheet import Marks, shown
from solvers.tables.table import Table
from solvers.tables.text import MAX_BYTES

MAX_UNPACKED = 5 * MAX_BYTES


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheets(data: bytes, name: str, wanted: Callable[[list[str]], list[str]]) -> dict[str, Table]:
    """The sheets that `wanted` picks from their names."""
    with _unreadable(name), warnings.catch_warnings(action="ignore"):
        if not data.startswith(b"PK"):
            return _by_calamine(data, name, wanted, lambda position, _: xls.marks(data, position))
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED:
                raise InputError(
                    f"{name} unpacks to more than {MAX_UNPACKED // 2**20} MB. Cut it down to what is needed."
                )
            if "content.xml" in archive.namelist():
                return _by_calamine(data, name, wanted, lambda _, title: ods.marks(archive, title))
            if "xl/workbook.bin" in archive.namelist():
                return _by_calamine(data, name, wanted, lambda position, _: xlsb.marks(archive, position))
            book = _open_xlsx(data)
            # openpyxl finds no sheets in Strict Open XML.
            if book is None or not book.worksheets:
                return _by_calamine(data, name, wanted, lambda _, title: xlsx.marks(archive, title))
            tables = {}
            for title in wanted([sheet.title for sheet in book.worksheets]):
                marks = xlsx.marks(archive, title, only_uncalculated=True)
                tables[title] = Table.of(f"{name}, sheet {title!r}", _rows(book[title], marks))
            return tables


@contextmanager
def _unreadable(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # calamine is written in Rust, and its panics are not Exceptions
        raise InputError(
            f"{name} is not a workbook that can be read ({error}). Save it again as xlsx or CSV."
        ) from None


def _open_xlsx(data: bytes) -> Any:
    """None for another type of file, or for one with styles that openpyxl rejects."""
    import openpyxl

    with suppress(Exception):
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    return None


def _rows(sheet: Any, marks: Marks) -> Iterator[tuple[int, list[Any]]]:
    # Without its declared size, the sheet gives only the cells that it has.
    sheet.reset_dimensions()
    for row, cells in enumerate(sheet.iter_rows()):
        values = [_shown(cell) for cell in cells]
        yield row + 1, marks.applied(row, values) if row in marks.failures else values


def _shown(cell: Any) -> Any:
    if isinstance(cell.value, datetime.time | datetime.timedelta):
        return str(cell.value)
    return shown(cell.value, cell.number_format or "") if isinstance(cell.value, int | float) else cell.value


def _by_calamine(
    data: bytes, name: str, wanted: Callable[[list[str]], list[str]], marks_of: Callable[[int, str], Marks]
) -> dict[str, Table]:
    """calamine gives only the values. `marks_of` gives the rest, from a sheet's position and title."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    tables = {}
    for title in wanted(book.sheet_names):
        grid: list[list[Any]] = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        marks = marks_of(book.sheet_names.index(title), title)
        grid += [[]] * (max(marks.failures, default=-1) + 1 - len(grid))
        rows = ((row + 1, marks.applied(row, values)) for row, values in enumerate(grid))
        tables[title] = Table.of(f"{name}, sheet {title!r}", rows)
    return tables

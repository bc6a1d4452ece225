"""From a workbook to tables, with each cell's percent format where the file type lets it be read."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from hbeta.errors import InputError
from solvers.tables.table import Table
from solvers.tables.text import MAX_BYTES
from solvers.tables.vocabulary import Percentage

MAX_UNPACKED = 5 * MAX_BYTES


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheets(data: bytes, name: str, wanted: Callable[[list[str]], list[str]]) -> dict[str, Table]:
    """The sheets that `wanted` picks from their names."""
    with _unreadable(name), warnings.catch_warnings(action="ignore"):
        hides_percent = True
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED:
                    raise InputError(
                        f"{name} unpacks to more than {MAX_UNPACKED // 2**20} MB. Cut it down to what is needed."
                    )
                if "content.xml" in archive.namelist():
                    hides_percent = b'"percentage"' in archive.read("content.xml")
            if book := _open_xlsx(data):
                names = wanted([sheet.title for sheet in book.worksheets])
                return {each: Table.of(f"{name}, sheet {each!r}", _rows(book[each])) for each in names}
        return _by_calamine(data, name, wanted, hides_percent)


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


def _rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    # Without its declared size, the sheet gives only the cells that it has.
    sheet.reset_dimensions()
    for line, row in enumerate(sheet.iter_rows(), 1):
        if row:
            yield line, [_shown(cell) for cell in row]


def _shown(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, bool | datetime.time | datetime.timedelta):
        return str(value)
    if not isinstance(value, int | float):
        return value
    scaled, signed = _percent(cell.number_format or "")
    return Percentage(value) if scaled else f"{value:.15e}%" if signed else value


@lru_cache(maxsize=256)
def _percent(number_format: str) -> tuple[bool, bool]:
    """Whether the format multiplies by 100, and whether it shows a percent sign. A quoted sign only shows."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*\]', "", number_format), "%" in re.sub(r"[_*].", "", number_format)


def _by_calamine(data: bytes, name: str, wanted: Callable[[list[str]], list[str]], hides: bool) -> dict[str, Table]:
    from python_calamine import CalamineWorkbook

    book, tables = CalamineWorkbook.from_filelike(io.BytesIO(data)), {}
    for each in wanted(book.sheet_names):
        grid = book.get_sheet_by_name(each).to_python(skip_empty_area=False)
        rows = ((line, [str(c) if isinstance(c, bool) else c for c in row]) for line, row in enumerate(grid, 1))
        tables[each] = Table.of(f"{name}, sheet {each!r}", rows, hides_percent=hides)
    return tables

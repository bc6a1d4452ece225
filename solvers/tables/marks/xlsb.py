"""The marks of a binary Excel workbook. The names of the records are those of Microsoft's [MS-XLSB]."""

from collections.abc import Iterator
from struct import unpack_from
from zipfile import ZipFile

from solvers.tables.marks.sheet import Marks, error_text, style_formats
from solvers.tables.marks.xlsx import related_parts

_ROW_HEADER, _CELL_RK, _CELL_ERROR, _CELL_REAL, _FORMULA_NUMBER, _FORMULA_ERROR = 0, 2, 3, 5, 9, 11
_FORMAT, _XF, _BUNDLE_SHEET, _BEGIN_CELL_XFS = 44, 47, 156, 617
_STYLE_BITS = 0xFFFFFF


def marks(archive: ZipFile, position: int) -> Marks:
    """Of the sheet at this position among the workbook's sheets."""
    found = Marks()
    formats = _formats(archive)
    sheets = [body for kind, body in _records(archive.read("xl/workbook.bin")) if kind == _BUNDLE_SHEET]
    part = related_parts(archive, "xl/_rels/workbook.bin.rels")[_text(sheets[position], 8)]
    row = 0
    for kind, body in _records(archive.read(part)):
        if kind == _ROW_HEADER:
            row = unpack_from("<I", body)[0]
        elif kind in (_CELL_ERROR, _FORMULA_ERROR):
            found.fail(row, unpack_from("<I", body)[0], error_text(body[8]))
        elif kind in (_CELL_RK, _CELL_REAL, _FORMULA_NUMBER):
            column, style = unpack_from("<II", body)
            found.format(row, column, formats.get(style & _STYLE_BITS, ""))
    return found


def _formats(archive: ZipFile) -> dict[int, str]:
    if "xl/styles.bin" not in archive.namelist():
        return {}
    numbers: list[int] = []
    custom = {}
    for kind, body in _records(archive.read("xl/styles.bin")):
        if kind == _FORMAT:
            custom[unpack_from("<H", body)[0]] = _text(body, 2)
        elif kind == _BEGIN_CELL_XFS:
            # The records so far were those of named styles, to which cells do not refer.
            numbers.clear()
        elif kind == _XF:
            numbers.append(unpack_from("<H", body, 2)[0])
    return style_formats(numbers, custom)


def _text(body: bytes, start: int) -> str:
    length = unpack_from("<I", body, start)[0]
    return body[start + 4 : start + 4 + 2 * length].decode("utf-16-le", "replace")


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start < len(data):
        kind, start = _integer(data, start)
        size, start = _integer(data, start)
        yield kind, data[start : start + size]
        start += size


def _integer(data: bytes, start: int) -> tuple[int, int]:
    """A number of up to four bytes, whose top bits say whether another follows, and the position after it."""
    value = 0
    for count in range(4):
        byte = data[start + count]
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            break
    return value, start + count + 1

"""The marks of an Excel 95 to 2003 workbook. The names of the records are those of Microsoft's [MS-XLS]."""

from collections.abc import Iterator
from struct import iter_unpack, unpack_from

from solvers.tables.marks.compound import stream
from solvers.tables.marks.sheet import Marks, error_text, style_formats

_BOF, _EOF, _BOUND_SHEET, _FORMAT, _XF = 0x809, 0x0A, 0x85, 0x41E, 0xE0
_NUMBER, _RK, _MUL_RK, _BOOL_ERR, _FORMULA = 0x203, 0x27E, 0xBD, 0x205, 0x06
_EXCEL_97 = 0x600
#: A formula's result that is no number ends so, and its first byte says what it is.
_NOT_A_NUMBER = b"\xff\xff"
_ERROR, _BLANK = 2, 3
#: The token for "" in a formula.
_EMPTY_TEXT = b"\x17\x00"


def marks(data: bytes, position: int) -> Marks:
    """Of the sheet at this position among the workbook's sheets."""
    book = stream(data, ("Workbook", "Book"))
    unicode = unpack_from("<H", book, 4)[0] >= _EXCEL_97
    starts, numbers, custom = [], [], {}
    for kind, body in _records(book, 0):
        if kind == _BOUND_SHEET:
            starts.append(unpack_from("<I", body)[0])
        elif kind == _XF:
            numbers.append(unpack_from("<H", body, 2)[0])
        elif kind == _FORMAT:
            encoding = "utf-16-le" if unicode and body[4] & 1 else "latin-1"
            custom[unpack_from("<H", body)[0]] = body[5 if unicode else 3 :].decode(encoding, "replace")
    return _cells(book, starts[position], style_formats(numbers, custom))


def _cells(book: bytes, start: int, formats: dict[int, str]) -> Marks:
    found = Marks()
    blanks = []
    calculated = False
    for kind, body in _records(book, start):
        if kind not in (_NUMBER, _RK, _MUL_RK, _BOOL_ERR, _FORMULA):
            continue
        row, column, style = unpack_from("<HHH", body)
        styles = [each for each, _ in iter_unpack("<HI", body[4:-2])] if kind == _MUL_RK else [style]
        for offset, style in enumerate(styles):
            found.format(row, column + offset, formats.get(style, ""))
        if kind == _BOOL_ERR and body[7]:
            found.fail(row, column, error_text(body[6]))
        elif kind == _FORMULA:
            result = body[6] if body[12:14] == _NOT_A_NUMBER else None
            if result == _ERROR:
                found.fail(row, column, error_text(body[8]))
            if result != _BLANK:
                calculated = True
            elif _EMPTY_TEXT not in body[22:]:
                blanks.append((row, column))
    # Programs that cannot calculate save every formula as blank.
    if not calculated:
        for row, column in blanks:
            found.fail(row, column)
    return found


def _records(book: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """The type and body of each record of the part that opens at `start`, without those of charts inside it."""
    depth = 0
    while start + 4 <= len(book):
        kind, size = unpack_from("<HH", book, start)
        depth += (kind == _BOF) - (kind == _EOF)
        if not depth:
            return
        if depth == 1:
            yield kind, book[start + 4 : start + 4 + size]
        start += 4 + size

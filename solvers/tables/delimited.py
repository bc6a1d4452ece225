"""From text to a table: finds the separator, the comments and a header that lacks its corner."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from hbeta.errors import InputError
from solvers.tables import cells, dates, titles
from solvers.tables.table import Table
from solvers.tables.tenors import tenor

_SPACES = ("  ", " ")
_SEPARATORS = ("\t", ";", "|", ",", *_SPACES)
_SPACED_UNIT = re.compile(r"(?<=\d) (?=(?:mo|mos|months?|yr|yrs|years?|wk|weeks?|days?|%)(?:\s|$))", re.IGNORECASE)
_LINE = re.compile(r"^.*$", re.MULTILINE)
_COMMENT = re.compile(r"\s*(#(?![,;\t|])|//)")
_SAMPLE = 200


def split(text: str, name: str) -> Table:
    head = [line[0] for line in islice(_LINE.finditer(text), _SAMPLE)]
    if head[0].lstrip().lower().startswith(("<!doctype", "<html", "<?xml")):
        raise InputError(f"{name} is a web page or XML, not a table. Download the CSV or xlsx file itself.")
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', head[0], re.IGNORECASE):
        head[0] = ""
    sample = head + text[-20_000:].split("\n")[1:][-50:] if len(head) == _SAMPLE else head
    separator = declared[1] if declared else _separator(sample)
    comments: dict[int, str] = {}
    # A stray quotation mark would swallow the lines after it, so it is read as an ordinary character.
    quoting = text.count('"') % 2 == 0
    try:
        _uncomment_header(head, separator)
        cornerless = _cornerless(["" if _is_comment(line) else line for line in head], separator)
        rows = _rows(_lines(text, head, comments), separator, quoting)
        shifted = ((line, ["", *row] if line == cornerless else row) for line, row in rows)
        return Table.of(name, shifted, ragged=True, comments=comments, spaced=separator in _SPACES)
    except InputError:
        raise
    except (csv.Error, ValueError, TypeError) as error:
        raise InputError(f"{name} cannot be read as a table ({error}). Check its quotation marks.") from None


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not cells.SPREADSHEET_ERROR.match(line.lstrip())


def _lines(text: str, head: list[str], comments: dict[int, str]) -> Iterator[str]:
    """One at a time, to spare memory. Comments are set aside."""
    for k, match in enumerate(_LINE.finditer(text)):
        line = head[k] if k < len(head) else match[0]
        if _is_comment(line):
            comments[k + 1], line = line, ""
        yield line


def _rows(lines: Iterable[str], separator: str, quoting: bool = True) -> Iterator[tuple[int, list[str]]]:
    if separator in _SPACES:
        field = re.compile(r'"[^"]*"|' + (r"\S+(?: \S+)*" if separator == "  " else r"\S+(?: \([^\d)]+\))?"))
        for k, line in enumerate(lines, 1):
            yield k, [cell.replace("\x1b", " ") for cell in field.findall(_SPACED_UNIT.sub("\x1b", line))]
        return
    reader = csv.reader(
        (f"{line}\n" for line in lines),
        delimiter=separator,
        skipinitialspace=True,
        quoting=csv.QUOTE_MINIMAL if quoting else csv.QUOTE_NONE,
    )
    yield from ((reader.line_num, row) for row in reader)


def _separator(sample: list[str]) -> str:
    """Judged on the lines of data and the one above them, since spaces would find numbers in any prose."""
    figures = [3 * sum(map(str.isdigit, line)) > sum(map(str.isalnum, line)) for line in sample]
    lines = [line for line, own in zip(sample, figures) if own] or sample
    above = sample[figures.index(True) - 1] if any(figures[1:]) and not figures[0] else ""
    return max(_SEPARATORS, key=lambda each: _fitness(lines, above, each) * (0.8 if each in _SPACES else 1))


def _fitness(lines: list[str], above: str, separator: str) -> float:
    """The share of the text that falls into numbers, dates and tenors, in rows of the commonest width."""
    quoting = sum(line.count('"') for line in lines) % 2 == 0
    try:
        rows = [list(map(cells.tidy, row)) for _, row in _rows((line[:5000] for line in lines), separator, quoting)]
    except csv.Error:
        return -1
    good = [sum(len(cell.replace(" ", "")) + 1 for cell in row if _is_figure(cell, separator)) for row in rows]
    widths = Counter(len(row) for row, size in zip(rows, good) if size)
    even = max(widths.values(), default=0) / max(widths.total(), 1)
    # 60,4000 is also a number with a decimal comma, but not under two titles.
    titled = even == 1 and above.count(separator) + 1 == widths.most_common(1)[0][0] > 1
    return sum(good) * (0.9 + 0.1 * even + 0.001 * titled)


def _is_figure(cell: str, separator: str) -> bool:
    labelled = separator not in _SPACES and len(cell) < 16 and (found := tenor(cell)) and not found.series
    return bool(cells.number(cell) or labelled or dates.looks_dated(cell))


def _uncomment_header(head: list[str], separator: str) -> None:
    """The last of the opening comments is a header, as NumPy writes it, if it is as wide as the next line."""
    count = next((k for k, line in enumerate(head) if not _is_comment(line)), 0)
    if count:
        bare = head[count - 1].lstrip("#/ ")
        above, below = (row for _, row in _rows([bare, head[count]], separator, quoting=False))
        numeric = any(cells.number(cells.tidy(cell)) for cell in below)
        if len(above) == len(below) and numeric and bare[:1].isalpha() and not dates.looks_dated(bare[:10]):
            head[count - 1] = bare


def _cornerless(head: list[str], separator: str) -> int | None:
    """The line of a header that has no field over the rows' names, as R and pandas print it."""
    rows = [(line, row) for line, row in _rows(head, separator, sum(x.count('"') for x in head) % 2 == 0) if any(row)]
    if len(rows) < 2 or any(len(row) != len(rows[0][1]) + 1 or not row[-1] for _, row in rows[1:]):
        return None
    first, names = cells.tidy(rows[0][1][0]), [cells.tidy(row[0]) for _, row in rows[1:]]
    quoted = all(head[line - 1].lstrip().startswith('"') for line, _ in rows[1:])
    counted = names in ([str(k + start) for k in range(len(names))] for start in (0, 1))
    if counted:
        # Without R's quotes, the extra field could as well come from a decimal comma.
        return rows[0][0] if quoted or (separator != "," and len(rows[0][1]) > 1) else None
    named = not any(cells.number(name) and not dates.looks_dated(name) for name in names)
    corner = titles.is_time(first) or titles.is_maturity(first)
    return rows[0][0] if (named or quoted) and not corner and len(rows[0][1]) > 1 else None

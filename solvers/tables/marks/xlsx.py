"""The marks of an xlsx workbook, be it in Transitional or in Strict Open XML."""

import posixpath
import re
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from solvers.tables.marks.sheet import Marks, style_formats

#: A formula whose saved value is absent, empty or 0. Only a sheet that has one can be uncalculated.
_SUSPECT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)\s*(?!\s|<(?:\w+:)?v>(?!0?<))")


def marks(archive: ZipFile, name: str, only_uncalculated: bool = False) -> Marks:
    """Of the sheet with this name. `only_uncalculated` spares the work that openpyxl does anyway."""
    found = Marks()
    parts = related_parts(archive, "xl/_rels/workbook.xml.rels")
    book = fromstring(archive.read(_entry(archive, "xl/workbook.xml")))
    entry = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    part = parts[next(value for key, value in entry.items() if key.endswith("}id"))]
    if only_uncalculated and not _SUSPECT.search(archive.read(_entry(archive, part))):
        return found
    formats = {} if only_uncalculated else _formats(archive)
    zeros = []
    calculated = False
    row = -1
    for _, element in iterparse(archive.open(_entry(archive, part))):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row = int(element.get("r", row + 2)) - 1
        column = -1
        for cell in element.iterfind("{*}c"):
            column = _column(cell, column + 1)
            value = cell.findtext("{*}v")
            found.format(row, column, formats.get(int(cell.get("s", 0)), ""))
            if cell.get("t") == "e" and value:
                found.fail(row, column, value)
            elif cell.find("{*}f") is None:
                continue
            elif value == "0":
                zeros.append((row, column))
            elif value or (value == "" and cell.get("t") == "str"):
                calculated = True
            else:
                found.fail(row, column)
        element.clear()
    # Some programs save 0 for every formula, and ask the spreadsheet to calculate them on opening.
    postponed = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))
    if postponed and not calculated:
        for row, column in zeros:
            found.fail(row, column)
    return found


def related_parts(archive: ZipFile, relations: str) -> dict[str, str]:
    """The paths of a workbook's parts in its archive, by the identifiers that it knows them by."""
    links = fromstring(archive.read(_entry(archive, relations)))
    return {link.attrib["Id"]: posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))[1:] for link in links}


def _entry(archive: ZipFile, path: str) -> str:
    """The archive's own spelling of a path, since some programs change its case or its slashes."""
    return next((name for name in archive.namelist() if name.replace("\\", "/").lower() == path.lower()), path)


def _formats(archive: ZipFile) -> dict[int, str]:
    if _entry(archive, "xl/styles.xml") not in archive.namelist():
        return {}
    styles = fromstring(archive.read(_entry(archive, "xl/styles.xml")))
    custom = {int(each.attrib["numFmtId"]): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/*")}
    return style_formats([int(each.get("numFmtId", 0)) for each in styles.iterfind("{*}cellXfs/*")], custom)


def _column(cell: Element, otherwise: int) -> int:
    """From a reference such as AB7, which a cell may leave out."""
    number = 0
    for letter in cell.get("r", "").rstrip("0123456789"):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1 if number else otherwise

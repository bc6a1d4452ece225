"""The marks of an OpenDocument spreadsheet."""

from itertools import product
from xml.etree.ElementTree import Element, fromstring
from zipfile import ZipFile

from solvers.tables.cells import SPREADSHEET_ERROR
from solvers.tables.marks.sheet import Marks

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_MAX_COLUMNS = 2**14


def marks(archive: ZipFile, name: str) -> Marks:
    """Of the sheet with this name."""
    found = Marks()
    content = fromstring(archive.read("content.xml"))
    shared = [fromstring(archive.read("styles.xml"))] if "styles.xml" in archive.namelist() else []
    formats = _formats([*shared, content])
    sheet = next(each for each in content.iter(f"{_TABLE}table") if each.get(f"{_TABLE}name") == name)
    column_styles: dict[int, str] = {}
    for element in sheet.iter(f"{_TABLE}table-column"):
        span = _span(len(column_styles), element, "columns")[:_MAX_COLUMNS]
        column_styles |= dict.fromkeys(span, element.get(f"{_TABLE}default-cell-style-name", ""))
    rows = range(0)
    for element in sheet.iter(f"{_TABLE}table-row"):
        rows = _span(rows.stop, element, "rows")
        columns = range(0)
        for cell in element:
            columns = _span(columns.stop, cell, "columns")
            kind = cell.get(f"{_OFFICE}value-type")
            formula = cell.get(f"{_TABLE}formula")
            if not kind and not formula:
                continue
            text = "".join(part for paragraph in cell.iterfind("{*}p") for part in paragraph.itertext())
            valueless = not text and kind != "string" and not any(key.endswith("value") for key in cell.attrib)
            for row, column in product(rows, columns):
                style = cell.get(f"{_TABLE}style-name") or column_styles.get(column, "")
                found.format(row, column, "0%" if kind == "percentage" else formats.get(style, ""))
                if SPREADSHEET_ERROR.match(text):
                    found.fail(row, column, text)
                # A calculated formula that gives empty text still has an empty paragraph.
                elif formula and valueless and not len(cell):
                    found.fail(row, column)
    return found


def _span(start: int, element: Element, direction: str) -> range:
    """The rows or columns that one element stands for."""
    return range(start, start + int(element.get(f"{_TABLE}number-{direction}-repeated", 1)))


def _formats(documents: list[Element]) -> dict[str, str]:
    """The styles that show a percent sign, each with a number format that does so in Excel's notation."""
    found: dict[str | None, str] = {}
    for document in documents:
        for element in document.iterfind(".//{*}percentage-style"):
            found[element.get(f"{_STYLE}name")] = "0%"
        for element in document.iterfind(".//{*}number-style"):
            found[element.get(f"{_STYLE}name")] = '0"%"' if "%" in "".join(element.itertext()) else ""
        for element in document.iter(f"{_STYLE}style"):
            source = element.get(f"{_STYLE}data-style-name") or element.get(f"{_STYLE}parent-style-name")
            found[element.get(f"{_STYLE}name")] = found.get(source, "")
    return {name: number_format for name, number_format in found.items() if name}

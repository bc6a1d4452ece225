"""Percent formats, errors and uncalculated formulas mean the same in every type of workbook."""

import io
import struct
from pathlib import Path
from zipfile import ZipFile

import openpyxl
import pytest

from solvers import InputError, read_quotes
from solvers.tables.sources import read_table

FILES = Path(__file__).parent / "files"
HEADER = ["Date", "1Y", "2Y"]
DAYS = ["2024-03-05", "2024-03-06"]
CAUSES = {"error": "'#DIV/0!' is not a number", "uncalculated": "its formula was never calculated"}


def xlsx(fault):
    """The parts of a workbook of two days in percent, whose last cell has this fault. So for the other types."""
    book = openpyxl.Workbook()
    for row in (HEADER, [DAYS[0], 0.04, 0.05], [DAYS[1], 0.04, "#DIV/0!" if fault == "error" else "=C2"]):
        book.active.append(row)
    for name in ("B2", "C2", "B3", "C3"):
        book.active[name].number_format = "0.0%"
    book.save(data := io.BytesIO())
    with ZipFile(data) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def xlsx_with_zeros(fault):
    return {
        name: text.replace("<v />", "<v>0</v>").replace("<v></v>", "<v>0</v>") for name, text in xlsx(fault).items()
    }


def strict(fault):
    parts = xlsx(fault)
    for old, new in (("spreadsheetml/2006", "spreadsheetml"), ("officeDocument/2006", "officeDocument")):
        old, new = f"schemas.openxmlformats.org/{old}", f"purl.oclc.org/ooxml/{new}"
        parts = {name: text.replace(old, new) for name, text in parts.items()}
    return parts


def ods(fault):
    def words(text):
        return f'<table:table-cell office:value-type="string"><text:p>{text}</text:p></table:table-cell>'

    def percent(value):
        return f'<table:table-cell office:value-type="percentage" office:value="{value}"/>'

    last = '<table:table-cell table:formula="of:=[.C2]"/>'
    if fault == "error":
        last = last.replace("/>", ' office:value-type="float" office:value="0"><text:p>#DIV/0!</text:p>')
        last += "</table:table-cell>"
    rows = [map(words, HEADER), [words(DAYS[0]), percent(0.04), percent(0.05)], [words(DAYS[1]), percent(0.04), last]]
    body = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows)
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    return {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="S">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>",
    }


def xlsb(fault):
    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell(column, value):
        if value is None:
            return record(3, struct.pack("<IIB", column, 1, 7))
        if isinstance(value, str):
            return record(6, struct.pack("<II", column, 0) + wide(value))
        return record(5, struct.pack("<IId", column, 1, value))

    sheet = record(129) + record(148, struct.pack("<4I", 0, 2, 0, 2)) + record(145)
    for k, row in enumerate([HEADER, [DAYS[0], 0.04, 0.05], [DAYS[1], 0.04, None]]):
        sheet += record(0, struct.pack("<I", k) + bytes(13)) + b"".join(cell(*each) for each in enumerate(row))
    styles = b"".join(record(47, struct.pack("<HH", 0, number) + bytes(12)) for number in (0, 10))
    return {
        "_rels/.rels": xlsx(fault)["_rels/.rels"].replace("workbook.xml", "workbook.bin"),
        "xl/workbook.bin": record(156, bytes(8) + wide("rId1") + wide("S")) + record(144) + record(157) + record(132),
        "xl/_rels/workbook.bin.rels": '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin" '
        'Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"/></Relationships>',
        "xl/styles.bin": record(617, struct.pack("<I", 2)) + styles,
        "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
    }


@pytest.mark.parametrize(
    ("parts", "fault"),
    [(parts, fault) for parts in (xlsx, strict, ods) for fault in CAUSES]
    + [(xlsx_with_zeros, "uncalculated"), (xlsb, "error")],
)
def test_a_failed_cell_spoils_its_own_day(parts, fault, tmp_path):
    path = tmp_path / "book"
    with ZipFile(path, "w") as archive:
        for name, content in parts(fault).items():
            archive.writestr(name, content)
    with pytest.raises(InputError, match=f"line 3, column 3: {CAUSES[fault]}"):
        read_quotes(path, quote="zero")
    assert read_quotes(path, DAYS[0], quote="zero").values == pytest.approx([0.04, 0.05])


def test_percent_cells_of_xls_reach_every_reader_as_percent():
    table = read_table(FILES / "percent-cells.xls")
    assert table.texts(1, slice(1, None)) == ["25%", "22%"]
    assert table.numbers([1], [1, 2]).decimals(0.01)[0] == pytest.approx([0.25, 0.22])
    assert read_quotes(FILES / "uncalculated-row.xls", DAYS[0], quote="zero").values == pytest.approx([0.04, 0.05])


@pytest.mark.parametrize(
    "text",
    [
        "Tenor,Zero (%)\n1Y,4\n2Y,4.1\n5Y,#REF!\n",
        "Tenor,Zero (%)\n1Y,4\n2Y,4.1\n#REF!,#REF!\n",
        "Tenor,Zero (%)\n1Y,#REF!\n2Y,#REF!\n5Y,4\n",
        "Date,2-year yield,7-year yield\n2024-03-05,#REF!,4.1\n",
        "Date,1Y,2Y,5Y\n2024-03-05,4,4.1,#REF!\n",
        "Date,1Y,2Y\n2024-03-05,4,4.1\n#REF!,#REF!,#REF!\n",
        "Tenor,2024-03-05,2024-03-06\n1Y,4,#REF!\n2Y,4.1,#REF!\n",
    ],
)
def test_an_error_at_the_tables_edge_does_not_vanish(text, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match="#REF!"):
        read_quotes(tmp_path / "table.csv", quote="zero", units="percent")

"""Finds the titles, notes and columns that may state a curve's frequency of payment and its day count."""

import re

import numpy as np

from solvers.market.reading import payments, wording
from solvers.market.reading.curves import Curve
from solvers.market.reading.glossary import says
from solvers.tables import titles
from solvers.tables.table import crossing
from solvers.tables.vocabulary import TEXT

_MAX_REPEATS = 200
_PAR_INSTRUMENTS = r"swap|\b(bond|ois|irs)\b"
#: Beside zero or forward rates, coupons are those of the bonds or swaps from which the curve was built.
_COUPONS = r"^(?!.*compounding).*\b(fixed|(?<!zero.)coupon|pays|leg)\b"
_BUILT_FROM = re.compile(
    r"\b(bootstrapped|stripped|derived|built|implied|fitted|based) (from|to|on|by)\b.*", re.IGNORECASE
)


def stated(curves: list[Curve], quote: str) -> payments.Stated:
    """What is said of a curve, given as its pieces. What is said of a swap's floating leg does not change it."""
    sentences = [text for curve in curves for text in _sentences(curve)]
    history = any(len(curve.days) > 1 for curve in curves)
    subject = payments.Subject(_PAR_INSTRUMENTS, history=history)
    if quote != "par":
        sentences = [_BUILT_FROM.sub("", text) for text in sentences]
        subject = payments.Subject(others=_COUPONS, history=history)
    kinds = (quote, curves[0].said.quote)
    return payments.stated([text for text in sentences if not _is_about_another_kind(text, kinds)], subject)


def _is_about_another_kind(text: str, kinds: tuple[str | None, ...]) -> bool:
    """Whether a note describes forward rates, say, where par yields are read. A spot swap is a par quote."""
    if "par" in kinds and says(_PAR_INSTRUMENTS, [text]):
        return False
    return wording.quote_in_headings([text]) not in (None, *kinds)


def titles_frequency(title: str) -> bool:
    """Whether the numbers under or beside this title are payments a year, and so no quotes."""
    return _is_label(title) and bool(says("frequency|year|compounding", [title])) and not titles.is_rate(title)


def _is_label(text: str) -> bool:
    """Whether the text needs the value that stands beside it or under it."""
    return bool(says(rf"{payments.LABEL}|(day count|basis)\W*$", [text])) and not payments.names_convention(text)


def _sentences(curve: Curve) -> list[str]:
    """The comments and cells that may state a convention, each cell with its label. Other curves' are left out."""
    layout = curve.layout
    table = layout.table
    rows = layout.rows.at[curve.rows.positions]
    columns = layout.columns.at[curve.columns.positions]
    worded = table.kinds == TEXT
    worded[np.setdiff1d(layout.rows.at, rows)] = False
    header = layout.rows.at[0] - 1
    if header >= 0:
        title_rows = [header, *(line.at for line in layout.columns.names if line.at >= 0)]
        others = np.setdiff1d(layout.columns.at, columns)
        others = others[[not _is_label(text) for text in table.texts(header, others)]]
        worded[crossing(title_rows, others)] = False
    codes = np.unique(table.codes[worded])
    codes = codes[[payments.is_relevant(text) for text in table.words.texts[codes].tolist()]]
    found = [" ".join(comment.split()) for comment in table.comments.values()]
    places = np.argwhere(worded & np.isin(table.codes, codes))
    # A long table repeats its conventions on every row.
    if len(places) > _MAX_REPEATS:
        keys = np.column_stack([places[:, 1], table.codes[places[:, 0], places[:, 1]]])
        places = places[np.unique(keys, axis=0, return_index=True)[1]]
    for row, column in places.tolist():
        text = table.text(row, column)
        beside = table.text(row, column + 1) if column + 1 < table.width else ""
        under = table.texts(rows, column) if row == header else [""]
        if not _is_label(text) or (column in columns and row == header):
            found.append(f"{_label(curve, row, column)} {text}".strip())
        else:
            values = under if all(under) or not beside else [beside]
            found += [f"{text} {value}" for value in dict.fromkeys(values) if value] or [text]
    # A title that is merged over several curves stands above only one of them.
    merged = [text for line in layout.columns.names for text in line.among(curve.columns.positions)]
    found += [text for text in merged if not any(text in sentence for sentence in found)]
    return list(dict.fromkeys(found))


def _label(curve: Curve, row: int, column: int) -> str:
    """The title of a cell's column if it has one, and else the words to its left."""
    table = curve.layout.table
    header = curve.layout.rows.at[0] - 1
    title = table.text(header, column) if 0 <= header < row <= curve.layout.rows.at[-1] else ""
    left = table.text(row, column - 1) if column and table.kinds[row, column - 1] == TEXT else ""
    if title and _is_label(title):
        # In a small table of legs, the leg is named to the left.
        return f"{left} {title}" if says(r"^(fixed|floating)( leg)?$", [left]) else title
    if title and not payments.names_convention(title):
        return title
    # In the header, the words to the left are mostly another column's title.
    return left if row != header or _is_label(left) else ""

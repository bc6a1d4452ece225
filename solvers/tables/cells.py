"""Numbers and missing values, as they are written in cells."""

import math
import re
import unicodedata
from typing import NamedTuple

_MISSING = re.compile(r"|n/?a|n\.[ad]\.?|n[cd]|nan|nat|null|none|<na>|-{1,3}|\.{1,3}|[:?]|#n/?a( n/a)?|#nv|missing|\\n")
_SENTINELS = {-999.99, -999.0, -9999.0, -99.99, -999.9}
_PUNCTUATION = str.maketrans(
    {"−": "-", "–": "-", "—": "-", "‐": "-", "’": "'", "⁄": "/", "¼": " 1/4", "½": " 1/2", "¾": " 3/4"}
    | dict.fromkeys("¹²³⁴⁵†‡\u200b\u200e\u200f")
)
_PLAIN = re.compile(r"-?\d{1,15}\.(?:\d\d?|\d{4,30})", re.ASCII)
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?(?P<digits>\d[\d.,' ]*(?<!,)|[.,]\d+)(?P<power>[eE][-+]?\d{1,3})? ?(?P<percent>%?)"
    r"(?(open)\)|(?P<minus>-?))(?: ?(?:\*+|\([a-zA-Z]\)|\[\w\]))?",
    re.ASCII,
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*")
#: What a spreadsheet shows for a formula that failed, in any language, or for a column that is too narrow.
SPREADSHEET_ERROR = re.compile(r"#(?:N/?[AVD]|[¡¿]?[A-ZÀ-Ý/0_]{3,12}[!?]|#+(?=[,;\t]|$))|Err:\d+")
#: Stands in a table for a formula that was saved without its value.
UNCALCULATED = "#UNCALCULATED!"
_VAGUE = re.compile(
    r"[-+]?(inf|infinity|∞)|(about|approx\.?|around|circa|ca?\.?|etwa|env\.?|[~≈]) ?-?[\d.,]+ ?%?", re.I
)


class Number(NamedTuple):
    """`mark` is its decimal mark, if any. It is `doubtful` if that could also be a thousands mark, as in 1,234."""

    value: float
    percent: bool = False
    mark: str = ""
    doubtful: bool = False


def tidy(cell: str) -> str:
    """Plain spaces, digits and signs, without footnote marks or the quoting that spreadsheets add."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_PUNCTUATION)).translate(_PUNCTUATION)
    cell = " ".join(cell.split())
    if cell[:1] in ("'", '"', "="):
        cell = cell.removeprefix("=") if cell.startswith('="') else cell
        cell = cell.strip("'\"").strip()
    return cell


def missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.lower()))


def spoilt(cell: str) -> bool:
    """Whether it stands for a number, though it is none. Such a cell is no title."""
    return bool(SPREADSHEET_ERROR.match(cell) or _VAGUE.fullmatch(cell))


def number(cell: str) -> Number | None:
    """None if the cell is not a number. A sentinel such as -999.99 gives NaN."""
    if _PLAIN.fullmatch(cell) and (value := float(cell)) not in _SENTINELS:
        return Number(value, False, ".")
    match = _NUMBER.fullmatch(cell) if len(cell) < 60 else None
    if not match:
        return None
    digits = match["digits"].strip()
    last = max(digits.rfind("."), digits.rfind(","))
    mark = digits[last] if last >= 0 and digits.count(digits[last]) == 1 else ""
    whole, _, fraction = digits.rpartition(mark) if mark else (digits, "", "")
    if (whole and not whole.isdigit() and not _GROUPED.fullmatch(whole)) or (fraction and not fraction.isdigit()):
        return None
    value = float(f"{re.sub('[^0-9]', '', whole) or 0}.{fraction}{match['power'] or ''}")
    value = -value if match["sign"] == "-" or match["open"] or match["minus"] else value
    if not abs(value) < 1e100:
        return None
    doubtful = bool(mark and _GROUPED.fullmatch(digits) and not match["power"])
    return Number(math.nan if value in _SENTINELS else value, bool(match["percent"]), mark, doubtful)

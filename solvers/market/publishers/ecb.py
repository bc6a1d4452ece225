"""The ECB's euro-area curves. The API has a series' key in a column, and the portal has it at the end of a title."""

import re

from solvers.market.publishers.convention import Convention, Seen
from solvers.tables.tenors import Tenor

_KEY = re.compile(r"(?:.*\()?(?:YC\.)?B\.U2\.EUR\.4F\.G_N_([AC])\.SV_C_YM\.(SR|IF|PY)_(?=\d)(?:(\d+)Y)?(?:(\d+)M)?\)?")
_ISSUERS = {"A": "AAA", "C": "all issuers"}
_KINDS = {"SR": "zero", "IF": "forward", "PY": "par"}


def coded(label: str) -> Tenor | None:
    if not (match := _KEY.fullmatch(label)):
        return None
    return Tenor(int(match[3] or 0) + int(match[4] or 0) * (1 / 12), f"{_ISSUERS[match[1]]} {_KINDS[match[2]]}")


def recognise(seen: Seen) -> Convention | None:
    if not all(map(coded, seen.labels)):
        return None
    issuers, _, quote = seen.series.rpartition(" ")
    return Convention(f"the ECB's euro-area curve ({issuers})", quote, "continuous", "percent")

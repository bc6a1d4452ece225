"""The Reserve Bank of Australia's tables F17 and F2. FZCY250D is a daily series at 2.5 years."""

import re

from solvers.market.publishers.convention import Convention, Seen
from solvers.tables.tenors import Tenor

_F17 = "the Reserve Bank of Australia's table F17"
_SERIES = {
    "FZCY": Convention(_F17, "zero", "continuous", "percent", "dmy"),
    "FZCF": Convention(_F17, "forward", "continuous", "percent", "dmy"),
    "FZCD": Convention(_F17, "discount", "continuous", "decimal", "dmy"),
    "FCMYGBAG": Convention("the Reserve Bank of Australia's table F2", "par", "semiannual", "percent", "dmy"),
}


def coded(label: str) -> Tenor | None:
    if match := re.fullmatch(r"(FZC[YFD])(\d+)D", label):
        return Tenor(int(match[2]) / 100, match[1])
    match = re.fullmatch(r"(FCMYGBAG)(\d+)D?", label)
    return Tenor(float(match[2]), match[1]) if match else None


def recognise(seen: Seen) -> Convention | None:
    return _SERIES.get(seen.series) if all(map(coded, seen.labels)) else None

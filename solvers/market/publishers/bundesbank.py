"""The Bundesbank's term structure. R10XX is ten years, and R005X is half a year."""

import re

from solvers.market.publishers.convention import Convention, Seen
from solvers.tables.tenors import Tenor

_KEY = re.compile(r"BBSIS\.[DM]\.I\.(ZST|ZAR)\.ZI\.EUR\.(S1311|S122)\.B\.A\d+\.R(\d\d)([\dX])X\.R\.A\.A\._Z\._Z\.A")
_ISSUERS = {"S1311": "federal", "S122": "Pfandbrief"}
_KINDS = {"ZST": "zero", "ZAR": "par"}


def coded(label: str) -> Tenor | None:
    if not (match := _KEY.fullmatch(label)):
        return None
    return Tenor(float(f"{match[3]}.{match[4].strip('X')}"), f"{_ISSUERS[match[2]]} {_KINDS[match[1]]}")


def recognise(seen: Seen) -> Convention | None:
    if not all(map(coded, seen.labels)):
        return None
    issuers, quote = seen.series.split()
    return Convention(f"the Bundesbank's {issuers} term structure", quote, "annual", "percent")

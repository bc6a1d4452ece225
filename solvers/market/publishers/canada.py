"""The Bank of Canada's zero-coupon curves. ZC025YR is a quarter of a year."""

import re

from solvers.market.publishers.convention import Convention, Seen
from solvers.tables.tenors import Tenor


def coded(label: str) -> Tenor | None:
    match = re.fullmatch(r"ZC(\d{3,4})YR", label, re.IGNORECASE)
    return Tenor(int(match[1]) * 0.01, "ZC") if match else None


def recognise(seen: Seen) -> Convention | None:
    own = all(map(coded, seen.labels))
    return Convention("the Bank of Canada's zero curve", "zero", "continuous", "decimal") if own else None

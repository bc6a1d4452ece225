"""The Federal Reserve's H.15 release, its copy in FRED, and the curves of Gurkaynak, Sack and Wright."""

import re

from solvers.market.publishers.convention import Convention, Seen
from solvers.tables.tenors import Tenor

_FRED = re.compile(r"(DGS|DFII)(\d+)(MO)?", re.IGNORECASE)
_H15 = re.compile(r"(?:H15/H15/)?RIFLGFC([YM])(\d\d)(_XII)?_N\.\w+", re.IGNORECASE)
_FITTED = re.compile(r"(SVEN|TIPS|BKEVEN)(Y|PY|F|)(\d\d)", re.IGNORECASE)
_GSW = "the Federal Reserve's Gurkaynak-Sack-Wright curve"
_TERMS = {"Y": ("zero", "continuous"), "PY": ("par", "semiannual"), "F": ("forward", "continuous")}
_SERIES = {
    "DGS": Convention("FRED's Treasury constant maturities", "par", "semiannual", "percent"),
    "DFII": Convention("FRED's inflation-indexed constant maturities", "par", "semiannual", "percent", nature="real"),
    "RIFLGFC": Convention("the Federal Reserve's H.15", "par", "semiannual", "percent"),
    "RIFLGFC_XII": Convention("the Federal Reserve's H.15", "par", "semiannual", "percent", nature="real"),
} | {
    f"{curve}{kind}": Convention(_GSW, *terms, "percent", nature=nature)
    for curve, nature in (("SVEN", ""), ("TIPS", "real"), ("BKEVEN", "inflation"))
    for kind, terms in _TERMS.items()
}


def coded(label: str) -> Tenor | None:
    if match := _FRED.fullmatch(label):
        return Tenor(int(match[2]) * (1 / 12 if match[3] else 1.0), match[1].upper())
    if match := _H15.fullmatch(label):
        return Tenor(int(match[2]) * (1 / 12 if match[1] in "Mm" else 1.0), "RIFLGFC_XII" if match[3] else "RIFLGFC")
    if match := _FITTED.fullmatch(label):
        return Tenor(float(match[3]), f"{match[1]}{match[2] or 'Y'}".upper())
    return None


def recognise(seen: Seen) -> Convention | None:
    return _SERIES.get(seen.series) if all(map(coded, seen.labels)) else None

"""The U.S. Treasury's daily par yield curves, nominal and real."""

from solvers.market.publishers.convention import Convention, Seen

#: Every year since 1990 has these. The others came and went.
_ALWAYS = {"3 Mo", "6 Mo", "1 Yr", "2 Yr", "3 Yr", "5 Yr", "7 Yr", "10 Yr"}
_NOMINAL = _ALWAYS | {"1 Mo", "1.5 Month", "2 Mo", "4 Mo", "20 Yr", "30 Yr"}
_REAL = {"5 YR", "7 YR", "10 YR", "20 YR", "30 YR"}


def recognise(seen: Seen) -> Convention | None:
    if not seen.has("(?i)date"):
        return None
    terms = ("par", "semiannual", "percent", "mdy")
    if {"5 YR", "7 YR", "10 YR"} <= set(seen.labels) <= _REAL:
        return Convention("the U.S. Treasury's par real yield curve", *terms, nature="real")
    labels = {label.replace(",", ".").title() for label in seen.labels}
    if labels <= _NOMINAL:
        return Convention("the U.S. Treasury's par yield curve", *terms, exact=labels >= _ALWAYS)
    return None

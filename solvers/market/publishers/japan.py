"""Japan's Ministry of Finance: the whole history or this month's, in English or Japanese."""

from solvers.market.publishers.convention import Convention, Seen


def recognise(seen: Seen) -> Convention | None:
    if seen.has(r"(Interest Rate|国債金利情報) ?(\(.{1,30}\))?") and seen.has(r"\((Unit|単位) ?: ?%\)"):
        return Convention("Japan's Ministry of Finance", "par", "semiannual", "percent")
    return None

"""The Bank of England's workbooks: nominal, real, inflation and overnight-swap curves, each as spot and forward."""

from solvers.market.publishers.convention import Convention, Seen


def recognise(seen: Seen) -> Convention | None:
    if not seen.has("(years|months):"):
        return None
    nature = next((word for word in ("real", "inflation") if seen.has(f"UK .*{word} .*curve.*")), "")
    for word, quote in (("spot", "zero"), ("forward", "forward")):
        if seen.has(f"UK .*{word} curve.*"):
            return Convention("the Bank of England", quote, "continuous", "percent", "dmy", nature)
    return None

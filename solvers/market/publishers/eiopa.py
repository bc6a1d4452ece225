"""EIOPA's risk-free term structures. The workbook's own menu calls them annual zero-coupon spot rates."""

from solvers.market.publishers.convention import Convention, Seen


def recognise(seen: Seen) -> Convention | None:
    if all(map(seen.has, ("Coupon_freq", "LLP", "UFR"))):
        return Convention("EIOPA's risk-free term structures", "zero", "annual", "decimal")
    return None

"""From rates to spreads over one of the curves, and back. Both work in place, and the first axis is the curve."""

from hbeta.arrays import Array


def to_spreads(curves: Array, floor: int | None) -> Array:
    """The curve `floor` itself stays."""
    if floor is not None:
        curves[:floor] -= curves[floor]
        curves[floor + 1 :] -= curves[floor]
    return curves


def to_rates(spreads: Array, floor: int | None) -> Array:
    if floor is not None:
        spreads[:floor] += spreads[floor]
        spreads[floor + 1 :] += spreads[floor]
    return spreads

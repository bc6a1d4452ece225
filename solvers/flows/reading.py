"""Values and integrals of a batch of curves at given maturities."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError, brief
from solvers.compiled.linear import Rows

MOST_PAYMENTS = 20_000


@lru_cache(maxsize=1024)
def _rows(axis: Axis, kind: str, points: bytes) -> Rows:
    return Rows(getattr(axis, kind)(np.frombuffer(points)))


def values_at(axis: Axis, points: Any) -> Rows:
    return _rows(axis, "values", np.asarray(points, dtype=float).tobytes())


def integrals_to(axis: Axis, points: Any) -> Rows:
    return _rows(axis, "integrals", np.asarray(points, dtype=float).tobytes())


@lru_cache(maxsize=256)
def _cells_holding(axis: Axis, points: bytes) -> tuple[slice, Rows]:
    matrix = axis.values(np.frombuffer(points))
    nodes = slice(int(matrix.indices.min()), int(matrix.indices.max()) + 1)
    return nodes, Rows(matrix[:, nodes])


def cells_holding(axis: Axis, points: Any) -> tuple[slice, Rows]:
    """The few nodes that values at these points need, and the weights on them."""
    return _cells_holding(axis, np.asarray(points, dtype=float).tobytes())


def single(given: Any, what: str) -> float:
    """An argument that must be one number, the same on every path."""
    if isinstance(given, float) and math.isfinite(given):
        return float(given)
    if isinstance(given, str) or np.size(given) != 1 or not np.isfinite(given).all():
        shown = "different from path to path" if np.size(given) > 1 else brief(given)
        raise InputError(f"{what} is {shown}; it must be one finite number, which may depend on t.")
    return float(np.ravel(given)[0])


def payment_times(length: float, period: float) -> Array:
    """period, 2 period, ..., length."""
    count = length / period if period > 0 else -1
    if not (0 <= count <= MOST_PAYMENTS and abs(count - round(count)) < 1e-6):
        raise InputError(
            f"A length of {length:g} years is not a whole number (at most {MOST_PAYMENTS:,}) of periods of {period:g}. "
            "Change one of the two; write a month as 1/12."
        )
    times = np.arange(1, round(count) + 1) * (length / max(round(count), 1))
    times[-1:] = length
    return times

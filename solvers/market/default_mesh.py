"""The mesh that is used when none is given."""

from collections.abc import Iterable

import numpy as np

from hbeta import Space
from hbeta.arrays import Array

#: Years beyond the latest date that is read, and in the widest cell.
ROOM, WIDEST = 10, 4


def default_vertices(reach: float, through: Iterable[float] = ()) -> Array:
    """Cells that widen from a quarter to four years, with a vertex at each of `through`, and room beyond `reach`."""
    fixed = np.unique([0.0, *through])
    fixed = np.append(fixed, max(np.ceil(max(reach, fixed[-1])) + ROOM, 20))
    # In the coordinate s, in which dx/ds is the wanted width, cells are even.
    x = np.linspace(0, fixed[-1], 20_001)
    s = np.append(0, np.cumsum(np.diff(x) / np.minimum(0.25 + 0.3 * x[1:], WIDEST)))
    ends = np.interp(fixed, x, s)
    inner = [np.linspace(a, b, int(np.ceil(b - a - 0.25)) + 1)[1:-1] for a, b in zip(ends, ends[1:])]
    return np.union1d(fixed, np.round(np.interp(np.concatenate(inner), s, x), 2))


def default_space(reach: float, through: Iterable[float] = ()) -> Space:
    vertices = default_vertices(reach, through)
    return Space(vertices, beta=min(0.1, 10 / vertices[-1]))._freeing(["maturity"])

"""Aligned arrays, and work space that each thread reuses."""

import math
import threading

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.lanes import WIDTH

_own = threading.local()


def padded(paths: int) -> int:
    return -(-paths // WIDTH) * WIDTH


def aligned(*shape: int) -> Array:
    """An empty array that starts on a cache line."""
    size = math.prod(shape)
    raw = np.empty(size + 7)
    start = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[start : start + size].reshape(shape)


def scratch(use: str, *shape: int) -> Array:
    """Work space, valid until this thread next asks for the same `use`."""
    size = math.prod(shape)
    held = _own.__dict__.get(use)
    if held is None or len(held) < size:
        held = _own.__dict__[use] = aligned(size)
    return held[:size].reshape(shape)


def plain(values: object, shape: tuple[int, ...] | None = None) -> Array:
    """Writable, C-ordered doubles: the one kind of array for which kernels are compiled."""
    array = np.asarray(values, dtype=float)
    if shape is not None and array.shape != shape:
        array = np.broadcast_to(array, shape)
    return array if array.flags.c_contiguous and array.flags.writeable else np.array(array, order="C")

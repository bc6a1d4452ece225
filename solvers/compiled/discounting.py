"""Prices from the integrals of forward rates. Without AVX-512, NumPy's exp takes one number at a time."""

from hbeta.arrays import Array
from solvers.compiled.access import load, store
from solvers.compiled.cache import kernel
from solvers.compiled.lanes import WIDTH, exp


def discounted(integrals: Array) -> Array:
    """exp(-integrals), in their place. The last axis is the path."""
    flat = integrals.reshape(-1)
    _discount(flat)
    return flat.reshape(integrals.shape)


@kernel
def _discount(values: Array) -> None:
    for p in range(0, len(values), WIDTH):
        store(values, p, exp(-load(values, p)))

"""The coupons that par quotes pay."""

import math

import numpy as np
from scipy import sparse

from hbeta.arrays import Array, Sparse
from solvers.formulas.panels import composite


def coupons(maturities: Array, frequency: float, vertices: Array) -> tuple[Array, Sparse]:
    """All dates of payment, with the maturities among them, and each quote's years of accrual at each date.

    Continuous coupons are paid at Gauss points between the `vertices`.
    """
    if frequency == math.inf:
        points, weights = composite(np.union1d(vertices[vertices < maturities[-1]], maturities), 4)
        schedules = [(points[:count], weights[:count]) for count in np.searchsorted(points, maturities)]
    else:
        counts = np.maximum(np.ceil(maturities * frequency - 1e-6), 1)
        dates = [end - np.arange(count)[::-1] / frequency for end, count in zip(maturities, counts)]
        schedules = [(own, np.diff(own, prepend=0)) for own in dates]
    paid, accruals = (np.concatenate(parts) for parts in zip(*schedules))
    times, starts = np.union1d(paid, maturities), np.cumsum([0, *(len(own) for own, _ in schedules)])
    return times, sparse.csr_array((accruals, np.searchsorted(times, paid), starts), (len(maturities), len(times)))

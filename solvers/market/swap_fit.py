"""The smoothest projection curve that reprices par swaps, whose payments another curve discounts."""

from collections.abc import Callable

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError
from solvers.market.coupons import coupons
from solvers.market.fit import FittedCurve, Fitter, natural_space, require_fit
from solvers.market.quotes import COMPOUNDING, Quotes

_MOST_SWAPS = 400


class _SwapFitter(Fitter):
    """Both legs' dates are counted back from maturity, so an odd period comes first."""

    def __init__(self, axis: Axis, quotes: Quotes, period: float, discount: Callable[[Array], Array]) -> None:
        super().__init__(axis, quotes.maturities, "zero", np.inf)
        times, accruals = coupons(quotes.maturities, COMPOUNDING[quotes.compounding], axis.vertices)
        annuities = accruals @ discount(times)
        times, accruals = coupons(quotes.maturities, 1 / period, axis.vertices)
        each = accruals.tocoo()
        spans, which = np.unique(np.round([times[each.col], each.data], 12), axis=1, return_inverse=True)
        ends, starts = spans[0], np.maximum(spans[0] - spans[1], 0)
        self._spans = self._whitened(axis.integrals(ends) - axis.integrals(starts))
        self._weights = np.zeros((len(annuities), len(ends)))
        self._weights[each.row, which.ravel()] = discount(times)[each.col] / annuities[each.row]

    def _quotes(self, unknowns: Array) -> tuple[Array, Array]:
        interest = np.expm1(np.clip(self._spans @ unknowns, -300, 300))
        return self._weights @ interest, (self._weights * (1 + interest)) @ self._spans


def fit_swaps(quotes: Quotes, period: float, discount: Callable[[Array], Array], smoothing: float) -> FittedCurve:
    if len(quotes.values) > _MOST_SWAPS or quotes.maturities[0] == 0:
        raise InputError(f"Par swaps must be at most {_MOST_SWAPS}, and none may end at 0. Leave some out.")
    space, allowed = natural_space(tuple(quotes.maturities.tolist())), 1e-4 * smoothing
    coefficients, residuals = _SwapFitter(space.maturity, quotes, period, discount)(quotes.targets(), allowed)
    require_fit(quotes, residuals, allowed, natural=True)
    return FittedCurve(space, coefficients, quotes, residuals, [], smoothing)

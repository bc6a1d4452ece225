"""What the fit's derivatives say: which parameters the quotes determine, and how a quote left out would be missed."""

from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.studies.calibration.free import Free

#: In basis points: no quote is taken to be surer than this.
_LEAST_ERROR = 0.1


def judged(free: Free, x: Array, jacobian: Array, residuals: Array, weights: Array) -> tuple[dict[str, Any], Array]:
    """The facts on the parameters, and each quote's residual had it been left out, to first order."""
    bound = np.minimum(x - free.low, free.high - x) < 1e-3 * free.scales
    quotes, inside = len(residuals), (jacobian * free.scales)[:, ~bound]
    leverage = np.minimum((np.linalg.qr(inside)[0][:quotes] ** 2).sum(axis=1), 1)
    left_out = np.where(leverage < 0.999, residuals / np.maximum(1 - leverage, 1e-3), np.nan)
    freedom = max(np.count_nonzero(weights) - leverage.sum(), 1)
    variance = max(np.average(np.nan_to_num(residuals) ** 2, weights=weights), _LEAST_ERROR**2) / freedom
    own = inside[:quotes]
    errors = np.full(len(x), np.nan)
    errors[~bound] = np.sqrt(variance * np.diag(np.linalg.inv(own.T @ own + 1e-10 * np.eye(own.shape[1]))).clip(0))
    errors *= free.scales
    open_ = errors > np.maximum(np.abs(x), free.scales / 2)
    # Along a direction that the quotes do not see at all, the figure is only rounding.
    errors[errors > 100 * np.maximum(np.abs(x), free.scales)] = np.nan
    facts = {
        "on_bound": [label for label, on in zip(free.labels, bound) if on],
        "undetermined": [label for label, on in zip(free.labels, open_) if on],
        "values": [
            {"name": label, "value": value, "stderr": error} for label, value, error in zip(free.labels, x, errors)
        ],
    }
    return facts, left_out

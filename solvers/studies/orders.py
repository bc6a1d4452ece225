"""Orders of convergence, fitted to errors that carry sampling noise."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from hbeta.arrays import Array
from solvers.engine.tally import jackknife


def assess(
    errors: Array, samples: Array, rounding: float, places: Array | None = None
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Each level's error, and the fit through those that stand out from noise and rounding.

    `samples` are the errors with each replicate left out in turn. The order is the number of binary digits gained
    for each level, or for each unit of the levels' `places`. Its 95% interval joins the sampling error with the scatter
    of the levels about the line, so it needs three of them.
    """
    stderrs = jackknife(samples)
    lost = ["rounding" if abs(e) <= rounding else "noise" if abs(e) < 3 * s else None for e, s in zip(errors, stderrs)]
    entries = [{"error": e, "stderr": s, "lost_in": why} for e, s, why in zip(errors, stderrs, lost)]
    used = np.array([k for k, why in enumerate(lost) if why is None])
    if len(used) < 2:
        return entries, {"order": None, "interval": None, "levels_used": used.tolist()}
    at = used if places is None else places[used]
    centred = at - at.mean()
    weights, digits = centred / (centred @ centred), -np.log2(np.abs(errors[used]))
    order, interval = weights @ digits, None
    if len(used) > 2:
        scatter = digits - digits.mean() - order * centred
        half = stdtrit(len(used) - 2, 0.975) * np.sqrt(scatter @ scatter / (len(used) - 2) / (centred @ centred))
        if samples.shape[-1] > 1:
            orders = weights @ -np.log2(np.abs(samples[used]) + 1e-300)
            half = np.hypot(half, stdtrit(samples.shape[-1] - 1, 0.975) * jackknife(orders))
        interval = [order - half, order + half]
    return entries, {"order": order, "interval": interval, "levels_used": used.tolist()}

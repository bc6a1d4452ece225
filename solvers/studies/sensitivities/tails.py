"""Heavy tails of a derivative, under which the scatter of the scrambles understates its error."""

import numpy as np

from hbeta.arrays import Array
from solvers.engine.tails import HEAVY, heaviness
from solvers.studies.batches import Paths
from solvers.studies.sensitivities.methods import Adjoint, Differences
from solvers.studies.sensitivities.points import Point
from solvers.studies.sensitivities.probes import Probes
from solvers.studies.sensitivities.sums import on_each_path

#: The paths that are looked at are this share of the run's, within these bounds.
_SHARE = 1 / 4
_LEAST_PATHS = 1024
_MOST_PATHS = 8192
#: A change in a path's value under this share of the largest value is rounding.
_ROUNDING = 1e-13


def tail_warnings(name: str, method: Adjoint | Differences, probes: Probes, level: Point) -> list[str]:
    """Return a warning if a few paths carry much of this sensitivity."""
    if not level.plan.system.random:
        return []
    paths = Paths(2 ** int(np.log2(np.clip(_SHARE * probes.paths, _LEAST_PATHS, _MOST_PATHS))))
    if isinstance(method, Adjoint):
        sample = _derivatives(method, method.sweep(probes, level).point, paths)
        remedy = 'Set method = "differences", whose tail is only that of the price, or compare several seeds'
    else:
        # A difference is bounded by the values that it is taken of.
        sample = on_each_path([probes.point(level, (method.target,), method.ensemble)], method.target, paths)[0]
        remedy = "Raise paths, and compare several seeds"
    if (spread := heaviness(sample)) <= HEAVY:
        return []
    return [
        f"{name!r} has a heavy tail, like that of exp({spread:.1f} Z) for a normal Z. A few paths carry much of this "
        f"derivative, and its 95% interval covers less often than that. {remedy}."
    ]


def _derivatives(method: Adjoint, point: Point, paths: Paths) -> Array:
    """Return each path's, up to a factor. The sweep gives only their sums, so they come from a tiny move."""
    inputs = method.inputs
    nudged = point.holding_fits(inputs.moved(point.model, inputs.tiny * inputs.uneven_shares))
    before, after = on_each_path([point, nudged], method.target, paths)
    changes = after - before
    return np.where(np.abs(changes) > _ROUNDING * np.abs(before).max(), changes, 0)

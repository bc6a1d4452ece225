"""What only single paths show of a derivative: a heavy tail, under which its error is understated, or a kink."""

from contextlib import suppress

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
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
#: The two sides differ if they are this share of a large slope apart.
_KINK = 0.01


def path_warnings(name: str, method: Adjoint | Differences, probes: Probes, level: Point) -> list[str]:
    """Return a warning if a few paths carry much of this sensitivity, or if its two sides differ."""
    count = 2 ** int(np.log2(np.clip(_SHARE * probes.paths, _LEAST_PATHS, _MOST_PATHS)))
    paths = Paths(count if level.plan.system.random else 1)
    if isinstance(method, Differences):
        # A difference is bounded by the values that it is taken of, and its step shows a kink.
        values = on_each_path([probes.point(level, (method.target,), method.ensemble)], method.target, paths)[0]
        return _of_the_tail(name, values, "Raise paths, and compare several seeds")
    point = method.sweep(probes, level).point
    points = [point, _nudged(method, point, 1)]
    # At a bound there is only one side.
    with suppress(InputError):
        other_side = _nudged(method, point, -1)
        _ = other_side.plan
        points.append(other_side)
    # The sweep gives only sums over the paths, so each path's derivative comes from a tiny move.
    here, *moved = on_each_path(points, method.target, paths)
    slopes = np.array(moved) - here
    slopes[np.abs(slopes) <= _ROUNDING * np.abs(here).max()] = 0
    remedy = 'Set method = "differences", whose tail is only that of the price, or compare several seeds'
    return _of_the_tail(name, slopes[0], remedy) + (_of_a_kink(name, slopes[0], -slopes[1]) if moved[1:] else [])


def _nudged(method: Adjoint, point: Point, side: int) -> Point:
    inputs = method.inputs
    return point.holding_fits(inputs.moved(point.model, side * inputs.tiny * inputs.uneven_shares))


def _of_the_tail(name: str, sample: Array, remedy: str) -> list[str]:
    if (spread := heaviness(sample)) <= HEAVY:
        return []
    return [
        f"{name!r} has a heavy tail, like that of exp({spread:.1f} Z) for a normal Z. A few paths carry much of this "
        f"derivative, and its 95% interval covers less often than that. {remedy}."
    ]


def _of_a_kink(name: str, one_way: Array, other_way: Array) -> list[str]:
    """Medians leave out the odd path that happens to lie on a kink of its own, or to change its date of exercise."""
    gap = abs(np.median(one_way - other_way))
    size = np.quantile(np.abs(one_way), 0.9) + np.quantile(np.abs(other_way), 0.9)
    if gap <= _KINK * size / 2 or gap == 0:
        return []
    return [
        f"{name!r} is taken at a kink: the price has one slope as the input rises, and another as it falls. The figure "
        "lies between the two. Trades at the money cause that in an exposure at t = 0; leave that date out of at."
    ]

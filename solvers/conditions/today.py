"""Whether today's curves, as the user gave them, are nonnegative and in order.

These are scans, which are told of every break and bump. A source goes on past the mesh's end, and so do they.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hbeta.arrays import Array
from solvers.equation.system import System
from solvers.formulas.panels import composite

#: A rate counts as negative below this; an exact zero can be off by rounding.
NEGATIVE = -1e-14
#: The longest maturity that the conditions look at, in years.
FARTHEST = 3000.0


class Lowest(NamedTuple):
    rate: float
    riskfree: float
    spread: float


def _scanned(system: System, levels: Array | None, until: float) -> Array:
    """Return the curves, (curves or levels, dates), on the mesh and beyond it up to a date."""
    initial = system.today.initial
    found = [initial.scan(levels)]
    edges = np.geomspace(initial.end, until, 5) if until > initial.end else np.zeros(0)
    # A source that is undefined out there is held level, which adds no value.
    with suppress(Exception):
        for low, high in zip(edges.tolist(), edges[1:].tolist()):
            breaks = np.concatenate([line.breaks[:200] for line in initial.lines(low, high, levels)])
            dates = np.union1d(np.linspace(low, high, 60), breaks)
            found.append(initial.sample(np.append((dates[1:] + dates[:-1]) / 2, high), levels))
    return np.hstack(found)


def _close_levels(system: System) -> Array:
    """Return levels of eta that follow today's surface, whatever the mesh."""
    across = system.today.across
    assert across
    edges = system.today.initial.across.panels(across.vertices)
    return np.asarray(np.concatenate([[across.start], composite(edges, 8)[0], [across.end]]))


def lowest_today(system: System, until: float = FARTHEST) -> Lowest:
    """Return the lowest values up to the maturity `until`."""
    initial, across = system.today.initial, system.today.across
    curves = _scanned(system, across.nodes if across else None, until)
    if not across:
        return _lowest(curves, system.riskfree)
    between = initial.sample(np.linspace(0, initial.end, 101)[:-1], _close_levels(system))
    lowest = [_lowest(part, None if system.riskfree is None else -1) for part in (curves, between)]
    return Lowest(*np.min(lowest, axis=0))


def lowest_on_the_mesh(system: System) -> Lowest:
    """Return the lowest values that a run's state can show, which holds the curves level past the mesh's end."""
    return lowest_today(system, system.today.initial.end)


def _lowest(curves: Array, riskfree: int | None) -> Lowest:
    if riskfree is None:
        return Lowest(curves.min(), curves.min(), 0.0)
    return Lowest(curves.min(), curves[riskfree].min(), (curves - curves[riskfree]).min())


def starts_nonnegative(system: System) -> bool:
    return bool(lowest_today(system).rate >= NEGATIVE)


def starts_in_order(system: System, until: float = FARTHEST) -> bool:
    across = system.today.across
    if not across:
        return bool(np.diff(_scanned(system, None, until), axis=0).min() >= 100 * NEGATIVE)
    curves = _scanned(system, across.inside(np.linspace(0, 1, 9)), until)
    between = system.today.initial.sample(np.linspace(0, system.today.initial.end, 101)[:-1], _close_levels(system))
    return all(np.diff(part, axis=0).max() <= -100 * NEGATIVE for part in (curves, between))

"""Dips of today's curves that pass between the places at which paths are read, and the chance that they may hide.

A dip keeps its date, and so moves through the mesh. The run reads fixed maturities, and may never meet it.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from hbeta.arrays import Array, evenly
from solvers.engine.crossings import with_middles
from solvers.engine.simulation import Simulation

_MOST_TIMES = 64
#: Where each smooth piece of today's curves is scanned, as shares of its length.
_WITHIN_PIECE = np.linspace(1e-6, 1 - 1e-6, 9)
#: A dip that is shallower than this is rounding.
_LEAST_DEPTH = 1e-7


def chance_in_dips(simulation: Simulation, chance: float) -> float:
    """Roughly what the dips could add to the `chance` that was found at the places that are read.

    That chance puts zero some standard deviations away, by the reflection principle. In a dip it is nearer.
    """
    deviations = -ndtri(chance / 2)
    return max(float(2 * ndtr(-deviations * _share_of_distance(simulation))) - chance, 0.0)


def _share_of_distance(simulation: Simulation) -> float:
    """The distance to zero in the worst dip, as a share of that at the places read. It is a mean over the steps."""
    system = simulation.plan.system
    if not system.today.exact or not (system.flows or system.drivers):
        return 1.0
    nodes = system.layout.axis.nodes
    places = with_middles(nodes)
    across = system.today.across
    table = system.today.initial.table(across.nodes if across else None)
    grid = simulation.plan.schedule.grid
    times = grid[evenly(len(grid), _MOST_TIMES)]
    edges = table.edges(times[-1] + nodes[-1])
    dates = (edges[:-1, None] + np.diff(edges)[:, None] * _WITHIN_PIECE).ravel()
    gaps = np.zeros(len(nodes)) if system.starts is None else system.starts.min(axis=1)

    def today(dates: Array) -> Array:
        """With several initial curves, it is the lowest of them."""
        added = _read_at(dates, nodes, gaps.reshape(-1, len(nodes)))
        return np.asarray(np.maximum(table.values(dates) + added, 0))

    scanned = today(dates)
    variance = np.zeros((len(scanned), len(nodes)))
    shares = []
    for earlier, t in zip(times.tolist(), times[1:].tolist()):
        inside = (dates > t) & (dates < t + nodes[-1])
        maturities = dates[inside] - t
        read = today(t + places)
        after = np.clip(np.searchsorted(places, maturities), 1, len(places) - 1)
        beside = np.minimum(read[:, after - 1], read[:, after])
        between = scanned[:, inside]
        dips = between < beside - _LEAST_DEPTH
        if _only_diffuses(simulation):
            added = simulation.crossings.steady_variance((earlier + t) / 2)[..., 0]
            variance = _read_at(nodes + t - earlier, nodes, variance) + (t - earlier) * added
            nearest = _in_deviations(read, _read_at(places, nodes, variance)).min()
            in_dips = _in_deviations(between, _read_at(maturities, nodes, variance))[dips].min(initial=np.inf)
            shares.append(in_dips / nearest if in_dips < nearest else 1.0)
        else:
            # Nothing says which dips are out of reach, so each is compared with the places beside it.
            shares.append((between[dips] / beside[dips]).min(initial=1))
    return float(np.mean(shares))


def _only_diffuses(simulation: Simulation) -> bool:
    """Whether a known variance is all that takes rates down: there is no jump, given drift or price of risk."""
    system = simulation.plan.system
    crossings = simulation.crossings
    drifts = system.own_drifts or any(driver.is_drift or driver.price for driver in system.drivers)
    return crossings.diffuses and crossings.steady and not (crossings.jumps or system.dated or drifts)


def _read_at(maturities: Array, nodes: Array, curves: Array) -> Array:
    return np.array([np.interp(maturities, nodes, curve) for curve in curves])


def _in_deviations(rates: Array, variances: Array) -> Array:
    return np.asarray(np.divide(rates, np.sqrt(variances), out=np.full(rates.shape, np.inf), where=variances > 0))

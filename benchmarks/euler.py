"""The rivals: the textbook Euler scheme, with the grid step equal to the time step and the exact discrete drift.

Rates are kept by maturity date, so nothing is shifted and expired ones are dropped. Each step reads its loadings at
the middle of the step. The Sobol points and the bridge are hbeta's own, compiled.
"""

from functools import cache

import numba
import numpy as np

from benchmarks.problem import CAP, EXPIRY, STRIKE, TENOR, integral, loadings
from solvers.compiled.access import load, store
from solvers.compiled.lanes import WIDTH, inverse_root, splat
from solvers.noise.noise import Noise, Sampler


@cache
def _tables(per_year):
    dt, nodes = 1 / per_year, (EXPIRY + TENOR) * per_year
    psi = loadings(dt * np.arange(1, nodes))
    drift = dt * dt * (np.tril(psi @ psi.T, -1) + np.diag((psi**2).sum(axis=1) / 2))
    return np.diff(integral(dt * np.arange(nodes + 1))) / dt, psi, drift


def _payoff(rates, per_year):
    years = rates.reshape(EXPIRY + TENOR, per_year, -1).sum(axis=1) / per_year
    bonds = np.exp(-np.cumsum(years, axis=0)[EXPIRY - 1 :])
    return np.maximum(bonds[0] - bonds[-1] - STRIKE * bonds[1:].sum(axis=0), 0)


def in_numpy(shocks, per_year):
    """In blocks that fit the cache, with the drift and the noise as one matrix product and no temporary arrays."""
    start, payoffs = _tables(per_year)[0], []
    block = 2 ** int(np.log2(24_000 / len(start)))
    for first in range(0, shocks.shape[2], block):
        own = shocks[..., first : first + block]
        rates, (inputs, gains) = (
            np.repeat(start[:, None], own.shape[2], axis=1),
            np.empty((2, len(start) + 3, own.shape[2])),
        )
        for step, shock in enumerate(own, 1):
            live = rates[step:]
            shape, gain = inputs[3 : 3 + len(live)], gains[: len(live)]
            np.square(live, out=shape)
            shape += CAP**2
            np.sqrt(shape, out=shape)
            np.divide(live, shape, out=shape)
            inputs[:3] = shock
            np.matmul(_product(per_year, len(live)), inputs[: 3 + len(live)], out=gain)
            gain *= shape
            live += gain
        payoffs.append(_payoff(rates, per_year))
    return np.concatenate(payoffs)


@cache
def _product(per_year, count):
    _, psi, drift = _tables(per_year)
    return np.hstack([CAP * psi[:count], CAP**2 * drift[:count, :count]])


@numba.njit(error_model="numpy")
def _steps(start, psi, shocks, dt, out):
    """Written with hbeta's own vectors of paths and its fast inverse root, which is twice as fast as plain loops."""
    rates, paths = np.empty((len(start), WIDTH)), out.shape[1]
    for p in range(0, paths, WIDTH):
        for j in range(len(start)):
            store(rates, j, splat(start[j]))
        for step in range(len(shocks)):
            # Each running sum starts from its factor's shock, which saves three products a node.
            first, second, third = (
                CAP * load(shocks, step, 0, p),
                CAP * load(shocks, step, 1, p),
                CAP * load(shocks, step, 2, p),
            )
            for j in range(step + 1, len(start)):
                k, h = np.uint64(j - step - 1), load(rates, j)
                a, b, c = psi[k, 0], psi[k, 1], psi[k, 2]
                shape = h * inverse_root(h * h + CAP**2)
                gain = shape * (CAP * dt) ** 2
                store(rates, j, h + shape * (a * first + b * second + c * third + psi[k, 3] * gain))
                first, second, third = first + a * gain, second + b * gain, third + c * gain
        for j in range(len(start)):
            store(out, j, p, load(rates, j))


def in_numba(shocks, per_year):
    start, psi, _ = _tables(per_year)
    rates = np.empty((len(start), shocks.shape[2]))
    _steps(start, np.column_stack([psi, (psi**2).sum(axis=1) / 2]), shocks, 1 / per_year, rates)
    return _payoff(rates, per_year)


def node_steps(per_year):
    return sum((EXPIRY + TENOR) * per_year - step for step in range(1, EXPIRY * per_year + 1))


def price(kernel, per_year, paths, seed, order=2, sobol=True):
    """Richardson extrapolation over `order` grids, of which the finest has `per_year` steps a year."""
    weights = {1: [1], 2: [2, -1], 3: [8 / 3, -2, 1 / 3]}[order]
    times = np.linspace(0, EXPIRY, EXPIRY * per_year + 1)
    sampler, total = Sampler(times, 3, {}, seed=seed, paths=paths, sobol=sobol, replicates=2), 0.0
    # An odd number of vectors spreads the rows over the cache's sets. NumPy's blocks are powers of two.
    batch = 1024 + WIDTH * (kernel is in_numba)
    for first in range(0, paths, batch):
        path = Noise(sampler, first, min(batch, paths - first))._path
        for level, weight in enumerate(weights):
            total += weight * kernel(np.diff(path[:: 2**level], axis=0), per_year // 2**level).sum()
    return total / paths

"""The share of one core's arithmetic peak that the main kernel reaches."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from benchmarks import euler, problem
from benchmarks.problem import seconds
from solvers.compiled.access import load, store
from solvers.compiled.lanes import WIDTH
from solvers.flows.flow import Span
from solvers.noise.noise import Noise, Sampler

#: Operations for a node at degree 3 with three factors: four values of f, two drifts, the shock, and Platen's sums.
OPERATIONS = 4 * 15 + 2 * 22 + 6 + 22
ROUNDS, PATHS = 1_000_000, 1056


@numba.njit(nogil=True)
def _multiply_and_add(values, rounds):
    a, b, c = load(values, 0), load(values, 1), load(values, 2)
    for _ in range(rounds):
        a, b, c = a * 0.999 + 0.5, b * 0.999 + 0.5, c * 0.999 + 0.5
    store(values, 0, a + b + c)


def arithmetic(threads):
    """Work with no memory traffic and no Python, which shows what the machine itself gains from threads."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: _multiply_and_add(np.ones((3, WIDTH)), 20 * ROUNDS), range(8)))


def run():
    system = problem.model().system(5)
    action, state = system.flows[0].prepare(Span(0, 1e-4, 0)), system.start(PATHS)
    noise = Noise(Sampler(np.array([0, 1e-4]), 3, {}, seed=0, paths=PATHS, sobol=False, replicates=32), 0, PATHS)
    shocks = np.zeros((40, 3, PATHS))
    peak, own, rival = seconds(
        lambda: _multiply_and_add(np.ones((3, WIDTH)), ROUNDS),
        lambda: [action(state, noise) for _ in range(100)],
        lambda: euler.in_numba(shocks, 8),
        repeats=15,
    )
    peak, own = 6 * WIDTH * ROUNDS / peak, 100 * OPERATIONS * PATHS * system.layout.nodes / own
    yield "the diffusion kernel", f"{own / 1e9:.0f} GFLOP/s", f"{own / peak:.0%} of the measured peak"
    yield "the numba Euler kernel", f"{1e9 * rival / PATHS / euler.node_steps(8):.2f} ns a node and step", ""

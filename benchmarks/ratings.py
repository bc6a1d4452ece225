"""What ratings that migrate to their neighbours cost, for each node, path and step."""

from functools import partial

import numpy as np

from benchmarks import problem
from benchmarks.problem import LEAN, MESH, forward, seconds
from hbeta import Space
from solvers import CreditModel, Diffusion, Rating, solve


def model(count):
    ratings = [Rating(f"R{k}", spread=0.01 + 0.04 * k / count) for k in range(count)]
    migration = 0.1 * (np.eye(count, k=1) + np.eye(count, k=-1))
    factor = Diffusion("0.01*exp(-0.1*x)")
    return CreditModel(Space(MESH).project(forward), [factor], ratings=ratings, migration=migration)


def run():
    plain, few, many = seconds(
        *(partial(solve, own, 2, 32, 4096, **LEAN) for own in (problem.model(), model(8), model(80))), repeats=2
    )
    yield "8 ratings, for each node", f"{1e3 * few:,.0f} ms", f"{few / 9 / plain:.1f} x local-vol"
    yield "80 ratings", f"{1e3 * many:,.0f} ms", f"{many / few:.1f} x 8 ratings"

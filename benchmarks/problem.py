"""The benchmark: a 5-year into 10-year payer swaption under three factors in proportion to the capped rate."""

import time

import numpy as np

from hbeta import Space
from solvers import Diffusion, Estimate, RatesModel

#: From a refined simulation of degree 4, extrapolated in time, with a standard error of 0.006 bp.
PRICE = 0.0613986
EXPIRY, TENOR, STRIKE, CAP = 5, 10, 0.045, 0.2
MESH = (0, 0.5, 1, 2, 3, 5, 7, 10, 13, 16, 20)
LOADINGS = ("0.22*exp(-0.03*x)", "0.18*(1 - 0.35*x)*exp(-0.25*x)", "0.10*x*exp(-0.5*x)")
SWAPTION = Estimate("swaption", EXPIRY, f"deflator * max(1 - bond({TENOR}) - {STRIKE}*annuity({TENOR}, 1), 0)")
#: What is saved beside the estimates is cut to the least. The norm, minimum and martingale check still run.
LEAN = {"maturities": [], "save": 1, "track": 0, "threads": 1, "discretisation": False}


def forward(x):
    return 0.04 - 0.02 * np.exp(-0.4 * x) + 0.015 * x * np.exp(-0.3 * x)


def integral(x):
    return 0.04 * x + 0.05 * np.expm1(-0.4 * x) + 0.015 * (1 - np.exp(-0.3 * x) * (1 + 0.3 * x)) / 0.09


def loadings(x):
    return np.stack(
        [0.22 * np.exp(-0.03 * x), 0.18 * (1 - 0.35 * x) * np.exp(-0.25 * x), 0.10 * x * np.exp(-0.5 * x)], -1
    )


def model(mesh=MESH, degree=3):
    factors = [Diffusion(f"{loading} * h/sqrt(1 + (h/{CAP})**2)") for loading in LOADINGS]
    return RatesModel(Space(mesh, degree, 0.02).project(forward), factors)


def seconds(*works, repeats=5):
    """Each one's least time, after a call that compiles. They take turns, so a busy spell slows all alike."""
    times = np.empty((repeats + 1, len(works)))
    for row in times:
        for k, work in enumerate(works):
            started = time.perf_counter()
            work()
            row[k] = time.perf_counter() - started
    return times[1:].min(axis=0)

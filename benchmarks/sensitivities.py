"""What the whole ladder and all parameters of the swaption cost beside its price, by the adjoint and by bumping."""

import numpy as np

from benchmarks import problem
from benchmarks.problem import EXPIRY, LEAN, SWAPTION, seconds
from hbeta import Space
from solvers import Diffusion, Quotes, RatesModel, Sensitivity, fit_curve, solve

STEPS, PATHS = 20, 2**17
PARAMETERS = {"s1": 0.22, "k1": 0.03, "s2": 0.18, "c2": 0.35, "k2": 0.25, "s3": 0.10, "k3": 0.5, "cap": 0.2}
LOADINGS = ("s1*exp(-k1*x)", "s2*(1 - c2*x)*exp(-k2*x)", "s3*x*exp(-k3*x)")


def _model(quotes):
    space, maturities = Space(problem.MESH, 3, 0.02), np.linspace(0, 20, (quotes or 0) + 1)[1:]
    curve = space.project(problem.forward)
    if quotes:
        curve = fit_curve(Quotes(maturities, problem.integral(maturities) / maturities, "zero")).on(space)
    factors = [Diffusion(f"{loading} * h/sqrt(1 + (h/cap)**2)") for loading in LOADINGS]
    return RatesModel(curve, factors, parameters=PARAMETERS)


def _run(model, words, method="auto"):
    asked = [Sensitivity(f"to {word}", "swaption", word, method=method) for word in words]
    return lambda: solve(model, EXPIRY, STEPS, PATHS, estimates=[SWAPTION], sensitivities=asked, **LEAN)


def run():
    plain, everything = _model(None), ["curve", *PARAMETERS]
    works = {
        "the price alone": _run(plain, []),
        "with 1 parameter": _run(plain, ["s1"]),
        "with 11 hats and 8 parameters": _run(plain, everything),
        "with 80 quotes and 8 parameters": _run(_model(80), everything),
    }
    times = seconds(*works.values())
    for name, time in zip(works, times):
        yield name, f"{time * 1e3:,.0f} ms", f"{time / times[0]:.2f} x the price"
    price, bumped = seconds(works["the price alone"], _run(plain, everything, "differences"), repeats=1)
    yield (
        "11 hats and 8 parameters by central differences",
        f"{bumped * 1e3:,.0f} ms",
        f"{bumped / price:.1f} x the price",
    )

"""Measured orders in time and in space, for each kind of model."""

import numpy as np

from hbeta import Space
from solvers import (
    CreditModel,
    Diffusion,
    Estimate,
    Jumps,
    LossModel,
    RatesModel,
    Rating,
    Variable,
    converge,
    forward_curve,
)

FORWARD, CAPPED = "0.04 - 0.02*exp(-0.4*x)", "h/sqrt(1 + (h/0.2)**2)"
MESH, HORIZON = np.arange(0, 17, 2), 2


def jumps(space):
    sizes = Jumps("uniform", f"0.6*z*exp(-0.3*x)*{CAPPED}", intensity=2, low=-0.5, high=1)
    return RatesModel(
        forward_curve(FORWARD, space), [Diffusion(f"0.3*exp(-0.3*x)*{CAPPED}")], [sizes]
    ), "1e3*rate(1)**2"


def variables(space):
    variance = Variable("v", 1, "1.5*(1 - v)", ["0.5*sqrt(v)", "0.7*sqrt(v)"])
    model = RatesModel(forward_curve(FORWARD, space), [Diffusion("0.02*exp(-0.3*x)*sqrt(v)")], variables=[variance])
    return model, "1e3*rate(1)**2"


def credit(space):
    rating = Rating("A", 0.4, "0.05 + 0.03*exp(-0.5*x)", ["0.5*exp(-0.3*x)*tanh(h - riskfree)"])
    model = CreditModel(forward_curve(FORWARD, space), [Diffusion(0)], ratings=[rating], recovery="market-value")
    return model, "1e2*rate(1, 'A')**2"


def contagion(space):
    surface = forward_curve(f"{FORWARD} + 0.4*(exp(-4*eta) - exp(-4))", space.replace(eta=np.linspace(0, 1, 5)))
    spread = "exp(-0.3*x)*tanh(h - riskfree)"
    return LossModel(surface, [Diffusion(f"0.5*{spread}")], contagion=f"2*z*{spread}"), "10*rate(1, 0.75)**2"


def shown(fit):
    interval = f" ({fit['interval'][0]:.1f} to {fit['interval'][1]:.1f})" if fit["interval"] else ""
    return "-" if fit["order"] is None else f"{fit['order']:.2f}{interval}"


def run():
    for make in (jumps, variables, credit, contagion):
        model, formula = make(Space(MESH, 2))
        wanted, paths = [Estimate("e", HORIZON, formula)], 2**14 if make is contagion else 2**17
        fine = model.on(model.space.replace(degree=4, eta_degree=2))
        study = converge(fine, HORIZON, 2, paths=paths, window=6, estimates=wanted)
        yield f"{make.__name__} in time", f"strong {shown(study.strong)}", f"weak {shown(study.weak['e'])}"
        for axis in ("maturity", "eta") if make is contagion else ("maturity",):
            study = converge(model, HORIZON, 16, refine=axis, paths=256, window=6)
            yield f"{make.__name__} in {axis}, at degree 2", f"strong {shown(study.strong)}", ""

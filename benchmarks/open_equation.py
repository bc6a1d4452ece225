"""What an own drift and a stochastic volatility cost a path and step, beside the derived local volatility."""

from benchmarks import problem
from benchmarks.problem import CAP, EXPIRY, LEAN, LOADINGS, SWAPTION, seconds
from solvers import Diffusion, RatesModel, SpdeModel, Variable, solve

STEPS, PATHS = 40, 2**16


def run():
    local = problem.model()
    volatilities = [f"{loading} * h/sqrt(1 + (h/{CAP})**2)" for loading in LOADINGS]
    written = SpdeModel(local.curve, local.diffusion, drift=" + ".join(f"{s} * I({s})" for s in volatilities))
    variance = Variable("v", 1.2, "1.5*(1 - v)", ["0.55*sqrt(v)", "0.95*sqrt(v)"])
    stochastic = RatesModel(local.curve, [Diffusion("(0.005 + 0.006*x)*exp(-0.3*x)*sqrt(v)")], variables=[variance])
    models = {"local-vol": local, "the same with its drift written out": written, "stochastic volatility": stochastic}
    works = [lambda m=model: solve(m, EXPIRY, STEPS, PATHS, estimates=[SWAPTION], **LEAN) for model in models.values()]
    times = seconds(*works)
    for name, time in zip(models, times):
        yield name, f"{time / STEPS / PATHS * 1e9:,.0f} ns a path and step", f"{time / times[0]:.2f} x local-vol"

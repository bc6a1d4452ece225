"""How the cost grows with paths, steps, cells and threads, and what jumps and tracking add."""

from functools import partial

import numpy as np

from benchmarks import peak, problem, same_scheme
from benchmarks.problem import LEAN, SWAPTION, seconds
from solvers import Case, Diffusion, Jumps, LossModel, RatesModel, solve


def _finer(model, axis):
    vertices = getattr(model.space, axis).vertices
    return model.on(
        model.space.replace(
            **{axis: np.interp(np.arange(10 * len(vertices) - 9) / 10, np.arange(len(vertices)), vertices)}
        )
    )


def run():
    lean, rates = partial(solve, **LEAN), problem.model()
    models = {
        "rates": (rates, 8192),
        "loss": (same_scheme.loss_model(), 512),
        "mortality": (Case.example("mortality").model, 512),
        "credit": (Case.example("ratings").model, 8192),
    }
    for name, (model, paths) in models.items():
        runs = [
            (model, 16, paths),
            (model, 16, 10 * paths),
            (model, 160, paths),
            (_finer(model, "maturity"), 16, paths),
        ]
        base, *more = seconds(*(partial(lean, own, 2, steps, count) for own, steps, count in runs), repeats=3)
        yield (
            f"{name}: ten times the paths, steps, cells",
            f"{base / paths / 16e-9:,.0f} ns a path and step",
            ", ".join(f"{t / base:.1f} x" for t in more),
        )
    pool = LossModel(models["loss"][0].curve, models["loss"][0].diffusion)
    base, more = seconds(*(partial(lean, model, 2, 16, 1024) for model in (pool, _finer(pool, "eta"))), repeats=3)
    yield "loss without contagion: ten times the eta cells", "", f"{more / base:.1f} x"
    jumps = RatesModel(
        rates.curve,
        [Diffusion("0.01*exp(-0.1*x)")],
        [Jumps("normal", "0.008*z*exp(-0.2*x)", intensity=1.5, mean=0.3, sd=1)],
    )
    base, more = seconds(*(partial(lean, model, 5, 20, 2**16) for model in (rates, jumps)))
    yield "jump-diffusion against local-vol", f"{more / 2**16 / 20e-9:,.0f} ns a path and step", f"{more / base:.2f} x"
    usual = partial(solve, rates, 5, 20, estimates=[SWAPTION], maturities=[], discretisation=False)
    runs = [partial(usual, 2**19, threads=threads) for threads in (1, 2)]
    one, two, alone, paired = seconds(*runs, partial(peak.arithmetic, 1), partial(peak.arithmetic, 2), repeats=9)
    yield "local-vol with default diagnostics, one thread", f"{one / 2**19 / 20e-9:,.0f} ns a path and step", ""
    yield "the same on two threads", "", f"{one / two:.2f} x as fast"
    yield "pure arithmetic on two threads", "", f"{alone / paired:.2f} x as fast"
    bare, tracked = seconds(*(partial(usual, 32, threads=1, track=track) for track in (0, 2)))
    yield "tracking Lipschitz constants on 2 paths", f"{1e3 * (tracked - bare):.0f} ms a run", ""

"""A Bermudan swaption under two Gaussian factors to 0.5 bp, against QuantLib's finite differences."""

from functools import partial

import numpy as np
import QuantLib as ql

from benchmarks.problem import LEAN, MESH, forward, integral, model, seconds
from hbeta import Space
from solvers import BermudanSwaption, Case, Diffusion, RatesModel, solve

DATES, END, AIM = list(range(1, 10)), 10, 5e-5
FACTORS = (0.03, 0.007), (0.5, 0.014)


def quantlibs(strike, side="payer", discount=lambda x: np.exp(-integral(x))):
    """Its curve and its Bermudan swaption."""
    today, count, calendar = ql.Date(15, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis), ql.NullCalendar()
    ql.Settings.instance().evaluationDate = today
    dates = [today + ql.Period(k, ql.Months) for k in range(200)]
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, discount(np.arange(200) / 12).tolist(), count))
    index = ql.IborIndex("rate", ql.Period("1Y"), 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, count, curve)
    schedule, kind = ql.Schedule(dates[12 : 12 * END + 1 : 12]), ql.Swap.Payer if side == "payer" else ql.Swap.Receiver
    swap = ql.VanillaSwap(kind, 1, schedule, strike, count, schedule, index, 0, count)
    return curve, ql.Swaption(swap, ql.BermudanExercise([dates[12 * k] for k in DATES]))


def run():
    curve, swaption = quantlibs(0.05)

    def theirs(size):
        swaption.setPricingEngine(ql.FdG2SwaptionEngine(ql.G2(curve, *FACTORS[0], *FACTORS[1], 0), size, size, size))
        return swaption.NPV()

    coarse = RatesModel(
        Space([0, 1, 3, 6, 11, 18]).project(forward), [Diffusion(f"{s}*exp(-{a}*x)") for a, s in FACTORS]
    )
    right = BermudanSwaption("payer", DATES, END, 0.05)

    def ours(paths, seed=0):
        return solve(coarse, 9, 36, paths, seed, estimates=[right], replicates=2, **LEAN).estimates["payer"].mean

    exact = (4 * theirs(200) - theirs(100)) / 3
    sizes = [20, 25, 30, 40, 50, 60, 80, 100]
    misses = [abs(theirs(size) - exact) for size in sizes]
    size = next(size for k, size in enumerate(sizes) if max(misses[k:]) < AIM)
    paths = next(
        2**k for k in range(12, 18) if np.mean([(ours(2**k, seed) - exact) ** 2 for seed in range(20)]) < AIM**2
    )
    own, other = seconds(partial(ours, paths), partial(theirs, size), repeats=3)
    yield f"hbeta, {paths:,} paths and the fit of its rule", f"{1e3 * own:.0f} ms", ""
    yield (
        f"QuantLib, finite differences on {size} by {size} by {size}",
        f"{1e3 * other:.0f} ms",
        f"{other / own:.2g} x hbeta",
    )


def bounds():
    right, lean = BermudanSwaption("payer", DATES, END, 0.05, upper=True), LEAN | {"threads": None}
    gaussian = RatesModel(Space(MESH).project(forward), [Diffusion(f"{s}*exp(-{a}*x)") for a, s in FACTORS])
    models = {
        "two Gaussian factors": gaussian,
        "local-vol": model(),
        "stochastic-vol": Case.example("stochastic-vol").model,
    }
    for name, own in models.items():
        found = solve(own, 9, 36, 2**17, estimates=[right], **lean).estimates["payer"]
        lower, upper, gap = (
            f"{1e4 * v.mean:.2f} +- {1e4 * v.stderr:.2f}" for v in (found, *map(found.details.get, ("upper", "gap")))
        )
        yield f"{name}: {lower} to {upper} bp", f"{gap} bp apart", ""

"""The time to price the swaption to a root-mean-square error of 0.1 bp, with each method at its best settings."""

from functools import partial

import numpy as np

from benchmarks import euler
from benchmarks.problem import LEAN, MESH, PRICE, SWAPTION, model, seconds
from solvers import RatesModel, forward_curve, solve
from solvers.results.canvas import canvas, logarithmic

TARGET, SEEDS = 1e-5, 40
FORWARD = "0.04 - 0.02*exp(-0.4*x) + 0.015*x*exp(-0.3*x)"
#: Mesh, degree and steps for hbeta; steps a year and the number of extrapolated grids for Euler.
OWN = [((0, 1.5, 4, 8, 15), 2, 12), ((0, 1.5, 4, 8, 15), 3, 12), (MESH, 3, 16)]
EULER = [(6, 2), (4, 2), (4, 3), (8, 2)]


def _own(mesh, degree, steps):
    built = model(mesh, degree)
    options = {"estimates": [SWAPTION], "replicates": 2, **LEAN}
    return lambda paths, seed: solve(built, 5, steps, paths, seed, **options).estimates["swaption"].mean


def _errors(price):
    """The error as the paths double, until it is under the target or they are too many."""
    found = {}
    for paths in 2 ** np.arange(10, 18):
        found[int(paths)] = np.sqrt(np.mean([(price(int(paths), seed) - PRICE) ** 2 for seed in range(SEEDS)]))
        if found[paths] < TARGET:
            break
    return found


def _quickest(entries, repeats):
    """By method: the entry that reaches the target soonest, its time to that, and its times by paths."""
    works = [partial(price, paths, 0) for _, _, price, errors in entries for paths in errors]
    times, best = iter(seconds(*works, repeats=repeats)), {}
    for entry in entries:
        name, _, _, errors = entry
        costs, sizes = np.array([next(times) for _ in errors]), np.array(list(errors.values()))
        needed = np.exp(np.interp(-np.log(TARGET), -np.log(sizes[-2:]), np.log(costs[-2:])))
        if name not in best or needed < best[name][1]:
            best[name] = entry, needed, costs
    return best


def run(plot, quick=False):
    """The quick form tries only each method's first setting."""
    # The two Euler kernels give the same numbers, so the faster one measures the errors of both.
    assert abs(euler.price(euler.in_numpy, 4, 256, 0) - euler.price(euler.in_numba, 4, 256, 0)) < 1e-12
    entries = []
    for mesh, degree, steps in OWN[: 1 if quick else None]:
        price = _own(mesh, degree, steps)
        entries.append(("hbeta", f"{len(mesh) - 1} cells of degree {degree}, {steps} steps", price, _errors(price)))
    for per_year, order in EULER[: 1 if quick else None]:
        errors = _errors(partial(euler.price, euler.in_numba, per_year, order=order))
        for name, kernel in (("Euler in numba", euler.in_numba), ("Euler in NumPy", euler.in_numpy)):
            entries.append(
                (
                    name,
                    f"{per_year} steps a year, {order} grids",
                    partial(euler.price, kernel, per_year, order=order),
                    errors,
                )
            )
    entries = [entry for entry in entries if min(entry[3].values()) < TARGET]
    # A few rounds pick each method's setting. The figures need many, since a busy spell can outlast those.
    winners = [entry for entry, *_ in _quickest(entries, 3).values()]
    best = {
        name: (needed, f"{setting}, under {max(errors):,} paths", costs, list(errors.values()))
        for name, ((_, setting, _, errors), needed, costs) in _quickest(winners, 5 if quick else 20).items()
    }
    for name, (needed, setting, *_) in best.items():
        yield f"{name} ({setting})", f"{1e3 * needed:,.0f} ms", f"{needed / best['hbeta'][0]:.1f} x hbeta"
    yield _pseudo_random(best["hbeta"][0])
    plain = RatesModel(forward_curve(FORWARD), model().diffusion)
    # How many paths it ends with depends on the seed.
    call = partial(solve, plain, 5, estimates=[SWAPTION], tolerance=TARGET, threads=1)
    taken = seconds(*(partial(call, seed=seed) for seed in range(2 if quick else 5)), repeats=1).mean()
    ratio = best["Euler in numba"][0] / taken
    yield (
        "hbeta with a tolerance and no other setting",
        f"{1e3 * taken:,.0f} ms",
        f"Euler in numba is {ratio:.2g} x that",
    )
    with canvas(1, plot) as (_, (ax,)):
        for name, (*_, costs, sizes) in best.items():
            ax.plot(costs, 1e4 * np.array(sizes), "o-", label=name)
        ax.axhline(1e4 * TARGET, color="grey", linewidth=0.8)
        ax.set(xlabel="seconds on one core", ylabel="root-mean-square error (bp)", title="The local-vol swaption")
        logarithmic(ax)
        ax.legend()


def _pseudo_random(own):
    price = partial(euler.price, euler.in_numba, 8, 4096, sobol=False)
    needed = np.var([price(seed) for seed in range(200)]) / TARGET**2 * seconds(partial(price, 0))[0]
    return (
        "Euler in numba, pseudo-random (extrapolated from 4,096 paths)",
        f"{needed:,.0f} s",
        f"{needed / own:,.0f} x hbeta",
    )

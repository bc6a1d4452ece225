"""converge(): errors and orders as the steps, the mesh or the degree are refined."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hbeta import Space
from hbeta.arrays import Array
from hbeta.element import MAX_DEGREE
from hbeta.errors import InputError, choice, real, whole
from solvers.compiled.memory import plain
from solvers.engine.assemble import case_of
from solvers.engine.memory import require_memory
from solvers.engine.options import Progress
from solvers.engine.schedule import clear_of_the_end
from solvers.engine.settings import Settings
from solvers.engine.tally import jackknife
from solvers.equation.model import Model, for_one_run
from solvers.formulas.parse import Coefficient, parse, variables
from solvers.formulas.tree import value
from solvers.noise.noise import Noise
from solvers.studies.convergence_report import Study
from solvers.studies.distance import Probe, squared_distances
from solvers.studies.hierarchy import Compare, Hierarchy
from solvers.studies.orders import assess
from solvers.studies.pilot import first_guess
from solvers.studies.refinement import finer_grid, finer_space, halved

REFINEMENTS = ("time", "space", "degree", "maturity", "eta")


def converge(
    model: Model,
    horizon: float,
    steps: Any = None,
    *,
    refine: str = "time",
    levels: int = 4,
    window: float | None = None,
    exact: Mapping[str, float] | None = None,
    solution: Coefficient | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Study:
    """Runs `levels` discretisations on the same paths. The model as given is the coarsest.

    refine: "time" or "space" halves every step or cell ("maturity" and "eta" halve one axis); "degree" adds one.
    window: strong errors are measured on maturities up to this, at the horizon.
    exact: true values of estimates, by name. solution: the true state, a formula in t, x, eta and W1, W2, ...; a
    Python function may also take `times` and `brownian`, the whole path as (times, factors, paths).
    Without them a level's error is its difference from the next. Other keywords are those of `solve`.
    """
    refine, levels = choice(refine, "refine", REFINEMENTS), whole(levels, "levels", 2, 12)
    hierarchy = Hierarchy(first_guess(for_one_run(model), Settings(horizon, steps, **settings)))
    model = hierarchy.base.model
    names = list(hierarchy.base.schedule.legs)
    exact = {
        choice(name, "The name of an exact value", names): real(x, f"exact {name}") for name, x in (exact or {}).items()
    }
    _add_levels(hierarchy, model, refine, levels)
    window = _window(hierarchy, window)
    hierarchy.run(threads, progress, _comparison(hierarchy, window, solution))
    rows: list[dict[str, Any]] = [
        {
            "steps": len(level.schedule.grid) - 1,
            "cells": level.model.space.maturity.cells,
            "degree": level.model.space.degree,
            "unknowns": level.model.space.size,
            "seconds": seconds,
            "strong": None,
            "sup": None,
            "weak": {},
        }
        for level, seconds in zip(hierarchy.levels, hierarchy.seconds)
    ]
    summary = {"refine": refine, "window": window, "levels": rows, **_strong(hierarchy, rows, solution is not None)}
    scheme = hierarchy.base.scheme
    summary["weak"] = {
        name: _weak(hierarchy, rows, k, name, exact.get(name), scheme.weak_order if refine == "time" else None)
        for k, name in enumerate(names)
    }
    declared = {"weak": scheme.weak_order, "strong": scheme.strong_order} if refine == "time" else None
    if declared and (order := summary["strong"]["order"]) is not None and order < 0.25:
        hierarchy.warnings.append(
            f"The strong order is {order:.2f}, so the steps are not what sets these errors. Transport projects the "
            "curve in every step, and on a coarse mesh that error can grow with their number: refine the mesh first. "
            "Defaults and losses that fall in different steps also converge slowly."
        )
    return Study(summary | {"declared": declared, "warnings": hierarchy.warnings, "settings": case_of(hierarchy.base)})


def _add_levels(hierarchy: Hierarchy, model: Model, refine: str, levels: int) -> None:
    if refine == "degree" and model.space.degree + levels - 1 > MAX_DEGREE:
        raise InputError(
            f"{levels} levels from degree {model.space.degree} pass degree {MAX_DEGREE}. Start lower, or use fewer."
        )
    grids, models = [hierarchy.grid] * (levels - 1), [model] * (levels - 1)
    if refine == "time":
        grids = [finer_grid(hierarchy.grid, k) for k in range(1, levels)]
    elif refine == "degree":
        raised = ["degree", "eta_degree"] if model.space.eta and "eta" in model.refinable else ["degree"]
        models = [
            model.on(model.space.replace(**dict.fromkeys(raised, model.space.degree + k))) for k in range(1, levels)
        ]
    else:
        axes = ("maturity", "eta") if refine == "space" else (refine,)
        spaces = [finer_space(model, k, axes) for k in range(1, levels)]
        require_memory(model._unknowns() * spaces[-1].size // model.space.size)
        models = [model.on(space) for space in spaces]
    for each, grid in zip(models, grids):
        hierarchy.add(each, grid)


def _window(hierarchy: Hierarchy, given: float | None) -> float:
    axis, horizon = hierarchy.base.system.layout.axis, hierarchy.base.settings.horizon
    clear = clear_of_the_end(axis, horizon)
    if given is None:
        window = float(axis.vertices[max(int(np.searchsorted(axis.vertices, clear, side="right")) - 1, 1)])
    else:
        window = real(given, "window", above=0, most=axis.end)
    if window > clear:
        hierarchy.warnings.append(
            f"The window reaches {window:g}, near or past the kink that has moved in from the mesh's end to "
            f"{axis.end - horizon:g}. It lowers the orders in space. Shorten the window or lengthen the mesh."
        )
    return window


def _comparison(hierarchy: Hierarchy, window: float, solution: Coefficient | None) -> Compare:
    finest = hierarchy.levels[-1].model.space
    if solution is not None:
        axes = {axis.name: halved(axis.vertices) for axis in (finest.maturity, finest.eta) if axis}
        finest = finest.replace(degree=MAX_DEGREE, eta_degree=MAX_DEGREE, **axes)
        true_curves, true_probe = _exact_curves(hierarchy, finest, solution), Probe(finest, finest, window)
    probes = [Probe(level.model.space, finest, window) for level in hierarchy.levels]

    def compare(noise: Noise) -> Callable[[int, Array], Array]:
        reference = [] if solution is None else [true_probe(true_curves(noise))]

        def measure(level: int, curves: Array) -> Array:
            mine = probes[level](curves)
            squares = squared_distances(mine, reference[0]) if reference else np.zeros((2, noise.size))
            if solution is None:
                reference[:] = [mine]
            return squares

        return measure

    return compare


def _exact_curves(hierarchy: Hierarchy, space: Space, solution: Coefficient) -> Callable[[Noise], Array]:
    system, horizon = hierarchy.base.system, hierarchy.base.settings.horizon
    if len(system.tracked.labels) > 1:
        raise InputError("An exact solution is one curve or surface, and this model has several curves. Leave it out.")
    motions = [f"W{k + 1}" for k in range(system.motions)]
    words = ["t", "x", "eta", *motions] if space.eta else ["t", "x", *motions]
    if callable(solution):
        words += ["times", "brownian"]
    tree = parse(solution, variables(*words), "solution")
    fixed = {"t": horizon, "x": space.maturity.nodes[:, None], "eta": space.eta and space.eta.nodes[:, None, None]}

    def curves(noise: Noise) -> Array:
        path = np.array([noise.brownian(0, t, slice(None)) for t in noise.sampler.times])
        values = value(tree, times=noise.sampler.times, brownian=path, **fixed, **dict(zip(motions, path[-1])))
        if not np.isfinite(values).all():
            raise InputError("The exact solution is not finite on the whole mesh. Check its formula.")
        return plain(
            values, (system.tracked.rows.stop if not space.eta else space.eta.size, space.maturity.size, noise.size)
        )

    return curves


def _strong(hierarchy: Hierarchy, rows: list[dict[str, Any]], exact: bool) -> dict[str, Any]:
    first = 0 if exact else 1
    errors, samples = (
        np.sqrt(np.maximum(part[first:], 0)) for part in (hierarchy.compared.mean, hierarchy.compared.left_out())
    )
    finest = hierarchy.levels[-1].model
    scale = np.abs(finest.curve.coefficients).max() + 1e-3
    rounding = (1e-14 * scale * finest.space.maturity.size * finest.space.degree, 1e-13 * scale)
    fits = {}
    for k, key in enumerate(("strong", "sup")):
        entries, fit = assess(errors[:, k], samples[:, k], rounding[k])
        fits[key] = fit | {"against": "exact" if exact else "next level"}
        for row, entry in zip(rows, entries):
            row[key] = entry
    return fits


def _weak(
    hierarchy: Hierarchy, rows: list[dict[str, Any]], k: int, name: str, exact: float | None, order: float | None
) -> dict[str, Any]:
    means, samples = hierarchy.values.mean[:, k], hierarchy.values.left_out()[:, k]
    gaps = [part[:-1] - part[1:] if exact is None else part - exact for part in (means, samples)]
    entries, fit = assess(gaps[0], gaps[1], 1e-13 * np.abs(means).max())
    for level, row in enumerate(rows):
        error = entries[level] if level < len(entries) else None
        row["weak"][name] = {
            "mean": means[level],
            "mean_stderr": jackknife(samples[level]),
            **(error or {"error": None}),
        }
    order, richardson = order or fit["order"], None
    if order is not None and order > 0.25:
        mean, spread = (part[-1] + (part[-1] - part[-2]) / (2**order - 1) for part in (means, samples))
        richardson = {"mean": mean, "stderr": jackknife(spread), "order": order}
    return fit | {"against": "next level" if exact is None else "exact", "richardson": richardson}

"""Estimates with their standard errors, from a run's totals."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import stdtrit

from hbeta.arrays import Array
from solvers.engine.simulation import ESTIMATE_SAMPLE, Simulation
from solvers.engine.tails import Tails
from solvers.engine.tally import jackknife
from solvers.engine.totals import Totals
from solvers.equation.estimate import Quantity
from solvers.equation.model import Model
from solvers.results.value import Value

#: A price is not known more closely than this, whatever its standard error.
_ROUNDING = 1e-10
#: Controls can take away all the noise. Today's prices, on which they rest, are good to about this.
_KNOWN = 1e-9


def value_of(mean: float, stderr: float, freedom: float) -> Value:
    if not np.isfinite(stderr) or not np.isfinite(mean):
        return Value(float(mean), None, None)
    half = float(stdtrit(freedom, 0.975) * stderr)
    return Value(float(mean), float(stderr), (float(mean - half), float(mean + half)))


def estimates_of(
    simulation: Simulation, totals: Totals, discretisation: Mapping[str, float | None]
) -> tuple[dict[str, Value], list[str]]:
    """The estimates, and warnings about their standard errors."""
    if not simulation.plan.schedule.legs:
        return {}, []
    moments = totals.tally.over_paths("legs", simulation.sampler.replicates)
    means, left_out = moments.mean, moments.left_out()
    errors, freedom = jackknife(left_out), left_out.shape[-1] - 1
    independent = not len(simulation.sampler.table)
    if independent:
        errors = moments.sd / np.sqrt(simulation.plan.paths)
    tails = Tails(simulation, totals.samples["legs"].read(0, ESTIMATE_SAMPLE))
    found, warnings = {}, []
    for quantity in simulation.plan.settings.estimates:
        rows, measured = simulation.plan.schedule.legs[quantity.name], discretisation.get(quantity.name)
        floors = np.array([tails.floor(row, errors[row]) for row in rows])
        stderr = np.maximum(errors[rows[0]], np.abs(floors[0]))
        if (plain := simulation.plan.schedule.plain[quantity.name]) != rows[0] and (
            errors[plain] or tails.floor(plain, 0)
        ):
            stderr = np.maximum(stderr, _KNOWN)
        value = value_of(means[rows[0]], stderr, simulation.plan.paths - 1 if independent else freedom)
        doubt = 3 * np.nan_to_num(stderr) + (measured or 0) + _ROUNDING
        details = details_of(quantity, simulation.plan.model, means[rows], left_out[rows], floors, doubt)
        found[quantity.name] = dataclasses.replace(value, details=details, discretisation=measured)
        warnings += [] if stderr == _KNOWN else tails.warnings(quantity.name, rows[0], errors[rows[0]])
        warnings += quantity._warnings(simulation.plan.model)
    return found, warnings


def profiles_of(simulation: Simulation, totals: Totals) -> dict[str, Any]:
    """The figures by date of the estimates that have any."""
    plan, found = simulation.plan, {}
    if plan.schedule.legs:
        moments = totals.tally.over_paths("legs", simulation.sampler.replicates)
        means, stderrs, sample = moments.mean, moments.stderr, totals.samples["legs"].read(0, ESTIMATE_SAMPLE)
    for quantity in plan.settings.estimates:
        rows = slice((own := plan.schedule.legs[quantity.name]).start, own.stop)
        found[quantity.name] = quantity._profile(means[rows], stderrs[rows], sample[:, rows], plan.settings.horizon)
    return {name: profile for name, profile in found.items() if profile}


def details_of(
    quantity: Quantity, model: Model, means: Array, left_out: Array, floors: Array, doubt: float
) -> dict[str, Value]:
    """A figure that would not exist at a price lower by `doubt` is decided by that error, and is left out."""
    figures = quantity.figures(means, model)
    if not figures:
        return {}
    samples = [quantity.figures(column, model) for column in left_out.T]
    lower, moved = (
        quantity.figures(means - doubt * np.eye(len(means))[0], model),
        quantity.figures(means + floors, model),
    )
    details = {}
    for name, figure in figures.items():
        spread = np.maximum(jackknife(np.array([sample[name] for sample in samples])), abs(moved[name] - figure))
        details[name] = value_of(math.nan if math.isnan(lower[name]) else figure, float(spread), len(samples) - 1)
    return details

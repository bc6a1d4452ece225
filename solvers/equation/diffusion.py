"""Wiener noise, as users describe it."""

from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, real, within
from solvers.equation.system import Driver, System
from solvers.flows.factor import Factor
from solvers.flows.fields import Field
from solvers.flows.random_field import expand
from solvers.formulas.algebra import vanishes
from solvers.formulas.breaks import Known, Line
from solvers.formulas.parse import Coefficient, function_of
from solvers.formulas.tree import python


@dataclass(frozen=True)
class Diffusion:
    """One Brownian factor or, with a `correlation` between the maturities x and y, a whole random field.

    The field is expanded in factors until they hold `share` of its variance. The drift is derived from the
    volatility and the market price of risk; it is never given.
    """

    volatility: Coefficient
    price_of_risk: Coefficient | None = None
    correlation: Coefficient | None = None
    share: float = 0.9999


def add_diffusion(system: System, diffusion: Diffusion, label: str, fields: list[Field], price: Field | None) -> None:
    """Adds the factors that move each field's curves. A factor that moves nothing still takes its Brownian motion."""
    with within(label):
        given = diffusion.correlation
        correlation = None if given is None else function_of(given, "correlation", "x", "y")
    system.drivers.append(Driver(fields, correlation=correlation.tree if correlation else None))
    fields = [field for field in fields if not vanishes(field.tree)] or fields[:1]
    if correlation is None:
        system.factors.append(Factor(system.motions, fields, price))
        system.wiener.append(system.factors[-1:])
        return
    if price:
        raise InputError(
            f"{label} is a random field, which has many factors, so one price_of_risk is ambiguous. "
            "Put the priced risk in a factor of its own."
        )
    axis = system.layout.axis

    def variance(x: Array) -> Array:
        values = np.concatenate([field.at(0.0)(system.start())[..., 0] for field in fields])
        return np.asarray(np.nan_to_num((axis.values(x) @ values.T) ** 2, posinf=0).mean(axis=1))

    with within(label):
        share = real(diffusion.share, "share", above=0, most=1)
        expansion = expand(correlation, axis.end, variance, share)
    # The profiles break where the correlation does.
    breaks = np.zeros(0) if correlation.tree.opaque else Line(correlation.tree, "x", 0, axis.end, {}).standing
    for profile in expansion.profiles:
        shape = python(Known(profile, {"x": breaks}, steps=True), "x")
        scaled = [field.like(shape * field.tree) for field in fields]
        system.factors.append(Factor(system.motions, scaled))
    system.wiener.append(system.factors[-len(expansion.profiles) :])
    kept = f"{label}: {len(expansion.profiles)} factors hold {expansion.share:.4%} of the random field's variance"
    if expansion.share < share - 1e-9:
        system.warnings.append(
            f"{kept}, short of the {share:.4%} asked for. Option prices are too low by up to as much."
        )
    else:
        system.notes.append(f"{kept}.")
    if expansion.rough:
        system.warnings.append(
            f"{label}: the correlation has a kink where x = y, so the field's sample curves lie outside H_beta. Norms "
            "will grow as the mesh is refined. A smooth kernel such as exp(-((x - y)/4)**2) avoids this."
        )

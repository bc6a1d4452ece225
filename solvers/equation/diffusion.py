"""Wiener noise, as users describe it."""

from dataclasses import dataclass, replace

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, real, within
from solvers.equation.system import Driver, System
from solvers.flows.factor import Factor
from solvers.flows.fields import PLACED, Field
from solvers.flows.random_field import Expansion, expand
from solvers.formulas.algebra import separate, terms, vanishes
from solvers.formulas.breaks import Known, Line
from solvers.formulas.parse import Coefficient, Formula, Parameters, Words, parse
from solvers.formulas.tree import python, total, value


@dataclass(frozen=True)
class Diffusion:
    """One Brownian factor or, with a `correlation` between the maturities x and y, a whole random field.

    On a surface the correlation may also read the two levels eta and eta2. The field is expanded in factors until they
    hold `share` of its variance, and its price of risk may read x and eta. The drift is derived from the volatility and
    the market price of risk.
    """

    volatility: Coefficient
    price_of_risk: Coefficient | None = None
    correlation: Coefficient | None = None
    share: float = 0.9999


def add_diffusion(
    system: System,
    diffusion: Diffusion,
    label: str,
    fields: list[Field],
    price: Field | None,
    parameters: Parameters = (),
) -> None:
    """Adds the factors that move each field's curves. A factor that moves nothing still takes its Brownian motion."""
    with within(label):
        correlation = _correlation(system, diffusion.correlation, parameters)
    system.drivers.append(Driver(fields, correlation=correlation.tree if correlation else None, price=price))
    fields = [field for field in fields if not vanishes(field.tree)] or fields[:1]
    if correlation is None:
        system.factors.append(Factor(system.motions, fields, price, derived=system.derived))
        system.wiener.append(system.factors[-1:])
        return
    axis, across = system.layout.axis, system.tracked.space.eta if "eta" in correlation.words else None

    def variance(x: Array, eta: Array | None = None) -> Array:
        values = np.concatenate([field.at(0.0)(system.start())[..., 0] for field in fields])
        if across:
            here = (across.values(eta).toarray() * (axis.values(x) @ values.T)).sum(axis=1)
            return np.asarray(np.nan_to_num(here**2, posinf=0))
        return np.asarray(np.nan_to_num((axis.values(x) @ values.T) ** 2, posinf=0).mean(axis=1))

    with within(label):
        share = real(diffusion.share, "share", above=0, most=1)
        expansion = expand(correlation, axis.end, (across.start, across.end) if across else None, variance, share)
    # The profiles break where the correlation does.
    breaks = np.zeros(0) if correlation.tree.opaque else Line(correlation.tree, "x", 0, axis.end, {}).standing
    words, knots = (("x", "eta"), {"eta": np.zeros(0)}) if across else (("x",), {})
    prices = _prices_of_risk(system, label, price, expansion) if price and not vanishes(price.tree) else None
    for k, profile in enumerate(expansion.profiles):
        shape = python(Known(profile, {"x": breaks, **knots}, steps=True), *words)
        scaled = [field.like(shape * field.tree) for field in fields]
        system.factors.append(Factor(system.motions, scaled, prices[k] if prices else None, derived=system.derived))
    system.wiener.append(system.factors[-len(expansion.profiles) :])
    system.drivers[-1] = replace(system.drivers[-1], rough=expansion.rough)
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


def _correlation(system: System, given: Coefficient | None, parameters: Parameters) -> Formula | None:
    """It takes the levels only if it reads them."""
    if given is None:
        return None
    levels = ("eta", "eta2") if system.tracked.space.eta else ()
    tree = parse(given, Words(("x", "y", *levels), {}, parameters, levels), "correlation")
    return Formula(tree, ("x", "y", *levels) if tree.names & set(levels) else ("x", "y"))


def _prices_of_risk(system: System, label: str, price: Field, expansion: Expansion) -> list[Field]:
    """Each factor's. Together they add sigma(x) m(x) to the drift, as far as the kept factors span m."""
    place = dict(zip(("x", "eta"), expansion.points))
    parts = [separate(term * sign, lambda node: bool(node.names & PLACED)) for term, sign in terms(price.tree)]
    if stray := sorted({word for _, shape in parts for word in shape.names} - set(place)):
        raise InputError(
            f"{price.label} mixes {stray[0]} with the place on the curve. A field's price of risk must be a shape in "
            f"{' and '.join(place)} times a formula in t and the state, or a sum of such terms."
        )
    scope = price.scope.for_numbers()
    shapes = np.array([value(shape, **place) + 0 * expansion.points[0] for _, shape in parts])
    if not np.isfinite(shapes).all():
        raise InputError(f"{price.label} is not finite on the whole mesh. Check the formula.")
    thetas = expansion.loadings @ shapes.T
    missed = shapes - thetas.T @ np.array([profile(*expansion.points) for profile in expansion.profiles])
    share = np.sqrt((missed**2 @ expansion.weights) / (shapes**2 @ expansion.weights + 1e-300)).max()
    found = [
        Field(total([level * own for (level, _), own in zip(parts, row.tolist())]), scope, price.label)
        for row in thetas
    ]
    size = np.linalg.norm([field.number(system.start(), 1e-9 * system.horizon)[0] for field in found])
    said = (
        f"{label}: the factors' prices of risk have length {size:.3g} at t = 0, and miss {share:.2%} of the given one"
    )
    if share > 0.02:
        system.warnings.append(f"{said}. Raise share, or give a price of risk that is as smooth as the correlation.")
    else:
        system.notes.append(f"{said}.")
    return found

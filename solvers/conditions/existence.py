"""What the existence theorem asks of each coefficient. But for smoothness these are measurements, not proofs."""

import dataclasses
import math
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError
from solvers.conditions import cones
from solvers.conditions.growth import SLACK, along_rays, lifted, oscillating, typical_mark, typical_time
from solvers.conditions.initial_norm import initial_flags
from solvers.conditions.large_jumps import has_exponential_moment, is_bounded_in_the_mark
from solvers.conditions.lipschitz import Norms, sizes
from solvers.conditions.membership import largest_beta, roughness
from solvers.conditions.other_terms import other_terms
from solvers.conditions.probe import on_axis
from solvers.conditions.proof import values_at
from solvers.conditions.smoothness import smoothness
from solvers.conditions.today import FARTHEST
from solvers.equation.system import Driver, System
from solvers.flows.fields import Field
from solvers.flows.state import State
from solvers.formulas.tree import Node, name

#: The exponent of |h| that each may grow with. Jumps may grow like a logarithm.
ALLOWED = {"volatility": 0.5, "jumps": 0.0}
_OSCILLATING = (
    "Any psi(x) f(h(x)) grows like the norm along curves that oscillate ever faster, even if f is capped, so it breaks "
    "the letter of the growth bound (Tappe (5.4), (5.9)). That is not flagged: with f and f' bounded and psi "
    "integrable, the drift still grows only linearly, which is enough for a solution that does not explode."
)
_NO_MOMENT = (
    "has large jumps without the exponential moment that Tappe's (5.11) and (7.3) ask for. Cap the size and the price "
    "of risk in z, as with tanh(z), or use a law with thinner tails."
)
_UNBOUNDED = "grows without bound with the {0}, and on a surface it must be bounded (Schmidt and Tappe (A7)). Cap it."
#: Above the rate at which other curves are taken, so that a spread of zero hides no coefficient.
_RISKY_RATE = 0.05


def existence(system: System) -> dict[str, Any]:
    norms, t = Norms(system), 1e-9 * system.horizon
    with np.errstate(all="ignore"):
        found = [_measure(system, norms, driver) for driver in system.drivers if driver.declared]
        others, start = other_terms(system, norms), system.start()
        squares = sum((norms.coordinates(c, True)[:, 0] ** 2).sum() for c in system.volatilities(start, t))
        of_today = initial_flags(system)
    notes = [note for entry in others for note in entry["notes"]]
    if any((entry["growth_oscillating"] or 0) > entry["growth_allowed"] + 0.2 > entry["growth"] for entry in found):
        notes.insert(0, _OSCILLATING)
    # A volatility that does not vanish far out lies outside the space, but may well have a finite norm.
    infinite = any(entry["norm_infinite"] for entry in found if "second_moment" not in entry)
    return {
        "beta_prime": system.tracked.space.beta_prime,
        "hilbert_schmidt": math.inf if infinite else math.sqrt(squares),
        "starts_in_space": not of_today,
        "coefficients": found,
        "others": others,
        "flags": [*(flag for entry in (*found, *others) for flag in entry["flags"]), *of_today],
        "notes": notes,
    }


def _measure(system: System, norms: Norms, driver: Driver) -> dict[str, Any]:
    label, prime = "; ".join(field.label for field in driver.fields[:3]), system.tracked.space.beta_prime
    whole, driver = driver, dataclasses.replace(driver, fields=[driver.felt[0]]) if driver.felt else driver
    largest = min(_largest_beta(system, driver, field) for field in driver.fields)
    growth, allowed = along_rays(system, norms, driver), ALLOWED["jumps" if driver.support else "volatility"]
    lipschitz, smooth = smoothness(system, driver)
    rough = next(filter(None, (_roughness(system, driver, field) for field in driver.fields)), None)
    if driver.rough:
        rough = "has a correlation with a kink where x = y, which makes the field's norm infinite"
    in_space = False if rough else None if math.isnan(largest) else largest > prime
    entry = {
        "of": label,
        "largest_beta": largest,
        "in_space": in_space,
        "norm_infinite": bool(rough) or 0 <= largest <= prime,
        "growth": growth,
        "growth_oscillating": oscillating(system, driver),
        "growth_allowed": allowed,
        "lipschitz": lipschitz,
        "smooth": smooth,
    }
    if driver.marks:
        squares = [
            (w, (norms.coordinates(c, True)[:, 0] ** 2).sum())
            for w, c in sizes(whole, system.start(), typical_time(system, driver))
        ]
        entry |= {"second_moment": sum(w * s for w, s in squares), "fourth_moment": sum(w * s * s for w, s in squares)}
    numbers = ("5.7", "5.9") if driver.support else ("5.2", "5.4")
    flags = {
        f"{rough}, so it lies outside H_beta', which Tappe's Theorem 5.1 needs.": bool(rough),
        "does not vanish at infinite maturity (Tappe, section 5). Damp it, as with exp(-0.1*x).": largest < 0,
        f"lies in H_beta' only for beta' under {largest:.3g}, and beta' is {prime:g} (Tappe, section 5). "
        "Lower beta, or damp it faster.": 0 <= largest <= prime,
        f"grows like the norm of the curve to the power {growth:.2g}, where {'1/2' if allowed else 'a logarithm'} is "
        f"allowed (Tappe ({numbers[1]})), so the solution may explode. Cap it, as in h/sqrt(1 + (h/0.2)**2).": growth
        > allowed + SLACK,
        f"is not Lipschitz (Tappe ({numbers[0]})): it steps, or a root, log or divisor reaches zero.": lipschitz
        == "fails",
        "is not twice differentiable in the curve, which Tappe's Theorem 6.4 assumes.": smooth == "fails" != lipschitz,
    }
    if driver.law and driver.derived:
        has_moment = has_exponential_moment(system, norms, driver)
        entry["exponential_moment"] = "holds" if has_moment else "fails"
        flags[_NO_MOMENT] = not has_moment
    if system.tracked.space.eta and driver.derived:
        bounded = growth <= SLACK and is_bounded_in_the_mark(system, norms, driver)
        entry["bounded"] = "holds" if bounded else "fails"
        flags[_UNBOUNDED.format("curve" if growth > SLACK else "mark")] = not bounded
    return entry | {"flags": [f"{label} {text}" for text, raised in flags.items() if raised]}


def _roughness(system: System, driver: Driver, field: Field) -> str | None:
    """Say where the field steps or has a cusp that makes its norm infinite. A fit to its decay cannot see either."""
    end = system.layout.axis.end
    line = field.scope.line(field.tree, "x", 0, end if field.tree.opaque else FARTHEST)
    breaks = line.breaks if line else np.zeros(0)
    times = driver.dates or field.scope.sample_times(field.tree).tolist()
    for t in times[:1] if field.timeless else times:

        def along(x: Array, t: float = t) -> Array:
            # An axis starts at zero.
            found = _along(system, driver, field, np.union1d([0], x), t)
            return np.zeros((1, len(x))) if found is None else found[:, -len(x) :]

        if found := roughness(along, 0, max([end, *(1.1 * breaks)]), breaks):
            return found.described("maturity")
    return _roughness_in_eta(system, driver, field)


def _roughness_in_eta(system: System, driver: Driver, field: Field) -> str | None:
    """Of a formula, with the surface level in eta."""
    levels = field.scope.eta
    if levels is None or field.tree.opaque or not field.tree.names & {"eta", "age"}:
        return None
    part = cones.parts(dataclasses.replace(driver, fields=[field]), cones.RATES, system.horizon)[-1]
    places: dict[Node, Any] = {variable: own.plain()[0] for variable, own in part.domain(part.change).items()}
    places |= {part.level: _RISKY_RATE, name("t"): typical_time(system, driver), cones.Z: typical_mark(driver)}
    places[cones.X] = np.linspace(0, system.layout.axis.end, 5)[:, None]

    def along(eta: Array) -> Array:
        return np.broadcast_to(values_at(part.change, places | {name("eta"): eta}), (5, len(eta)))

    line = field.scope.line(field.tree, "eta", levels[0], levels[-1])
    found = roughness(along, levels[0], levels[-1], line.breaks if line else np.zeros(0))
    return found.described("eta") if found else None


def _along(system: System, driver: Driver, field: Field, x: Array, t: float) -> Array | None:
    """(curves, maturities) on a positive curve, or None if the field needs the mesh's own nodes."""
    field = on_axis(field, Axis("maturity", x, 1, 0.0, True))
    curves = lifted(system) @ system.layout.axis.values(x).T
    try:
        state = State.repeat(field.scope.layout, field.scope.layout.initial(curves))
        return field.at(t)(state, None, typical_mark(driver))[..., 0]
    except InputError:
        return None


def _largest_beta(system: System, driver: Driver, field: Field) -> float:
    """Twice the rate of decay, from a fit of x^b exp(-a x) far out. It is -1 if the field does not vanish."""
    x = np.append(0, np.geomspace(0.01, FARTHEST, 1500))
    if (found := _along(system, driver, field, x, typical_time(system, driver))) is None:
        return math.nan
    return largest_beta(x, np.abs(found).max(axis=0), floor=1e-200, abruptly=1e-100)

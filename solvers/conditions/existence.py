"""What the existence theorem asks of each coefficient. But for smoothness these are measurements, not proofs."""

import dataclasses
import math
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError
from solvers.conditions.growth import SLACK, along_rays, lifted, oscillating, typical_mark, typical_time
from solvers.conditions.lipschitz import Norms, sizes
from solvers.conditions.other_terms import other_terms
from solvers.conditions.probe import on_axis
from solvers.conditions.smoothness import smoothness
from solvers.equation.system import Driver, System
from solvers.flows.fields import Field
from solvers.flows.state import State

#: The exponent of |h| that each may grow with. Jumps may grow like a logarithm.
ALLOWED = {"volatility": 0.5, "jumps": 0.0}
_OSCILLATING = (
    "Any psi(x) f(h(x)) grows like the norm along curves that oscillate ever faster, even if f is capped, so it breaks "
    "the letter of the growth bound (Tappe (5.4), (5.9)). That is not flagged: with f and f' bounded and psi "
    "integrable, the drift still grows only linearly, which is enough for a solution that does not explode."
)


def existence(system: System) -> dict[str, Any]:
    norms, t = Norms(system), 1e-9 * system.horizon
    with np.errstate(all="ignore"):
        found = [_measure(system, norms, driver) for driver in system.drivers if driver.declared]
        others, start = other_terms(system, norms), system.start()
        squares = sum((norms.coordinates(c, True)[:, 0] ** 2).sum() for c in system.volatilities(start, t))
    notes = [note for entry in others for note in entry["notes"]]
    if any((entry["growth_oscillating"] or 0) > entry["growth_allowed"] + 0.2 > entry["growth"] for entry in found):
        notes.insert(0, _OSCILLATING)
    return {
        "beta_prime": system.tracked.space.beta_prime,
        "hilbert_schmidt": math.sqrt(squares),
        "coefficients": found,
        "others": others,
        "flags": [flag for entry in (*found, *others) for flag in entry["flags"]],
        "notes": notes,
    }


def _measure(system: System, norms: Norms, driver: Driver) -> dict[str, Any]:
    label, prime = "; ".join(field.label for field in driver.fields[:3]), system.tracked.space.beta_prime
    whole, driver = driver, dataclasses.replace(driver, fields=[driver.felt[0]]) if driver.felt else driver
    largest = min(_largest_beta(system, driver, field) for field in driver.fields)
    growth, allowed = along_rays(system, norms, driver), ALLOWED["jumps" if driver.support else "volatility"]
    lipschitz, smooth = smoothness(system, driver)
    step = next(filter(None, (_step_in_maturity(system, driver, field) for field in driver.fields)), 0.0)
    in_space = False if step else None if math.isnan(largest) else largest > prime
    entry = {
        "of": label,
        "largest_beta": largest,
        "in_space": in_space,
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
        f"steps at maturity {step:g}, so it lies outside H_beta', which Tappe's Theorem 5.1 needs.": step > 0,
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
    return entry | {"flags": [f"{label} {text}" for text, raised in flags.items() if raised]}


def _step_in_maturity(system: System, driver: Driver, field: Field) -> float:
    """The first break at which the field's value jumps, or 0. A fit to its decay cannot see one."""
    line = field.scope.line(field.tree, "x", 0, system.layout.axis.end if field.tree.opaque else 3000)
    if line is None or not len(line.breaks):
        return 0.0
    breaks = line.breaks[:200]
    x = np.append(0, np.outer(breaks, [1 - 1e-9, 1 + 1e-9]))
    for t in driver.dates or field.scope.sample_times(field.tree).tolist():
        values = _along(system, driver, field, x, t)
        if values is not None and (jumps := np.abs(values[:, 2::2] - values[:, 1::2]).max(axis=0) > 1e-7).any():
            return float(breaks[jumps.argmax()])
    return 0.0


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
    x = np.append(0, np.geomspace(0.01, 3000, 1500))
    if (found := _along(system, driver, field, x, typical_time(system, driver))) is None:
        return math.nan
    values = np.abs(found).max(axis=0)
    known = np.isfinite(values)
    x, envelope = x[known], np.maximum.accumulate(values[known][::-1])[::-1]
    alive = int(np.count_nonzero(envelope > 1e-200))
    if alive < len(x) and (alive < 400 or envelope[alive - 1] > 1e-100):
        return math.inf
    at = [alive - 260, alive - 130, alive - 1]
    decay, power, _ = np.linalg.solve(np.column_stack([-x[at], np.log(x[at]), np.ones(3)]), np.log(envelope[at]))
    if envelope[at[2]] > 0.7 * envelope[at[0]]:
        return -1.0
    # Faster than any exponential, the fit turns the power far up.
    return math.inf if power > 50 else max(round(2 * float(decay), 4), 0.0)

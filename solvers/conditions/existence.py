"""What the existence theorem asks of each coefficient. But for smoothness these are measurements, not proofs."""

import dataclasses
import math
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError
from solvers.conditions import cones
from solvers.conditions.lipschitz import Norms, sizes, volatilities
from solvers.conditions.positivity import worst
from solvers.conditions.probe import on_axis
from solvers.conditions.proof import Claim, values_at, variables_of
from solvers.equation.system import Driver, System
from solvers.flows.fields import Field
from solvers.flows.state import State
from solvers.formulas.algebra import constant, tidied
from solvers.formulas.functions import FUNCTIONS
from solvers.formulas.intervals import Enclosure, Interval, exact
from solvers.formulas.parse import INTEGRAL, applied
from solvers.formulas.tree import COMPARISONS, Node

#: The exponent of |h| that each may grow with. Jumps may grow like a logarithm.
ALLOWED = {"volatility": 0.5, "jumps": 0.0}
_SLACK = 0.08


def existence(system: System) -> dict[str, Any]:
    norms, t = Norms(system), 1e-9 * system.horizon
    with np.errstate(all="ignore"):
        found = [_measure(system, norms, driver) for driver in system.drivers if driver.declared]
        squares = sum((norms.coordinates(c, True)[:, 0] ** 2).sum() for c in volatilities(system, system.start(), t))
    flags = [flag for entry in found for flag in entry["flags"]]
    return {
        "beta_prime": system.tracked.space.beta_prime,
        "hilbert_schmidt": math.sqrt(squares),
        "coefficients": found,
        "flags": flags,
    }


def _measure(system: System, norms: Norms, driver: Driver) -> dict[str, Any]:
    label, prime = "; ".join(field.label for field in driver.fields[:3]), system.tracked.space.beta_prime
    largest = min(_largest_beta(system, driver, field) for field in driver.fields)
    growth, allowed = _growth(system, norms, driver), ALLOWED["jumps" if driver.support else "volatility"]
    lipschitz, smooth = _smoothness(system, driver)
    step = next(filter(None, (_step_in_maturity(system, driver, field) for field in driver.fields)), 0.0)
    in_space = False if step else None if math.isnan(largest) else largest > prime
    entry = {
        "of": label,
        "largest_beta": largest,
        "in_space": in_space,
        "growth": growth,
        "growth_allowed": allowed,
        "lipschitz": lipschitz,
        "smooth": smooth,
    }
    if driver.marks:
        squares = [
            (w, (norms.coordinates(c, True)[:, 0] ** 2).sum())
            for w, c in sizes(driver, system.start(), _time(system, driver))
        ]
        entry |= {"second_moment": sum(w * s for w, s in squares), "fourth_moment": sum(w * s * s for w, s in squares)}
    flags = {
        f"steps at maturity {step:g}, so it lies outside H_beta', which the existence theorem needs.": step > 0,
        "does not vanish at infinite maturity. Damp it, as with exp(-0.1*x).": largest < 0,
        f"lies in H_beta' only for beta' under {largest:.3g}, and beta' is {prime:g}. Lower beta, or damp it faster.": 0
        <= largest
        <= prime,
        f"grows like the norm of the curve to the power {growth:.2g}, where {'1/2' if allowed else 'a logarithm'} is "
        "allowed, so the solution may explode. Cap it, as in h/sqrt(1 + (h/0.2)**2).": growth > allowed + _SLACK,
        "is not Lipschitz: it has a step, or a root, logarithm or division whose argument reaches zero.": lipschitz
        == "fails",
        "is not twice differentiable in the curve, which the positivity theorem assumes.": smooth
        == "fails"
        != lipschitz,
    }
    return entry | {"flags": [f"{label} {text}" for text, raised in flags.items() if raised]}


def _time(system: System, driver: Driver) -> float:
    return driver.dates[0] if driver.dates else system.horizon / math.e


def _lifted(system: System) -> Array:
    """The initial curves and 1% more, so that neither a rate nor a spread of zero hides a coefficient."""
    curves = np.abs(system.start().curves[..., 0]) + 0.02
    if system.riskfree is not None:
        curves[system.riskfree] -= 0.01
    return curves


def _mark(driver: Driver) -> float:
    rule = driver.marks() if driver.marks else None
    return 1.0 if rule is None or not len(rule.points) else float(rule.points[np.argmax(rule.weights * rule.points**2)])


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
    curves = _lifted(system) @ system.layout.axis.values(x).T
    try:
        state = State.repeat(field.scope.layout, field.scope.layout.initial(curves))
        return field.at(t)(state, None, _mark(driver))[..., 0]
    except InputError:
        return None


def _largest_beta(system: System, driver: Driver, field: Field) -> float:
    """Twice the rate of decay, from a fit of x^b exp(-a x) far out. It is -1 if the field does not vanish."""
    x = np.append(0, np.geomspace(0.01, 3000, 1500))
    if (found := _along(system, driver, field, x, _time(system, driver))) is None:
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


def _growth(system: System, norms: Norms, driver: Driver) -> float:
    """The steepest slope of log |coefficient| against log |h|, far out along three rays."""
    state, lifted = system.start(), _lifted(system)
    rays = [lifted, lifted[:, :1] + 0 * lifted, lifted * np.exp(-system.layout.axis.nodes / system.layout.axis.end)]
    state.curves[..., :6] = np.stack([scale * ray for ray in rays for scale in (1e8, 1e10)], axis=-1)
    curves = np.zeros(state.curves.shape)
    for field in driver.fields:
        curves[field.scope.rows] = field.at(_time(system, driver))(state, None, _mark(driver))
    near, far = np.linalg.norm(norms.coordinates(curves, True)[:, :6], axis=0).reshape(3, 2).T
    if not np.isfinite(far).all():
        return math.inf
    return round(float(np.log((far + 1e-300) / (near + 1e-300)).max(initial=0) / math.log(100)), 3)


def _smoothness(system: System, driver: Driver) -> tuple[str, str]:
    """Whether the coefficients are locally Lipschitz, and twice differentiable, on nonnegative curves."""
    verdicts = [("holds", "holds")]
    reads = [(own, node) for own in driver.fields for node in own.tree.walk() if node.op == "read"]
    integrands = [own.like(node.args[1]) for own, node in reads if node.value == INTEGRAL]
    drivers = [driver, *(dataclasses.replace(driver, fields=[integrand]) for integrand in integrands)]
    for part in (part for own in drivers for part in cones.parts(own, cones.RATES, system.horizon)):
        if part.change.opaque:
            steady = part.field.steady
            verdicts.append(("holds", "holds") if steady else ("undecided", "undecided"))
            continue
        verdicts += [_operation(part, node) for node in tidied(part.change).walk() if node.op != "read"]
    lipschitz, smooth = map(worst, zip(*verdicts))
    return lipschitz, smooth


def _operation(part: cones.Part, node: Node) -> tuple[str, str]:
    if not node.args:
        return "holds", "holds"
    first, last = node.args[0], node.args[-1]
    power = constant(last) if node.op == "**" else None
    critical = {"/": last, "where": first, "**": first}
    if node.op in FUNCTIONS and (formula := FUNCTIONS[node.op].critical):
        critical[node.op] = applied(formula, first)
    argument = first - last if node.op in ("min", "max", *COMPARISONS) else critical.get(node.op)
    reads = [v for v in variables_of(argument) if v.op == "read" or cones.integral_in(v.value)] if argument else []
    if argument is None or not reads or (power is not None and (power >= 2 or power in (0, 1))):
        return "holds", "holds"
    domain = part.domain(argument)
    bounds = Enclosure(
        argument, {v: Interval(exact(r.pieces[0][0]), exact(r.pieces[-1][1])) for v, r in domain.items()}
    ).bounds
    if (bounds.low > 0 or bounds.high < 0) and node.op not in ("floor", "ceil"):
        return "holds", "holds"
    if node.op in ("abs", "min", "max") or (power or 0) > 1:
        # A kink that the curve crosses between maturities makes the map only Hoelder in H_beta.
        return "undecided" if any("x" in v.names for v in reads) and bounds.low < 0 < bounds.high else "holds", "fails"
    zero = values_at(argument, {v: 0.0 if v in reads else 1.0 for v in domain}) == 0
    crosses = all(Claim(side, domain, zero=False).sampled(lambda _: True) for side in (argument, -argument))
    return ("fails", "fails") if zero or crosses or node.op in ("floor", "ceil") else ("undecided", "undecided")

"""The fourth condition, for the gap between a risky curve and the risk-free one.

Where the gap is zero, the first three leave it the drift

    sum_j sigma_j I(d sigma_j) + int gamma exp(-I gamma) (1 - exp(-I(d gamma))) F(dz),

with the risk-free curve's sigma and gamma, and d the risky curve's less those. That must not be negative.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.conditions import cones, effort, landing
from solvers.conditions.cones import OTHER_X, Part, X
from solvers.conditions.proof import BOXES, Claim, values_at, variables_of
from solvers.formulas.algebra import derivative, loading, separate, terms, tidied, vanishes
from solvers.formulas.tree import ZERO, Node, name, total, value

_MATURITIES, _GAPS, _RATES = (1.0, 2.0, 5.0, 0.5, 10.0, 20.0, 0.1), (0.01, 0.1, 1e-3, 1.0), (0.03, 0.01, 0.1)
#: A witness's gap is level on one of these stretches, as shares of the maturity at which it is zero.
_STRETCHES = ((0.0, 0.9), (0.0, 0.2), (0.35, 0.6), (0.75, 0.9))


#: The spread of the lower of two risky curves.
_LOWER = 0.02
#: That of one driver on one trial curve, in the units of `effort`.
_TRIAL_WORK = 30


def proved(part: Part) -> bool:
    """It is enough that the risk-free coefficient at one maturity, times the change at any other, is not negative."""
    lower, change = tidied(part.lower), tidied(part.change)
    if vanishes(lower) or (vanishes(change) and not (part.cone == cones.ORDER and part.driver.felt)):
        return True
    # An integral's free variable stands for one maturity, and the claims below compare two.
    if lower.opaque or change.opaque or part.integrates:
        return False
    if part.driver.dates:
        # The two shifts average the risk-free size under different weights, which matters only if it reads the mark.
        if "z" not in lower.names:
            return True
        if not (lower_slope := loading(lower, "z")) or not (change_slope := loading(change, "z")):
            return False
        lower, change = lower_slope, change_slope
    correlation = part.driver.correlation
    if correlation and not _nonnegative(part, correlation.at(y=OTHER_X)):
        return False
    if part.cone == cones.ORDER and part.driver.felt:
        # Losses between the two levels raise the gap's drift, if the size is not negative.
        if not _nonnegative(part, lower):
            return False
        change = _on_all_levels(part)
    slope = _sign_of_slope(part, change)
    return any(_nonnegative(part, lower * own.at(x=OTHER_X)) for own in (slope, change) if own)


def _on_all_levels(part: Part) -> Node:
    """A gap's change at a loss, without the factor that leaves out the dead levels."""
    return tidied(part.change.args[0] if part.driver.felt and part.change.op == "*" else part.change)


def widens(part: Part) -> bool:
    """Whether a gap's change is zero with the gap, and rises with it."""
    slope = _sign_of_slope(part, _on_all_levels(part))
    return slope is not None and _nonnegative(part, slope)


def _sign_of_slope(part: Part, change: Node) -> Node | None:
    """A change that is zero with the gap has the sign of its slope in the gap, which is easier to bound."""
    at_zero = tidied(change.replace({part.level: ZERO}))
    if not Claim(at_zero, part.domain(change), zero=True).proved(50):
        return None
    moving = total([term * sign for term, sign in terms(change) if part.level in term.walk()])
    rest, of_gap = separate(moving, lambda node: part.level in node.walk())
    if (slope := derivative(of_gap, part.level)) is None:
        return None
    # Bounds cannot show that a cap such as h/sqrt(1 + h**2) rises, and algebra can.
    rises = Claim(tidied(slope), part.domain(slope), zero=False, defined=False)
    return tidied(rest if rises.proved(20) or rises.by_algebra() else rest * slope)


def _nonnegative(part: Part, tree: Node) -> bool:
    return not tree.opaque and Claim(tree, part.domain(tree), zero=False, defined=False).proved(BOXES // 5)


def witness(parts: Sequence[Part]) -> dict[str, Any] | None:
    """Curves on which these drivers of one risky curve, taken together, push a gap of zero down."""
    groups = [[part for part in parts if not part.driver.dates], *([part] for part in parts if part.driver.dates)]
    return next(filter(None, map(_witness, groups)), None)


def _witness(parts: Sequence[Part]) -> dict[str, Any] | None:
    """Of drivers that act all the time, or of one on its dates."""
    if any(part.driver.correlation and "eta" in part.driver.correlation.names for part in parts):
        return None
    if not parts or any(part.lower.opaque or part.change.opaque for part in parts):
        return None
    # The trial curves give no value to an integral of the curve, and variables have theirs only at the start.
    starts = {word: start.value for word, start in parts[0].field.scope.layout.variables.items()}
    words = {word for part in parts for word in (part.lower + part.change).names}
    dates = parts[0].driver.dates
    price = parts[0].driver.mark_price
    if any(part.integrates for part in parts) or "defaults" in words or (dates and words & set(starts)):
        return None
    if dates and price and (price.tree.opaque or not price.tree.names <= {"z"}):
        return None
    eta = parts[0].field.scope.eta
    levels = [0.0] if eta is None else np.linspace(eta[0], eta[-1], 5)[:-1].tolist()
    times = np.linspace(0, parts[0].horizon, 7).tolist() if "t" in words and not words & set(starts) else [0.0]
    times = list(dates[:7]) or times
    halfway, in_order = {cones.TOWARD_EDGE.value: 0.5}, parts[0].cone == cones.ORDER
    reads = {v.value for part in parts for v in variables_of(part.lower + part.change) if v.op == "read"}
    # Losses between two levels add a drift that the trial curves leave out.
    if in_order and (reads - {cones.OWN, cones.LOWER, cones.RISKFREE} or any(part.driver.felt for part in parts)):
        return None
    lower = {cones.LOWER: cones.knotted([(0.0, _LOWER)])} if in_order else {}
    rates = (_RATES[0], -0.01, *_RATES[1:]) if parts[0].signed else _RATES
    for rate, gap, (first, last), at, t, level in itertools.islice(
        itertools.product(rates, _GAPS, _STRETCHES, _MATURITIES, times, levels), 3000
    ):
        if effort.is_spent():
            break
        knots = [(first * at, gap), (last * at, gap), (at, 0.0)]
        if first > 0:
            knots.insert(0, (max(first - 0.1, 0) * at, 0.0))
        x = np.linspace(0, at, 401)
        known = {"t": t, "eta": level, cones.RISKFREE: rate} | halfway | starts
        drifts = np.array([_drift(part, x, knots, known) for part in parts])
        # The margin is far above the error of the quadrature.
        if drifts[:, 0].sum() < -0.01 * drifts[:, 1].sum() - 1e-14:
            return {
                "time": t,
                "maturity": at,
                "mark": None,
                **({} if eta is None else {"eta": level}),
                **({"lower_eta": (level + eta[-1]) / 2} if in_order and eta is not None else {}),
                "level": 0.0,
                "value": drifts[:, 0].sum(),
                "of": cones.LEVELS[parts[0].cone],
                "curve": cones.knotted(knots),
                "forward": cones.formula(knots),
                "other_curves": {cones.RISKFREE: cones.knotted([(0.0, rate)]), **lower},
            }
    return None


def _drift(part: Part, x: Array, knots: list[tuple[float, float]], known: dict[str, float]) -> tuple[float, float]:
    """One driver's part at the last x, and the size that it would have if nothing cancelled."""
    from scipy.integrate import cumulative_trapezoid  # slow to import, and most runs seek no witness

    driver, both = part.driver, part.lower + part.change
    marks, weights = driver.marks() if driver.marks else (np.zeros(1), np.ones(1))
    if driver.dates:
        marks, weights = landing.fine_rule(part)
    effort.spend(_TRIAL_WORK * (1 + len(marks) / 16))
    places: dict[Node, Any] = {name(word): known.get(word, float(word != "loss")) for word in both.names}
    places |= {X: x[:, None], name("z"): marks}
    for variable in (v for v in variables_of(both) if v.op == "read"):
        gap = np.interp(values_at(variable.args[0], places), *np.transpose(knots))
        places[variable] = {cones.RISKFREE: known[cones.RISKFREE], cones.LOWER: _LOWER}.get(variable.value, gap)
    lower, change = (np.broadcast_to(values_at(t, places), (len(x), len(marks))) for t in (part.lower, part.change))
    if driver.dates:
        # What stands for the drift is the gap between the two curves' shifts.
        shift = landing.shift_of(part, places, weights)
        return shift, float(np.abs(lower[-1]).max() * 1e-8)
    if driver.correlation:
        change = change * value(driver.correlation, x=x[-1], y=x[:, None])
    with np.errstate(all="ignore"):
        below, moved, size = (cumulative_trapezoid(f, x, axis=0)[-1] for f in (lower, change, np.abs(change)))
        if driver.support:
            weights, moved = weights * np.exp(-below), -np.expm1(-moved)
        parts = weights * lower[-1] * moved
    if driver.tilted and (parts > 0).any():
        return math.inf, 0.0
    # Under weights that are not known, a part that only points down cannot be set against the others.
    scale = 1e-6 if driver.tilted else 1.0
    return scale * float(parts.sum()), scale * float(weights @ (np.abs(lower[-1]) * size))

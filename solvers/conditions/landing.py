"""Where a jump lands: proofs that it stays above zero, and the shift that comes with a jump on a scheduled date.

That shift is minus the mean of the sizes, with the weights exp(-phi - I gamma).
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.conditions import cones
from solvers.conditions.cones import OTHER_Z, Part, Z
from solvers.conditions.proof import Claim, Point, values_at
from solvers.formulas.algebra import derivative, divided, separate, tidied, vanishes
from solvers.formulas.tree import ONE, ZERO, Node, name, number, total, value
from solvers.noise.laws import Marks
from solvers.noise.quadrature import Rule, adaptive

#: Up to so many atoms are summed as a formula, which bounds treat exactly.
_MOST_ATOMS = 16
#: A mean by quadrature is trusted to this share of the mean absolute value. The rule is checked to 1e-10.
_QUADRATURE_ERROR = 1e-8
#: The last mark of a table that ends before its law does may hold this share of a mean.
_SHARE_AT_THE_END = 1e-10
#: A witness must pass zero by this share of its jump, far above the error of its integral over maturity.
_MARGIN = 1e-3
#: The maturities up to which a loading's sign is tried.
_SIGN_KEPT_UNTIL = (math.inf, 16, 8, 4, 2, 1, 0.5, 0.25)


def is_shifted(part: Part) -> bool:
    return bool(part.driver.dates) and part.driver.derived


def against_another_mark(size: Node) -> Node:
    """Return the size less that at any other mark. No weights can make the shifted jump lower than its least value."""
    return size - size.replace({Z: OTHER_Z})


def stays_above(part: Part, change: Node, budget: int) -> bool:
    """Try to prove level + change >= 0: through change / level, through its derivative, and as it stands."""
    change = tidied(change)
    ratio = divided(change, part.level)
    slope = derivative(change, part.level)

    def proved(tree: Node) -> bool:
        return Claim(tree, part.domain(tree), zero=False, defined=False).proved(budget)

    relative = any(proved(ONE + tree) for tree in (ratio, slope) if tree)
    at_zero = tidied(change.replace({part.level: ZERO}))
    return (relative and proved(at_zero)) or proved(tidied(part.level + change))


def stays_above_with_the_shift(part: Part, budget: int) -> bool:
    """Try to prove that the level is not negative after a scheduled jump and its shift."""
    change = tidied(part.change)
    loading, shape = separate(change, lambda node: "z" in node.names)
    if shape.names != {"z"}:
        return stays_above(part, against_another_mark(change), budget)
    at_worst = loading * against_another_mark(shape)
    if stays_above(part, at_worst, budget):
        return True
    if "z" in part.lower.names:
        return False
    # While the loading has kept one sign, exp(-I gamma) favours the smaller sizes. So the shift is at most their mean.
    for until, sign in itertools.product(_SIGN_KEPT_UNTIL, (1, -1)):
        near, far = replace(part, maturities=(0, until)), replace(part, maturities=(until, math.inf))
        signed = tidied(loading * sign)
        if not Claim(signed, near.domain(signed), zero=False, defined=False).proved(budget):
            continue
        highest = _highest_mean(part, shape * sign)
        if highest is None or not stays_above(near, signed * (shape * sign - highest), budget):
            return False
        return until == math.inf or stays_above(far, at_worst, budget)
    return False


def _highest_mean(part: Part, shape: Node) -> Node | None:
    """Return an upper bound on the mean of a formula in the mark, with the weights exp(-phi), if one can be had."""
    law = part.driver.law
    price = part.driver.mark_price.tree if part.driver.mark_price else ZERO
    # A part of the price that ignores the mark drops out of the weights.
    price = price if "z" in price.names else ZERO
    if not isinstance(law, Marks) or not price.names <= {"z"} or price.opaque or shape.opaque:
        return None
    if law.atoms and len(law.support) == len(law.atoms.points) <= _MOST_ATOMS and price == ZERO:
        return total([shape.at(z=mark) * weight for mark, weight in zip(*(own.tolist() for own in law.atoms))])

    def integrands(marks: Array) -> Array:
        weights = np.exp(-value(price, z=marks)) + 0 * marks
        sizes = value(shape, z=marks)
        return np.array([weights, weights * sizes, weights * np.abs(sizes)])

    rule = law.atoms or adaptive([piece.through(np.array(part.driver.break_marks)) for piece in law.pieces], integrands)
    shares = integrands(rule.points) * rule.weights
    if not _holds_the_tails(part, rule.points, shares):
        return None
    mass, mean, size = shares.sum(axis=1)
    return number((mean + _QUADRATURE_ERROR * size) / mass)


def _holds_the_tails(part: Part, marks: Array, shares: Array) -> bool:
    """Whether the `shares` of integrals, (integrals, marks), have died out wherever the law goes on past the marks."""
    law = part.driver.law
    assert isinstance(law, Marks)
    for side, end in ((-1, law.support[0][0]), (1, law.support[-1][1])):
        last = int((side * marks).argmax())
        if end == marks[last] or (math.isfinite(end) and not law.atoms):
            continue
        died_out = np.abs(shares[:, last]) <= _SHARE_AT_THE_END * np.abs(shares).sum(axis=1)
        breaks_later = any(side * marks[last] < side * mark < side * end for mark in part.driver.break_marks)
        if breaks_later or not died_out.all():
            return False
    return True


def shifted_by_the_plain_mean(part: Part) -> Node:
    """Return the jump less its unweighted mean, which is its shift at maturity zero. It guides a search."""
    assert part.driver.marks
    marks, weights = (own[:_MOST_ATOMS].tolist() for own in part.driver.marks())
    return part.change - total(
        [part.change.at(z=mark) * (weight / sum(weights)) for mark, weight in zip(marks, weights)]
    )


def fine_rule(part: Part) -> Rule:
    """Return one that holds the far marks too, to which a shift's weights can move."""
    assert isinstance(part.driver.law, Marks)
    marks, weights = part.driver.law.rule()
    return Rule(marks[weights > 0], weights[weights > 0])


def shift_of(part: Part, places: dict[Node, Any], weights: Array) -> float:
    """Return the shift of the part's level at the last maturity.

    `places` has each variable's values, with the maturities from 0 down the rows and the marks along the columns.
    """
    x = places[cones.X]
    price = ZERO if part.driver.mark_price is None else cones.number_of(part.driver.mark_price, part.cone)

    def mean(tree: Node) -> float:
        if vanishes(tree):
            return 0.0
        sizes = np.broadcast_to(values_at(tree, places), (len(x), len(weights)))
        exponents = np.log(weights) - np.trapezoid(sizes, x, axis=0) - np.ravel(values_at(price, places))
        tilted = np.exp(exponents - exponents.max())
        return float(tilted @ sizes[-1] / tilted.sum())

    with np.errstate(all="ignore"):
        return mean(part.lower) - mean(part.lower + part.change)


def after_shift(part: Part, point: Point, witness: dict[str, Any]) -> dict[str, Any] | None:
    """Return the witness, if the rate is negative after the jump and its shift."""
    marks, weights = fine_rule(part)
    price = ZERO if part.driver.mark_price is None else cones.number_of(part.driver.mark_price, part.cone)
    if price.opaque or any(map(cones.integral_in, price.names)):
        return None
    curves = {part.level.value: witness["curve"], **witness["other_curves"]}
    domain = part.domain(part.lower + part.change + price)
    places: dict[Node, Any] = {variable: point.get(variable, own.plain()[0]) for variable, own in domain.items()}
    read = (part.lower + part.change + price).names
    variables = {word: float(places[name(word)]) for word in part.field.scope.layout.variables if word in read}
    if variables and not (part.variables and part.variables.reach(variables, witness["time"])):
        return None
    places |= {cones.X: np.linspace(0, witness["maturity"], 400)[:, None], Z: marks, name("t"): witness["time"]}
    for variable in [own for own in places if own.op == "read" and own.value in curves]:
        curve = curves[variable.value]
        places[variable] = np.interp(values_at(variable.args[0], places), curve["maturity"], curve["value"])
    change = witness["value"] + shift_of(part, places, weights)
    return witness | {"value": change} if witness["level"] + change < -_MARGIN * abs(change) else None

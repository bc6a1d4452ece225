"""Whether coefficients are locally Lipschitz, and twice differentiable, by the operations in their formulas."""

import dataclasses
from collections.abc import Collection

from solvers.conditions import cones
from solvers.conditions.positivity import worst
from solvers.conditions.proof import Claim, values_at, variables_of
from solvers.equation.system import Driver, System
from solvers.formulas.algebra import constant, tidied
from solvers.formulas.functions import FUNCTIONS
from solvers.formulas.intervals import Enclosure, Interval, exact
from solvers.formulas.parse import INTEGRAL, applied
from solvers.formulas.tree import COMPARISONS, Node


def smoothness(system: System, driver: Driver, numbers: Collection[str] = ()) -> tuple[str, str]:
    """Whether the coefficients are locally Lipschitz, and twice differentiable, on nonnegative curves.

    `numbers` are further names in which they are asked to be so.
    """
    verdicts = [("holds", "holds")]
    reads = [(own, node) for own in driver.fields for node in own.tree.walk() if node.op == "read"]
    integrands = [own.like(node.args[1]) for own, node in reads if node.value == INTEGRAL]
    drivers = [driver, *(dataclasses.replace(driver, fields=[integrand]) for integrand in integrands)]
    for part in (part for own in drivers for part in cones.parts(own, cones.RATES, system.horizon)):
        if part.change.opaque:
            steady = part.field.steady
            verdicts.append(("holds", "holds") if steady else ("undecided", "undecided"))
            continue
        verdicts += [_operation(part, node, numbers) for node in tidied(part.change).walk() if node.op != "read"]
    lipschitz, smooth = map(worst, zip(*verdicts))
    return lipschitz, smooth


def _operation(part: cones.Part, node: Node, numbers: Collection[str]) -> tuple[str, str]:
    if not node.args:
        return "holds", "holds"
    first, last = node.args[0], node.args[-1]
    power = constant(last) if node.op == "**" else None
    critical = {"/": last, "where": first, "**": first}
    if node.op in FUNCTIONS and (formula := FUNCTIONS[node.op].critical):
        critical[node.op] = applied(formula, first)
    argument = first - last if node.op in ("min", "max", *COMPARISONS) else critical.get(node.op)
    reads = (
        [v for v in variables_of(argument) if v.op == "read" or v.value in numbers or cones.integral_in(v.value)]
        if argument
        else []
    )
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

"""What existence asks of the coefficients beside volatilities and jump sizes: local Lipschitz bounds, and growth."""

from typing import Any, NamedTuple

from solvers.conditions.growth import SLACK, with_the_state
from solvers.conditions.lipschitz import Norms
from solvers.conditions.smoothness import smoothness
from solvers.equation.system import Driver, System
from solvers.flows.fields import Field
from solvers.flows.variable_steps import root_loading


class Bound(NamedTuple):
    """The exponent of growth that is allowed, that in words, and where the two conditions stand in the paper."""

    exponent: float
    words: str
    lipschitz: str
    growth: str


_THETA = Bound(0.5, "1/2", "Tappe (5.3)", "Tappe (5.5)")
_PHI = Bound(0.0, "a logarithm", "Tappe (5.8)", "Tappe (5.10)")
_LINEAR = Bound(1.0, "1", "Tappe, Theorem 6.2", "Tappe, Theorem 6.2")


def _bounds(system: System) -> dict[str, tuple[Field, Bound]]:
    """By label. A coefficient that ignores the state meets both conditions, and is left out."""
    listed = [(driver.price, _THETA) for driver in system.drivers if driver.price]
    listed += [(field, _PHI) for field in system.jump_prices]
    sized = {field.label for driver in system.drivers if not driver.is_drift for field in driver.fields}
    terms = [term.field for factor in system.factors if not factor.stands_in for term in factor.terms]
    flows = (system.transport, *system.others, *(flow for _, flow in system.dated))
    others = [*terms, *(field for flow in flows for field in flow.fields), *system.also_read]
    listed += [(field, _LINEAR) for field in others if field.label not in sized]
    found: dict[str, tuple[Field, Bound]] = {}
    for field, bound in listed:
        if not field.steady:
            found.setdefault(field.label, (field, bound))
    return found


def other_terms(system: System, norms: Norms) -> list[dict[str, Any]]:
    """An entry for each, with its `flags` and `notes`."""
    roots = {
        term.field.label
        for factor in system.factors
        for term in factor.terms
        if root_loading(term.field.tree, term.variable)
    }
    return [_entry(system, norms, field, bound, field.label in roots) for field, bound in _bounds(system).values()]


def _entry(system: System, norms: Norms, field: Field, bound: Bound, root: bool) -> dict[str, Any]:
    growth = with_the_state(system, norms, field, 0.5)
    marks = ((-1.0, 1.0),) if "z" in field.tree.names else None
    lipschitz, smooth = smoothness(system, Driver([field], marks), {*system.layout.variables, "g"})
    flags, notes = [], []
    if growth > bound.exponent + SLACK:
        size = "faster than any power of the state" if growth > 1e3 else f"like the state to the power {growth:.2g}"
        flags.append(f"grows {size}, where {bound.words} is allowed ({bound.growth}), so paths may explode. Cap it.")
    if lipschitz == "fails" and root:
        notes.append("is a square root, which is not Lipschitz at zero, but is well posed (Yamada and Watanabe).")
    elif lipschitz == "fails":
        flags.append(
            f"is not Lipschitz ({bound.lipschitz}): it has a step, or a root, log or division that reaches zero."
        )
    return {
        "of": field.label,
        "growth": growth,
        "growth_allowed": bound.exponent,
        "lipschitz": lipschitz,
        "smooth": smooth,
        "flags": [f"{field.label} {flag}" for flag in flags],
        "notes": [f"{field.label} {note}" for note in notes],
    }

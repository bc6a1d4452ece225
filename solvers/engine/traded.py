"""Variables that are marked as traded: prices of assets that pay nothing, whose deflated values keep their means."""

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.equation.system import System
from solvers.equation.view import View
from solvers.flows.state import variable_row
from solvers.formulas.algebra import vanishes

_DEFLATOR = "deflator"


def require_deflator(system: System) -> None:
    """Refuse a traded variable in a model that cannot deflate it."""
    traded = [name for name, start in system.layout.variables.items() if start.traded]
    if traded and not hasattr(type(system.view_of_start()), _DEFLATOR):
        raise InputError(
            f"The variable {traded[0]!r} has traded = true, but this model has no deflator, so its deflated value "
            "cannot be checked. Leave traded out."
        )


def claim_name(variable: str) -> str:
    """The name under which the martingale check reports a traded variable."""
    return f"deflated variable {variable}"


def takes_either_sign(system: System, variable: str) -> bool:
    """Whether the variable's scatter says nothing of its skew, as that of a positive price would.

    That is so if it starts at zero, or if only Brownian noise of a given size moves it, which adds a normal amount.
    """
    shocks = [term.field for factor in system.factors for term in factor.terms if term.variable == variable]
    jumps = [term.field for driver in system.drivers for term in driver.terms if term.variable == variable]
    normal = all(field.steady for field in shocks) and all(vanishes(field.tree) for field in jumps)
    return system.layout.variables[variable].value == 0 or (normal and not system.unpaid)


def traded_claims(view: View) -> dict[str, Array]:
    """Each traded variable's deflated value on each path, by its claim's name.

    It is divided by the size of the variable's start, so that a basis point means the same as for a bond.
    """
    claims = {}
    for name, start in view.state.layout.variables.items():
        if start.traded:
            notional = abs(start.value) or 1.0
            claims[claim_name(name)] = np.asarray(getattr(view, _DEFLATOR) * view.state[variable_row(name)] / notional)
    return claims

"""The tables that every model has: its noise, variables and parameters."""

from typing import Any

from solvers.equation.diffusion import Diffusion
from solvers.equation.jumps import Jumps, ScheduledJumps
from solvers.equation.variables import Variable
from solvers.inputs.keys import Data, each

DRIVERS: dict[str, Any] = {"diffusion": Diffusion, "jumps": Jumps, "scheduled_jumps": ScheduledJumps}


def drivers_of(case: Data) -> dict[str, Any]:
    """As arguments of a model."""
    drivers = {name: each(kind, case, name) for name, kind in DRIVERS.items()}
    return drivers | {"parameters": case.get("parameters"), "variables": each(Variable, case, "variable")}

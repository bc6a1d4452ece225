"""The tables of noise that every model has."""

from typing import Any

from solvers.equation.diffusion import Diffusion
from solvers.equation.jumps import Jumps, ScheduledJumps
from solvers.inputs.keys import Data, each

DRIVERS: dict[str, Any] = {"diffusion": Diffusion, "jumps": Jumps, "scheduled_jumps": ScheduledJumps}


def drivers_of(case: Data) -> dict[str, Any]:
    """As arguments of a model."""
    return {name: each(kind, case, name) for name, kind in DRIVERS.items()}

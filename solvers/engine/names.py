"""A variable is saved under its own name, which must be free in the result file and in the table of scenarios."""

import re

import numpy as np

from hbeta.errors import InputError
from solvers.equation.system import System
from solvers.results.style import VARIABLE

_TAKEN = {
    "time",
    "path",
    "maturity",
    "quantile",
    "claim",
    "estimate",
    "node",
    "state_curve",
    "initial",
    "norm",
    "first_path",
    "nodal_values",
    "rung",
}
_DIAGNOSTICS = (
    r"lowest_rate|share_below_zero|multilevel\w*|rung_\w+|martingale|martingale_error|lipschitz_(diffusion|jumps|drift)"
)


def require_free_names(system: System) -> None:
    if not system.layout.variables:
        return
    view = system.view_of_start()
    outputs = view.outputs(np.zeros(1))
    stems = "|".join(map(re.escape, (*outputs, *_TAKEN)))
    columns = "|".join(re.escape(name) for name, output in outputs.items() if output.dims)
    pattern = rf"({stems})_(mean|stderr|sd|quantile|max)|({columns})_\d+|{_DIAGNOSTICS}"
    for word in system.layout.variables:
        replaced = outputs[word].title != f"{VARIABLE}{word}"
        if replaced or word in _TAKEN or word in view.coordinates() or re.fullmatch(pattern, word):
            raise InputError(f"The variable {word!r} has a name that results use already. Rename it, as in my_{word}.")

"""An open equation from a case."""

from pathlib import Path

from solvers.equation.model import Model
from solvers.inputs.drivers import drivers_of
from solvers.inputs.initial import curve_of
from solvers.inputs.keys import Data, table
from solvers.models.spde.model import SpdeModel


def read(case: Data, folder: Path, reach: float) -> Model:
    return SpdeModel(
        curve_of(case, folder, reach), **drivers_of(case), **table(case.get("equation", {}), "[equation]", ["drift"])
    )

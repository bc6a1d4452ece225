"""A rates model from a case."""

from pathlib import Path

from solvers.equation.model import Model
from solvers.inputs.drivers import drivers_of
from solvers.inputs.initial import curve_of
from solvers.inputs.keys import Data
from solvers.models.rates.model import RatesModel


def read(case: Data, folder: Path, reach: float) -> Model:
    return RatesModel(curve_of(case, folder, reach), **drivers_of(case))

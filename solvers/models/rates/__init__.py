"""One risk-free forward curve."""

from solvers.inputs.kind import ModelKind
from solvers.models.rates.case import read
from solvers.models.rates.model import RatesModel
from solvers.models.rates.panels import PANELS
from solvers.models.rates.prices import Bond, BondOption
from solvers.models.rates.swaps import Cap, Floor, Swap, Swaption

KIND = ModelKind(
    model=RatesModel, read=read, instruments=(Bond, BondOption, Cap, Floor, Swap, Swaption), figures=PANELS
)

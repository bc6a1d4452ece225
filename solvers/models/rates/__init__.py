"""One risk-free forward curve."""

from solvers.equation.exercise import Bermudan
from solvers.equation.exposure import Exposure
from solvers.inputs.kind import ModelKind
from solvers.models.rates.case import read
from solvers.models.rates.exercise import BermudanSwaption, CallableBond, PuttableBond
from solvers.models.rates.model import RatesModel
from solvers.models.rates.panels import PANELS
from solvers.models.rates.prices import Bond, BondOption
from solvers.models.rates.swaps import Cap, Floor, Swap, Swaption

_EARLY = (BermudanSwaption, CallableBond, PuttableBond, Bermudan)
_INSTRUMENTS = (Bond, BondOption, Cap, Floor, Swap, Swaption, *_EARLY, Exposure)
KIND = ModelKind(model=RatesModel, read=read, instruments=_INSTRUMENTS, figures=PANELS)

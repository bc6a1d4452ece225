"""The public names of `solvers`. All else is private and may change."""

from hbeta.errors import InputError
from solvers.cases.case import Case
from solvers.engine.errors import RunError
from solvers.engine.schemes import Scheme
from solvers.equation.diffusion import Diffusion
from solvers.equation.estimate import Estimate
from solvers.equation.exercise import Bermudan
from solvers.equation.exposure import Exposure
from solvers.equation.jumps import Jumps, ScheduledJumps
from solvers.equation.model import Model
from solvers.equation.price import Price
from solvers.equation.projection import Projection
from solvers.equation.sensitivity import Sensitivity
from solvers.equation.variables import Variable
from solvers.flows.flow import Flow
from solvers.inputs.meshes import read_mesh
from solvers.live.start import explore
from solvers.market.factors import estimate_factors
from solvers.market.fit import fit_curve, forward_curve
from solvers.market.history import read_quotes
from solvers.market.quotes import Quotes
from solvers.market.reading.volatilities import read_volatilities
from solvers.market.volatilities import Volatilities
from solvers.models.credit.default_loss import DefaultLoss
from solvers.models.credit.market.transition_files import read_transitions
from solvers.models.credit.market.transitions import nearest_generator
from solvers.models.credit.model import CreditModel
from solvers.models.credit.prices import (
    CreditDefaultSwap,
    FirstToDefault,
    RiskyBond,
    RiskyBondOption,
    RiskyCallableBond,
    RiskyPuttableBond,
)
from solvers.models.credit.terms import Name, News, Rating, RiskyDate
from solvers.models.loss.market.surface_files import read_surface
from solvers.models.loss.market.tranche_files import read_tranche_quotes
from solvers.models.loss.market.tranches import TrancheQuotes, fit_tranches
from solvers.models.loss.model import LossModel
from solvers.models.loss.prices import Tranche, TrancheOption
from solvers.models.mortality.market.life_files import read_life_table
from solvers.models.mortality.market.life_tables import LifeTable
from solvers.models.mortality.model import MortalityModel
from solvers.models.mortality.prices import LifeAnnuity, LongevityOption
from solvers.models.rates.exercise import BermudanSwaption, CallableBond, PuttableBond
from solvers.models.rates.model import RatesModel
from solvers.models.rates.prices import Bond, BondOption
from solvers.models.rates.swaps import Cap, Floor, Swap, Swaption
from solvers.models.rates.view import RatesView
from solvers.models.spde.model import SpdeModel
from solvers.studies.calibration.study import calibrate
from solvers.studies.check import check
from solvers.studies.convergence import converge
from solvers.studies.result import Result
from solvers.studies.solve import solve

__all__ = [
    "Bermudan",
    "BermudanSwaption",
    "Bond",
    "BondOption",
    "CallableBond",
    "Cap",
    "Case",
    "CreditDefaultSwap",
    "CreditModel",
    "DefaultLoss",
    "Diffusion",
    "Estimate",
    "Exposure",
    "FirstToDefault",
    "Floor",
    "Flow",
    "InputError",
    "Jumps",
    "LifeAnnuity",
    "LifeTable",
    "LongevityOption",
    "LossModel",
    "Model",
    "MortalityModel",
    "Name",
    "News",
    "Price",
    "Projection",
    "PuttableBond",
    "Quotes",
    "RatesModel",
    "RatesView",
    "Rating",
    "Result",
    "RiskyBond",
    "RiskyBondOption",
    "RiskyCallableBond",
    "RiskyDate",
    "RiskyPuttableBond",
    "RunError",
    "ScheduledJumps",
    "Scheme",
    "Sensitivity",
    "SpdeModel",
    "Swap",
    "Swaption",
    "Tranche",
    "TrancheOption",
    "TrancheQuotes",
    "Variable",
    "Volatilities",
    "calibrate",
    "check",
    "converge",
    "estimate_factors",
    "explore",
    "fit_curve",
    "fit_tranches",
    "forward_curve",
    "nearest_generator",
    "read_life_table",
    "read_mesh",
    "read_quotes",
    "read_surface",
    "read_tranche_quotes",
    "read_transitions",
    "read_volatilities",
    "solve",
]

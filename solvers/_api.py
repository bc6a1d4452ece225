"""The public names of `solvers`. All else is private and may change."""

from hbeta.errors import InputError
from solvers.engine.errors import RunError
from solvers.engine.schemes import Scheme
from solvers.files.case import Case
from solvers.files.meshes import read_mesh
from solvers.market.factors import estimate_factors
from solvers.market.fit import fit_curve, forward_curve
from solvers.market.history import read_quotes
from solvers.market.life_files import read_life_table
from solvers.market.life_tables import LifeTable
from solvers.market.loss_surfaces import TrancheQuotes, fit_tranches
from solvers.market.quotes import Quotes
from solvers.market.tranche_files import read_surface, read_tranche_quotes
from solvers.market.transition_files import read_transitions
from solvers.market.transitions import nearest_generator
from solvers.models.credit import CreditModel
from solvers.models.credit_prices import CreditDefaultSwap, FirstToDefault, RiskyBond, RiskyBondOption
from solvers.models.credit_terms import Name, News, Rating, RiskyDate
from solvers.models.diffusion import Diffusion
from solvers.models.estimate import Estimate
from solvers.models.jumps import Jumps, ScheduledJumps
from solvers.models.loss import LossModel
from solvers.models.mortality import LifeAnnuity, LongevityOption, MortalityModel
from solvers.models.prices import Bond, BondOption, Cap, Floor, Swaption
from solvers.models.rates import RatesModel
from solvers.models.tranches import Tranche, TrancheOption
from solvers.results.result import Result
from solvers.studies.check import check
from solvers.studies.convergence import converge
from solvers.studies.solve import solve

__all__ = [
    "Bond",
    "BondOption",
    "Cap",
    "Case",
    "CreditDefaultSwap",
    "CreditModel",
    "Diffusion",
    "Estimate",
    "FirstToDefault",
    "Floor",
    "InputError",
    "Jumps",
    "LifeAnnuity",
    "LifeTable",
    "LongevityOption",
    "LossModel",
    "MortalityModel",
    "Name",
    "News",
    "Quotes",
    "RatesModel",
    "Rating",
    "Result",
    "RiskyBond",
    "RiskyBondOption",
    "RiskyDate",
    "RunError",
    "ScheduledJumps",
    "Scheme",
    "Swaption",
    "Tranche",
    "TrancheOption",
    "TrancheQuotes",
    "check",
    "converge",
    "estimate_factors",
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
    "solve",
]

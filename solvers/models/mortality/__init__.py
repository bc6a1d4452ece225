"""Forward mortality by cohort."""

from solvers.inputs.kind import ModelKind
from solvers.models.mortality.case import read
from solvers.models.mortality.model import MortalityModel
from solvers.models.mortality.panels import PANELS
from solvers.models.mortality.prices import LifeAnnuity, LongevityOption

KIND = ModelKind(model=MortalityModel, read=read, instruments=(LifeAnnuity, LongevityOption), figures=PANELS)

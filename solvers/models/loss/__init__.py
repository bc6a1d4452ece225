"""Portfolio losses and tranches."""

from solvers.inputs.kind import ModelKind
from solvers.models.loss.case import read
from solvers.models.loss.model import LossModel
from solvers.models.loss.panels import PANELS
from solvers.models.loss.prices import Tranche, TrancheOption

KIND = ModelKind(
    model=LossModel, read=read, instruments=(Tranche, TrancheOption), figures=PANELS, tables=("loss", "tranches")
)

"""The open equation, with a drift of the user's own."""

from solvers.inputs.kind import ModelKind
from solvers.models.spde.case import read
from solvers.models.spde.model import SpdeModel
from solvers.models.spde.panels import PANELS
from solvers.models.spde.prices import INSTRUMENTS

KIND = ModelKind(model=SpdeModel, read=read, instruments=INSTRUMENTS, figures=PANELS, tables=("equation",))

"""Defaults and ratings."""

from solvers.inputs.kind import ModelKind
from solvers.models.credit.case import read
from solvers.models.credit.default_loss import DefaultLoss
from solvers.models.credit.model import CreditModel
from solvers.models.credit.panels import PANELS
from solvers.models.credit.prices import (
    CreditDefaultSwap,
    FirstToDefault,
    RiskyBond,
    RiskyBondOption,
    RiskyCallableBond,
    RiskyPuttableBond,
)

KIND = ModelKind(
    model=CreditModel,
    read=read,
    instruments=(
        RiskyCallableBond,
        RiskyPuttableBond,
        DefaultLoss,
        RiskyBond,
        RiskyBondOption,
        CreditDefaultSwap,
        FirstToDefault,
    ),
    figures=PANELS,
    tables=("credit", "rating", "name", "risky_date", "news"),
)

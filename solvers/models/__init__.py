"""One folder for each model. This is the one list of them."""

from solvers.models import credit, loss, mortality, rates, spde

KINDS = {kind.model.kind: kind for kind in (rates.KIND, loss.KIND, credit.KIND, mortality.KIND, spde.KIND)}

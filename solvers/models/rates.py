"""One risk-free forward curve."""

from collections.abc import Callable
from functools import partial

from hbeta.arrays import Array
from solvers.flows.state import Layout, State
from solvers.formulas.parse import Words
from solvers.models.model import Model
from solvers.models.system import System
from solvers.models.view import RatesView, bank, gop


class RatesModel(Model):
    """dh = (h' + alpha) dt + sum_j sigma_j dW_j + jumps, where alpha is the drift that excludes arbitrage."""

    kind = "rates"
    words = Words(("t", "x", "h", "riskfree", "bank", "gop"), {"rate": (1, 1)})
    view = RatesView

    def system(self, horizon: float) -> System:
        system = self._blank(horizon, Layout(self.space.maturity, 1), RatesView, 0)
        return self.drive(system, system.scope(slice(0, 1), numbers=numeraires(0)))


def numeraires(riskfree: int) -> dict[str, Callable[[State], Array]]:
    return {"bank": partial(bank, riskfree=riskfree), "gop": partial(gop, riskfree=riskfree)}

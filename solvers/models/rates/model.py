"""One risk-free forward curve."""

from solvers.equation.model import Model
from solvers.equation.numeraires import numeraires
from solvers.equation.system import System
from solvers.flows.state import Layout
from solvers.formulas.parse import Words
from solvers.models.rates.view import RatesView


class RatesModel(Model):
    """dh = (h' + alpha) dt + sum_j sigma_j dW_j + jumps, where alpha is the drift that excludes arbitrage."""

    kind = "rates"
    words = Words(("t", "x", "h", "riskfree", "bank", "gop"), {"rate": (1, 1)})
    view = RatesView

    def system(self, horizon: float) -> System:
        system = self._blank(horizon, Layout(self.space.maturity, 1), RatesView, 0)
        return self.drive(system, system.scope(slice(0, 1), numbers=numeraires(0)))

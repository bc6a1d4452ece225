"""One risk-free forward curve."""

from solvers.equation.model import Model
from solvers.equation.system import System
from solvers.models.rates.view import RatesView


class RatesModel(Model):
    """dh = (h' + alpha) dt + sum_j sigma_j dW_j + jumps, where alpha is the drift that excludes arbitrage."""

    kind = "rates"
    view = RatesView

    def system(self, horizon: float) -> System:
        return self.curve_system(horizon)

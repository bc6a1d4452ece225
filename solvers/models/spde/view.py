"""What can be read off the paths of the open equation. Nothing in it need be a martingale."""

from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.adjoint.graph import Var
from solvers.equation.view import Output, View
from solvers.flows.reading import single
from solvers.flows.symbols import Symbols
from solvers.formulas.parse import Words
from solvers.formulas.tree import Node
from solvers.models.rates.view import RatesView


class CurveView(RatesView):
    #: A case's estimates are first read before it is known whether it has a surface.
    words = Words(RatesView.words.variables, {**RatesView.words.functions, "rate": (1, 2)})

    def rate(self, x: Any, eta: Any = None) -> Array:
        if eta is not None:
            raise InputError("rate() takes one argument on a curve. For a surface, give the space an eta axis.")
        return super().rate(x)

    @classmethod
    def _keeps(cls, parent: type[View]) -> bool:
        return super()._keeps(CurveView)

    def martingales(self, dates: Array) -> dict[str, Array]:
        return {}


class SurfaceView(View):
    words = Words(View.words.variables, {"rate": (2, 2)})

    def rate(self, x: Any, eta: Any) -> Array:
        x, level = single(x, "The maturity in rate()"), single(eta, "The level in rate()")
        return np.asarray(self._at_levels("values", x, level)[0, 0])

    @classmethod
    def _traced(cls, state: Symbols, word: Node) -> Var:
        return state.word(word) if word.value == "rate" and cls._keeps(SurfaceView) else super()._traced(state, word)

    def outputs(self, maturities: Array) -> dict[str, Output]:
        values = self._at_levels("values", maturities, self.tracked.shown_levels())
        return super().outputs(maturities) | {"surface": Output(("eta", "maturity"), values, "value of the surface")}

    def coordinates(self) -> dict[str, Array]:
        return {"eta": self.tracked.shown_levels()}

"""What can be read off the paths of a risk-free curve."""

from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.adjoint.graph import Var
from solvers.compiled.discounting import discounted
from solvers.equation.numeraires import bank, gop
from solvers.equation.view import Output, View
from solvers.flows.reading import payment_times, single
from solvers.flows.state import EXCESS
from solvers.flows.symbols import CURVE_WORDS, Symbols
from solvers.formulas.parse import Words
from solvers.formulas.tree import Node, read


class RatesView(View):
    """What estimates can read of a risk-free curve: its rates, its bonds and the numeraires."""

    words = Words(
        (*View.words.variables, "bank", "gop", "deflator"),
        {"rate": (1, 1), "zero": (1, 1), "bond": (1, 1), "annuity": (2, 2)},
    )
    riskfree = 0
    _covered = (*View._covered, "zero", "bond", "annuity")

    @property
    def bank(self) -> Array:
        return bank(self.state, self.riskfree)

    @property
    def gop(self) -> Array:
        return gop(self.state, self.riskfree)

    @property
    def deflator(self) -> Array:
        return 1 / self.gop

    @property
    def _own(self) -> slice:
        return slice(self.riskfree, self.riskfree + 1)

    def _bonds(self, maturities: Any) -> Array:
        return discounted(self._integrals(maturities, self._own)[0])

    def rate(self, x: Any) -> Array:
        return np.asarray(self._values(single(x, "The maturity in rate()"), self._own)[0, 0])

    def zero(self, x: Any) -> Array:
        x = single(x, "The maturity in zero()")
        return np.asarray(self._integrals(x, self._own)[0, 0] / x) if x else self.rate(0)

    def bond(self, x: Any) -> Array:
        return np.asarray(self._bonds(single(x, "The maturity in bond()"))[0])

    def annuity(self, x: Any, period: Any) -> Array:
        x, period = single(x, "The length in annuity()"), single(period, "The period in annuity()")
        return np.asarray(period * self._bonds(payment_times(x, period)).sum(axis=0))

    @classmethod
    def _traced(cls, state: Symbols, word: Node) -> Var:
        if word.value not in (*CURVE_WORDS, "deflator") or not cls._keeps(RatesView):
            return super()._traced(state, word)
        return (-state.consumed - state[state.excess]).exp() if word.value == "deflator" else state.word(word)

    @classmethod
    def _features(cls, model: Any, span: float) -> list[list[Node]]:
        zeros = [read("zero", round(share * span, 6)) for share in (0.05, 0.2, 0.4, 0.7, 1)]
        return [zeros, *super()._features(model, span)]

    @classmethod
    def _claims(cls, model: Any, leaf: Node) -> list[Node]:
        if leaf.value == "annuity":
            return [Node("read", (leaf.args[0] * share,), "bond") for share in (0.3, 0.65, 1)]
        return [Node("read", leaf.args, "bond")] if leaf.value in ("bond", "zero") else []

    def outputs(self, maturities: Array) -> dict[str, Output]:
        forward, integrals = self._values(maturities, self._own)[0], self._integrals(maturities, self._own)[0]
        zero = integrals * (1 / np.where(maturities > 0, maturities, 1))[:, None]
        bonds = discounted(integrals)
        zero[maturities == 0] = forward[maturities == 0]
        return super().outputs(maturities) | {
            "forward": Output(("maturity",), forward, "forward rate"),
            "zero": Output(("maturity",), zero, "zero rate, continuously compounded"),
            "bond": Output(("maturity",), bonds, "zero-coupon bond price"),
            "bank": Output((), self.bank, "bank account"),
            "gop": Output((), self.gop, "growth optimal portfolio"),
        }

    def martingales(self, dates: Array) -> dict[str, Array]:
        integrals = self._integrals(dates - self.t, self._own)[0]
        integrals += self.state.consumed[self.riskfree] + self.state[EXCESS]
        return dict(zip((f"bond due at {date:g}" for date in dates.tolist()), discounted(integrals)))

"""What can be read off a batch of paths at one time: the names in an estimate's formula."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.flows.reading import single
from solvers.flows.state import EXCESS, State
from solvers.formulas.parse import Words
from solvers.models.watch import Watch
from solvers.noise.noise import Noise

MOST_PAYMENTS = 20_000


class Output(NamedTuple):
    """A saved quantity. `values` has an axis for each of `dims`, then the path."""

    dims: tuple[str, ...]
    values: Array
    title: str


class View:
    """Reads the state's curves. Each value is an array over the paths."""

    words: ClassVar[Words] = Words(("t", "norm", "minimum"), {})

    def __init__(self, watch: Watch, state: State, t: float, noise: Noise) -> None:
        self.watch, self.state, self.t, self.noise, self.axis = watch, state, t, noise, state.layout.axis
        self.today = watch.today
        #: The longest maturity read so far, and all the maturities and levels of eta.
        self.reach = 0.0
        self.maturities: list[Any] = []
        self.levels: list[Any] = []
        self._read: dict[tuple[Any, ...], Any] = {}

    def remembered(self, word: str) -> Any:
        """A name's value. Legs read the same bonds many times, so each is computed once."""

        def once(*args: Any) -> Any:
            if any(np.ndim(arg) for arg in args):
                return getattr(self, word)(*args)
            key = (word, *(arg if isinstance(arg, str) else float(arg) for arg in args))
            if key not in self._read:
                self._read[key] = getattr(self, word)(*args) if word in self.words.functions else getattr(self, word)
                self._read[key] = np.asarray(self._read[key]).view()
                self._read[key].flags.writeable = False
            return self._read[key]

        return once if word in self.words.functions else once()

    @property
    def norm(self) -> Array:
        return self.watch.norm(self.state)

    @property
    def minimum(self) -> Array:
        return self.watch.minimum(self.state)

    def _note(self, maturities: Any) -> None:
        self.reach = max(self.reach, np.max(maturities, initial=0))
        self.maturities.append(maturities)

    def values(self, maturities: Any, rows: slice) -> Array:
        """(curves, maturities, paths)."""
        self._note(maturities)
        return self.today.read("values", self.state, rows, self.t, maturities)

    def integrals(self, maturities: Any, rows: slice) -> Array:
        self._note(maturities)
        return self.today.read("integrals", self.state, rows, self.t, maturities)

    def at_levels(self, kind: str, maturities: Any, levels: Any) -> Array:
        """A surface's "values" or "integrals": (levels, maturities, paths)."""
        self._note(maturities)
        self.levels.append(levels)
        return self.today.at_levels(kind, self.state, self.t, maturities, levels)

    def outputs(self, maturities: Array) -> dict[str, Output]:
        """What a result holds at each saved time."""
        return {}

    def coordinates(self) -> dict[str, Array]:
        """The labels of the outputs' axes, other than maturity."""
        return {}

    def martingales(self, dates: Array) -> dict[str, Array]:
        """Quantities, for claims due on these dates, whose mean must not change over time."""
        return {}


class RatesView(View):
    """The risk-free curve, its bonds and the numeraires."""

    words = Words(
        (*View.words.variables, "bank", "gop", "deflator"),
        {"rate": (1, 1), "zero": (1, 1), "bond": (1, 1), "annuity": (2, 2)},
    )
    riskfree = 0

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

    def bonds(self, maturities: Any) -> Array:
        return np.asarray(np.exp(-self.integrals(maturities, self._own)[0]))

    def rate(self, x: Any) -> Array:
        return np.asarray(self.values(single(x, "The maturity in rate()"), self._own)[0, 0])

    def zero(self, x: Any) -> Array:
        x = single(x, "The maturity in zero()")
        return np.asarray(self.integrals(x, self._own)[0, 0] / x) if x else self.rate(0)

    def bond(self, x: Any) -> Array:
        return np.asarray(self.bonds(single(x, "The maturity in bond()"))[0])

    def annuity(self, x: Any, period: Any) -> Array:
        x, period = single(x, "The length in annuity()"), single(period, "The period in annuity()")
        return np.asarray(period * self.bonds(payment_times(x, period)).sum(axis=0))

    def outputs(self, maturities: Array) -> dict[str, Output]:
        forward, integrals = self.values(maturities, self._own)[0], self.integrals(maturities, self._own)[0]
        zero = integrals / np.where(maturities > 0, maturities, 1)[:, None]
        zero[maturities == 0] = forward[maturities == 0]
        return {
            "forward": Output(("maturity",), forward, "forward rate"),
            "zero": Output(("maturity",), zero, "zero rate, continuously compounded"),
            "bond": Output(("maturity",), np.exp(-integrals), "zero-coupon bond price"),
            "bank": Output((), self.bank, "bank account"),
            "gop": Output((), self.gop, "growth optimal portfolio"),
        }

    def martingales(self, dates: Array) -> dict[str, Array]:
        prices = self.integrals(dates - self.t, self._own)[0]
        np.subtract(-self.state.consumed[self.riskfree] - self.state[EXCESS], prices, out=prices)
        return dict(zip((f"bond due at {date:g}" for date in dates.tolist()), np.exp(prices, out=prices)))


def bank(state: State, riskfree: int) -> Array:
    return np.asarray(np.exp(state.consumed[riskfree]))


def gop(state: State, riskfree: int) -> Array:
    return np.asarray(np.exp(state.consumed[riskfree] + state[EXCESS]))


def payment_times(length: float, period: float) -> Array:
    """period, 2 period, ..., length."""
    count = length / period if period > 0 else -1
    if not (0 <= count <= MOST_PAYMENTS and abs(count - round(count)) < 1e-6):
        raise InputError(
            f"A length of {length:g} years is not a whole number (at most {MOST_PAYMENTS:,}) of periods of {period:g}. "
            "Change one of the two; write a month as 1/12."
        )
    return np.linspace(0, length, round(count) + 1)[1:]

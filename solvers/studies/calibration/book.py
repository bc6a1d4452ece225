"""The quoted options: their terms, and their prices as normal volatilities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from hbeta.arrays import Array
from hbeta.errors import InputError, within
from solvers.equation.estimate import Leg, Quantity
from solvers.equation.model import Model
from solvers.equation.price import option, past
from solvers.equation.swaps import SwapLegs, bachelier
from solvers.flows.reading import payment_times
from solvers.formulas.tree import name as variable
from solvers.market.volatilities import Volatilities
from solvers.tables.tenors import shown

#: Payoffs are scaled so that the pilot's aim for a price is a tenth of a basis point of volatility.
PER_VOLATILITY = 3.0


@dataclass(eq=False)
class Quoted(Quantity):
    """Options out of the money on some swaps: one for a swaption, and one for each period of a cap."""

    name: str
    instrument: str
    swaps: list[SwapLegs]
    strike: float
    side: int = 1
    scale: float = 1.0
    overnight: bool = False

    @property
    def expiries(self) -> list[float]:
        """When each option's rate is known: at the start of its swap, or for a compounded rate at the end."""
        return [float(swap.dates[-1 if self.overnight else 0]) for swap in self.swaps]

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        def compounded(swap: SwapLegs) -> tuple[float, object]:
            start, end = swap.dates.tolist()
            earned = variable("bank") / past(start, variable("bank"))
            gain = earned - (1 + self.strike * float(swap.accruals[-1]))
            return end, option(gain * (self.side * self.scale), 0, "call")

        def payment(swap: SwapLegs) -> tuple[float, object]:
            expiry, amounts = (
                float(swap.dates[0]),
                self.side * self.scale * (swap.floating - self.strike * swap.accruals),
            )
            return expiry, option(swap.bonds(amounts, expiry), 0, "call")

        return [list(map(compounded if self.overnight else payment, self.swaps))]  # type: ignore[arg-type]


def _periods(model: Model, quotes: Volatilities, instrument: str) -> Array:
    """The years between payments of each quote's fixed leg, or of its caplets."""
    projection = None if quotes.overnight else model.projection
    usual = 1.0 if instrument == "swaption" else projection.period if projection else 0.25
    return np.zeros(len(quotes.tenor)) + (usual if quotes.period is None else quotes.period)


def cap_convention(model: Model, quotes: Volatilities) -> str:
    """A note that says which caplets a set of caps is taken to hold."""
    periods = " or ".join(map(shown, np.unique(_periods(model, quotes, "cap"))))
    if quotes.overnight:
        first = ", the first included" if quotes.expiry is None else ""
        return (
            f"The caps are on an overnight rate, compounded over periods of {periods}{first}. Their volatility is "
            "quoted to each period's end."
        )
    first = ", and the first is left out" if quotes.expiry is None else ""
    return (
        f"The caps are on a term rate. Each period of {periods} is fixed at its start{first}. Caps on a compounded "
        f"rate, such as SOFR, need {quotes.spelling.setting('overnight', True)}."
    )


def _quoted(model: Model, quotes: Volatilities, instrument: str) -> Iterator[Quoted]:
    factor = quotes.day_count
    overnight = quotes.overnight
    if quotes.expiry is None and instrument == "swaption":
        raise InputError("The swaptions have no expiry. Add it.")
    if overnight and instrument == "swaption":
        raise InputError("overnight is set for swaptions, but only caps have it. Leave it out.")
    periods = _periods(model, quotes, instrument).tolist()
    for k, (tenor, period) in enumerate(zip(quotes.tenor.tolist(), periods)):
        # A term rate's first period is fixed today, so a cap leaves it out.
        first = 0.0 if overnight else period
        start, length = (first, tenor - first) if quotes.expiry is None else (float(quotes.expiry[k]), tenor)
        with within(name := f"{instrument} {quotes.label(k)}"):
            if length < 1e-9:
                raise InputError("it has only its first period, whose rate is known today. Remove the quote.")
            if instrument == "swaption":
                whole = SwapLegs.of(model, start, length, min(period, length), factor)
                swaps = [whole]
            else:
                whole, starts = (
                    SwapLegs.of(model, start, length, period, factor, floats=period, overnight=overnight),
                    payment_times(length, period),
                )
                swaps = [
                    SwapLegs.of(model, own, period, period, factor, floats=period, overnight=overnight)
                    for own in start + starts - period
                ]
        strike = (whole.par(model) if np.isnan(quotes.strike[k]) else quotes.strike[k]) + quotes.offset[k]
        yield Quoted(
            name, instrument, swaps, float(strike), 1 if strike >= whole.par(model) else -1, overnight=overnight
        )


class Book:
    """`market` and `weights` run over the `options`. `expiries`, `annuities` and `rates` run over all their swaps."""

    def __init__(self, model: Model, sets: Sequence[tuple[str, Volatilities]]) -> None:
        self.options = [own for instrument, quotes in sets for own in _quoted(model, quotes, instrument)]
        self.swaps = [swap for own in self.options for swap in own.swaps]
        counts = [len(own.swaps) for own in self.options]
        self.owners, self._firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum([0, *counts[:-1]])
        self.expiries = np.array([at for own in self.options for at in own.expiries])
        #: When each swap begins. That is its expiry, unless its rate is compounded.
        self.beginnings = np.array([swap.dates[0] for swap in self.swaps])
        self.annuities, self.rates = np.array([(swap.annuity(model), swap.par(model)) for swap in self.swaps]).T
        self.strikes, self._sides = np.array([(own.strike, own.side) for own in self.options]).T
        self.forwards = self._summed(self.rates) / self._summed(np.ones(len(self.swaps)))
        self._gains = self._sides[self.owners] * (self.rates - self.strikes[self.owners])
        self.scales = PER_VOLATILITY / self._summed(np.sqrt(self.expiries / (2 * np.pi)))
        for k, own in enumerate(self.options):
            own.scale, own.name = float(self.scales[k]), f"{k + 1}: {own.name}"
        self.starts = self.beginnings[self._firsts]
        self.tenors = (np.array([own.swaps[-1].dates[-1] for own in self.options]) - self.starts).round(9)
        self.weights = np.concatenate([quotes.weight for _, quotes in sets])
        if not self.weights.any():
            raise InputError("Every quote has the weight 0, so there is nothing to fit. Raise some.")
        self.market = self._as_normal([quotes for _, quotes in sets])

    def label(self, k: int) -> str:
        return self.options[k].name.partition(": ")[2]

    def _summed(self, by_swap: Array) -> Array:
        return np.asarray(np.add.reduceat(self.annuities * by_swap, self._firsts))

    def _as_normal(self, sets: Sequence[Volatilities]) -> Array:
        values, shifts = (np.concatenate([getattr(own, key) for own in sets]) for key in ("values", "shift"))
        black = np.concatenate([np.full(len(own.values), own.quote == "black") for own in sets])
        rates, strikes = self.rates + shifts[self.owners], (self.strikes + shifts)[self.owners]
        if (bad := black[self.owners] & (np.minimum(rates, strikes) <= 0)).any():
            k = int(bad.argmax())
            raise InputError(
                f"The {self.label(self.owners[k])} is impossible: a Black volatility needs a positive rate and strike, "
                f"and with the shift they are {rates[k]:.3%} and {strikes[k]:.3%}. Set shift, or check quote."
            )
        sd, side = values[self.owners] * np.sqrt(self.expiries), self._sides[self.owners]
        with np.errstate(all="ignore"):
            d = np.log(rates / strikes) / sd + sd / 2
            prices = np.nan_to_num(side * (rates * ndtr(side * d) - strikes * ndtr(side * (d - sd))))
        return np.where(black, self.implied(self._summed(prices), values * (self.strikes + shifts)), values)

    def prices(self, deviations: Array) -> Array:
        """From each swap rate's standard deviation at its expiry."""
        return self._summed(bachelier(self._gains, deviations)[0])

    def volatilities(self, deviations: Array) -> Array:
        if len(self.swaps) == len(self.options):
            return np.asarray(deviations / np.sqrt(self.expiries))
        guess = self._summed(deviations) / self._summed(np.sqrt(self.expiries))
        return self.implied(self.prices(deviations), guess)

    def implied(self, prices: Array, guess: Array) -> Array:
        """Newton's method within a bracket. A price with no time value gives 0."""
        roots, low, high = np.sqrt(self.expiries), np.zeros(len(prices)), np.ones(len(prices))
        hopeless, found = ~(prices > self._summed(np.maximum(self._gains, 0))), np.clip(guess, 1e-5, 0.5)
        for _ in range(100):
            values, slopes = bachelier(self._gains, found[self.owners] * roots)
            excess = self._summed(values) - prices
            low, high = np.where(excess < 0, found, low), np.where(excess > 0, found, high)
            with np.errstate(all="ignore"):
                newton = found - excess / self._summed(slopes * roots)
            found, before = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2), found
            if (hopeless | (np.abs(found - before) < 1e-11)).all():
                break
        return np.where(hopeless, 0 * prices, found)

    def smiles(self) -> list[Array]:
        """The options of each underlying that has several strikes, in their order."""
        groups: dict[tuple[object, ...], list[int]] = {}
        for k in np.argsort(self.strikes).tolist():
            own = self.options[k]
            underlying = own.instrument, self.starts[k], self.tenors[k], own.swaps[0].period, own.overnight
            groups.setdefault(underlying, []).append(k)
        return [np.array(own) for _, own in sorted(groups.items()) if np.ptp(self.strikes[own]) > 1e-7]

    def arbitrage(self) -> list[str]:
        """Prices of payers must fall in the strike, ever more slowly, and by no more than the annuity."""
        prices = self.prices(self.market[self.owners] * np.sqrt(self.expiries))
        payers = (prices - (self._sides < 0) * self._summed(self._gains)) / self._summed(np.ones(len(self.swaps)))
        found = []
        for smile in self.smiles():
            own = smile[np.diff(self.strikes[smile], prepend=-1) > 1e-7]
            slopes = np.concatenate([[-1], np.diff(payers[own]) / np.diff(self.strikes[own]), [0]])
            found += own[np.diff(slopes) < -1e-3].tolist()
        return [f"The {self.label(k)} and the strikes beside it allow arbitrage, so no model fits them." for k in found]

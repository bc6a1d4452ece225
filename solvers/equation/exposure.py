"""What a set of trades will be worth to their holder, where that is positive."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, real
from solvers.equation.estimate import Kept, Leg, Quantity
from solvers.equation.future import Fitted, Regressed, dates_of
from solvers.equation.model import Model
from solvers.equation.price import DEFLATOR
from solvers.formulas.tree import ZERO, Node, call, name, total

#: Today's value counts as zero within this share of the notionals.
_TIE = 1e-10


class Valuation(NamedTuple):
    """The trades are valued from the state `at` a date, and are worth their payments `after` the same or an earlier."""

    at: float
    after: float


@dataclass(frozen=True)
class Exposure(Regressed):
    """Nets the prices `of`, a list of names or a table of notionals by name, on the dates `at`.

    Its value is the discounted expected exposure, averaged over those dates' span. Its profile also has a `quantile`.
    """

    name: str
    of: Sequence[str] | Mapping[str, float]
    at: Sequence[float] | None = None
    _: KW_ONLY
    quantile: float = 0.95
    instrument = "exposure"
    #: Each trade under a name of its own, with its notional. `_fitted` has each one's regressions by valuation.
    _trades = tuple[tuple[Quantity, float], ...]()

    @property
    def _notionals(self) -> dict[str, float]:
        real(self.quantile, "quantile", above=0, most=0.9999)
        names = [self.of] if isinstance(self.of, str) else self.of
        if not isinstance(names, Mapping | list | tuple) or not names or not all(isinstance(own, str) for own in names):
            raise InputError(f"of is {brief(self.of)}; give a list of prices' names, or a table of their notionals.")
        if isinstance(names, Mapping):
            return {own: real(size, f"The notional of {own!r}") for own, size in names.items()}
        return {own: float(list(names).count(own)) for own in names}

    def _netting(self, priced: Mapping[str, Quantity], model: Model) -> Self:
        """Return it with its trades, which it finds by name among the `priced`."""
        trades = []
        for word, notional in self._notionals.items():
            trade = priced[choice(word, "of", priced)]
            trade._holding(model, 0.0)  # refuses one that has no future value
            # What a trade keeps on a path is named after it, and must not meet that of its own price.
            trades.append((trade._with(name=f"{word} in {self.name}"), notional))
        return self._with(_trades=tuple(trades))

    def _needs(self) -> list[str]:
        return list(self._notionals)

    def _holding_fits(self, earlier: Any, priced: Mapping[str, Quantity], model: Model) -> Self:
        pairs = zip(self._netting(priced, model)._trades, earlier._trades)
        trades = tuple((trade._holding_fits(old, priced, model), notional) for (trade, notional), (old, _) in pairs)
        return super()._holding_fits(earlier, priced, model)._with(_trades=trades)

    @property
    def _moves_with_its_fits(self) -> bool:
        """Whether an error in a regression or a trade's rule of exercise changes its value to first order."""
        regressed = any(fitted for trade in self._fit() for fitted in trade)
        return regressed or any(isinstance(trade, Regressed) for trade, _ in self._trades)

    def _ends(self, horizon: float) -> list[float]:
        usual = np.linspace(0, horizon, int(np.clip(round(4 * horizon), 4, 120)) + 1)
        return dates_of(usual if self.at is None else self.at, "at")

    def _dates(self, horizon: float) -> list[float]:
        """Those of its profile."""
        return self._ends(horizon)

    def _valuations(self, model: Model, horizon: float) -> list[Valuation]:
        """The first are those on its `_dates`."""
        return [Valuation(t, t) for t in self._dates(horizon)]

    def _value(self, k: int) -> Node:
        return name(f"value {k} of {self.name}")

    def _kept(self, model: Model, horizon: float) -> list[Kept]:
        found = [own for trade, _ in self._trades for own in trade._kept(model, horizon)]
        for k, valuation in enumerate(self._valuations(model, horizon)):
            parts = []
            for (trade, notional), fitted in zip(self._trades, self._fit()):
                held = trade._holding(model, valuation.after)
                rest: Fitted | None = fitted[k]
                parts.append((held.known + (rest.node(held.open, ZERO) if rest else ZERO)) * notional)
            found.append(Kept(valuation.at, self._value(k).value, total(parts), held=False))
        return found

    def _exposed(self, k: int) -> Node:
        return DEFLATOR * call("max", self._value(k), ZERO)

    def _main(self, model: Model, horizon: float) -> Leg:
        dates = self._dates(horizon)
        shares = np.convolve(np.diff(dates), [0.5, 0.5]) / np.ptp(dates) if len(dates) > 1 else np.ones(1)
        exposed = [self._exposed(k) if t else self._exposed_today() for k, t in enumerate(dates)]
        return [(t, own * share) for t, own, share in zip(dates, exposed, shares.tolist())]

    def _exposed_today(self) -> Node:
        """Trades at the money sit on the kink, where rounding would pick a side's slope. This has the mean of both."""
        tie = _TIE * sum(abs(notional) for _, notional in self._trades)
        return DEFLATOR * (call("max", self._value(0), tie) + call("max", self._value(0), -tie)) * 0.5

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        dated = list(enumerate(self._dates(horizon)))
        by_date: list[Leg] = [[(t, self._exposed(k))] for k, t in dated]
        return [self._main(model, horizon), *by_date, *([(t, self._value(k))] for k, t in dated)]

    def _profile(self, means: Array, stderrs: Array, sample: Array, horizon: float) -> dict[str, Any]:
        dates = self._dates(horizon)
        own, values = slice(1, len(dates) + 1), sample[:, len(dates) + 1 :]
        high = np.maximum(np.quantile(values, self.quantile, axis=0), 0)
        found = {"expected": means[own], "expected_stderr": stderrs[own], "quantile": high, "level": self.quantile}
        return {"kind": "exposure", "at": dates, **found}

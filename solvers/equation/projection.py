"""A second curve, on which floating coupons fix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hbeta import Function
from hbeta.arrays import Array
from hbeta.errors import InputError, real, within
from solvers.flows.initial import Initial, tree_of
from solvers.formulas.parse import Coefficient, describe
from solvers.market.fit import fit_curve, forward_curve
from solvers.market.quotes import Quotes
from solvers.market.swap_fit import fit_swaps


@dataclass(frozen=True, eq=False)
class Projection:
    """Today's forward curve of a floating rate that is paid every `period`. Its spread over the model's does not move.

    `curve` is a formula, a function or quotes. Par quotes are swaps against that rate, discounted on the model's curve.
    """

    curve: Function | Quotes | Coefficient
    period: float = 0.25
    smoothing: float = 0.0

    def __post_init__(self) -> None:
        real(self.period, "period", least=1 / 366, most=10)
        real(self.smoothing, "smoothing", least=0, most=1e4)
        if isinstance(self.curve, Function) and self.curve.space.eta:
            raise InputError("The projection is a surface; give a curve.")

    def describe(self) -> dict[str, Any]:
        if not isinstance(own := self.curve, Quotes):
            return {"forward": describe(own), "period": self.period}
        terms = {key: getattr(own, key) for key in ("maturities", "values", "quote", "compounding", "day_count")}
        return terms | {"smoothing": self.smoothing, "period": self.period}


class Projected:
    """A projection beside the curve that discounts, whose mesh runs to `end`."""

    def __init__(self, projection: Projection, discount: Callable[[Array], Array], end: float) -> None:
        given = projection.curve
        with within("The projection curve"):
            if not isinstance(given, Quotes):
                self.curve = given if isinstance(given, Function) else forward_curve(given)
            elif given.quote == "par":
                self.curve = fit_swaps(given, projection.period, discount, projection.smoothing)
            else:
                self.curve = fit_curve(given, smoothing=projection.smoothing)
            self._table = Initial([tree_of(self.curve._given, False)], end, None).table()
        self._discount = discount
        x = np.linspace(0, min(end, 30), 31)
        spreads = np.log(self.growth(x)) / x[1]
        span = f"{1e4 * spreads.min():.3g} to {1e4 * spreads.max():.3g} bp"
        self.notes = [f"Projection curve: {note}" for note in getattr(self.curve, "notes", ())]
        self.notes.append(f"Floating coupons fix every {projection.period:g} years, at {span} over the discount curve.")
        self.warnings = [f"Projection curve: {warning}" for warning in getattr(self.curve, "warnings", ())]
        if np.abs(spreads).max() > 0.05:
            self.warnings.append(f"The projection curve lies {span} over the discount curve. Check the units of both.")

    def growth(self, dates: Array) -> Array:
        """The exponential of the spread's integral, from each date to the next."""
        passed = self._table.integrals(dates)[0] + np.log(self._discount(dates))
        if np.abs(passed).max() > 300:
            raise InputError("The projection curve is far too large; give rates as decimals.")
        return np.asarray(np.exp(np.diff(passed)))

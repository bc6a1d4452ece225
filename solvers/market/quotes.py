"""One day's quotes, and what they say about a forward curve."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, reals
from solvers.market.day_counts import factor_of
from solvers.tables.cells import tidy
from solvers.tables.tenors import tenor

KINDS = ("par", "zero", "forward", "discount")
#: Payments a year. Simple interest is paid once, at the end.
COMPOUNDING = {"continuous": math.inf, "annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12, "simple": 0}
#: The name of each count of payments a year.
FREQUENCIES = {count: name for name, count in COMPOUNDING.items()}
UNITS = {"percent": 0.01, "decimal": 1.0, "bp": 1e-4}
MAX_QUOTES, MAX_YEARS = 2000, 200


def compounding_of(given: Any, quote: str) -> str:
    if given is None:
        return "semiannual" if quote == "par" else "continuous"
    spellings = {str(count): name for name, count in COMPOUNDING.items() if count} | {"semi-annual": "semiannual"}
    name = choice(spellings.get(str(given), given), "compounding", COMPOUNDING)
    if (quote, name) in (("par", "simple"), ("forward", "simple")):
        raise InputError(
            f"compounding is {name!r}, which {quote} quotes cannot have. Give annual, semiannual or the like."
        )
    return name


def years_of(maturities: Any) -> Array:
    """Numbers of years, from numbers or labels such as "6M"."""
    if isinstance(maturities, str) or not np.iterable(maturities):
        raise InputError(f"maturities is {brief(maturities)}; give a list such as [0.5, 1, '2Y'].")
    found = [(tenor(tidy(m)) or [m])[0] if isinstance(m, str) else m for m in maturities]
    return reals(found, "maturities")


@dataclass(frozen=True, init=False)
class Quotes:
    """Par yields, zero rates, instantaneous forward rates or discount factors. `values` are kept as decimals.

    Par quotes pay coupons at the `compounding` frequency, semiannual by default. One that matures within a period
    is a bill at simple interest. Zero and forward rates are continuously compounded by default. Interest accrues
    for `day_count` times the year fraction.
    """

    maturities: Array
    values: Array
    quote: str
    compounding: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    day_count: float

    def __init__(
        self,
        maturities: Any,
        values: Any,
        quote: str,
        compounding: str | int | None = None,
        units: str = "decimal",
        *,
        notes: tuple[str, ...] = (),
        warnings: tuple[str, ...] = (),
        day_count: float | str = 1.0,
    ) -> None:
        quote, years = choice(quote, "quote", KINDS), years_of(maturities)
        decimals = reals(values, "values") * UNITS[choice(units, "units", UNITS)]
        if not 0 < len(years) == len(decimals) <= MAX_QUOTES:
            raise InputError(
                f"There are {len(years)} maturities and {len(decimals)} values; give from 1 to {MAX_QUOTES} of each."
            )
        # A discount factor of 1 today says nothing.
        order = [k for k in np.argsort(years) if not (quote == "discount" and years[k] == 0 and decimals[k] == 1)]
        fields = (years[order], decimals[order], quote, compounding_of(compounding, quote), notes, warnings)
        for name, value in zip(self.__dataclass_fields__, (*fields, factor_of(day_count))):
            object.__setattr__(self, name, value)
        self._validate(units)

    def _validate(self, units: str) -> None:
        years, values = self.maturities, self.values
        if not len(years) or years[0] < 0 or years[-1] > MAX_YEARS:
            raise InputError(
                f"Maturities must be in years, from 0 to {MAX_YEARS}; these are {brief(years.tolist())}. Write months "
                "as 6M."
            )
        if len(twice := np.flatnonzero(np.diff(years) < 1e-9)):
            raise InputError(f"The maturity {years[twice[0]]:g} is quoted twice. Keep one of the quotes.")
        if self.quote == "discount" and self.day_count != 1:
            raise InputError("day_count is for rates, and these quotes are discount factors. Leave it out.")
        if self.quote == "discount":
            wild = (values <= 0) | (np.abs(np.log(np.abs(values) + 1e-300)) > years)
        else:
            wild = (values > 1) | (values < -0.5) | ((self.compounding == "simple") & (1 + values * years <= 0))
        if wild.any():
            k = int(wild.argmax())
            raise InputError(
                f"The {self.quote} quote at {years[k]:g} years is {values[k] / UNITS[units]:g}, which in units "
                f"{units!r} means a rate beyond -50% to 100%. Check the value, and set units and quote."
            )

    @classmethod
    def from_quantlib(cls, curve: Any, maturities: Any) -> Quotes:
        """The discount factors of a QuantLib term structure, or of its handle, at these times."""
        if not hasattr(curve, "discount"):
            raise InputError(f"{brief(curve)} is not a QuantLib yield term structure.")
        years = years_of(maturities)
        try:
            return cls(years, [curve.discount(x) for x in years.tolist()], "discount")
        except RuntimeError as error:
            raise InputError(f"QuantLib cannot give these maturities: {error}.") from None

    def targets(self) -> Array:
        """The quotes as the fit matches them: par yields, or else continuously compounded rates."""
        count, years = COMPOUNDING[self.compounding], self.maturities
        if self.quote == "discount":
            return np.asarray(-np.log(self.values) / years)
        if self.quote == "par" or count == math.inf:
            return self.values * self.day_count
        period = 1 / count if count else np.maximum(years, 1e-12)
        return np.asarray(np.log1p(self.values * self.day_count * period) / period)

    def _slopes(self) -> Array:
        """Of each target, in its quote."""
        count, years = COMPOUNDING[self.compounding], self.maturities
        if self.quote == "discount":
            return np.asarray(-1 / (self.values * years))
        period = 0 if self.quote == "par" else 1 / count if count else years
        return np.asarray(self.day_count / (1 + self.values * self.day_count * period))

    def _with(self, values: Array, day_count: float | str | None = None) -> Quotes:
        said: Any = {"notes": self.notes, "warnings": self.warnings}
        factor = self.day_count if day_count is None else day_count
        return Quotes(self.maturities, values, self.quote, self.compounding, day_count=factor, **said)

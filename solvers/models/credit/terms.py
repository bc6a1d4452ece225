"""The parts of a credit model, as users describe them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.formulas.parse import Coefficient


@dataclass(frozen=True)
class Rating:
    """A forward curve: the risk-free one plus `spread`, a formula in x.

    Without `spread`, the curve is the one at which `default_rate` and the migration rates stay constant.
    `volatility`, `jumps` and `scheduled_jumps` list its own coefficient for each of the model's drivers; without a
    list it moves as the risk-free curve does. Further volatilities are factors that leave the risk-free curve alone.
    `jump_loss` lists the share of the bond that each kind of jump takes. `price_of_risk` is that of its default.
    """

    name: str
    recovered: Coefficient | None = None
    spread: Coefficient | None = None
    volatility: Sequence[Coefficient] | None = None
    jumps: Sequence[Coefficient] | None = None
    scheduled_jumps: Sequence[Coefficient] | None = None
    default_rate: float | None = None
    jump_loss: Sequence[Coefficient] | None = field(default=None, kw_only=True)
    price_of_risk: Coefficient | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Name(Rating):
    """One of many issuers. `contagion` is added to its curve when any other defaults; a table gives it by name."""

    contagion: Coefficient | Mapping[str, Coefficient] | None = None


@dataclass(frozen=True)
class RiskyDate:
    """On the date `at`, bonds lose the share 1 - exp(-g) on average.

    g starts at `weight`, and has a volatility for each factor, and a size for each kind of jump.
    """

    at: float
    weight: float
    volatility: Sequence[Coefficient] = ()
    jumps: Sequence[Coefficient] | None = None


@dataclass(frozen=True)
class News:
    """Arrives at the rate `intensity`, and announces a risky date with this `weight` after a random `delay`.

    The intensity may be a formula in t and the state, and the weight a law like the delay.
    """

    intensity: Coefficient
    delay: Any
    weight: Any


@dataclass(frozen=True)
class Generator:
    """Migration and default rates a year, from `nearest_generator` or `read_transitions`.

    `distance` is the largest gap between its one-year probabilities and the published ones.
    """

    rates: Array
    default_rates: Array
    names: tuple[str, ...]
    distance: float
    notes: tuple[str, ...] = ()
    #: The published probabilities.
    _published: Array | None = field(default=None, repr=False)

    def _in_order(self, names: Sequence[str]) -> "Generator":
        """Matched to ratings by name. If it has none of their names, its own order stands."""
        own = [name.casefold() for name in self.names]
        found = [own.index(name.casefold()) if name.casefold() in own else None for name in map(str, names)]
        if len(found) != len(own) or all(at in (None, k) for k, at in enumerate(found)):
            return self
        order = [at for at in found if at is not None]
        if len(set(order)) < len(own):
            raise InputError(
                f"The ratings are {', '.join(names)}, but the transition matrix has {', '.join(self.names)}. Use the "
                "same names in both."
            )
        rates = self.rates[np.ix_(order, order)]
        published = None if self._published is None else self._published[np.ix_([*order, -1], [*order, -1])]
        return replace(
            self, rates=rates, default_rates=self.default_rates[order], names=tuple(names), _published=published
        )

    def describe(self) -> Array:
        return self.rates


def steady_spreads(rates: Array, default_rates: Array, recovered: Array, treasury: bool, x: Array) -> Array:
    """Forward spreads (ratings, maturities) under constant rates, from the backward equation of the bond prices."""
    count = len(rates)
    matrix = np.zeros((count + 1, count + 1))
    matrix[:count, :count] = rates - np.diag(rates.sum(axis=1) + default_rates * (1 if treasury else 1 - recovered))
    matrix[:count, count] = recovered * default_rates * treasury
    prices = _prices(matrix.tobytes(), count + 1, np.asarray(x, dtype=float).tobytes())
    return np.asarray(-(matrix @ prices)[:count] / prices[:count]).reshape(count, *np.shape(x))


@lru_cache(maxsize=8)
def _prices(matrix: bytes, size: int, x: bytes) -> Array:
    """Every rating asks for the same ones."""
    from scipy.linalg import expm

    return np.asarray(expm(np.frombuffer(x)[:, None, None] * np.frombuffer(matrix).reshape(size, size)).sum(axis=2).T)

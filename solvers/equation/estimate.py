"""Quantities to estimate."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Self, TypeAlias

from hbeta.arrays import Array
from hbeta.errors import InputError, real, truth
from solvers.equation.model import Model
from solvers.formulas.parse import Coefficient
from solvers.formulas.tree import ONE, Node

#: Payments, each with its date. A path's value is their sum.
Leg: TypeAlias = Sequence[tuple[float, Coefficient | Node]]
#: A leg of a built-in instrument.
Payments: TypeAlias = list[tuple[float, Node]]


class Kept(NamedTuple):
    """A path's value on a date, which later formulas read as `word`. The adjoint takes one that is `held` as given."""

    date: float
    word: str
    formula: Node
    held: bool


class Holding(NamedTuple):
    """A trade at some time. It is worth `known`, and on the paths that are `open` also its `later` payments."""

    known: Node
    later: Payments
    open: Node = ONE


class Quantity(ABC):
    """Figures computed from the means of some legs. The first leg's mean is the quantity's own."""

    name: str
    #: Control variates that a pilot has fitted, by leg.
    _controls = tuple[Payments, ...]()

    @property
    def reach(self) -> float:
        """The latest maturity date that it reads, if that is known without its formulas."""
        return 0.0

    @abstractmethod
    def legs(self, model: Model, horizon: float) -> list[Leg]:
        """Lists of payments, each a pair of a date and a formula in the words of the model's view."""

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        """Further figures, such as an implied volatility."""
        return {}

    def _warnings(self, model: Model) -> list[str]:
        return []

    def _kept(self, model: Model, horizon: float) -> list[Kept]:
        return []

    def _holding(self, model: Model, t: float) -> Holding:
        raise InputError(f"{self.name!r} has no future value here. Name swaps, bonds, and options on them.")

    def _payment_dates(self, model: Model) -> list[float]:
        """Those on which its `_holding` may drop, since something is paid."""
        return []

    def _profile(self, means: Array, stderrs: Array, sample: Array, horizon: float) -> dict[str, Any] | None:
        """Figures by date, from its legs' means and errors, and their values on the first paths."""
        return None

    def _corrections(self, model: Model, horizon: float) -> Sequence[Payments]:
        """For its first legs, payments of mean zero that take away noise."""
        return self._controls

    def _with(self, **attributes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def _needs(self) -> list[str]:
        """The names of the other quantities from which it is built."""
        return []

    def _holding_fits(self, earlier: Any, priced: Mapping[str, Any], model: Model) -> Self:
        """Return it with all that was fitted for the same quantity `earlier`. It finds what it needs among `priced`."""
        return self._with(**{key: fit for key, fit in vars(earlier).items() if key in ("_controls", "_fitted")})

    def _unfitted(self) -> Self:
        """Return it without its regressions. Controls stay, since their mean is zero under any inputs."""
        return self._with(_fitted=None)

    @property
    def _moves_with_its_fits(self) -> bool:
        """Whether a derivative that holds its regressions fixed would be wrong."""
        return False


@dataclass(frozen=True)
class Estimate(Quantity):
    """The mean of a formula at one time, such as Estimate("call", 2, "deflator * max(bond(5) - 0.8, 0)").

    With `controls`, claims whose prices are known today take away some of its noise.
    """

    name: str
    at: float
    of: Coefficient
    _: KW_ONLY
    controls: bool = False

    def describe(self) -> dict[str, Any]:
        asks = {"controls": True} if truth(self.controls, "controls") else {}
        return {"name": self.name, "at": self.at, "of": self.of, **asks}

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        return [[(real(self.at, "at", least=0), self.of)]]

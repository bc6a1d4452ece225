"""Quantities to estimate."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TypeAlias

from hbeta.arrays import Array
from hbeta.errors import real
from solvers.equation.model import Model
from solvers.formulas.parse import Coefficient
from solvers.formulas.tree import Node

#: Payments, each with its date. A path's value is their sum.
Leg: TypeAlias = list[tuple[float, Coefficient | Node]]


class Quantity(ABC):
    """Figures computed from the means of some legs. The first leg's mean is the quantity's own."""

    name: str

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


@dataclass(frozen=True)
class Estimate(Quantity):
    """The mean of a formula at one time, such as Estimate("call", 2, "deflator * max(bond(5) - 0.8, 0)")."""

    name: str
    at: float
    of: Coefficient

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        return [[(real(self.at, "at", least=0), self.of)]]

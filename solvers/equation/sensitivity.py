"""A derivative that is asked for."""

from dataclasses import dataclass

from hbeta.errors import InputError, brief, choice, whole
from solvers.formulas.parse import Coefficient

CURVE, PROJECTION = "curve", "projection"


@dataclass(frozen=True)
class Sensitivity:
    """The derivative of the estimate or price `of`, either `to` a parameter or "curve", or `along` a shift of it.

    `along` is a formula in x, or a function, and is added to today's curve. A table, "curve" and "projection" give
    ladders. `order` 2 gives the second derivative. `method` "differences" sets the adjoint aside.
    """

    name: str
    of: str
    to: str | None = None
    along: Coefficient | None = None
    order: int = 1
    method: str = "auto"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or not self.name.isprintable():
            raise InputError(f"The sensitivity's name {brief(self.name)} is empty, unprintable or not text. Rename it.")
        if (self.to is None) == (self.along is None):
            raise InputError(
                f'The sensitivity {self.name!r} needs one of to (a parameter, or "curve") and along (a formula in x).'
            )
        whole(self.order, "order", 1, 2)
        choice(self.method, "method", ("auto", "differences"))

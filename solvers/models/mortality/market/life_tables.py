"""A mortality surface from a period life table."""

from dataclasses import dataclass

import numpy as np

from hbeta import Function, Space
from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, real, reals
from solvers.formulas.breaks import Known
from solvers.market.fit import Noted

QUOTES = ("probability", "rate")
#: From this age a zero or a gap means that too few were alive to count, and ends the table.
_SPARSE_AGE = 90


@dataclass(frozen=True)
class LifeTable:
    """`values` are one-year probabilities of death, or central death rates, for consecutive `ages`."""

    ages: Array
    values: Array
    quote: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def forces(self) -> tuple[Array, Array]:
        """The ages that can be used, and the mean force of mortality in each year of age."""
        ages = reals(self.ages, "ages")
        try:
            values = np.array(self.values, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"values is {brief(self.values)}; give a list of decimals, so 0.01 for 1%.") from None
        if values.shape != ages.shape or len(ages) < 2 or (np.diff(ages) != 1).any():
            raise InputError(
                f"The ages are {brief(ages.tolist())}; give one value for each single year of age, in order."
            )
        probability = choice(self.quote, "quote", QUOTES) == "probability"
        sparse = (ages >= _SPARSE_AGE) & ~((values > 0) & ((values < 1) | (not probability)))
        count = int(sparse.argmax()) if sparse.any() else len(ages)
        if (bad := ~((values >= 0) & (values < (1 if probability else 10)))[:count]).any() or count < 2:
            k = int(bad.argmax()) if count else 0
            raise InputError(
                f"The {self.quote} of death at age {ages[k]:g} is {values[k]:g}. Give decimals (not per thousand), "
                "with no gap."
            )
        return ages[:count], -np.log1p(-values[:count]) if probability else values[:count]

    def surface(self, space: Space, improvement: float = 0.0) -> Function:
        """h(x, eta) is the force at age eta + x, falling by the share `improvement` each year."""
        from scipy.interpolate import PchipInterpolator

        (ages, forces), kept = self.forces(), 1 - real(improvement, "improvement", least=-0.2, most=0.2)
        if space.eta is None or max(space.eta.start, 0) < ages[0]:
            raise InputError(
                f"The life table starts at age {ages[0]:g}. Give the space an eta axis from that age or above."
            )
        # A monotone spline of the cumulative hazard keeps each year's survival, with a continuous, nonnegative slope.
        cumulative = np.cumsum([0, *forces, forces[-1], forces[-1]])
        force = PchipInterpolator(ages[0] + np.arange(len(cumulative)), cumulative).derivative()

        def mortality(x: Array, eta: Array) -> Array:
            return np.asarray(force(np.clip(eta + x, ages[0], ages[-1] + 2)) * kept**x)

        surface = space.project(Known(mortality, {"x + eta": force.x}))
        used = f"Ages {ages[0]:g} to {ages[-1]:g} of the life table are used; past them mortality is held level."
        return Noted(surface, (*self.notes, used), self.warnings)

"""The meshes on which the shift was found to keep the bound sqrt(1 + 1/beta) of the true semigroup in H_beta.

The shift projects each cell's slope without the weight exp(beta x). Where that weight changes much within a cell, the
projection can move slope to where it counts for more.
"""

import math

from hbeta.axis import Axis

#: By degree, the largest product of beta and a cell's width. These are found by a search over meshes, steps and beta,
#: and are not proved. From degree 2, the first breaches lie 10% to 40% higher.
STABLE_WIDTHS = {1: 8.0, 2: 5.0, 3: 4.0, 4: 3.0, 5: 2.5, 6: 2.0}


def stability_warnings(axis: Axis) -> list[str]:
    """A warning if a cell in maturity is too wide for beta and the degree."""
    limit = STABLE_WIDTHS[axis.degree]
    cell = int(axis.widths.argmax())
    width = float(axis.widths[cell])
    if axis.beta * width <= limit * (1 + 1e-9):
        return []
    return [
        f"beta = {axis.beta:g} times the width of the cell from {axis.vertices[cell]:g} to "
        f"{axis.vertices[cell + 1]:g} is {axis.beta * width:.3g}, above the {limit:g} up to which the shift of degree "
        f"{axis.degree} was found to keep its bound in H_beta, by a search and not by a proof. Norms, and errors that "
        "are measured in them, may be too large; the paths themselves do not depend on beta. Keep the cells of [space] "
        "maturity within "
        f"{_rounded_down(limit / axis.beta):g} years, or lower beta to {_rounded_down(limit / width):g}."
    ]


def _rounded_down(value: float) -> float:
    """To two digits, so that the number that is advised is itself within the limit."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / unit + 1e-9) * unit

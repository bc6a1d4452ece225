"""Shifts of today's curve, which the adjoint carries as it does the curve itself."""

from collections.abc import Sequence

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from solvers.flows.initial import Initial, Table
from solvers.formulas.panels import merged
from solvers.formulas.tree import ZERO, Node


class Shift(Initial):
    """It is carried linearly, with no mending of dips beside its steps, so that shifts add up."""

    steps = np.zeros(0)


class ShiftsOnMesh(Shift):
    """Many at once, each a row of `coefficients` on one axis."""

    def __init__(self, axis: Axis, coefficients: Array, end: float) -> None:
        trees: Sequence[Node] = [ZERO] * len(coefficients)
        super().__init__(trees, end, None)
        self._table = Table(
            lambda dates: np.asarray(axis.values(dates) @ coefficients.T).T,
            lambda low, high: merged(np.array([low, high]), axis.vertices),
            end,
        )

    def table(self, levels: Array | None = None) -> Table:
        return self._table

"""The integral over maturity, as an operator."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError


class Integration(LinearOperator):  # type: ignore[misc]
    """h -> the integral of h from maturity 0 to each node, exactly.

    The matrix is dense below its diagonal, so it is kept as two sparse `factors`, `(pieces, difference)`:
    `pieces @ c` holds the integrals between neighbouring nodes, and the result y solves `difference @ y = pieces @ c`,
    which is a running sum.
    """

    def __init__(self, axis: Axis, curves: int = 1) -> None:
        pieces = axis.cellwise(axis.widths[:, None, None] * np.diff(axis.element.running_integral, axis=0), 0.0)
        difference = sparse.eye_array(axis.size) - sparse.eye_array(axis.size, k=-1)
        each = sparse.eye_array(curves)
        self.factors = tuple(sparse.kron(each, factor, format="csr") for factor in (pieces, difference))
        self._grid = (curves, axis.size)
        super().__init__(float, (curves * axis.size,) * 2)

    def _matmat(self, columns: Any) -> Array:
        pieces = self.factors[0] @ _dense(columns)
        return np.asarray(pieces.reshape(*self._grid, -1).cumsum(axis=1).reshape(pieces.shape))

    def _rmatmat(self, columns: Any) -> Array:
        sums = _dense(columns).reshape(*self._grid, -1)[:, ::-1].cumsum(axis=1)[:, ::-1]
        return np.asarray(self.factors[0].T @ sums.reshape(self.shape[0], -1))

    def _rmatvec(self, column: Array) -> Array:
        return self._rmatmat(column.reshape(-1, 1))

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, LinearOperator):
            return super().__matmul__(other)
        dense = _dense(other)
        if dense.shape[:1] != self.shape[:1]:
            raise InputError(f"The integral acts on {self.shape[0]} coefficients, not on the shape {dense.shape}.")
        return self._matmat(dense)

    def toarray(self) -> Array:
        return self._matmat(np.eye(self.shape[0]))

    def __repr__(self) -> str:
        pieces, difference = self.factors
        return f"<Integration {self.shape}: factors pieces ({pieces.nnz} entries), difference ({difference.nnz})>"


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)

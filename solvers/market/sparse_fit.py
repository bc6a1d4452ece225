"""The smoothest curve through many quotes, at a cost near linear in their number."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, gmres, splu

from hbeta.arrays import Array, Sparse
from hbeta.axis import Axis
from solvers.market.coupons import coupons

#: The weight of smoothness in an exact fit. It keeps the system regular on a mesh that is too coarse.
_EXACT = 1e-16


class _Integrals:
    """From a curve's coefficients to its integrals up to some times: a running sum over cells, plus a part of one."""

    def __init__(self, axis: Axis, times: Array) -> None:
        self._cells, local = axis.locate(times)
        self._whole = axis.rows(np.arange(axis.cells), axis.widths[:, None] * axis.element.running_integral[-1])
        entries = axis.widths[self._cells, None] * axis.element.integrals(local)
        entries[:, -1] += np.maximum(times - axis.end, 0)
        self._part = axis.rows(self._cells, entries)

    def __call__(self, coefficients: Array) -> Array:
        return np.asarray(np.append(0, np.cumsum(self._whole @ coefficients))[self._cells] + self._part @ coefficients)

    def transposed(self, weights: Array) -> Array:
        beyond = np.cumsum(np.bincount(self._cells, weights, self._whole.shape[0] + 1)[::-1])[::-1]
        return np.asarray(self._whole.T @ beyond[1:] + self._part.T @ weights)

    def between(self, at: Array) -> Sparse:
        """The integrals from each of the times `at` to the next, which are sparse."""
        cells = self._cells[at]
        passed = (np.ones(cells[-1]), np.arange(cells[-1]), np.append(0, cells))
        steps = sparse.csr_array(passed, (len(at), self._whole.shape[0])) @ self._whole
        return sparse.csr_array(steps + _differences(len(at)) @ self._part[at])


def _differences(count: int) -> Sparse:
    return sparse.csr_array(sparse.eye_array(count) - sparse.eye_array(count, k=-1))


@dataclass
class _Linear:
    """The quotes that a curve implies. Times their `scales`, their derivative is `on_integrals` of the integrals'."""

    implied: Array
    scales: Array
    on_integrals: Sparse
    #: The discount factor at each maturity, for par quotes.
    discounts: Array


class SparseFitter:
    """Gauss-Newton steps on the same problem as `Fitter`.

    The difference of two neighbouring quotes, each times its annuity, reads the curve between them alone. That is
    exact for zero rates. For par yields it is near enough to precondition GMRES.
    """

    def __init__(self, axis: Axis, maturities: Array, quote: str, frequency: float) -> None:
        slopes = Axis("maturity", axis.vertices, axis.degree, 0.0, True).root[1:]
        self._roughness = sparse.csr_array(slopes.T @ slopes)
        # Forward rates, and a quote at maturity 0, read the curve at a point.
        self._count = count = len(maturities) if quote == "forward" else int(maturities[0] == 0)
        self._points, self._ends = axis.values(maturities[:count]), maturities[count:]
        times, self._accruals = self._ends, None
        if quote == "par":
            times, self._accruals = coupons(self._ends, frequency, axis.vertices)
        self._integrals, self._last = _Integrals(axis, times), np.searchsorted(times, self._ends)
        self._select = sparse.csr_array(sparse.eye_array(len(times), format="csr")[self._last])
        self._means = self._between = sparse.csr_array((0, axis.size))
        if len(self._ends):
            per_year = sparse.diags_array(1 / np.diff(self._ends, prepend=0))
            self._means, self._between = (
                per_year @ _differences(len(self._ends)),
                per_year @ self._integrals.between(self._last),
            )

    def _linear(self, coefficients: Array) -> _Linear:
        integrals, points = self._integrals(coefficients), self._points @ coefficients
        if self._accruals is None:
            return _Linear(
                np.append(points, integrals / self._ends), self._ends, self._select, np.ones(len(self._ends))
            )
        discounts = np.exp(-np.clip(integrals, -300, 300))
        annuities = self._accruals @ discounts
        yields = (1 - discounts[self._last]) / annuities
        paid = (self._select + sparse.diags_array(yields) @ self._accruals) @ sparse.diags_array(discounts)
        return _Linear(np.append(points, yields), annuities, sparse.csr_array(paid), discounts[self._last])

    def _system(self, at: _Linear, weight: float) -> tuple[Sparse, Sparse, Callable[[Array], Array]]:
        """The differences of the residuals, the sparse system of a step, and the true one's action."""
        size, count, own = self._roughness.shape[0], self._count, len(self._ends)
        differences = sparse.eye_array(count, format="csr")
        if own:
            differences = sparse.block_diag([differences, self._means @ sparse.diags_array(at.scales)], format="csr")
        rows = sparse.vstack([self._points, sparse.diags_array(at.discounts, shape=(own, own)) @ self._between])
        slack = -weight * (differences @ differences.T)
        near = sparse.block_array([[self._roughness, rows.T], [rows, slack]], format="csc")

        def true(step: Array) -> Array:
            change, prices = step[:size], step[size:]
            pulled = self._integrals.transposed(at.on_integrals.T @ (self._means.T @ prices[count:]))
            moved = np.append(self._points @ change, self._means @ (at.on_integrals @ self._integrals(change)))
            return np.append(
                self._roughness @ change + self._points.T @ prices[:count] + pulled, moved + slack @ prices
            )

        return differences, near, (near.__matmul__ if self._accruals is None else true)

    def _solve(self, targets: Array, weight: float, state: Array) -> Array:
        """The residuals. `state` holds the coefficients and then the multipliers, and is moved to the solution."""
        size = self._roughness.shape[0]
        for _ in range(40):
            at = self._linear(state[:size])
            differences, near, true = self._system(at, weight)
            wanted = -np.append(self._roughness @ state[:size], differences @ (at.implied - targets))
            wanted -= true(np.append(np.zeros(size), state[size:]))
            solve = splu(near).solve
            step = solve(wanted)
            if self._accruals is not None:
                operator = LinearOperator(near.shape, lambda v, solve=solve, true=true: solve(true(v)))
                step = gmres(operator, step, rtol=1e-4, restart=100, maxiter=2)[0]
            state += step
            if not np.abs(step[:size]).max() > 1e-9 or not np.abs(state[:size]).max() < 1e6:
                break
        return self._linear(state[:size]).implied - targets

    def __call__(self, targets: Array, allowed: float = 0.0) -> tuple[Array, Array]:
        """The coefficients and the residuals, whose root mean square may be as large as `allowed`."""
        size = self._roughness.shape[0]
        state = np.append(np.full(size, targets.mean()), np.zeros(len(targets)))

        def excess(power: float) -> float:
            return float(np.log(np.sqrt(np.mean(self._solve(targets, 10**power, state) ** 2)) / allowed + 1e-300))

        # From the smoothest curve down, so that each solve starts near its end.
        power = 8.0
        while allowed and (over := excess(power)) > 0 and 10**power > _EXACT:
            power -= 4
        if allowed and power < 8 and over <= 0:
            power = brentq(excess, power, power + 4, xtol=1e-3)
        residuals = self._solve(targets, 10**power if allowed else _EXACT, state)
        return state[:size], residuals

"""The smoothest forward curve that reprices the quotes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from hbeta import Function, Space
from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError, brief, real
from solvers.formulas.parse import Coefficient, function_of
from solvers.market.coupons import coupons
from solvers.market.default_mesh import default_space
from solvers.market.quotes import COMPOUNDING, Quotes

#: An exact fit misses no quote by more than 0.01 bp.
TOLERANCE = 1e-6
#: Up to this many quotes, dense algebra is the quicker.
_FEW = 160


class Noted(Function):
    """A function with `notes` and `warnings` on how it was made, which a run repeats."""

    def __init__(self, function: Function, notes: tuple[str, ...], warnings: tuple[str, ...] = ()) -> None:
        super().__init__(function.space, function.coefficients, function._source)
        self.notes, self.warnings = notes, warnings


class FittedCurve(Noted):
    """A forward curve with the `quotes` that it was fitted to, and its `residuals` as decimal rates."""

    def __init__(
        self,
        space: Space,
        coefficients: Array,
        quotes: Quotes,
        residuals: Array,
        warnings: list[str],
        smoothing: float = 0.0,
    ) -> None:
        note = f"The curve misses no quote by more than {max(1e4 * np.abs(residuals).max(), 1e-6):.2g} bp."
        super().__init__(Function(space, coefficients), (*quotes.notes, note), (*quotes.warnings, *warnings))
        self.quotes, self.residuals, self._smoothing = quotes, residuals, smoothing

    def _by_quote(self) -> Array:
        """(quotes, coefficients): how the curve moves with each quote, as a decimal."""
        quotes, space = self.quotes, self.space
        fitter = _fitter(space.maturity, _Problem(tuple(quotes.maturities.tolist()), quotes.quote, quotes.compounding))
        slopes = quotes._slopes()
        targets, allowed, steps = quotes.targets(), 1e-4 * self._smoothing, 1e-5 * np.eye(len(slopes))
        if quotes.quote != "par" and not allowed:
            rows = [fitter(1e3 * step, 0.0)[0] / 1e-2 for step in steps]
        else:
            rows = [(fitter(targets + step, allowed)[0] - fitter(targets - step, allowed)[0]) / 2e-5 for step in steps]
        return np.asarray(slopes[:, None] * rows)


class Fitter:
    """Minimises the integral of the squared slope, by Gauss-Newton steps.

    The unknowns are the short rate and the slope's coefficients in an orthonormal basis, so that the smoothest
    solution is the shortest one.
    """

    def __init__(self, axis: Axis, maturities: Array, quote: str, frequency: float) -> None:
        from scipy.sparse.linalg import splu

        self._root = splu(Axis("maturity", axis.vertices, axis.degree, 0.0, True).root.tocsc())
        self._par = (maturities > 0) & (quote == "par")
        rows = axis.values(maturities).toarray()
        if quote != "forward":
            later = maturities > 0
            rows[later] = axis.integrals(maturities[later]) / maturities[later, None]
        self._rows = self._whitened(rows)
        if self._par.any():
            times, accruals = coupons(maturities[self._par], frequency, axis.vertices)
            self._accruals = accruals.toarray()
            self._last = np.searchsorted(times, maturities[self._par])
            self._integrals = self._whitened(axis.integrals(times))

    def _whitened(self, rows: Array) -> Array:
        return np.asarray(self._root.solve(np.asfortranarray(rows.T), trans="T").T)

    def _quotes(self, unknowns: Array) -> tuple[Array, Array]:
        """The quotes that a curve implies, and their derivatives."""
        implied, jacobian = self._rows @ unknowns, self._rows.copy()
        if self._par.any():
            discounts = np.exp(-np.clip(self._integrals @ unknowns, -300, 300))
            annuities, slopes = self._accruals @ discounts, discounts[:, None] * self._integrals
            implied[self._par] = yields = (1 - discounts[self._last]) / annuities
            jacobian[self._par] = (slopes[self._last] + yields[:, None] * (self._accruals @ slopes)) / annuities[
                :, None
            ]
        return implied, jacobian

    def __call__(self, targets: Array, allowed: float = 0.0) -> tuple[Array, Array]:
        """The coefficients and the residuals, whose root mean square may be as large as `allowed`."""
        unknowns = np.zeros(self._rows.shape[1])
        unknowns[0] = targets.mean()
        for _ in range(40):
            implied, jacobian = self._quotes(unknowns)
            unknowns, before = _shortest(jacobian, targets - implied + jacobian @ unknowns, allowed), unknowns
            if not np.abs(unknowns - before).max() > 1e-11 or not np.abs(unknowns).max() < 1e6:
                break
        return self._root.solve(unknowns), self._quotes(unknowns)[0] - targets


def _shortest(matrix: Array, wanted: Array, allowed: float) -> Array:
    """The solution whose entries but the first are shortest, with residuals of root mean square `allowed`."""
    level, rest = matrix[:, 0], matrix[:, 1:]
    unit = level / np.linalg.norm(level)
    left, sizes, right = np.linalg.svd(rest - np.outer(unit, unit @ rest), full_matrices=False)
    used = sizes > 1e-9 * np.linalg.norm(rest)
    centred = wanted - unit * (unit @ wanted)
    sizes, parts, penalty = sizes[used], left[:, used].T @ centred, 0.0
    room = allowed**2 * len(wanted) - (centred @ centred - parts @ parts)
    if allowed and room > 0:
        penalties = np.logspace(-18, 8, 2000)
        misses = ((parts * penalties[:, None] / (sizes**2 + penalties[:, None])) ** 2).sum(axis=1)
        penalty = np.interp(room, misses, penalties)
    shape = right[used].T @ (parts * sizes / (sizes**2 + penalty))
    return np.append(level @ (wanted - rest @ shape) / (level @ level), shape)


@dataclass(frozen=True)
class _Problem:
    maturities: tuple[float, ...]
    quote: str
    compounding: str


@lru_cache(maxsize=32)
def natural_space(maturities: tuple[float, ...]) -> Space:
    return default_space(maturities[-1], maturities)


@lru_cache(maxsize=32)
def _fitter(axis: Axis, problem: _Problem) -> Callable[[Array, float], tuple[Array, Array]]:
    terms = axis, np.array(problem.maturities), problem.quote, COMPOUNDING[problem.compounding]
    if min(len(problem.maturities), axis.size) <= _FEW:
        return Fitter(*terms)
    from solvers.market.sparse_fit import SparseFitter

    return SparseFitter(*terms)


def fit_curve(quotes: Quotes, space: Space | None = None, smoothing: float = 0.0) -> FittedCurve:
    """The curve with the least integral of its squared slope that reprices the quotes.

    With `smoothing`, in basis points, the quotes may be missed by that root mean square. The default space has a
    vertex at every quote.
    """
    if not isinstance(quotes, Quotes):
        raise InputError(f"quotes is {brief(quotes)}; give Quotes(maturities, values, quote) or read_quotes(file).")
    allowed = 1e-4 * real(smoothing, "smoothing", least=0, most=1e4)
    problem = _Problem(tuple(quotes.maturities.tolist()), quotes.quote, quotes.compounding)
    natural = natural_space(problem.maturities)
    space = space or natural
    if space.eta or space.size * min(len(quotes.values), _FEW) > 5e7:
        raise InputError(
            "Quotes fit a curve in a space without an eta axis, and of fewer unknowns. Fit first, then project."
        )
    coefficients, residuals = _fitter(space.maturity, problem)(quotes.targets(), allowed)
    require_fit(quotes, residuals, allowed, space is natural)
    warnings = []
    if space is not natural:
        free = fit_curve(quotes, natural, smoothing)
        x = np.union1d(space.maturity.nodes, natural.maturity.nodes)
        gaps = np.abs(space.function(coefficients)(x) - free(x))
        if gaps.max() > 0.0025:
            warnings.append(
                f"The mesh only just fits the quotes: at maturity {x[gaps.argmax()]:.3g} the forward rate is "
                f"{1e4 * gaps.max():.0f} bp from that of a mesh with a vertex at each quote. Add vertices there."
            )
    return FittedCurve(space, coefficients, quotes, residuals, warnings, smoothing)


def require_fit(quotes: Quotes, residuals: Array, allowed: float, natural: bool) -> None:
    fits = np.sqrt(np.mean(residuals**2)) <= 1.02 * allowed if allowed else np.abs(residuals).max() <= TOLERANCE
    if not fits:
        raise InputError(_missed(quotes, residuals, natural))


def _missed(quotes: Quotes, residuals: Array, natural: bool) -> str:
    worst = np.sort(np.argsort(-np.abs(residuals))[:8])
    listed = ", ".join(
        f"{1e4 * residuals[k]:+.2f} bp at {quotes.maturities[k]:.3g}y"
        for k in worst
        if not abs(residuals[k]) <= TOLERANCE
    )
    if natural:
        return f"No curve reprices these quotes; the residuals are {listed}. Look for a slip, or set smoothing (in bp)."
    return (
        f"The mesh is too coarse to reprice the quotes; the largest residuals are {listed}. Add vertices near those "
        "maturities, raise the degree, or accept a miss with smoothing (in bp). Or fit on the default mesh: a run "
        "carries that curve exactly on any other, as in fit_curve(quotes).on(space)."
    )


def forward_curve(forward: Coefficient, space: Space | None = None) -> Function:
    """The projection of a formula in x, and on a surface in eta. Without a space, each run chooses its mesh."""
    space = space or default_space(0)
    words: Any = ("x", "eta") if space.eta else ("x",)
    return space.project(function_of(forward, "forward", *words))

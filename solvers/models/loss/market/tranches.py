"""A loss surface from a day's tranche quotes, or from a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from hbeta import Function, Space
from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.element import gauss
from hbeta.errors import InputError, brief, real, reals
from solvers.equation.fits import Fit
from solvers.equation.model import listed
from solvers.equation.price import periods
from solvers.flows.initial import tree_of
from solvers.formulas.breaks import Known
from solvers.formulas.knots import stepped
from solvers.formulas.parse import Formula
from solvers.formulas.tree import name, python
from solvers.market.fit import Noted
from solvers.models.loss.prices import legs_today
from solvers.models.rates.model import RatesModel


@dataclass(frozen=True)
class TrancheQuotes:
    """Tranches between neighbouring `points`, of one maturity, in the market's units.

    The first ones, one for each decimal `running` spread, are quoted as an upfront in percent; the rest as par spreads
    in basis points.
    """

    points: Any
    quotes: Any
    maturity: float
    running: Any = ()
    period: float = 0.25
    notes: tuple[str, ...] = field(default=(), compare=False)

    def terms(self) -> tuple[Array, Array, Array]:
        """The points, and each tranche's upfront and running spread, as decimals."""
        points, quotes, running = (reals(getattr(self, key), key) for key in ("points", "quotes", "running"))
        if len(points) < 2 or points[0] < 0 or points[-1] > 1 or (np.diff(points) <= 0).any():
            raise InputError(
                f"points is {brief(self.points)}; give rising decimals within [0, 1], such as [0, 0.03, 0.06]."
            )
        if not len(running) <= len(quotes) == len(points) - 1:
            raise InputError(
                f"There are {len(points) - 1} tranches, {len(quotes)} quotes and {len(running)} running spreads. Give "
                "one quote for each tranche."
            )
        if (np.abs(running) > 1).any():
            raise InputError(f"running is {brief(self.running)}; give decimals, so 0.05 for 500 bp.")
        count = len(running)
        return points, np.append(quotes[:count] / 100, 0 * quotes[count:]), np.append(running, quotes[count:] / 1e4)

    def default_levels(self) -> Array:
        return default_levels([self])


def default_levels(sets: Sequence[TrancheQuotes]) -> Array:
    points = np.unique(np.concatenate([[0, 1], *(quotes.terms()[0] for quotes in sets)]))
    thirds = [points[:-1] + share * np.diff(points) for share in (1 / 3, 2 / 3)]
    return np.unique(np.concatenate([points, *thirds]).round(10))


def by_maturity(quotes: TrancheQuotes | Sequence[TrancheQuotes]) -> list[TrancheQuotes]:
    sets = sorted(listed(quotes, TrancheQuotes, "quotes"), key=lambda own: real(own.maturity, "maturity", above=0))
    if not sets or len({own.maturity for own in sets}) < len(sets):
        raise InputError(f"The tranches' maturities are {[own.maturity for own in sets]}; give one set for each.")
    return sets


def _discounts(curve: Function, dates: Array) -> Array:
    """From the curve as it was given. A projection that is as good is kept, so that stored checkpoints still fit."""
    projected = np.exp(-curve.integral(dates))
    given = projected if curve.space.initial == "projected" else RatesModel(curve).discount(dates)
    return np.asarray(projected if np.allclose(projected, given, rtol=1e-5, atol=0) else given)


class _Pricer:
    """Each tranche's miss, as a running spread, for spreads that are level in maturity between the `cuts`."""

    def __init__(self, quotes: TrancheQuotes, curve: Function, across: Axis, cuts: Sequence[float]) -> None:
        self.points, self._upfronts, self._running = quotes.terms()
        self._dates = periods(0, real(quotes.maturity, "maturity", above=0, most=100), quotes.period)
        self._discounts, self._years = _discounts(curve, self._dates), f"{quotes.maturity:g}-year " if cuts else ""
        self._lengths = np.diff(np.minimum(self._dates[:, None], [0, *cuts, np.inf]), axis=1)
        self.given = np.concatenate([self.points, self._upfronts, self._running, self._dates, self._discounts])
        ends, (at, weights) = np.union1d(self.points, across.vertices), gauss(across.degree + 3)
        self.levels = (ends[:-1, None] + np.diff(ends)[:, None] * at).ravel()
        inside = (self.points[:-1, None] < self.levels) & (self.levels < self.points[1:, None])
        self._averages = inside * np.outer(np.diff(ends), weights).ravel() / np.diff(self.points)[:, None]

    def __call__(self, spreads: Array) -> Array:
        """`spreads` is (stretches of maturity, levels)."""
        left = (self._discounts[:, None] * np.exp(-self._lengths @ spreads)) @ self._averages.T
        protection, annuity = legs_today(left, self._dates, self._discounts)
        return np.asarray((protection - self._upfronts) / annuity - self._running)

    def label(self, k: int) -> str:
        return f"{self._years}{100 * self.points[k]:g}-{100 * self.points[k + 1]:g}%"

    def require_order(self) -> Array:
        """Each tranche's level spread. A senior tranche that implies more than a junior one is an arbitrage."""
        trials = np.append(0, np.geomspace(1e-7, 20, 3000))
        misses = np.array([self(np.full((self._lengths.shape[1], len(self.levels)), spread)) for spread in trials]).T
        for k, miss in enumerate(misses):
            if not miss[0] <= 0 <= miss[-1]:
                raise InputError(
                    f"No losses explain the quote of the {self.label(k)} tranche. Check its size and units."
                )
        implied = np.array([np.interp(0, miss, trials) for miss in misses])
        if len(rising := np.flatnonzero(np.diff(implied) > 1e-7)):
            k = int(rising[0])
            raise InputError(
                f"The quotes of the {self.label(k)} and {self.label(k + 1)} tranches conflict: they imply loss rates "
                f"of {1e4 * implied[k]:.1f} and {1e4 * implied[k + 1]:.1f} bp a year, and the senior one cannot be "
                "higher. Correct one of them, and check running."
            )
        return implied


def fit_tranches(quotes: TrancheQuotes | Sequence[TrancheQuotes], curve: Function, eta: Any = None) -> Function:
    """The risk-free `curve` plus the spread that reprices the quotes with the least squared slope in eta.

    The spread is level in maturity or, with quotes of several maturities, between each two. Its Bernstein coefficients
    fall to zero at eta = 1, which excludes arbitrage.
    """
    sets = by_maturity(quotes)
    space = curve.space.replace(eta=default_levels(sets) if eta is None else eta)
    across, cuts = space.eta, [float(own.maturity) for own in sets[:-1]]
    assert across
    if across.size * len(sets) > max(400, 100 * len(sets)) or (across.start, across.end) != (0, 1):
        raise InputError(
            f"To fit these tranches, eta must run from 0 to 1 with at most {max(400 // len(sets), 100)} nodes."
        )
    pricers = [_Pricer(own, curve, across, cuts) for own in sets]
    spreads = _smoothest(pricers, across)
    misses = [1e4 * pricer(spreads @ across.values(pricer.levels).T) for pricer in pricers]
    missed = [
        f"{miss:+.2f} bp for {pricer.label(k)}"
        for pricer, own in zip(pricers, misses)
        for k, miss in enumerate(own)
        if not abs(miss) < 0.01
    ]
    if missed:
        remedy = "Check that the longer maturities imply no fewer losses, or refine" if cuts else "Refine"
        raise InputError(
            f"No arbitrage-free surface on this mesh reprices the tranches; it misses by {', '.join(missed)}. {remedy} "
            "eta near them."
        )
    note = f"The surface misses no tranche by more than {max(np.abs(np.concatenate(misses)).max(), 1e-6):.2g} bp."
    notes = (*getattr(curve, "notes", ()), *(note for own in sets for note in own.notes), note)
    given = np.concatenate([*(pricer.given for pricer in pricers), across.nodes])
    return _Surface(space, curve, Fit(given, spreads.ravel()), cuts, notes)


def _smoothest(pricers: Sequence[_Pricer], across: Axis) -> Array:
    """The spread's coefficients, (stretches of maturity, nodes)."""
    from scipy.optimize import minimize

    implied, count = [pricer.require_order() for pricer in pricers], len(pricers)
    # The unknowns are the falls between neighbouring coefficients, scaled so that the objective is near the identity.
    basis = np.linalg.solve(across.bernstein.toarray(), np.triu(np.ones((across.size, across.size - 1))))
    size = max(implied[0][0], 1e-6)
    scales = size / np.linalg.norm((across.root @ basis)[1:], axis=0)
    basis *= scales
    slopes = np.kron(np.eye(count), (across.root @ basis)[1:] / size)
    values, guess = [across.values(pricer.levels) @ basis for pricer in pricers], []
    for pricer, levels in zip(pricers, implied):
        middles = (pricer.points[1:] + pricer.points[:-1]) / 2
        guess += list(-np.diff(np.interp(across.nodes, [*middles, 1], [*levels, 0])) / scales)

    def misses(falls: Array) -> Array:
        each = zip(pricers, values, implied)
        rows = falls.reshape(count, -1)
        return np.concatenate([own(np.array([at @ row for row in rows])) / (level + 1e-4) for own, at, level in each])

    found = minimize(
        lambda u: ((slopes @ u) @ (slopes @ u) / 2, slopes.T @ (slopes @ u)),
        np.array(guess),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * len(guess),
        constraints={"type": "eq", "fun": misses},
        options={"maxiter": 500, "ftol": 1e-10},
    )
    return np.array([basis @ falls for falls in np.maximum(found.x, 0).reshape(count, -1)])


class _Surface(Noted):
    """A risk-free curve plus a spread that is level in maturity between the `cuts`, and was fitted in eta."""

    def __init__(self, space: Space, curve: Function, fit: Fit, cuts: Sequence[float], notes: tuple[str, ...]) -> None:
        across, spreads = space.eta, fit.found.reshape(len(cuts) + 1, -1)
        assert across

        def spread_at(spread: Array, levels: Array) -> Array:
            return np.asarray(across.values(levels) @ spread).reshape(np.shape(levels))

        pieces = [python(Known(partial(spread_at, spread), {"eta": across.vertices}), "eta") for spread in spreads]
        source = Formula(tree_of(curve._given, False) + stepped(name("x"), tuple(cuts), pieces), ("x", "eta"))
        line = space.replace(eta=None)
        shares = [
            line.project(lambda x, k=k: 1.0 * (np.searchsorted(cuts, x, "right") == k)) for k in range(len(spreads))
        ]
        added = spreads.T @ [share.coefficients for share in shares] if cuts else spreads.T
        super().__init__(
            Function(space, (added + curve.coefficients).ravel(), source), notes, getattr(curve, "warnings", ())
        )
        self._fit, self._fitted_in, self._riskfree, self._cuts = fit, space, curve, cuts

    def _with_fit(self, fit: Fit) -> Function:
        return _Surface(self._fitted_in, self._riskfree, fit, self._cuts, self.notes).on(self.space)

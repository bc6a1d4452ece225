"""Laws of a jump's mark, each as a measure of finite mass."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, real, reals
from solvers.formulas.tree import ONE, Node, call, number
from solvers.noise.quadrature import Piece, Rule, joined

#: From u to kappa(u) = int (exp(u z) - 1) F(dz) and its derivative, as formulas.
Cumulant: TypeAlias = Callable[[Node], tuple[Node, Node]]
Intervals: TypeAlias = tuple[tuple[float, float], ...]
MAX_ATOMS = 2000


@dataclass(frozen=True)
class Marks:
    """Made of continuous `pieces`, or of `atoms`. exp(u z) has a mean for u inside `strip`, where that is known.

    No mark lies outside `support`. Where that may be too wide, `occurs` says whether marks do lie at a point.
    """

    quantile: Callable[[Array], Array]
    support: Intervals
    pieces: tuple[Piece, ...] = ()
    atoms: Rule | None = None
    strip: tuple[float, float] = (-math.inf, math.inf)
    cumulant: Cumulant | None = None
    cdf: Callable[[Array], Array] | None = None
    mass: float = 1.0
    occurs: Callable[[float], bool] | None = None

    def rule(self) -> Rule:
        """The atoms, or a fine quadrature, with weights that add to 1."""
        return self.atoms or joined([piece.rule(piece.panels, 9) for piece in self.pieces])

    def times(self, intensity: float) -> Marks:
        """The Levy measure of a compound Poisson process with these marks."""
        own = self.cumulant

        def cumulant(u: Node) -> tuple[Node, Node]:
            level, slope = own(u)  # type: ignore[misc]
            return level * intensity, slope * intensity

        return dataclasses.replace(self, mass=intensity, cumulant=own and cumulant)


def _tail(quantile: Callable[[Array], Array], share: float, depth: float = 250.0) -> Piece:
    """The marks in one tail, by minus the log of their tail probability. That needs no density."""
    edges = np.geomspace(1, 1 + depth, 25) - 1 - math.log(share)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        edges = edges[np.isfinite(quantile(np.exp(-edges))) | (edges == edges[0])]
    return Piece(edges, lambda s: (quantile(np.exp(-s)), np.exp(-s)))


def normal(mean: float, sd: float) -> Marks:
    mean, sd = real(mean, "mean"), real(sd, "sd", least=0)
    if sd == 0:
        return atoms([mean], [1])

    def quantile(u: Array) -> Array:
        return np.asarray(mean + sd * special.ndtri(u))

    def cumulant(u: Node) -> tuple[Node, Node]:
        moment = call("exp", u * (u * (sd**2 / 2) + mean))
        return moment - 1, (u * sd**2 + mean) * moment

    pieces = _tail(quantile, 0.5), _tail(lambda u: 2 * mean - quantile(u), 0.5)
    return Marks(quantile, ((-math.inf, math.inf),), pieces, cumulant=cumulant)


def exponential(mean: float) -> Marks:
    """A negative mean gives jumps down."""
    if (mean := real(mean, "mean")) == 0:
        raise InputError("mean is 0, which makes every jump zero. Give the mean size of a mark.")
    marks = double_exponential(float(mean > 0), abs(mean), abs(mean))
    return dataclasses.replace(marks, cdf=(lambda x: -np.expm1(-x / mean)) if mean > 0 else None)


def double_exponential(p: float, mean_up: float, mean_down: float) -> Marks:
    """Up with probability p, and else down."""
    p, up, down = (
        real(p, "p", least=0, most=1),
        real(mean_up, "mean_up", above=0),
        real(mean_down, "mean_down", above=0),
    )
    sides = [(share, mean) for share, mean in ((1 - p, -down), (p, up)) if share]

    def quantile(u: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(u < 1 - p, down * np.log(u / (1 - p)), -up * np.log((1 - u) / p))

    def cumulant(u: Node) -> tuple[Node, Node]:
        level, slope = number(-1), number(0)
        for share, mean in sides:
            moment = ONE / (ONE - u * mean)
            level, slope = level + moment * share, slope + moment * moment * (share * mean)
        return level, slope

    def side(share: float, mean: float) -> Piece:
        return _tail(lambda u: -mean * np.log(u / share), share)

    support = ((-math.inf if p < 1 else 0.0, math.inf if p > 0 else 0.0),)
    strip = (-1 / down if p < 1 else -math.inf, 1 / up if p > 0 else math.inf)
    return Marks(quantile, support, tuple(side(*each) for each in sides), strip=strip, cumulant=cumulant)


def atoms(values: Any, weights: Any) -> Marks:
    points, shares = reals(values, "values"), reals(weights, "weights")
    if not 0 < len(points) == len(shares) <= MAX_ATOMS:
        raise InputError(
            f"There are {len(points)} values and {len(shares)} weights; give from 1 to {MAX_ATOMS} of each."
        )
    if shares.min() < 0 or abs(shares.sum() - 1) > 1e-9:
        raise InputError(
            f"weights is {brief(shares.tolist())}, which adds to {shares.sum():.10g}. Give probabilities that add to 1."
        )
    order = [k for k in np.argsort(points) if shares[k] > 0]
    points, shares = points[order], shares[order] / shares.sum()
    steps = np.cumsum(shares)[:-1]
    return Marks(lambda u: points[np.searchsorted(steps, u)], tuple(zip(points, points)), atoms=Rule(points, shares))


def from_scipy(law: Any) -> Marks:
    """A frozen distribution of scipy.stats, or one of its newer random variables."""
    below, above = (
        getattr(law, old, None) or getattr(law, new, None) for old, new in (("ppf", "icdf"), ("isf", "iccdf"))
    )
    try:
        low, high = map(float, law.support())
        middle = float(below(0.5))  # type: ignore[misc]
    except (AttributeError, TypeError, ValueError):
        middle = math.nan
    if below is None or above is None or not math.isfinite(middle):
        raise InputError(f"law is {brief(law)}; give a name, or a SciPy distribution with valid parameters filled in.")
    if hasattr(law, "pmf") and law.pmf(middle) > 0:
        listed = getattr(getattr(law, "dist", law), "xk", None)
        first, last = below(1e-15), above(1e-15)
        points = np.arange(first, min(last, first + MAX_ATOMS) + 1) if listed is None else listed + low - listed[0]
        found = atoms(points, law.pmf(points))
        # The tails that are too thin to draw still count in a proof.
        before = [(low, points[0] - 1)] if low < points[0] else []
        after = [(points[-1] + 1, high)] if points[-1] < high else []
        support = found.support if listed is not None else (*before, *found.support, *after)
        return dataclasses.replace(found, support=support, occurs=lambda z: bool(law.pmf(z) > 0))
    pieces = _tail(below, 0.5, 60), _tail(above, 0.5, 60)
    return Marks(below, ((low, high),), pieces, cdf=law.cdf, occurs=lambda z: bool(law.logpdf(z) > -np.inf))


def uniform(low: float, high: float) -> Marks:
    from scipy import stats

    return from_scipy(stats.uniform(real(low, "low"), real(high, "high", above=real(low, "low")) - low))


def beta(a: float, b: float) -> Marks:
    a, b = real(a, "a", above=0, most=1e6), real(b, "b", above=0, most=1e6)
    below, above = partial(special.betaincinv, a, b), lambda u: 1 - special.betaincinv(b, a, u)
    return Marks(below, ((0, 1),), (_tail(below, 0.5, 30), _tail(above, 0.5, 30)))


MARKS: dict[str, Callable[..., Marks]] = {
    "normal": normal,
    "exponential": exponential,
    "double-exponential": double_exponential,
    "atoms": atoms,
    "uniform": uniform,
    "beta": beta,
}

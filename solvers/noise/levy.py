"""Levy measures of infinite activity."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from hbeta.arrays import Array
from hbeta.errors import InputError, real
from solvers.formulas.breaks import Line
from solvers.formulas.parse import Coefficient, function_of
from solvers.formulas.tree import ONE, ZERO, Node, call, number
from solvers.noise.laws import Cumulant, Intervals, Marks
from solvers.noise.levy_bridges import Draw, gamma_paths, nig_paths
from solvers.noise.quadrature import Piece, Rule, joined
from solvers.noise.support import FARTHEST_MARK, mark_breaks, occurs, support_of

#: By default, the small jumps hold this much absolute skewness a year, unless that leaves more large jumps than this.
SKEWNESS_LOST, MOST_JUMPS = 1e-3, 100
_SIZES = np.geomspace(1e-30, 1e9, 39 * 16 + 1)


@dataclass(frozen=True)
class Levy:
    """`increments(generator, lengths)` draws the process whose cumulant is `cumulant`, where that is exact.

    No mark lies outside `support`. Where that may be too wide, `occurs` says whether marks do lie at a point.
    `breaks` are marks at which the density steps or bends fast.
    """

    density: Callable[[Array], Array]
    strip: tuple[float, float] = (-math.inf, math.inf)
    cumulant: Cumulant | None = None
    increments: Callable[[np.random.Generator, Array], Array] | None = None
    support: Intervals = ((-math.inf, math.inf),)
    occurs: Callable[[float], bool] | None = None
    breaks: tuple[float, ...] = ()
    #: The same process as `increments`, from its end inward.
    bridged: Callable[[Draw, np.random.Generator, Array], Array] | None = None

    def density_at(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(self.density(z), dtype=float), z.shape)
        # Far out, a product such as exp(z) * exp(-2*z) overflows on its way to zero.
        values = np.where(np.isnan(values) & (np.abs(z) > 100), 0, values)
        if (bad := ~((values >= 0) & (values < np.inf))).any():
            raise InputError(
                f"the density is {values[bad][0]:g} at z = {z[bad][0]:.3g}; it must be finite and not negative."
            )
        return values

    def _piece(self, sign: int, sizes: Array) -> Piece:
        own = sign * np.array(self.breaks)
        sizes = np.union1d(sizes, own[(own > sizes[0]) & (own < sizes[-1])])
        return Piece(np.log(sizes), lambda s: (sign * np.exp(s), self.density_at(sign * np.exp(s)) * np.exp(s)))

    @cached_property
    def _ends(self) -> dict[int, float]:
        """For each side that has jumps, a size past which there are as good as none."""
        ends = {}
        for sign in (-1, 1):
            edges = np.unique(np.maximum(sign * np.array([0.0, *self.breaks]), 0))
            sizes = np.union1d(_SIZES, (edges[1:] + edges[:-1]) / 2)
            if len(live := sizes[self.density_at(sign * sizes) > 1e-150]):
                ends[sign] = float(_SIZES[min(np.searchsorted(_SIZES, live[-1]) + 5, len(_SIZES) - 1)])
        if not ends:
            raise InputError("the density is zero everywhere.")
        return ends

    def between(self, low: float, high: float, edges: int = 200) -> Rule:
        """A rule for the jumps whose size lies in this range, on panels with so many edges on each side."""
        pieces = [
            self._piece(sign, np.geomspace(low, min(high, end), edges)) for sign, end in self._ends.items() if end > low
        ]
        return joined([piece.rule(piece.panels, 5) for piece in pieces])

    def small(self, cutoff: float) -> Rule:
        """The jumps under the cut-off. Where the density is nearly 1/|z|^3, even the tiniest add variance."""
        rule, tiny = self.between(_SIZES[0], cutoff), _SIZES[0]
        for sign in self._ends:
            near, nearer = self.density_at(sign * tiny * np.array([math.e, 1])) * (tiny * np.array([math.e, 1])) ** 3
            if nearer > 0 and near < nearer * (1 + 1e-6):
                raise InputError("the density grows like 1/|z|**3 or faster at zero, so it is not a Levy density.")
            if nearer > 0:
                rule = joined(
                    [rule, Rule(np.array([sign * tiny]), np.array([nearer / math.log(near / nearer) / tiny**2]))]
                )
        return rule

    def default_cutoff(self) -> float:
        points, weights = joined([self.small(1e-12), self.between(1e-12, math.inf)])
        order = np.argsort(np.abs(points))
        sizes, weights = np.abs(points[order]), weights[order]
        variance = weights @ np.minimum(sizes, 1e3) ** 2
        accurate = np.searchsorted(np.cumsum(weights * sizes**3), SKEWNESS_LOST * variance**1.5)
        affordable = np.searchsorted(-np.cumsum(weights[::-1])[::-1], -MOST_JUMPS)
        return float(f"{sizes[min(max(accurate, affordable), len(sizes) - 1)]:.2g}")

    def large(self, cutoff: float) -> Marks | None:
        """The jumps over the cut-off, drawn by inverting a fine table."""
        ends = {sign: end for sign, end in self._ends.items() if end > cutoff}
        marks, masses = [], []
        for sign, end in ends.items():
            piece = self._piece(sign, np.geomspace(cutoff, end, 2**14))
            marks.append((sign * np.exp(piece.edges))[::sign])
            masses.append(np.append(0, piece.rule(piece.panels, 2).weights.sum(axis=1)[::sign]))
        below = np.cumsum(np.concatenate([[], *masses]))
        if not len(below) or not below[-1]:
            return None
        mass, table = float(below[-1]), np.concatenate(marks)

        def side(sign: int) -> Piece:
            whole = self._piece(sign, np.geomspace(cutoff, ends[sign], 40))
            return Piece(whole.edges, lambda s: (whole.at(s)[0], whole.at(s)[1] / mass))

        return Marks(
            lambda u: np.interp(u * mass, below, table),
            self.support,
            tuple(map(side, ends)),
            strip=self.strip,
            mass=mass,
            occurs=self.occurs,
        )


def _gamma_difference(sides: list[tuple[float, float]]) -> Levy:
    """A sum of gamma processes, each given by its shape a year and its signed scale."""

    def density(z: Array) -> Array:
        return np.asarray(
            sum(np.where(z * scale > 0, shape * np.exp(-np.abs(z / scale)) / np.abs(z), 0) for shape, scale in sides)
        )

    def cumulant(u: Node) -> tuple[Node, Node]:
        level = sum((call("log", ONE - u * scale) * -shape for shape, scale in sides), ZERO)
        return level, sum((number(shape * scale) / (ONE - u * scale) for shape, scale in sides), ZERO)

    def increments(generator: np.random.Generator, lengths: Array) -> Array:
        return np.asarray(sum(scale * generator.standard_gamma(shape * lengths) for shape, scale in sides))

    bounds = [1 / scale for _, scale in sides]
    strip = max([-math.inf, *(b for b in bounds if b < 0)]), min([math.inf, *(b for b in bounds if b > 0)])
    support = (-math.inf if min(bounds) < 0 else 0.0, math.inf if max(bounds) > 0 else 0.0)
    return Levy(density, strip, cumulant, increments, (support,), bridged=partial(gamma_paths, sides))


def gamma(shape: float, rate: float) -> Levy:
    return _gamma_difference([(real(shape, "shape", above=0), 1 / real(rate, "rate", above=0))])


def variance_gamma(sigma: float, nu: float, theta: float = 0.0) -> Levy:
    sigma, nu, theta = real(sigma, "sigma", above=0), real(nu, "nu", above=0), real(theta, "theta")
    root = math.sqrt((theta * nu / 2) ** 2 + sigma**2 * nu / 2)
    return _gamma_difference([(1 / nu, theta * nu / 2 + sign * root) for sign in (-1, 1)])


def nig(alpha: float, beta: float, delta: float) -> Levy:
    beta, delta = real(beta, "beta"), real(delta, "delta", above=0)
    alpha = real(alpha, "alpha", above=abs(beta))
    rest = math.sqrt(alpha**2 - beta**2)

    def density(z: Array) -> Array:
        size = np.abs(z)
        return np.asarray(delta * alpha / math.pi * np.exp(beta * z - alpha * size) * special.k1e(alpha * size) / size)

    def cumulant(u: Node) -> tuple[Node, Node]:
        root = call("sqrt", number(alpha**2) - (u + beta) * (u + beta))
        return (number(rest) - root) * delta, (u + beta) * delta / root

    def increments(generator: np.random.Generator, lengths: Array) -> Array:
        # The law needs a scale above zero, and a tiny one's square underflows.
        scale = np.maximum(delta * lengths, 1e-150)
        clock = generator.wald(scale / rest, scale**2)
        return np.asarray(beta * clock + np.sqrt(np.maximum(clock, 0)) * generator.standard_normal(lengths.shape))

    return Levy(
        density, (-alpha - beta, alpha - beta), cumulant, increments, bridged=partial(nig_paths, beta, delta, rest)
    )


def tempered_stable(c: float, g: float, m: float, y: float) -> Levy:
    c, g, m = (real(value, name, above=0) for name, value in {"c": c, "g": g, "m": m}.items())
    if (y := real(y, "y", least=-5)) >= 2:
        raise InputError(f"y is {y:g}; it must be under 2, or the small jumps have infinite variance.")
    if y == 0:
        return _gamma_difference([(c, -1 / g), (c, 1 / m)])
    return Levy(lambda z: c * np.exp(-np.where(z < 0, g, m) * np.abs(z)) / np.abs(z) ** (1 + y), (-g, m))


def from_density(density: Coefficient) -> Levy:
    formula = function_of(density, "density", "z")
    line = Line(formula.tree, "z", -FARTHEST_MARK, FARTHEST_MARK, {})
    support = support_of(formula.tree, line.breaks)
    return Levy(formula, support=support, occurs=partial(occurs, formula), breaks=mark_breaks(line))


LEVY: dict[str, Callable[..., Levy]] = {
    "gamma": gamma,
    "variance-gamma": variance_gamma,
    "nig": nig,
    "tempered-stable": tempered_stable,
    "density": from_density,
}

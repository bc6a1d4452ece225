"""Quadrature over marks: an adaptive rule whose error is checked, and short Gauss rules made from it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from hbeta.arrays import Array
from hbeta.element import element_of, gauss
from hbeta.errors import InputError

#: From marks to an array with a last axis over them.
Integrand: TypeAlias = Callable[[Array], Array]
TOLERANCE = 1e-10
_MOST_PANELS = 2000


class Rule(NamedTuple):
    points: Array
    weights: Array


class Piece(NamedTuple):
    """Part of a measure along a coordinate s. `at(s)` gives the marks and the density; the last edge is its tail."""

    edges: Array
    at: Callable[[Array], tuple[Array, Array]]

    def rule(self, panels: Array, count: int) -> Rule:
        """Gauss points on each of the (start, end) `panels`, a row for each."""
        points, weights = gauss(count)
        lengths = panels[:, 1:] - panels[:, :1]
        marks, density = self.at(panels[:, :1] + lengths * points)
        return Rule(marks, density * np.abs(lengths) * weights)

    @property
    def panels(self) -> Array:
        return np.column_stack([self.edges[:-1], self.edges[1:]])

    def through(self, marks: Array) -> "Piece":
        """With further edges at those of these marks that it covers."""
        first, last = self.at(self.edges[[0, -1]])[0]
        marks = marks[(marks > min(first, last)) & (marks < max(first, last))]
        if not len(marks):
            return self
        low, high = (np.full(len(marks), edge) for edge in self.edges[[0, -1]])
        for _ in range(60):
            middle = (low + high) / 2
            passed = (self.at(middle)[0] > marks) == (last > first)
            low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        return Piece(np.union1d(self.edges, high), self.at)


def joined(rules: Sequence[Rule]) -> Rule:
    return Rule(*(np.concatenate([part.ravel() for part in parts]) for parts in zip(*rules)))


def _sums(rule: Rule, integrand: Integrand) -> Array:
    with np.errstate(all="ignore"):
        values = integrand(rule.points.ravel()).reshape(-1, *rule.points.shape)
        return np.asarray(np.where(rule.weights > 0, values * rule.weights, 0).sum(axis=2))


def adaptive(pieces: Sequence[Piece], integrand: Integrand) -> Rule:
    """Halves panels until two rules agree. Refuses an integrand that does not die out in a tail."""
    first = [np.abs(_sums(piece.rule(piece.panels, 9), integrand)).max(axis=0) for piece in pieces]
    for piece, sizes in zip(pieces, first):
        if not (np.isfinite(sizes).all() and sizes[-1] <= 1e-6 * sum(part.sum() for part in first)):
            edge = -1 if np.isfinite(sizes).all() else int(np.argmin(np.isfinite(sizes))) + 1
            far = piece.at(piece.edges[[edge]])[0][0]
            raise InputError(
                f"the drift needs the mean of size * exp(-price_of_risk - integral of size), and this is undefined or "
                f"does not die out near the mark z = {far:.3g}: the law lacks that exponential moment. Use a law with "
                "thinner tails, or bound the size, as in tanh(z)."
            )
    allowed, rules = TOLERANCE * sum(part.sum() for part in first), []
    for piece, sizes in zip(pieces, first):
        # Keep panels that are idle here but not improbable: other states may need them.
        panels = piece.panels[(sizes > 1e-4 * allowed) | (piece.rule(piece.panels, 3).weights.sum(axis=1) > 1e-14)]
        while len(panels):
            middle = panels.mean(axis=1)
            halves = np.column_stack([panels[:, 0], middle, middle, panels[:, 1]]).reshape(-1, 2)
            rule = piece.rule(panels, 7)
            finer = _sums(piece.rule(halves, 7), integrand).reshape(-1, len(panels), 2).sum(axis=2)
            gaps = np.maximum(
                np.abs(_sums(rule, integrand) - finer), np.abs(_at_ends(piece, panels, integrand) - finer)
            )
            good = gaps.max(axis=0) <= allowed
            rules.append(Rule(rule.points[good], rule.weights[good]))
            panels = halves[np.repeat(~good, 2)]
            if len(panels) > _MOST_PANELS or len(rules) > 60 * len(pieces):
                near = piece.at(panels[:1, 0])[0][0]
                raise InputError(
                    f"the drift's integral over the marks does not converge near z = {near:.3g}. Smooth the size there."
                )
    return joined(rules)


def _at_ends(piece: Piece, panels: Array, integrand: Integrand) -> Array:
    """By Lobatto's rule, which also sees a step that hides between a panel's end and its last Gauss point."""
    lobatto, lengths = element_of(7), panels[:, 1:] - panels[:, :1]
    weights = lobatto.running_integral[-1]
    marks, density = piece.at(panels[:, :1] + lengths * lobatto.nodes.clip(5e-13, 1 - 5e-13))
    return _sums(Rule(marks, density * np.abs(lengths) * weights), integrand)


def gauss_rule(rule: Rule, count: int) -> Rule:
    """The Gauss rule of a discrete measure, by Lanczos's method."""
    if len(rule.points) <= count:
        return rule
    mass = rule.weights.sum()
    basis = [np.sqrt(rule.weights / mass)]
    for _ in range(count - 1):
        vector, known = rule.points * basis[-1], np.array(basis)
        for _ in range(2):
            vector = vector - known.T @ (known @ vector)
        basis.append(vector / (np.linalg.norm(vector) or 1))
    points, vectors = np.linalg.eigh(np.array(basis) * rule.points @ np.array(basis).T)
    return Rule(points, mass * vectors[0] ** 2)


def shortest(rule: Rule, integrand: Integrand, breaks: Sequence[float], tolerance: float = 1e-6) -> Rule:
    """The Gauss rule of fewest points, whole or between `breaks`, that agrees with `rule`."""
    values = integrand(rule.points)
    wanted, allowed = values @ rule.weights, tolerance * (np.abs(values) @ rule.weights).max()
    sides = np.searchsorted(np.sort(breaks), rule.points)
    parts = [Rule(rule.points[sides == k], rule.weights[sides == k]) for k in np.unique(sides[rule.weights > 0])]
    trials = [
        joined([gauss_rule(part, n) for part in split]) for split in ([rule], parts) for n in (2, 3, 4, 6, 9, 14, 20)
    ]
    for trial in sorted(trials, key=lambda trial: len(trial.points)):
        if np.abs(integrand(trial.points) @ trial.weights - wanted).max() <= allowed:
            return trial
    return rule

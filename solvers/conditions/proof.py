"""Proves that a formula is zero, or not negative, in a whole domain, or finds a point where it is not."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hbeta.arrays import Array
from solvers.conditions import effort
from solvers.formulas.functions import FUNCTIONS
from solvers.formulas.intervals import INF, Box, Enclosure, Interval, exact
from solvers.formulas.tree import Node, name, value

Point: TypeAlias = dict[Node, float]
SAMPLES, BOXES = 20_000, 1500
_FEW_SAMPLES = 500
#: The first few cuts settle most claims, and are made whatever the limit on work.
_FREE_BOXES = 50


@dataclass(frozen=True)
class Range:
    """A variable's values. `usual` are tried first, in order, so that witnesses are plain."""

    pieces: Sequence[tuple[float, float]]
    usual: Sequence[float] = ()

    def holds(self, values: Array) -> Array:
        return np.asarray(np.any([(low <= values) & (values <= high) for low, high in self.pieces], axis=0))

    def plain(self) -> Array:
        """The usual values that it holds, and the middles of pieces that hold none. Failing those, its ends."""
        values = np.array(self.usual, dtype=float)
        values = values[self.holds(values)]
        bare = [(a, b) for a, b in self.pieces if math.isfinite(b - a) and not ((a <= values) & (values <= b)).any()]
        values = np.append(values, [a if a == b else float(f"{(a + b) / 2:.15g}") for a, b in bare])
        return values if len(values) else np.clip(np.ravel(self.pieces), -1e300, 1e300)

    def candidates(self, hints: Sequence[float], rng: np.random.Generator) -> Array:
        sizes = np.concatenate([np.geomspace(1e-12, 1e4, 120), rng.uniform(0, 1, 60), rng.uniform(0, 50, 120)])
        bounded = [np.linspace(*piece, 101) for piece in self.pieces if math.isfinite(piece[1] - piece[0])]
        marked = np.outer(hints, [1, -1, 1.001, -1.001, 0.999, -0.999]).ravel()
        values = np.concatenate([self.usual, np.ravel(self.pieces), sizes, -sizes, marked, *bounded])
        return np.unique(values[np.isfinite(values) & self.holds(values)])


Domain: TypeAlias = Mapping[Node, Range]


def variables_of(tree: Node) -> list[Node]:
    if tree.op in ("name", "read"):
        return [tree]
    return list(dict.fromkeys(variable for arg in tree.args for variable in variables_of(arg)))


def values_at(tree: Node, points: Mapping[Node, Any]) -> Any:
    names = {variable: name(f"v{k}") for k, variable in enumerate(points)}
    return value(tree.replace(names), **{names[variable].value: at for variable, at in points.items()})


class Claim:
    """That `tree` is zero, or with `zero=False` at least zero, and defined unless `defined` is False."""

    def __init__(self, tree: Node, domain: Domain, zero: bool, defined: bool = True) -> None:
        self.tree, self._zero, self._defined = tree, zero, defined
        self._domain = {variable: domain[variable] for variable in variables_of(tree)}
        occurrences = Counter(tree.walk())
        self._operations = occurrences.total()
        #: Bounds are loose only in a variable that occurs more than once, so cuts in any other count for more.
        self._cost_of_a_cut = {variable: 1 if occurrences[variable] > 1 else 4 for variable in self._domain}

    def within(self, ranges: Domain) -> "Claim":
        """Return the same claim with other ranges for some of its variables."""
        return Claim(self.tree, {**self._domain, **ranges}, self._zero, self._defined)

    def _miss(self, box: Box) -> float:
        """How far the bounds leave the claim open: 0 where it is proved."""
        effort.spend(self._operations)
        found = Enclosure(self.tree, box)
        miss = max(-found.bounds.low, found.bounds.high if self._zero else 0, 0)
        return INF if self._defined and not found.defined else max(float(miss), 1e-300) if miss else 0.0

    def broken_at(self, point: Point) -> bool:
        """Decided by bounds, so that rounding cannot make a witness."""
        effort.spend(self._operations)
        found = Enclosure(self.tree, {variable: Interval(exact(at), exact(at)) for variable, at in point.items()})
        return found.defined and (found.bounds.high < 0 or (self._zero and found.bounds.low > 0))

    def _boxes(self, limit: float) -> Iterator[Box]:
        ranges = [
            [(max(low, -limit), min(high, limit)) for low, high in _few(own.pieces) if low <= limit and high >= -limit]
            for own in self._domain.values()
        ]
        for ends in itertools.product(*ranges):
            yield {variable: Interval(*map(exact, pair)) for variable, pair in zip(self._domain, ends)}

    def search(self, accept: Callable[[Point], bool], budget: int = BOXES, limit: float = INF) -> Point | bool:
        """Splits the box in most doubt. True is a proof, False is no answer, and a point breaks the claim."""
        tie = itertools.count()
        heap = [(-self._miss(box), next(tie), box, dict.fromkeys(box, 0)) for box in self._boxes(limit)]
        heap = [entry for entry in heap if entry[0]]
        heapq.heapify(heap)
        free = budget - _FREE_BOXES
        while heap and budget > 0 and not (budget < free and effort.is_spent()):
            miss, _, box, depths = heapq.heappop(heap)
            middle = {variable: float(_cut(ends)) for variable, ends in box.items()}
            if self.broken_at(middle) and accept(middle):
                return middle
            trials: list[tuple[int, int, Node, list[Box], list[float]]] = []
            for variable, ends in box.items():
                if ends.low < ends.high:
                    halves: list[Box] = [
                        {**box, variable: Interval(*pair)}
                        for pair in itertools.pairwise((ends.low, _cut(ends), ends.high))
                    ]
                    misses = [self._miss(half) for half in halves]
                    # A cut that settles little goes to the variable that has had the fewest.
                    trials.append(
                        (depths[variable] - 12 * (min(misses) < -miss / 4), len(trials), variable, halves, misses)
                    )
            if not trials:
                return False
            budget -= len(trials)
            *_, variable, halves, misses = min(trials)
            for half, left in zip(halves, misses):
                if left:
                    heapq.heappush(
                        heap,
                        (-left, next(tie), half, depths | {variable: depths[variable] + self._cost_of_a_cut[variable]}),
                    )
        return not heap

    def proved(self, budget: int = BOXES) -> bool:
        # A false claim can take its whole budget, where a few samples would refute it.
        if budget > _FREE_BOXES and self.sampled(lambda _: True, _FEW_SAMPLES) is not None:
            return False
        return self.search(lambda _: True, budget) is True

    def sampled(self, accept: Callable[[Point], bool], count: int = SAMPLES) -> Point | None:
        """A point that breaks the claim: the worst among usual values, or else among values of all sizes."""
        rng = np.random.default_rng(0)
        hints = [node.value for node in self.tree.walk() if node.op == "number"][:200]
        wide = [own.candidates(hints, rng) for own in self._domain.values()]
        usual = [own.plain() for own in self._domain.values()]
        mixed = [few if variable.op == "read" else many for variable, few, many in zip(self._domain, usual, wide)]
        for pools in (usual, mixed, wide):
            points = {variable: rng.choice(pool, count) for variable, pool in zip(self._domain, pools)}
            values = np.broadcast_to(values_at(self.tree, points), count)
            sizes = np.nan_to_num(np.abs(values) if self._zero else -values, posinf=0)
            plainness = sum((np.abs(at - pool[0]) for at, pool in zip(points.values(), pools)), np.zeros(count))
            order = np.lexsort((plainness, -sizes))[: np.count_nonzero(sizes > 0)]
            for k in order[np.unique(np.geomspace(1, len(order), 40).astype(int)) - 1] if len(order) else ():
                point = {variable: float(at[k]) for variable, at in points.items()}
                if self.broken_at(point) and accept(point):
                    return point
        return None

    def by_algebra(self) -> bool:
        """Whether SymPy shows the claim. Large formulas are not tried, since it may not return."""
        if self._operations > (80 if self._zero else 160) or effort.is_spent():
            return False
        import sympy

        symbols = {
            v: sympy.Dummy(real=True, nonnegative=own.pieces[0][0] >= 0 or None) for v, own in self._domain.items()
        }
        known = {
            "+": sympy.Add,
            "*": sympy.Mul,
            "-": lambda a, b: a - b,
            "/": lambda a, b: a / b,
            "neg": lambda a: -a,
            "min": sympy.Min,
            "max": sympy.Max,
        }
        known |= {word: getattr(sympy, function.sympy) for word, function in FUNCTIONS.items() if function.sympy}

        def convert(node: Node) -> Any:
            if node.op == "number":
                return sympy.Rational(repr(node.value))
            if node.op == "**" and (power := convert(node.args[1])).is_Rational and abs(power) <= 8:
                return convert(node.args[0]) ** power
            if node.op in known:
                return known[node.op](*map(convert, node.args))
            return symbols.setdefault(node, sympy.Dummy(real=True))

        def shown() -> bool:
            expression = convert(self.tree)
            # Expanding is quick, and settles most.
            if self._zero:
                return bool(sympy.expand(expression) == 0 or sympy.simplify(expression) == 0)
            return bool(sympy.factor(expression).is_nonnegative)

        # What earlier claims left in its cache would change the work that this one is allowed.
        sympy.core.cache.clear_cache()
        try:
            return effort.within_limit(shown)
        except (ValueError, TypeError):
            return False


def _few(pieces: Sequence[tuple[float, float]]) -> Sequence[tuple[float, float]]:
    """Many atoms are covered by their hull."""
    return pieces if len(pieces) <= 32 else [(pieces[0][0], pieces[-1][1])]


def _cut(ends: Interval) -> Any:
    low, high = ends
    if low < 0 < high or (low == 0 and high == 0):
        return 0
    if high <= 0:
        return -_cut(Interval(-high, -low))
    return 4 * low + 1 if high > 16 * low + 4 else (low + high) / exact(2)

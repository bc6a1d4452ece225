"""Guaranteed bounds on a formula over a box.

Ends are exact fractions of the decimals that the user typed, so that a jump of exactly -h is not lost to rounding, as
it would be in a floating-point interval library. Results of the C library are widened outward.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from solvers.formulas.algebra import factors, separate
from solvers.formulas.functions import FUNCTIONS
from solvers.formulas.tree import COMPARISONS, Node, name, number

End: TypeAlias = Any  # a Fraction, an int or an infinity
INF, _X = math.inf, name("x")
_HUGE, _TINY = 10**300, Fraction(1, 10**300)


class Interval(NamedTuple):
    low: End
    high: End


Box: TypeAlias = Mapping[Node, Interval]
LINE = Interval(-INF, INF)


@lru_cache(maxsize=1024)
def exact(number: float) -> End:
    return Fraction(repr(float(number))) if math.isfinite(number) else float(number)


def _outward(end: End, side: int) -> End:
    """Keeps fractions short, moving them toward `side` only."""
    if isinstance(end, float):
        return end
    if end.numerator.bit_length() > 990 and abs(end) > _HUGE:
        return side * INF if end * side > 0 else -side * _HUGE
    if end.denominator.bit_length() < 256:
        return end
    if abs(end) < _TINY:
        return side * _TINY if end * side > 0 else 0
    return Fraction(math.nextafter(float(end), side * INF))


def _times(a: End, b: End) -> End:
    if not a or not b:
        return 0
    if any(isinstance(end, float) and math.isinf(end) for end in (a, b)):
        return INF if (a > 0) == (b > 0) else -INF
    return a * b


def _product(a: Interval, b: Interval) -> Interval:
    corners = [_times(x, y) for x in a for y in b]
    return Interval(min(corners), max(corners))


def _inverse(a: Interval) -> Interval:
    if a.low < 0 < a.high or a == (0, 0):
        return LINE
    low, high = (0 if abs(end) == INF else 1 / Fraction(end) if end else None for end in (a.high, a.low))
    return Interval(-INF if low is None else low, INF if high is None else high)


def _absolute(a: Interval) -> Interval:
    return Interval(max(a.low, -a.high, 0), max(-a.low, a.high))


def _call(function: Callable[[float], float], end: End, side: int, known: Mapping[End, End]) -> End:
    """A bound on a rising function at one end. `known` are its exact values."""
    if end in known:
        return known[end]
    near = float(end)
    near = near if near == end else math.nextafter(near, side * INF)
    try:
        found = function(near)
    except OverflowError:
        found = math.copysign(INF, near)
    except ValueError:
        return side * INF
    if not math.isfinite(found):
        return found if found * side > 0 else -side * _HUGE
    return Fraction(found) + side * (abs(Fraction(found)) / 2**49 + _TINY)


def _rising(function: Callable[[float], float], a: Interval, known: Mapping[End, End], values: Interval) -> Interval:
    low, high = _call(function, a.low, -1, known), _call(function, a.high, 1, known)
    # An exact value also bounds the function on either side of it.
    low = max([low, values.low, *(y for x, y in known.items() if x <= a.low)])
    return Interval(low, min([high, values.high, *(y for x, y in known.items() if x >= a.high)]))


def _wave(a: Interval, shift: float) -> Interval:
    """sin(a + shift pi)."""
    if a == (0, 0):
        return Interval(*[round(math.sin(shift * math.pi))] * 2)
    if not max(abs(a.low), abs(a.high)) < 1e4:
        return Interval(-1, 1)
    low, high = float(a.low) / math.pi + shift, float(a.high) / math.pi + shift
    ends = [Fraction(math.sin(math.pi * end)) for end in (low, high)]
    hits = [math.floor((high - peak) / 2 + 1e-9) >= (low - peak) / 2 - 1e-9 for peak in (1.5, 0.5)]
    slack = Fraction(1, 10**10)
    return Interval(-1 if hits[0] else max(min(ends) - slack, -1), 1 if hits[1] else min(max(ends) + slack, 1))


def _compare(op: str, a: Interval, b: Interval) -> Interval:
    signs = [
        s for s, can in ((-1, a.low < b.high), (0, a.low <= b.high and b.low <= a.high), (1, a.high > b.low)) if can
    ]
    outcomes = [int(COMPARISONS[op](sign, 0)) for sign in signs]
    return Interval(min(outcomes), max(outcomes))


class Enclosure:
    """`bounds` hold wherever the formula is defined. `defined` says that it is, in the whole box."""

    def __init__(self, tree: Node, box: Box) -> None:
        self._box, self.defined = box, True
        self.bounds = self._of(tree)

    def _of(self, node: Node) -> Interval:
        if node.op == "number":
            return Interval(*[exact(node.value)] * 2)
        if node.op in ("name", "read"):
            return self._box[node]
        if node.op == "where":
            test = self._of(node.args[0])
            taken = [test != (0, 0), test.low <= 0 <= test.high]
            parts = [self._of(arg) for arg, used in zip(node.args[1:], taken) if used]
            return Interval(min(part.low for part in parts), max(part.high for part in parts))
        args = [self._of(arg) for arg in node.args]
        if node.op in ("-", "*") and node.args[0] == node.args[1]:
            found = Interval(0, 0) if node.op == "-" else self._power(args[0], Interval(2, 2))
        else:
            found = self._binary(node.op, *args) if len(args) == 2 else self._unary(node.op, args[0])
        if node.op == "*" and INF in (-found.low, found.high) and self._box.get(_X, LINE).low >= 1:
            damped = self._damped(node)
            found = Interval(max(found.low, damped.low), min(found.high, damped.high))
        if node.op == "/":
            for ratio in self._saturated(*node.args):
                found = Interval(max(found.low, ratio.low), min(found.high, ratio.high))
        return Interval(_outward(found.low, -1), _outward(found.high, 1))

    def _saturated(self, above: Node, below: Node) -> Iterator[Interval]:
        """Bounds on such quotients as z/(1 + abs(z)), which stay small though both parts grow."""
        parts = list(factors(above))
        for k, (part, divides) in enumerate(parts):
            if not divides and part.names and (least := self._outgrows(below, part, 1)):
                bound = Interval(-1 / Fraction(least), 1 / Fraction(least))
                for other, inverse in parts[:k] + parts[k + 1 :]:
                    bound = _product(bound, _inverse(self._of(other)) if inverse else self._of(other))
                yield bound

    def _outgrows(self, node: Node, part: Node, power: int) -> End:
        """A c for which node >= c |part|^power in the box, or 0 if none is seen."""
        if node == part:
            return int(power == 1 and self._of(node).low >= 0)
        first, last = node.args[:1], node.args[-1:]
        if node.op in ("abs", "sqrt"):
            inner = self._outgrows(first[0], part, power * (2 if node.op == "sqrt" else 1))
            if node.op == "abs":
                return max(inner, int(power == 1 and first[0] == part))
            return self._unary("sqrt", Interval(inner, inner)).low
        if power == 2 and ((node.op == "*" and first == last) or (node.op == "**" and last == (number(2),))):
            scale, rest = separate(first[0], lambda inner: part in inner.walk())
            return _absolute(self._of(scale)).low ** 2 if rest == part else 0
        if node.op in ("+", "*", "/"):
            found = 0
            for one, other in (node.args, node.args[::-1])[: 1 + (node.op != "/")]:
                if inner := self._outgrows(one, part, power):
                    bounds = _inverse(self._of(other)) if node.op == "/" else self._of(other)
                    found = max(found, inner * (bounds.low >= 0) if node.op == "+" else _times(inner, bounds.low))
            return found
        return 0

    def _damped(self, product: Node) -> Interval:
        """Bounds on a polynomial in x times exp(-a x), which the factors' own bounds leave infinite."""
        start, rest, degree, decay = self._box[_X].low, Interval(1, 1), 0, 0
        for part, divides in factors(product):
            if part.op == "exp" and not divides:
                # From x = 1 on, an exponent under -c x^k is under -c x too.
                rate, power = self._polynomial(part.args[0])
                if power and -INF < rate.high < 0:
                    decay -= rate.high
                    continue
            size, power = (_inverse(self._of(part)), 0) if divides else self._polynomial(part)
            rest, degree = _product(rest, size), degree + power
        if not degree < start * decay:
            return LINE
        peak = self._unary(
            "exp", Interval(-INF, degree * self._unary("log", Interval(start, start)).high - decay * start)
        )
        return _product(rest, peak)

    def _polynomial(self, node: Node) -> tuple[Interval, int]:
        """Bounds on node / x^k, and k."""
        if node == _X:
            return Interval(1, 1), 1
        if node.op == "**" and node.args[1].op == "number" and node.args[1].value in range(9):
            (size, degree), power = self._polynomial(node.args[0]), int(node.args[1].value)
            return self._power(size, Interval(power, power)), degree * power
        if node.op == "neg":
            size, degree = self._polynomial(node.args[0])
            return Interval(-size.high, -size.low), degree
        if node.op == "/" and "x" not in node.args[1].names:
            size, degree = self._polynomial(node.args[0])
            return _product(size, _inverse(self._of(node.args[1]))), degree
        if node.op not in ("+", "-", "*"):
            return self._of(node), 0
        (a, j), (b, k) = map(self._polynomial, node.args)
        if node.op == "*":
            return _product(a, b), j + k
        small = Interval(0, 1 / Fraction(self._box[_X].low))
        return self._binary(node.op, _product(a, small) if j < k else a, _product(b, small) if k < j else b), max(j, k)

    def _binary(self, op: str, a: Interval, b: Interval) -> Interval:
        if op in ("+", "-"):
            b = b if op == "+" else Interval(-b.high, -b.low)
            return Interval(a.low + b.low, a.high + b.high)
        if op == "/":
            self.defined &= not b.low <= 0 <= b.high
            return _product(a, _inverse(b))
        if op in ("min", "max"):
            pick = min if op == "min" else max
            return Interval(pick(a.low, b.low), pick(a.high, b.high))
        return _product(a, b) if op == "*" else self._power(a, b) if op == "**" else _compare(op, a, b)

    def _power(self, a: Interval, b: Interval) -> Interval:
        if b.low == b.high and b.low == int(b.low) and abs(b.low) <= 64:
            count = abs(int(b.low))
            base = a if count % 2 else _absolute(a)
            whole = Interval(_outward(base.low**count, -1), _outward(base.high**count, 1)) if count else Interval(1, 1)
            return whole if b.low >= 0 else self._binary("/", Interval(1, 1), whole)
        if a.low < 0:
            self.defined = False
            return LINE
        if a == (0, 0) and b.low > 0:
            return Interval(0, 0)
        defined = self.defined and (a.low > 0 or b.low >= 0)
        logs = _product(b, self._unary("log", a))
        self.defined = defined
        return self._unary("exp", Interval(_outward(logs.low, -1), _outward(logs.high, 1)))

    def _unary(self, op: str, a: Interval) -> Interval:
        if op in ("neg", "abs"):
            return Interval(-a.high, -a.low) if op == "neg" else _absolute(a)
        function = FUNCTIONS[op]
        match function.shape:
            case "wave":
                return _wave(a, function.phase)
            case "tangent":
                return self._binary("/", _wave(a, 0), _wave(a, 0.5))
            case "stairs" if op == "sign":
                return Interval(*((end > 0) - (end < 0) for end in a))
            case "stairs":
                return Interval(*(end if abs(end) == INF else getattr(math, op)(end) for end in a))
            case "even":
                a = _absolute(a)
        start = function.start
        # The root is defined at the start of its domain, and the logarithm is not.
        closed = start == -INF or function.exact[int(start)] > -INF
        self.defined &= a.low > start or (closed and a.low == start)
        if a.high < start or (a.high == start and not closed):
            return LINE
        return _rising(getattr(math, op), Interval(max(a.low, start), a.high), function.exact, Interval(*function.span))

"""Bounds on a formula over many boxes at once, in floating point.

They steer a search, where speed matters and the last bit does not. Proofs use `intervals`. NaN means undefined.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from solvers.formulas.functions import FUNCTIONS, PARTIAL
from solvers.formulas.tree import COMPARISONS, OPERATIONS, Node

Ends: TypeAlias = tuple[Any, Any]


def bounds(tree: Node, boxes: Mapping[str, Ends]) -> Ends:
    with np.errstate(all="ignore"):
        return _of(tree, boxes)


def _of(node: Node, boxes: Mapping[str, Ends]) -> Ends:
    if node.op == "number":
        return np.float64(node.value), np.float64(node.value)
    if node.op == "name":
        return boxes[node.value]
    args = [_of(arg, boxes) for arg in node.args]
    if node.op == "where":
        test, yes, no = args
        never, always = (test[0] == 0) & (test[1] == 0), (test[0] > 0) | (test[1] < 0)
        low, high = (np.where(always, a, np.where(never, b, either)) for a, b, either in zip(yes, no, _hull(*yes, *no)))
        return low, high
    if node.op == "*" and node.args[0] == node.args[1]:
        return _power(args[0], (2.0, 2.0))
    return _binary(node.op, *args) if len(args) == 2 else _unary(node.op, *args[0])


def _hull(*values: Any) -> Ends:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _unbounded(ends: Ends, where: Any) -> Ends:
    return np.where(where, -np.inf, ends[0]), np.where(where, np.inf, ends[1])


def _binary(op: str, a: Ends, b: Ends) -> Ends:
    if op == "**":
        return _power(a, b)
    if op in ("==", "!="):
        may, must = (a[0] <= b[1]) & (b[0] <= a[1]), (a[0] == b[1]) & (b[0] == a[1])
        return (1.0 * must, 1.0 * may) if op == "==" else (1.0 - may, 1.0 - must)
    apply: Any = COMPARISONS.get(op, OPERATIONS[op])
    corners = _hull(*(1.0 * apply(x, y) for x in a for y in b))
    return _unbounded(corners, (b[0] < 0) & (b[1] >= 0)) if op == "/" else corners


def _power(a: Ends, b: Ends) -> Ends:
    nearest_zero = np.clip(0.0, *a)
    corners = _hull(*(np.power(x, y) for x in (*a, nearest_zero) for y in b))
    return _unbounded(corners, (a[0] < 0) & (a[1] >= 0) & (b[0] < 0))


def _unary(op: str, low: Any, high: Any) -> Ends:
    if op == "neg":
        return _hull(-low, -high)
    function = FUNCTIONS[op]
    apply = function.value
    if function.shape == "even":
        return _hull(apply(low), apply(high), apply(np.clip(0.0, low, high)))
    if op in PARTIAL:
        low = np.where(high >= function.start, np.maximum(low, function.start), low)
    ends = _hull(apply(low), apply(high))

    def passes(angle: float, period: float) -> Any:
        return np.floor((high - angle) / period) >= (low - angle) / period

    if function.shape == "wave":
        peak = np.pi * (0.5 - function.phase)
        return np.where(passes(peak + np.pi, 2 * np.pi), -1, ends[0]), np.where(passes(peak, 2 * np.pi), 1, ends[1])
    return _unbounded(ends, passes(np.pi / 2, np.pi)) if function.shape == "tangent" else ends

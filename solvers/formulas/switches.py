"""The parts of a formula that switch (comparisons, min, max, abs, sign, floor, ceil), and where they do."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from hbeta.arrays import Array
from solvers.formulas.algebra import derivative
from solvers.formulas.bounds import bounds
from solvers.formulas.functions import STAIRS
from solvers.formulas.tree import COMPARISONS, Node, call, name, value

#: Each variable has an axis of its own, counted from the last, as coefficients expect.
AXES = {"z": -1, "x": -2, "eta": -3, "t": -4}
STEPPING = (*COMPARISONS, *STAIRS)
_PARTS, _MOST_BOXES = 32, 20_000


def placed(variable: str, values: Array) -> Array:
    return np.reshape(values, (-1,) + (1,) * (-1 - AXES[variable]))


def as_rows(values: Array, variable: str, count: int) -> Array:
    """(rows, points), from an array that has an axis for each variable."""
    turned = np.moveaxis(np.reshape(values, (1,) * (4 - np.ndim(values)) + np.shape(values)), AXES[variable], -1)
    return np.broadcast_to(turned, (*turned.shape[:-1], count)).reshape(-1, count)


def switch_of(node: Node) -> Node | None:
    """A formula that is constant but for steps at the node's own breaks."""
    if node.op in STEPPING:
        return node
    if node.op in ("min", "max"):
        return call("<", *node.args)
    return call("<", node.args[0], 0) if node.op == "abs" else None


def rounded(points: Array) -> Array:
    """To 12 digits, which gives back the decimal that was typed."""
    return np.unique([float(f"{point:.11e}") if abs(point) > 1e-14 else 0.0 for point in points.tolist()])


@lru_cache(maxsize=1024)
def _straight_root(switch: Node, variable: str) -> Node | None:
    """The root as a formula, where the two sides of a comparison differ by a straight line."""
    if switch.op not in COMPARISONS:
        return None
    gap = switch.args[0] - switch.args[1]
    slope = derivative(gap, name(variable))
    return None if slope is None or variable in slope.names else -gap.at(**{variable: 0.0}) / slope


def roots(switch: Node, variable: str, low: float, high: float, fixed: Mapping[str, Array]) -> Array:
    """Where the switch changes between low and high, at any of the other variables' `fixed` values."""
    others = {word: placed(word, values) for word, values in fixed.items()}
    if root := _straight_root(switch, variable):
        found = np.ravel(value(root, **others))
    else:
        found = _bisected(switch, variable, low, high, others)
    return rounded(found[(low < found) & (found < high)])


def _bisected(switch: Node, variable: str, low: float, high: float, others: Mapping[str, Array]) -> Array:
    """Splits the boxes on which the switch's bounds differ, so a stretch between two samples cannot hide."""

    def changes(lefts: Array, rights: Array) -> Array:
        a, b = (
            as_rows(value(switch, **others, **{variable: placed(variable, at)}), variable, len(at))
            for at in (lefts, rights)
        )
        return np.asarray((np.abs(a - b) > 0).any(axis=0))

    boxes = {word: (values, values) for word, values in others.items()}
    lefts, rights = np.array([low]), np.array([high])
    while (rights - lefts > 1e-13 * np.maximum(np.abs(lefts), 0.01)).any():
        cuts = np.linspace(lefts, rights, _PARTS + 1, axis=1)
        lefts, rights = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        least, most = bounds(switch, boxes | {variable: (placed(variable, lefts), placed(variable, rights))})
        open_ = as_rows(least < most, variable, len(lefts)).any(axis=0)
        if open_.sum() > _MOST_BOXES:
            # Bounds on such as max(x, 1) > x never close, so only the values can tell.
            open_ &= changes(lefts, rights)
            open_ &= open_.cumsum() <= _MOST_BOXES
        lefts, rights = lefts[open_], rights[open_]
        if not len(lefts):
            return lefts
    return np.asarray(((lefts + rights) / 2)[changes(lefts, rights)])

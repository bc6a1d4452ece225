"""What has been found out about a model's formulas, kept for all the meshes and grids of one run."""

import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from hbeta.arrays import Array
from solvers.formulas.breaks import Line
from solvers.formulas.tree import Node

Found = TypeVar("Found")


def usual_steps(horizon: float) -> int:
    """The steps from which a pilot starts. What changes faster than these counts as a bump."""
    return max(16, math.ceil(8 * horizon))


class Survey:
    """Each run starts a new one, since a Python function may read a variable that its author changes in between."""

    def __init__(self) -> None:
        self._found: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Survey, ()

    def once(self, key: Hashable, find: Callable[[], Found]) -> Found:
        if key not in self._found:
            self._found[key] = find()
        return self._found[key]  # type: ignore[no-any-return]

    def line(self, tree: Node, variable: str, low: float, high: float, **fixed: Array) -> Line:
        key = (tree, variable, low, high, *((word, np.asarray(at).tobytes()) for word, at in fixed.items()))
        return self.once(key, lambda: Line(tree, variable, low, high, fixed))

    def bends(self, line: Line, edges: Array, **options: Any) -> Array:
        return self.once((line, edges.tobytes(), *options.items()), lambda: line.bends(edges, **options))

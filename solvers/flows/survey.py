"""What has been found out about a model's formulas, kept for all the meshes and grids of one run."""

import math
from collections.abc import Callable, Hashable
from functools import lru_cache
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
        others = [(word, np.asarray(at, float).tobytes()) for word, at in fixed.items()]
        if not tree.opaque:
            return _lasting_line(tree, variable, low, high, *others)
        return self.once((tree, variable, low, high, *others), lambda: Line(tree, variable, low, high, fixed))


@lru_cache(maxsize=1024)
def _lasting_line(tree: Node, variable: str, low: float, high: float, *fixed: tuple[str, bytes]) -> Line:
    """A formula is data, so what is known of it holds for every run."""
    return Line(tree, variable, low, high, {word: np.frombuffer(at) for word, at in fixed})

"""Where a formula steps, kinks or bends fast along one of t, x, eta and z."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.formulas.bounds import bounds
from solvers.formulas.panels import SLACK, Panels, fitted, merged
from solvers.formulas.search import Search
from solvers.formulas.switches import STEPPING, as_rows, placed, roots, switch_of
from solvers.formulas.tree import ONE, Node, name, value

_STRAIGHT = ("+", "-", "*", "neg", "where", "name", "number", "text", "read", "python")


@dataclass(frozen=True, eq=False)
class Known:
    """One of our own functions in a tree. It is not searched: it is smooth but at its `knots`.

    There it is continuous, unless it `steps`. Knots are by variable, or under "x + eta" lie along diagonals.
    """

    function: Callable[..., Any]
    knots: Mapping[str, Array] = field(default_factory=dict)
    steps: bool = False

    def __call__(self, *args: Any, **named: Any) -> Any:
        return self.function(*args, *named.values())


class Line:
    """A formula along `variable` from `low` to `high`. `fixed` has values of other variables at which to look.

    Parts that read anything else, such as the curve, have no place of their own, and are passed over.
    """

    def __init__(self, tree: Node, variable: str, low: float, high: float, fixed: Mapping[str, Array]) -> None:
        self._variable, self._ends, self._fixed = variable, (low, high), fixed
        nodes = [node for node in dict.fromkeys(tree.at(age=name("eta") + name("t")).walk()) if variable in node.names]
        self._bends: dict[tuple[Any, ...], Array] = {}
        functions = [node for node in nodes if node.op == "python"]
        self._known: list[Known] = [node.value[0] for node in functions if isinstance(node.value[0], Known)]
        self.searches = [
            Search(node, variable, low, high, fixed) for node in functions if not isinstance(node.value[0], Known)
        ]
        readable = [node for node in nodes if node.names <= {variable, *fixed} and not node.opaque]
        self._switching = [node for node in readable if switch_of(node)]
        curved = [node for node in readable if _bends(node, variable)]
        self._curved = [ONE / node.args[1] if node.op == "/" else node for node in curved]

    def _roots(self, nodes: list[Node]) -> Array:
        switches = filter(None, dict.fromkeys(map(switch_of, nodes)))
        found = [roots(switch, self._variable, *self._ends, self._fixed) for switch in switches]
        found += [known.knots[self._variable] for known in self._known if known.steps]
        points = np.concatenate([[], *found, *(search.steps for search in self.searches)])
        return merged(np.array(self._ends), points, 1e-11)[1:-1]

    @cached_property
    def breaks(self) -> Array:
        """Steps and kinks, at any of the fixed values."""
        return self._roots(self._switching)

    @cached_property
    def standing(self) -> Array:
        """The breaks that do not move with another variable."""
        return self._roots([node for node in self._switching if node.names == {self._variable}])

    @cached_property
    def steps(self) -> Array:
        """The standing breaks at which the value itself may jump."""
        return self._roots([n for n in self._switching if n.names == {self._variable} and n.op in STEPPING])

    @property
    def travels(self) -> bool:
        return self._variable != "t" and any("t" in node.names for node in self._switching)

    @property
    def bends_travel(self) -> bool:
        return self._variable != "t" and any("t" in node.names for node in self._curved)

    def travelling(self, t: float) -> Array:
        """Where the breaks that move with time lie at t."""
        fixed = {**self._fixed, "t": np.array([t])}
        switches = filter(None, (switch_of(node) for node in self._switching if "t" in node.names))
        return np.concatenate([[], *(roots(switch, self._variable, *self._ends, fixed) for switch in switches)])

    def knots(self, variable: str) -> Array:
        return np.concatenate([[], *(known.knots.get(variable, []) for known in self._known)])

    def panels(self, edges: Array, degree: int = 3, tolerance: float = 1e-2, smallest: float = 1e-6) -> Array:
        """The edges, the breaks, and as many more as polynomials need to follow every part of the formula."""
        edges = merged(edges, self.breaks)
        if self._curved:
            edges = self._following(edges, degree, tolerance, smallest)
        for search in self.searches:
            edges = search.panels(edges, degree, tolerance, smallest)
        return edges

    def bends(self, edges: Array, degree: int = 3, tolerance: float = 1e-2, smallest: float = 1e-4) -> Array:
        """The points that `panels` adds beside the breaks."""
        key = (edges.tobytes(), degree, tolerance, smallest)
        if (found := self._bends.get(key)) is None:
            found = np.setdiff1d(self.panels(edges, degree, tolerance, smallest), merged(edges, self.breaks))
            self._bends = dict([*self._bends.items(), (key, found)][-32:])
        return found

    def _following(self, edges: Array, degree: int, tolerance: float, smallest: float) -> Array:
        """Each part is held to its own scale, and its bounds show a bump that falls between the samples."""
        variable, others = self._variable, {word: placed(word, values) for word, values in self._fixed.items()}
        scales = np.zeros((1, 1))

        def rows(parts: Iterable[Array], count: int) -> Array:
            return np.concatenate([as_rows(part, variable, count) for part in parts])

        def sample(points: Array) -> Array:
            at = others | {variable: placed(variable, points)}
            values = rows((value(node, **at) for node in self._curved), len(points))
            return np.where(np.abs(values) < 1e150, values, 0)

        def judge(fit: Panels, values: Array, misses: Array) -> Array:
            nonlocal scales
            least, most = values.min(axis=2), values.max(axis=2)
            scales = np.maximum(scales, np.maximum(-least, most).max(axis=1, keepdims=True))
            inset = np.minimum(SLACK, fit.widths / 100)
            boxes = {word: (at, at) for word, at in others.items()}
            boxes[variable] = placed(variable, fit.lefts + inset), placed(variable, fit.rights - inset)
            low, high = (rows(ends, len(inset)) for ends in zip(*(bounds(n, boxes) for n in self._curved)))
            unseen = np.maximum(least - low, high - most) > 2 * (most - least) + scales / 2 + 1e-30
            # Bounds that are loose everywhere, as those of x/x are, tell nothing.
            unseen &= unseen.sum(axis=1, keepdims=True) <= 256
            return np.asarray(((misses > tolerance * scales + 1e-30) | unseen).any(axis=0))

        return fitted(sample, edges, degree, judge, smallest).edges


def _bends(node: Node, variable: str) -> bool:
    if node.op == "/":
        return variable in node.args[1].names
    return node.op not in _STRAIGHT and switch_of(node) is None

"""Looks for steps and bumps in a Python function, which cannot be read as a formula can."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.formulas.panels import SLACK, Judge, Panels, fitted, merged
from solvers.formulas.switches import as_rows, placed, rounded
from solvers.formulas.tree import Node, evaluate

#: The spacing of the samples, and their greatest number. Time comes one value a call, so it gets fewer.
_SAMPLES = {"t": (1 / 366, 4000), "x": (1 / 732, 100_000), "eta": (1e-4, 10_000)}
_PLAIN_RATES = {"h": 0.04, "riskfree": 0.03, "rate": 0.04, "riskfree_rate": 0.03}


class Search:
    """One function along one variable, at the others' `fixed` values and on a flat curve.

    `points` is empty if the function cannot be called that way: one written for the mesh's nodes, say.
    """

    def __init__(self, node: Node, variable: str, low: float, high: float, fixed: Mapping[str, Array]) -> None:
        self._node, self._variable, self._ends = node, variable, (low, high)
        self._fixed = {"t": np.zeros(1), "x": np.array([0, 0.4, 1.7, 6, 15]), "z": np.array([0.3]), **fixed}
        self.points = self._grid()
        try:
            self._values = self.sample(self.points)
            some = slice(len(self.points) // 3, len(self.points) // 2, len(self.points) // 64 + 1)
            usable = np.allclose(self.sample(self.points[some]), self._values[:, some], rtol=1e-6, atol=1e-12)
        except Exception:
            usable = False
        if not usable:
            self.points = self.points[:0]

    def _grid(self) -> Array:
        low, high = self._ends
        if self._variable == "z":
            sizes = np.geomspace(1e-6, 1e4, 50_000)
            marks = np.concatenate([-sizes[::-1], sizes])
            return np.union1d(marks[(low < marks) & (marks < high)], np.linspace(low, high, 66)[1:-1])
        spacing, most = _SAMPLES[self._variable]
        count = int(np.clip((high - low) / spacing, 256, most))
        return np.asarray(low + (high - low) * (np.arange(count) + 0.5) / count)

    def sample(self, points: Array) -> Array:
        at = self._fixed | {self._variable: points}
        arrays = {word: placed(word, values) for word, values in at.items() if word != "t"}
        shape = np.broadcast_shapes(*(values.shape for word, values in arrays.items() if word != "z"))

        def plain(word: str) -> Any:
            if word in ("rate", "riskfree_rate"):
                return lambda x, *_: np.full(np.shape(x) or 1, _PLAIN_RATES[word])
            return np.full(shape, _PLAIN_RATES[word]) if word in _PLAIN_RATES else np.full(1, float(word != "loss"))

        known = {word: plain(word) for word in self._node.names} | arrays
        times = at["t"].tolist() if "t" in self._node.names else [0.0]
        found = np.array(np.broadcast_arrays(*(evaluate(self._node, (known | {"t": t}).__getitem__) for t in times)))
        found = found.reshape(len(times), *(1,) * (4 - found.ndim), *found.shape[1:])
        return np.nan_to_num(as_rows(found, self._variable, len(points)), posinf=0, neginf=0)

    def _scale(self, values: Array) -> Any:
        """A density of marks has no bound near zero, so there each value is its own scale."""
        if self._variable == "z":
            return np.abs(values) + 1e-12
        return np.abs(self._values).max()

    def _judge(self, tolerance: float) -> Judge:
        def judge(fit: Panels, values: Array, misses: Array) -> Array:
            allowed = tolerance * np.broadcast_to(self._scale(np.abs(values).max(axis=2)), misses.shape)
            panels = np.searchsorted(fit.lefts, self.points, side="right") - 1
            inside = (self.points > fit.lefts[panels] + SLACK) & (self.points < fit.rights[panels] - SLACK)
            panels = panels[inside]
            off = np.abs(fit.on(panels, self.points[inside]) - self._values[:, inside]) > allowed[:, panels]
            halve = (misses > allowed).any(axis=0)
            halve[panels[off.any(axis=0)]] = True
            return np.asarray(halve)

        return judge

    def panels(self, edges: Array, degree: int, tolerance: float, smallest: float) -> Array:
        """Edges between which polynomials agree with every sample."""
        if not len(self.points):
            return edges
        return fitted(self.sample, edges, degree, self._judge(tolerance), smallest).edges

    @cached_property
    def steps(self) -> Array:
        """Halving closes in on a step, so each lies at an edge."""
        start = merged(np.array(self._ends), self.points[:: len(self.points) // 16 + 1])
        edges = self.panels(start, 7, 1e-6, SLACK)[1:-1]
        # A density's pole at zero is no step.
        edges = edges[np.abs(edges) > 1e-5] if self._variable == "z" else edges
        if not len(edges):
            return edges
        reach = np.array([-20, -2, 2, 20])[:, None] * SLACK
        far_left, left, right, far_right = (self.sample(at) for at in np.clip(edges + reach, *self._ends))
        rise = np.abs(right - left)
        edges = edges[((rise > 1e-6 * self._scale(left)) & (rise > np.abs(far_right - far_left) / 2)).any(axis=0)]
        if not len(edges):
            return np.zeros(0)
        return merged(np.array(self._ends), _pinned(self.sample, edges - 2 * SLACK, edges + 2 * SLACK))[1:-1]

    def describe(self) -> str:
        if not len(self.points):
            return f"not in {self._variable}, where it cannot be called point by point"
        low, high = self._ends
        return f"at {len(self.points):,} values of {self._variable} from {low:g} to {high:g}"


def _pinned(sample: Callable[[Array], Array], lefts: Array, rights: Array) -> Array:
    before, after = sample(lefts), sample(rights)
    for _ in range(22):
        middles = (lefts + rights) / 2
        here = sample(middles)
        passed = np.abs(here - before).max(axis=0) > np.abs(here - after).max(axis=0)
        lefts, rights = np.where(passed, lefts, middles), np.where(passed, middles, rights)
    return rounded(rights)

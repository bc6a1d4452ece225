"""Where a model's formulas break or bend fast, and so where steps and vertices belong."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from hbeta.arrays import Array, evenly
from hbeta.axis import Axis
from hbeta.errors import plural
from solvers.flows.fields import Field
from solvers.flows.levels import around_steps, following
from solvers.flows.survey import Survey, usual_steps
from solvers.flows.today import Today
from solvers.formulas.algebra import constant
from solvers.formulas.breaks import Line
from solvers.formulas.panels import merged

#: No more breaks than this become steps, or vertices. Past that, halving has to find their effect.
MOST_TIMES, MOST_VERTICES = 20_000, 120


class Features:
    """Without a `survey` there are none."""

    def __init__(
        self, fields: Sequence[Field], today: Today, survey: Survey | None, horizon: float, reads_state: bool
    ) -> None:
        self._fields = list({field.tree: field for field in fields}.values()) if survey else []
        self._today, self._horizon, self.reads_state = today, horizon, reads_state
        self._surveyed = survey is not None
        self._curve_steps = today.initial.steps if survey else np.zeros(0)

    def _lines(self, variable: str, low: float, high: float) -> Iterator[tuple[Field, Line]]:
        for field in self._fields:
            if line := field.scope.line(field.tree, variable, low, high):
                yield field, line

    def _read_by_variables(self) -> set[float]:
        """The maturities whose rates a model with variables reads. Today's steps pass them as time goes by."""
        own = (field for field in self._fields if field.scope.layout.variables and self._today.exact)
        reads = (node for field in own for node in field.tree.walk() if node.op == "read" and node.value == "rate")
        return {x for node in reads if (x := constant(node.args[0])) is not None}

    @cached_property
    def _all_times(self) -> Array:
        found = [self._curve_steps if self.reads_state and self._today.exact else np.zeros(0)]
        found += [self._curve_steps - x for x in self._read_by_variables()]
        for _, line in self._lines("t", 0, self._horizon):
            usual = np.linspace(0, self._horizon, usual_steps(self._horizon) + 1)
            found.append(line.breaks)
            if len(bends := line.bends(usual, degree=2, tolerance=0.02)):
                # A step samples its middle, so a bump needs many. Slow parts elsewhere are left to the steps given.
                near = np.unique(np.searchsorted(usual, bends))
                closer = line.bends(merged(usual, bends), degree=1, tolerance=0.01)
                found += [bends, usual[near - 1], usual[near], closer[np.isin(np.searchsorted(usual, closer), near)]]
        times = np.concatenate(found)
        return merged(np.array([0, self._horizon]), times)[1:-1] if len(times) else times

    @property
    def times(self) -> Array:
        """Step boundaries that no grid may lack."""
        return _at_most(self._all_times, MOST_TIMES)

    def maturities(self, vertices: Array, with_curve: bool) -> Array:
        """The breaks that stand still on a mesh with these vertices. `with_curve` adds today's steps."""
        lines = [line for _, line in self._lines("x", 0, float(vertices[-1]))]
        breaks = np.unique(np.concatenate([[], *(line.standing for line in lines)]))
        if with_curve and len(self._curve_steps) <= MOST_VERTICES // 4:
            breaks = np.union1d(breaks, self._curve_steps)
        return _at_most(breaks, MOST_VERTICES)

    def bends(self, vertices: Array) -> Array:
        """Further vertices, without which cubics cannot follow a coefficient."""
        lines = [line for _, line in self._lines("x", 0, float(vertices[-1]))]
        found = [line.bends(vertices, smallest=0.01) for line in lines]
        return _at_most(np.unique(np.concatenate([[], *found])), MOST_VERTICES)

    def spikes(self, vertices: Array, reads: Sequence[tuple[float, float]]) -> Array:
        """Vertices along the way of each narrow spike that travels to near a maturity that is read, at (t, x).

        If its whole way fits in half a cell, halved cells smear it across that maturity as much, and hide the error.
        """
        lines = [line for _, line in self._lines("x", 0, float(vertices[-1])) if line.travels]
        found = []
        for line, (t, x) in product(lines, reads):
            width = np.diff(vertices)[np.searchsorted(vertices[1:-1], x)]
            for low, high in pairwise(np.unique(line.travelling(t))):
                if high - low + t < width / 2 and low - width < x < high + width:
                    spacing = max(abs(x - low), abs(x - high), 0.02)
                    found.append(np.arange(x - 2 * spacing, x + t + 2.5 * spacing, spacing))
        points = _at_most(np.unique(np.concatenate([[], *found])), MOST_VERTICES // 2)
        return np.asarray(points[(points > 0) & (points < vertices[-1])])

    def levels(self, across: Axis, with_surface: bool) -> Array:
        """Vertices in eta that hold the coefficients' breaks and bends, and perhaps those of today's surface."""
        vertices = across.vertices
        for _, line in self._lines("eta", across.start, across.end):
            vertices = merged(vertices, _at_most(line.standing, MOST_VERTICES // 4))
            vertices = around_steps(vertices, _at_most(line.steps, MOST_VERTICES // 8))
            vertices = merged(vertices, _at_most(line.bends(vertices), MOST_VERTICES // 4))
        if with_surface:
            initial = self._today.initial
            scale = np.ptp(initial.sample(np.zeros(1), np.linspace(across.start, across.end, 101)))
            closer = following(initial, vertices, across.degree, 0.01 * scale + 1e-4)
            vertices = closer if len(closer) <= len(vertices) + MOST_VERTICES // 4 else vertices
        return vertices

    @cached_property
    def shortest_maturity(self) -> float:
        """The maturity within which some coefficient changes much. A longer step can miss that part outright."""
        end = self._today.axis.end
        found = [
            line.bends(np.array([0, end]), degree=2, tolerance=0.02, smallest=0.01)
            for _, line in self._lines("x", 0, end)
        ]
        found.append(self.maturities(np.array([0, end]), False))
        return max(float(np.concatenate(found).min(initial=np.inf)), 0.02)

    @cached_property
    def rough(self) -> bool:
        """Whether the solution lacks the smoothness on which the declared orders rest."""
        lines = [line for _, line in self._lines("x", 0, self._today.axis.end)]
        if across := self._today.across:
            lines += [line for _, line in self._lines("eta", across.start, across.end)]
        if any(line.travels or len(line.breaks) for line in lines):
            return True
        if len(self._curve_steps) and (self.reads_state or not self._today.exact):
            return True
        return self.kinked

    @property
    def kinked(self) -> bool:
        """Whether a coefficient may step or kink as the state moves."""
        return any(field.kinked for field in self._fields)

    @property
    def notes(self) -> list[str]:
        notes = []
        if count := len(self.times):
            listed = ", ".join(f"{t:.4g}" for t in self.times[:6]) + (f" and {count - 6:,} more" if count > 6 else "")
            notes.append(f"The inputs break or bend fast in time, so steps also end at t = {listed}.")
        if count := len(self._curve_steps):
            notes.append(
                f"Today's curve has {plural(count, 'step')}, so it lies outside H_beta. Norms and "
                "the lowest rate are those of its projection."
            )
        return notes + self._searched()

    def _searched(self) -> list[str]:
        """What was done about each Python function."""
        initial, across = self._today.initial, self._today.across
        ranges = {"t": (0, self._horizon), "x": (0, initial.end)} | (
            {"eta": (across.start, across.end)} if across else {}
        )
        lines: dict[str, list[Line]] = {"Today's curve": initial.lines(0, initial.end)} if self._surveyed else {}
        for variable, (low, high) in ranges.items():
            for field, line in self._lines(variable, low, high):
                lines.setdefault(field.label, []).append(line)
        notes = []
        for label, own in lines.items():
            if done := dict.fromkeys(search.describe() for line in own for search in line.searches):
                notes.append(
                    f"{label} is a Python function, so it was searched for steps and bumps: {'; '.join(done)}. "
                    "Anything narrower is not seen."
                )
        return notes

    @property
    def warnings(self) -> list[str]:
        if len(self._all_times) <= MOST_TIMES:
            return []
        return [
            f"The inputs break at {len(self._all_times):,} times, and only {MOST_TIMES:,} became steps. Smooth them."
        ]


def _at_most(points: Array, most: int) -> Array:
    return points if len(points) <= most else np.asarray(points[evenly(len(points), most)])

"""Drifts that the user gives: those of the variables, and that of the open equation's curve."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from hbeta.arrays import Array
from solvers.adjoint.steps import InTurn, Step, Trace
from solvers.compiled.linear import combine
from solvers.compiled.memory import scratch
from solvers.flows.drift import drifting, traced_drifting
from solvers.flows.fields import Field
from solvers.flows.flow import Action, Drift, Flow, PerStep, Span, in_turn
from solvers.flows.state import TRUNCATED, State
from solvers.flows.symbols import Symbols
from solvers.flows.terms import DT, PathFormulas, Term
from solvers.flows.tracer import Tracer
from solvers.formulas.tree import Node, call, name, total
from solvers.noise.noise import Noise

_MOST_SUBSTEPS = 256
_TOO_STIFF = "the drift you gave grows faster than the state, or pulls it back too fast for these steps"


def _substeps(reversion: float, dt: float) -> int:
    """Heun's method is accurate while the drift takes back at most a quarter of a gap."""
    return min(max(math.ceil(4 * reversion * dt), 1), _MOST_SUBSTEPS)


def _part(span: Span, count: int) -> Span:
    return dataclasses.replace(span, end=span.start + span.dt / count)


def _slope(values: Callable[[State], Array], start: State, rows: int | slice) -> Array:
    """How fast some values change as these rows of the initial state rise together."""
    moved, rise = start.copy(), 1e-4 * max(float(np.abs(start.data[rows]).max()), 1e-2)
    moved.data[rows] += rise
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(values(moved) - values(start), posinf=0, neginf=0)[..., 0] / rise)


class VariableDrift(Flow):
    """dv = a dt for all the variables, each (paths,), by Heun's method or Euler's. The curves stand still."""

    name = "the variables' drift"
    light = True
    blow_up_cause = _TOO_STIFF

    def __init__(self, terms: Sequence[Term], start: State) -> None:
        self._terms, self._start, self.fields = terms, start, [term.field for term in terms]
        self._steps = PerStep(self._tabulate, self.fields)
        self._counts = PerStep(lambda span: _substeps(self.reversion(span.clock), span.dt), self.fields)
        self._formulas = {second: PathFormulas(self._ends(second), self.fields[0]) for second in (False, True)}

    def reversion(self, t: float) -> float:
        def drifts(state: State) -> Array:
            return np.array([field.number(state, t) for field in self.fields])

        jacobian = [_slope(drifts, self._start, term.row) for term in self._terms]
        return float(np.abs(np.linalg.eigvals(jacobian)).max())

    def _ends(self, second_order: bool) -> list[Node]:
        """Each variable's value after a step, and then what was truncated."""

        def kept(ends: list[Node]) -> list[Node]:
            return [call("max", end, 0) if term.nonnegative else end for term, end in zip(self._terms, ends)]

        now, slopes = [name(term.variable) for term in self._terms], [field.tree for field in self.fields]
        ends = [v + a * DT for v, a in zip(now, slopes)]
        if second_order:
            trial = dict(zip(now, kept(ends)))
            ends = [v + (a + a.replace(trial)) * (DT / 2) for v, a in zip(now, slopes)]
        cut = [call("max", -end, 0) / term.scale for term, end in zip(self._terms, ends) if term.nonnegative]
        return [*kept(ends), total(cut)]

    def _tabulate(self, span: Span) -> tuple[Callable[[State, Array | None], Array], int]:
        count = self._counts(span)
        return self._formulas[span.method == "second-order"].at(span.clock, span.dt / count), count

    def prepare(self, span: Span) -> Action:
        (step, count), rows = self._steps(span), [term.row for term in self._terms]

        def act(state: State, noise: Noise) -> None:
            for _ in range(count):
                found = step(state, None)
                state.data[rows] = found[:-1]
                state[TRUNCATED] += found[-1]

        return act

    def _trace(self, tracer: Tracer, span: Span) -> Trace:
        def step(state: Symbols) -> Symbols:
            ends = self._formulas[span.method == "second-order"].traced(state)
            return state.changed({term.row: end for term, end in zip(self._terms, ends)})

        count = self._counts(span)
        return InTurn([Step(tracer.filled(self, step, _part(span, count), self.fields))] * count)


class CurveDrift(Flow):
    """dh = a dt, for a drift a of the user's, (curves, nodes, paths), by Heun's method or Euler's."""

    name = "the drift"
    light = True
    blow_up_cause = _TOO_STIFF

    def __init__(self, field: Field, start: State) -> None:
        self._field, self._start, self.fields, self.additive = field, start, [field], field.steady
        self._tables = PerStep(lambda span: (field.at(span.clock), self.reversion(span.clock)), self.fields)

    def reversion(self, t: float) -> float:
        return float(np.abs(_slope(self._field.at(t), self._start, self._field.scope.nodes)).max())

    def drift(self, t: float) -> Drift:
        values, rows = self._field.at(t), self._field.scope.rows

        def drift(state: State, rate: State) -> None:
            rate.curves[rows] += values(state)

        return drift

    def around(self, inner: Flow) -> Flow | None:
        return None if self.additive else _Around(self, inner)

    def prepare(self, span: Span, middle: Action | None = None) -> Action:
        """A `middle` runs between two halves of the drift.

        As in `drifting`, the second half's predictor reuses the first slope, so the drift is read twice and not four
        times. What the middle has changed by then has a mean of the order of the step, which keeps weak order 2.
        """
        if span.method == "positive":
            return drifting(self.drift(span.clock), span, middle)
        (values, reversion), scope = self._tables(span), self._field.scope
        count, second_order = _substeps(reversion, span.dt), span.method == "second-order" and not self.additive
        if middle and second_order and count > 1:
            half = self.prepare(_part(span, 2))
            return in_turn([half, middle, half])
        dt = span.dt / count

        def act(state: State, noise: Noise) -> None:
            slopes = scratch("own drift", 2, *scope.shape, state.paths)
            curves, terms = state.data[scope.nodes], slopes.reshape(2, -1, state.paths)
            weights = np.repeat([[dt], [-dt / 2], [dt / 2]], state.paths, axis=1)
            for _ in range(count):
                values(state, slopes[0])
                if middle and second_order:
                    combine(curves, curves, terms, weights[2:])
                    middle(state, noise)
                    combine(curves, curves, terms, weights[2:])
                else:
                    combine(curves, curves, terms, weights[:1])
                if second_order:
                    values(state, slopes[1])
                    combine(curves, curves, terms, weights[1:])
            if middle and not second_order:
                middle(state, noise)

        return act

    def _trace(self, tracer: Tracer, span: Span, middle: Trace | None = None) -> Trace:
        count, second_order = (
            _substeps(self._tables(span)[1], span.dt),
            span.method == "second-order" and not self.additive,
        )
        if middle and second_order and count > 1:
            half = self._trace(tracer, _part(span, 2))
            return InTurn([half, middle, half])

        def step(inner: Trace | None) -> Trace:
            return traced_drifting(
                tracer, self, lambda at: {0: at.of(self._field)}, _part(span, count), inner, second_order
            )

        return InTurn([*[step(None)] * (count - 1), step(middle)])


class _Around(Flow):
    """Half of a drift, another flow, and the other half."""

    def __init__(self, drift: CurveDrift, inner: Flow) -> None:
        self._drift, self._inner = drift, inner
        self.name, self.fields = f"{drift.name} and {inner.name}", [*drift.fields, *inner.fields]
        self.blow_up_cause = f"{drift.blow_up_cause}; or {inner.blow_up_cause}"

    def prepare(self, span: Span) -> Action:
        return self._drift.prepare(span, self._inner.prepare(span))

    def _trace(self, tracer: Tracer, span: Span) -> Trace:
        return self._drift._trace(tracer, span, self._inner._trace(tracer, span))

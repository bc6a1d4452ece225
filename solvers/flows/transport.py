"""Transport: curves roll down, and what passes maturity zero is consumed."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from hbeta import operators
from hbeta.arrays import Array, Sparse
from hbeta.axis import Axis
from solvers.adjoint.graph import NODES, Var
from solvers.adjoint.steps import Step, Trace
from solvers.compiled.access import load, load_ahead, store
from solvers.compiled.cache import kernel
from solvers.compiled.lanes import WIDTH
from solvers.compiled.linear import Rows, row_times
from solvers.compiled.memory import plain
from solvers.flows.flow import Action, Flow, Span
from solvers.flows.state import State
from solvers.flows.symbols import Symbols
from solvers.flows.today import Today
from solvers.flows.tracer import Tracer
from solvers.noise.noise import Noise


class Transport(Flow):
    """h(x) -> h(x + dt), and the integral of h from 0 to dt is added to what the curve has consumed.

    One sparse (nodes + 1, nodes) matrix acts on the curves, (curves, nodes, paths); its last row gives that strip,
    (curves, paths). The consumed integral of the risk-free curve is the log of the bank account.
    """

    name = "transport"
    merges = True
    blow_up_cause = "the curve was already too large"

    def __init__(self, today: Today) -> None:
        self._today = today

    def prepare(self, span: Span) -> Action:
        today, dt = self._today, _length(span)
        matrix, withheld = _shift_and_strip(today.axis, dt), today.withheld("integrals", span.start, np.array([dt]))
        missed = _missed(today, span)

        def act(state: State, noise: Noise) -> None:
            if withheld:
                state.consumed[: today.count] -= withheld(state)[:, 0]
            _transport(*matrix.parts, missed, state.curves, state.consumed)

        return act

    def _trace(self, tracer: Tracer, span: Span) -> Trace:
        return Step(tracer.filled(self, transported, span))


def _length(span: Span) -> float:
    """Spans that differ by rounding alone share their matrix."""
    return _rounded(span.dt)


@lru_cache(maxsize=256)
def _rounded(dt: float) -> float:
    return float(f"{dt:.12e}")


def _missed(today: Today, span: Span) -> Array:
    def make() -> Array:
        wanted = np.hstack([today.on_mesh(span.end), today.passed(span.end) - today.passed(span.start)])
        return plain(wanted - _shift_and_strip(today.axis, _length(span)).times(today.on_mesh(span.start)))

    return today.once(make, "transport", span.start, span.end)  # type: ignore[no-any-return]


def transported(state: Symbols) -> Symbols:
    graph, layout = state.graph, state.layout

    def moved(strip: bool, axis: int) -> Var:
        part = slice(-1, None) if strip else slice(-1)
        on_mesh = graph.linear(
            lambda span: _of_each(layout.axis, _length(span), layout.curves, strip), state.curves, axis
        )
        return on_mesh + graph.carried(lambda today, span: _missed(today, span)[:, part], axis)

    return state.changed({0: moved(False, NODES), layout.nodes: state.consumed + moved(True, state.consumed.axis)})


@lru_cache(maxsize=256)
def _of_each(axis: Axis, dt: float, curves: int, strip: bool) -> Sparse:
    own = sparse.csr_array(axis.integrals(dt)) if strip else operators.shift(axis, dt)
    return sparse.kron(sparse.eye_array(curves), own, format="csr")


@lru_cache(maxsize=256)
def _shift_and_strip(axis: Axis, dt: float) -> Rows:
    shift, strip = operators.shift(axis, dt), axis.integrals(dt)[0]
    used = np.flatnonzero(strip)
    parts = np.append(shift.data, strip[used]), np.append(shift.indices, used)
    starts = np.append(shift.indptr, shift.nnz + len(used))
    return Rows(sparse.csr_array((*parts, starts), shape=(len(strip) + 1, len(strip))))


@kernel
def _transport(starts: Array, columns: Array, entries: Array, missed: Array, curves: Array, consumed: Array) -> None:
    """`missed` is what the matrix gets wrong of today's curves. Later curves are bookkeeping, and have none."""
    count, nodes, paths = curves.shape
    old, none = np.empty((1, nodes, WIDTH)), np.zeros(nodes + 1)
    for i in range(count):
        own = missed[i] if i < len(missed) else none
        for p in range(0, paths, WIDTH):
            for k in range(nodes):
                store(old, 0, k, load_ahead(curves, i, k, p))
            for k in range(nodes):
                store(curves, i, k, p, row_times(starts, columns, entries, k, old, 0, 0) + own[k])
            strip = row_times(starts, columns, entries, nodes, old, 0, 0) + own[nodes]
            store(consumed, i, p, load(consumed, i, p) + strip)

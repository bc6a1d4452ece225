"""Transport: curves roll down, and what passes maturity zero is consumed."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from hbeta import operators
from hbeta.arrays import Array
from hbeta.axis import Axis
from solvers.compiled.access import load, load_ahead, store
from solvers.compiled.cache import kernel
from solvers.compiled.lanes import WIDTH
from solvers.compiled.linear import Rows, row_times
from solvers.compiled.memory import plain
from solvers.flows.flow import Action, Flow, Span
from solvers.flows.state import State
from solvers.flows.today import Today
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
        # Spans that differ by rounding alone share their matrix.
        today, dt = self._today, float(f"{span.dt:.12e}")
        matrix, withheld = _shift_and_strip(today.axis, dt), today.withheld("integrals", span.start, np.array([dt]))
        wanted = np.hstack([today.on_mesh(span.end), today.passed(span.end) - today.passed(span.start)])
        missed = plain(wanted - matrix.times(today.on_mesh(span.start)))

        def act(state: State, noise: Noise) -> None:
            if withheld:
                state.consumed[: today.count] -= withheld(state)[:, 0]
            _transport(*matrix.parts, missed, state.curves, state.consumed)

        return act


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

"""Lays out a graph's tables and matrices for its kernel."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from hbeta.arrays import Array, Sparse
from hbeta.axis import Axis
from solvers.adjoint.fused import Fused
from solvers.adjoint.graph import CURVES, NODES, NUMBER, Graph
from solvers.adjoint.machine import Machine
from solvers.adjoint.reverse import Code
from solvers.adjoint.source import Kernel
from solvers.compiled.lanes import WIDTH
from solvers.compiled.memory import plain, scratch

#: From (source, target, draws) to the gradients, (entries, WIDTH).
Run: TypeAlias = Callable[[Array, Array, Array], Array]
#: A kernel of its own takes some seconds to compile, and longer the more operations it has. It is made where the
#: operations times their entries times their uses pass the first.
_WORTH_FUSING, _MOST_FUSED = 1e8, 700


@lru_cache(maxsize=256)
def _kernel(code: Code, degree: int, fused: bool) -> Kernel:
    return (Fused if fused else Machine)(code, degree)


@lru_cache(maxsize=64)
def _weights(axis: Axis) -> Array:
    return plain(axis.widths[:, None, None] * axis.element.running_integral[1:])


class Runner:
    """`work` is the paths times the uses that it is meant for."""

    def __init__(self, graph: Graph, code: Code, axis: Axis, curves: int, work: float) -> None:
        self._graph, self._code, self._axis = graph, code, axis
        self._lengths = {NUMBER: 1, NODES: curves * axis.size, CURVES: curves}
        entries = sum(self._lengths.get(op.axis, 1) for op in code.ops)
        self._kernel = _kernel(code, axis.degree, entries * work > _WORTH_FUSING and len(code.ops) <= _MOST_FUSED)
        self._linear = [k for k, op in enumerate(code.ops) if op.kind.startswith("linear")]
        self._numbers = np.array([op.detail for op in code.ops if op.kind == "number"])
        self._layouts: dict[tuple[int, ...], Any] = {}

    def bound(self, when: Any, tables: Sequence[Array], moving: Sequence[int]) -> Run:
        """Gradients have a row for each entry of the `moving` tables, in that order."""
        matrices = [make(when) for make in self._graph.matrices]
        key = (*map(id, matrices), *map(len, tables))
        if key not in self._layouts:
            self._layouts[key] = (*self._layout(matrices, list(map(len, tables)), moving), matrices)
        at, rows, parts, _ = self._layouts[key]
        flat, kernel, weights = np.concatenate([self._numbers, *tables]), self._kernel, _weights(self._axis)

        entries = sum(len(tables[k]) for k in moving)

        def run(source: Array, target: Array, draws: Array) -> Array:
            work = scratch("adjoint", rows, kernel.width)
            gradients = scratch("table gradients", WIDTH // kernel.width, entries, kernel.width)
            gradients[:] = 0
            kernel.run(source, target, draws, flat, gradients, *parts, weights, at, kernel.program, work)
            return plain(gradients.swapaxes(0, 1)).reshape(entries, WIDTH)

        return run

    def _layout(self, matrices: list[Sparse], sizes: list[int], moving: Sequence[int]) -> tuple[Array, int, Any]:
        ops, lengths = self._code.ops, dict(self._lengths)
        for op in self._graph.ops:
            if op.kind == "linear":
                lengths[op.axis] = matrices[op.detail].shape[0]
        turned = [(matrices[ops[k].detail], ops[k].kind == "linear_t") for k in self._linear]
        used = [sparse.csr_array(matrix.T if transposed else matrix) for matrix, transposed in turned]
        tables = len(self._numbers) + np.cumsum([0, *sizes])
        firsts = dict(zip(self._linear, np.cumsum([0, *(len(matrix.indptr) for matrix in used)])))
        firsts |= {k: j for j, k in enumerate(k for k, op in enumerate(ops) if op.kind == "number")}
        at, blocks, rows = [], {-1: 0}, 0
        for k, (op, slot) in enumerate(zip(ops, self._kernel.slots)):
            if slot not in blocks:
                blocks[slot], rows = rows, rows + lengths[op.axis]
            place = tables[op.detail] if op.kind == "table" else firsts.get(k, op.detail or 0)
            at.append((lengths[op.axis], place, blocks[slot]))
        gradients = dict(zip(moving, np.cumsum([0, *(sizes[table] for table in moving)])))
        for write in self._code.writes:
            at.append((lengths[ops[write.value].axis], gradients[write.place] if write.adds else write.place, 0))
        return np.array(at, dtype=np.int64).reshape(-1, 3), max(rows, 1), _joined(used)


def _joined(matrices: list[Sparse]) -> tuple[Array, Array, Array]:
    """Their rows' starts, one list after the other, and all their columns and entries."""
    offsets, none = np.cumsum([0, *(len(matrix.data) for matrix in matrices)]), np.zeros(0, dtype=np.int64)
    starts = np.concatenate([none, *(matrix.indptr + offset for matrix, offset in zip(matrices, offsets))])
    columns = np.concatenate([none, *(matrix.indices for matrix in matrices)])
    return starts, columns, np.concatenate([np.zeros(0), *(matrix.data for matrix in matrices)])

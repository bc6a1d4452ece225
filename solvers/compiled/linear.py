"""Linear algebra on arrays whose last axis is the path."""

import numpy as np

from hbeta.arrays import Array, Sparse
from hbeta.axis import Axis
from solvers.compiled.access import load, store
from solvers.compiled.cache import inline, kernel
from solvers.compiled.lanes import WIDTH, Lanes, splat, sqrt
from solvers.compiled.memory import aligned, plain


class Rows:
    """A matrix, dense or sparse, laid out for the kernels. It acts on the middle axis of (curves, nodes, paths)."""

    def __init__(self, matrix: Sparse) -> None:
        self.count = matrix.shape[0]
        if isinstance(matrix, np.ndarray):
            rows, columns = np.nonzero(matrix)
            starts, entries = np.searchsorted(rows, np.arange(self.count + 1)), matrix[rows, columns]
        else:
            starts, columns, entries = matrix.indptr, matrix.indices, matrix.data
        self.parts = (np.array(starts, dtype=np.int64), np.array(columns, dtype=np.int64), plain(entries))

    def __call__(self, curves: Array, out: Array | None = None) -> Array:
        out = aligned(len(curves), self.count, curves.shape[2]) if out is None else out
        _multiply(*self.parts, curves, out)
        return out

    def times(self, table: Array) -> Array:
        """The same for one table, (curves, nodes)."""
        return self(plain(table[..., None], (*table.shape, WIDTH)))[..., 0]

    def across(self, curves: Array, out: Array | None = None) -> Array:
        """The same along the first axis."""
        flat = None if out is None else out.reshape(1, self.count, -1)
        return self(curves.reshape(1, len(curves), -1), flat).reshape(self.count, *curves.shape[1:])

    def norm(self, curves: Array) -> Array:
        """For each path, the root of the product's sum of squares."""
        out = np.empty(curves.shape[2])
        _norm(*self.parts, curves, out)
        return out


@inline
def row_times(starts: Array, columns: Array, entries: Array, row: int, source: Array, i: int, p: int) -> Lanes:
    """One row of a sparse matrix times the curve i, for the paths from p."""
    total = splat(0.0)
    for k in range(np.uint64(starts[np.uint64(row)]), np.uint64(starts[np.uint64(row + 1)])):
        total += entries[np.uint64(k)] * load(source, i, columns[np.uint64(k)], p)
    return total


@kernel
def _multiply(starts: Array, columns: Array, entries: Array, curves: Array, out: Array) -> None:
    count, _, paths = curves.shape
    rows = out.shape[1]
    for i in range(count):
        for p in range(0, paths, WIDTH):
            for row in range(rows):
                total = row_times(starts, columns, entries, row, curves, i, p)
                store(out, i, row, p, total)


@kernel
def _norm(starts: Array, columns: Array, entries: Array, curves: Array, out: Array) -> None:
    count, _, paths = curves.shape
    for p in range(0, paths, WIDTH):
        total = splat(0.0)
        for i in range(count):
            for row in range(len(starts) - 1):
                entry = row_times(starts, columns, entries, row, curves, i, p)
                total += entry * entry
        store(out, p, sqrt(total))


@kernel
def add_product(rows: Array, constant: Array, table: Array, draws: Array) -> None:
    """rows += constant[:, None] + table @ draws."""
    count, paths = rows.shape
    for row in range(count):
        for p in range(0, paths, WIDTH):
            total = load(rows, row, p) + constant[row]
            for j in range(table.shape[1]):
                total += table[row, j] * load(draws, j, p)
            store(rows, row, p, total)


@kernel
def combine(out: Array, base: Array, terms: Array, weights: Array) -> None:
    """out = base + the sum of terms[k] * weights[k], with a weight for each path."""
    count, paths = base.shape
    for row in range(count):
        for p in range(0, paths, WIDTH):
            total = load(base, row, p)
            for k in range(len(weights)):
                total += load(weights, k, p) * load(terms, k, row, p)
            store(out, row, p, total)


@inline
def integrate_block(source: Array, i: int, p: int, widths: Array, running: Array, out: Array) -> None:
    """The integral of the curve i up to each node, for the paths from p. `out` is (nodes, WIDTH)."""
    degree = len(running) - 1
    store(out, 0, splat(0.0))
    for cell in range(len(widths)):
        first = cell * degree
        for k in range(1, degree + 1):
            total = splat(0.0)
            for j in range(degree + 1):
                total += running[k, j] * load(source, i, first + j, p)
            store(out, first + k, load(out, first) + widths[cell] * total)


@kernel
def _integrate(curves: Array, widths: Array, running: Array, out: Array) -> None:
    count, nodes, paths = curves.shape
    block = np.empty((nodes, WIDTH))
    for i in range(count):
        for p in range(0, paths, WIDTH):
            integrate_block(curves, i, p, widths, running, block)
            for k in range(nodes):
                store(out, i, k, p, load(block, k))


def integrate(axis: Axis, curves: Array, out: Array | None = None) -> Array:
    """The integral of each curve from maturity 0 to each node."""
    out = aligned(*curves.shape) if out is None else out
    _integrate(curves, axis.widths, axis.element.running_integral, out)
    return out


def integrate_table(axis: Axis, table: Array) -> Array:
    """The same for a table whose last axis is the node."""
    pieces = (table[..., axis.unknowns] @ np.diff(axis.element.running_integral, axis=0).T) * axis.widths[:, None]
    sums = np.zeros(table.shape)
    np.cumsum(pieces.reshape(*table.shape[:-1], axis.size - 1), axis=-1, out=sums[..., 1:])
    return sums

"""One step of all the factors sigma_j = psi_j(t, x) f(h(x)) at once.

Their noise commutes, so each node sees one shock Z = sum_j psi_j dW_j, and the drift is f (theta + K f) with
K[i, k] = sum_j psi_j(x_i) psi_j(x_k) I[i, k]. K is applied as a dense block within each cell plus a running sum for
each factor, which costs the same for every cell.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from solvers.adjoint.graph import Var
from solvers.compiled.access import load_part as load
from solvers.compiled.access import load_part_ahead as load_ahead
from solvers.compiled.access import store
from solvers.compiled.cache import inline, kernel
from solvers.compiled.lanes import PART
from solvers.compiled.lanes import splat_part as splat
from solvers.compiled.memory import plain
from solvers.formulas.codegen import Listing, define


class Tables(NamedTuple):
    """The first axis is the curve. `theta`, `within` and `whole` hold the step's length as a factor."""

    psi: Array  # (curves, nodes, factors)
    theta: Array  # (curves, nodes): sum_j psi_j theta_j
    within: Array  # (curves, cells, degree, degree + 1): K inside a cell
    whole: Array  # (curves, cells, factors, degree + 1): the cell's integral of psi_j f
    spread: Array  # (curves, nodes): the standard deviation of Z
    inverse: Array  # one over that, or zero


def spreads(psi: Array, dt: float) -> tuple[Array, Array]:
    spread = np.sqrt(dt * (psi**2).sum(axis=2))
    return spread, np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-150)


def tabulate(axis: Axis, psi: Array, theta: Array, dt: float) -> Tables:
    local = psi[:, axis.unknowns]
    weights = dt * axis.widths[:, None, None] * axis.element.running_integral[1:]
    within = local[:, :, 1:] @ local.swapaxes(2, 3) * weights
    spread, inverse = spreads(psi, dt)
    return Tables(*map(plain, (psi, dt * psi @ theta, within, local.swapaxes(2, 3) * weights[:, -1:], spread, inverse)))


def is_local(listing: Listing) -> bool:
    """Whether it reads nothing of the state but h and riskfree, at its own node."""
    return not listing.integrands and all(own.op == "name" and own.value in ("h", "riskfree") for own in listing.inputs)


def nodal_source(listing: Listing) -> str:
    """Of a local listing, as a function that a kernel can inline."""
    inputs = "".join(f"    v{k} = {node.value}\n" for k, node in enumerate(listing.inputs))
    return f"def formula(h, riskfree, tables, i, node):\n{inputs}{listing.body(4)}    return {listing.results[0]}\n"


def local_kernel(listing: Listing, degree: int, factors: int, second_order: bool, derived: bool) -> Callable[..., None]:
    """A kernel (curves, riskfree, shocks, f's tables, *Tables). The listing's inputs are h and perhaps riskfree.

    Unless `derived`, there is no drift.
    """
    # A few factors are unrolled; more of them share one kernel with a loop.
    return _kernel(nodal_source(listing), degree, factors if factors <= 4 else 0, second_order, derived)


@cache
def _kernel(source: str, degree: int, unrolled: int, second_order: bool, derived: bool) -> Callable[..., None]:
    shape = inline(define(source, splat=splat), source)

    def rates(f: Array, i: int, psi: Array, theta: Array, within: Array, whole: Array, sums: Array, out: Array) -> None:
        """out = dt (theta + K f)."""
        factors = unrolled or psi.shape[2]
        for j in range(factors):
            store(sums, j, splat(0.0))
        store(out, 0, splat(theta[i, 0]))
        for cell in range(within.shape[1]):
            first = cell * degree
            for k in range(degree):
                node = np.uint64(first + k + 1)
                total = splat(theta[i, node])
                for m in range(degree + 1):
                    total += within[i, cell, k, m] * load(f, first + m)
                for j in range(factors):
                    total += psi[i, node, j] * load(sums, j)
                store(out, first + k + 1, total)
            for j in range(factors):
                total = load(sums, j)
                for m in range(degree + 1):
                    total += whole[i, cell, j, m] * load(f, first + m)
                store(sums, j, total)

    drift_rates = inline(rates, degree, unrolled)

    def local_step(
        curves: Array,
        riskfree: Array,
        shocks: Array,
        tables: Array,
        psi: Array,
        theta: Array,
        within: Array,
        whole: Array,
        spread: Array,
        inverse: Array,
        work: Array,
    ) -> None:
        count, nodes, paths = curves.shape
        f, rate, sums = work[:nodes], work[nodes : 2 * nodes], work[2 * nodes :]
        for i in range(count):
            for p in range(0, paths, PART):
                for k in range(nodes):
                    store(f, k, shape(load_ahead(curves, i, k, p), load(riskfree, k, p), tables, i, k))
                if derived:
                    drift_rates(f, i, psi, theta, within, whole, sums, rate)
                for k in range(nodes):
                    h, r, f0 = load(curves, i, k, p), load(riskfree, k, p), load(f, k)
                    z = splat(0.0)
                    for j in range(unrolled or psi.shape[2]):
                        z += psi[i, k, j] * load(shocks, j, p)
                    gain = f0 * load(rate, k) if derived else splat(0.0)
                    if second_order:
                        q = spread[i, k]
                        above, below = (
                            shape(h + gain + q * f0, r, tables, i, k),
                            shape(h + gain - q * f0, r, tables, i, k),
                        )
                        if derived:
                            store(f, k, shape(h + gain + z * f0, r, tables, i, k))
                        noise = (above + below + 2.0 * f0) * z + (above - below) * (z * z * inverse[i, k] - q)
                        store(curves, i, k, p, h + 0.5 * gain + 0.25 * noise)
                    else:
                        store(curves, i, k, p, h + gain + z * f0)
                if second_order and derived:
                    drift_rates(f, i, psi, theta, within, whole, sums, rate)
                    for k in range(nodes):
                        gain = load(f, k) * load(rate, k)
                        store(curves, i, k, p, load(curves, i, k, p) + 0.5 * gain)

    return kernel(local_step, source, degree, unrolled, second_order, derived)


def local_graph(
    h: Var, shape: Callable[[Var], Var], rate: Callable[[Var], Var], z: Var, spread: Var | None, inverse: Var
) -> Var:
    """The same step as a graph. `rate` gives dt (theta + K f); without a `spread` the step is Euler's."""
    f = shape(h)
    gain = f * rate(f)
    middle = h + gain
    if spread is None:
        return middle + z * f
    reach, last = spread * f, shape(middle + z * f)
    above, below = shape(middle + reach), shape(middle - reach)
    noise = (above + below + f * 2) * z + (above - below) * (z * z * inverse - spread)
    return h + (gain + last * rate(last) + noise * 0.5) * 0.5

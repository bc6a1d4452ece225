"""Sorts Brownian factors into flows: those that commute share one, and any other has its own."""

from collections.abc import Callable

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import first_few
from solvers.compiled.lanes import WIDTH
from solvers.compiled.linear import add_product, integrate_table
from solvers.compiled.memory import plain, scratch
from solvers.flows.factor import Factor, FactorFlow
from solvers.flows.fields import Field, listing_of
from solvers.flows.flow import Action, Flow, PerStep, Span, in_turn
from solvers.flows.local_kernel import local_kernel, tabulate
from solvers.flows.scaled import ScaledFlow, is_scaled
from solvers.flows.scope import Scope
from solvers.flows.state import EXCESS, State
from solvers.flows.tabulate import STEADY
from solvers.formulas.algebra import separate, vanishes
from solvers.formulas.tree import ONE, Node, name
from solvers.noise.noise import Noise

Shapes = tuple[tuple[Scope, Node], ...]
Update = Callable[[State, Array], None]


def diffusion_flows(factors: list[Factor]) -> list[Flow]:
    groups: dict[Shapes, list[Factor]] = {}
    general: list[Flow] = []
    if reading := [factor for factor in factors if is_scaled(factor) and not factor.terms]:
        general.append(ScaledFlow(reading))
    for factor in factors:
        if is_scaled(factor):
            general += [ScaledFlow([factor])] if factor.terms else []
        elif (shapes := _local_shapes(factor)) is not None:
            groups.setdefault(shapes, []).append(factor)
        else:
            general.append(FactorFlow(factor))
    return [*(CommutingFlow(members, shapes) for shapes, members in groups.items()), *general]


def _split(field: Field) -> tuple[Node, Node]:
    return separate(field.tree, lambda node: not node.names <= STEADY)


def _moves_riskfree(field: Field) -> bool:
    return field.scope.holds_riskfree and not vanishes(field.tree.at(riskfree=name("h")))


def _local_shapes(factor: Factor) -> Shapes | None:
    """The f of sigma = psi(t, x) f(h(x)) on each group of curves, if the factor has that form."""
    if factor.coupling or factor.terms or (factor.price_of_risk and not factor.price_of_risk.steady):
        return None
    shapes = tuple((field.scope, _split(field)[1]) for field in factor.volatility)
    # The risk-free curve is only a parameter of f if this factor leaves it alone.
    allowed = STEADY | ({"h"} if any(map(_moves_riskfree, factor.volatility)) else {"h", "riskfree"})
    local = all(f.names <= allowed and not f.opaque and scope.tabulated(f) == f for scope, f in shapes)
    return shapes if local else None


class CommutingFlow(Flow):
    """dh = sum_j sigma_j (dW_j + (theta_j + I sigma_j) dt), for factors sigma_j = psi_j(t, x) f(h(x)) with the same f.

    psi is a table, (curves, nodes, factors), and the increments are (factors, paths). Where f is 1 the step is exact,
    and its drift is tabulated.
    """

    def __init__(self, factors: list[Factor], shapes: Shapes) -> None:
        self._factors, self._shapes = factors, shapes
        self._indices = np.array([factor.index for factor in factors])
        self._psi = [[f.volatility[k].like(_split(f.volatility[k])[0]) for f in factors] for k in range(len(shapes))]
        self.fields = [field for factor in factors for field in factor.fields]
        self.name = f"diffusion {first_few(self._indices + 1, 4)}"
        self.additive = all(f == ONE for _, f in shapes)
        self._updates = PerStep(self._tabulate, self.fields)

    def prepare(self, span: Span) -> Action:
        if span.method == "positive":
            return in_turn([FactorFlow(factor).prepare(span) for factor in self._factors])
        updates = self._updates(span)

        first, last = self._indices[[0, -1]].tolist()
        own = slice(first, last + 1) if last - first < len(self._indices) else self._indices

        def act(state: State, noise: Noise) -> None:
            shocks = noise.brownian(span.start, span.end, own)
            for update in updates:
                update(state, shocks)

        return act

    def _tabulate(self, span: Span) -> list[Update]:
        theta = np.zeros(len(self._factors))
        for j, factor in enumerate(self._factors):
            if factor.price_of_risk:
                theta[j] = factor.price_of_risk.table(span.clock)[0, 0]
        updates, derived = [], self._factors[0].derived
        for (scope, f), fields in zip(self._shapes, self._psi):
            psi = np.stack([field.table(span.clock) for field in fields], axis=-1)
            if f == ONE and not derived:
                updates.append(_additive(scope.nodes, np.zeros(scope.shape), psi))
            elif f == ONE:
                integrals = np.moveaxis(integrate_table(scope.layout.axis, np.moveaxis(psi, -1, 0)), 0, -1)
                updates.append(_additive(scope.nodes, span.dt * (psi * (theta + integrals)).sum(axis=-1), psi))
            else:
                updates.append(_local(fields[0].like(f), psi, theta, span, derived))
        if theta.any():
            row = self.fields[0].scope.layout.row(EXCESS)
            updates.append(_additive(slice(row, row + 1), np.array([span.dt * theta @ theta / 2]), theta))
        return updates


def _additive(rows: slice, drift: Array, loadings: Array) -> Update:
    constant, table = plain(drift.ravel()), plain(loadings.reshape(drift.size, -1))
    return lambda state, shocks: add_product(state.data[rows], constant, table, shocks)


def _local(f: Field, psi: Array, theta: Array, span: Span, derived: bool) -> Update:
    scope, listing = f.scope, listing_of(f.tree)
    axis, factors = scope.layout.axis, psi.shape[-1]
    step = local_kernel(listing, axis.degree, factors, span.method == "second-order", derived)
    tables = f.tables(listing, span.clock), *tabulate(axis, psi, theta, span.dt)

    def update(state: State, shocks: Array) -> None:
        work = scratch("local step", 2 * axis.size + factors, WIDTH)
        step(state.curves[scope.rows], state.curves[scope.riskfree or 0], shocks, *tables, work)

    return update

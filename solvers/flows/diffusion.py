"""Sorts Brownian factors into flows: those that commute share one, and any other has its own."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import first_few
from solvers.adjoint.graph import NODES, Var
from solvers.adjoint.graph import total as summed
from solvers.adjoint.steps import Step, Trace
from solvers.compiled.lanes import PART
from solvers.compiled.linear import add_product, integrate_table
from solvers.compiled.memory import plain, scratch
from solvers.flows.factor import Factor, FactorFlow
from solvers.flows.fields import Field, listing_of
from solvers.flows.flow import Action, Flow, PerStep, Span, in_turn
from solvers.flows.local_kernel import local_graph, local_kernel, spreads, tabulate
from solvers.flows.scaled import ScaledFlow, is_scaled, moves_what_it_reads
from solvers.flows.scope import Scope
from solvers.flows.state import EXCESS, State
from solvers.flows.symbols import Symbols
from solvers.flows.tabulate import STEADY
from solvers.flows.tracer import Tracer
from solvers.formulas.algebra import separate, vanishes
from solvers.formulas.tree import ONE, Node, name
from solvers.noise.noise import Noise

Shapes = tuple[tuple[Scope, Node], ...]
Update = Callable[[State, Array], None]


def diffusion_flows(factors: list[Factor]) -> list[Flow]:
    groups: dict[Shapes, list[Factor]] = {}
    general: list[Flow] = []
    if reading := [factor for factor in factors if is_scaled(factor) and not moves_what_it_reads(factor)]:
        general.append(ScaledFlow(reading))
    for factor in factors:
        if is_scaled(factor):
            general += [ScaledFlow([factor])] if moves_what_it_reads(factor) else []
        elif (shapes := _local_shapes(factor)) is not None:
            groups.setdefault(shapes, []).append(factor)
        else:
            general.append(FactorFlow(factor))
    return [*(CommutingFlow(members, shapes) for shapes, members in groups.items()), *general]


@lru_cache(maxsize=256)
def _split(tree: Node) -> tuple[Node, Node]:
    return separate(tree, lambda node: not node.names <= STEADY)


def _moves_riskfree(field: Field) -> bool:
    return field.scope.holds_riskfree and not vanishes(field.tree.at(riskfree=name("h")))


def _local_shapes(factor: Factor) -> Shapes | None:
    """The f of sigma = psi(t, x) f(h(x)) on each group of curves, if the factor has that form."""
    if factor.coupling or factor.terms or (factor.price_of_risk and not factor.price_of_risk.steady):
        return None
    shapes = tuple((field.scope, _split(field.tree)[1]) for field in factor.volatility)
    # The risk-free curve is only a parameter of f if this factor leaves it alone.
    if any("riskfree" in f.names for _, f in shapes) and any(map(_moves_riskfree, factor.volatility)):
        return None
    local = all(
        f.names <= STEADY | {"h", "riskfree"} and not f.opaque and scope.tabulated(f) == f for scope, f in shapes
    )
    return shapes if local else None


class CommutingFlow(Flow):
    """dh = sum_j sigma_j (dW_j + (theta_j + I sigma_j) dt), for factors sigma_j = psi_j(t, x) f(h(x)) with the same f.

    psi is a table, (curves, nodes, factors), and the increments are (factors, paths). Where f is 1 the step is exact,
    and its drift is tabulated.
    """

    def __init__(self, factors: list[Factor], shapes: Shapes) -> None:
        self._factors, self._shapes = factors, shapes
        self._indices = np.array([factor.index for factor in factors])
        self._psi = [
            [f.volatility[k].like(_split(f.volatility[k].tree)[0]) for f in factors] for k in range(len(shapes))
        ]
        self.fields = [field for factor in factors for field in factor.fields]
        self.name = f"diffusion {first_few(self._indices + 1, 4)}"
        self.additive = all(f == ONE for _, f in shapes)
        self._updates = PerStep(self._tabulate, self.fields)
        first, last = self._indices[[0, -1]].tolist()
        self._own = slice(first, last + 1) if last - first < len(self._indices) else self._indices

    def prepare(self, span: Span) -> Action:
        if span.method == "positive":
            return in_turn([FactorFlow(factor).prepare(span) for factor in self._factors])
        updates = self._updates(span)

        def act(state: State, noise: Noise) -> None:
            shocks = noise.brownian(span.start, span.end, self._own)
            for update in updates:
                update(state, shocks)

        return act

    def _theta(self, t: float) -> Array:
        prices = (factor.price_of_risk for factor in self._factors)
        return np.array([price.table(t)[0, 0] if price else 0.0 for price in prices])

    def _steady_drift(self, psi: Array, theta: Array, dt: float) -> Array:
        if not self._factors[0].derived:
            return np.zeros(psi.shape[:-1])
        integrals = np.moveaxis(integrate_table(self.fields[0].scope.layout.axis, np.moveaxis(psi, -1, 0)), 0, -1)
        return np.asarray(dt * (psi * (theta + integrals)).sum(axis=-1))

    def _tabulate(self, span: Span) -> list[Update]:
        theta, updates, derived = self._theta(span.clock), [], self._factors[0].derived
        for (scope, f), fields in zip(self._shapes, self._psi):
            psi = _stacked(fields, span.clock)
            if f == ONE:
                updates.append(_additive(scope.nodes, self._steady_drift(psi, theta, span.dt), psi))
            else:
                updates.append(_local(fields[0].like(f), psi, theta, span, derived))
        if theta.any():
            row = self.fields[0].scope.layout.row(EXCESS)
            updates.append(_additive(slice(row, row + 1), np.array([span.dt * theta @ theta / 2]), theta))
        return updates

    def _trace(self, tracer: Tracer, span: Span) -> Trace:
        filled = tracer.filled(self, partial(self._graph, span.method == "second-order"), span, self.fields)
        return Step(filled, lambda noise: noise.brownian(span.start, span.end, self._own))

    def _graph(self, second_order: bool, state: Symbols) -> Symbols:
        graph, ((_, f),), (fields,) = state.graph, self._shapes, self._psi
        source, psi = tuple(field.tree for field in self.fields), [state.of(field) for field in fields]
        theta = {j: state.of(own.price_of_risk) for j, own in enumerate(self._factors) if own.price_of_risk}
        gains = [own * (state.draw(j) + own * state.dt * 0.5) for j, own in theta.items()]
        state = state.plus(({state.excess: summed(gains)} if gains else {}, None))
        shock = summed([own * state.draw(j) for j, own in enumerate(psi)])

        def table(make: Callable[[Array, Span], Array]) -> Var:
            return graph.sourced(lambda span: make(_stacked(fields, span.clock), span), NODES, source)

        if f == ONE:
            drift = table(lambda own, span: self._steady_drift(own, self._theta(span.clock), span.dt))
            return state.plus(({0: drift + shock}, None))

        def shape(h: Var) -> Var:
            return state.changed({0: h}).of(fields[0], f)

        def rate(level: Var) -> Var:
            if not self._factors[0].derived:
                return graph.number(0)
            rates = [own * graph.integral(own * level) for own in psi] + [psi[j] * own for j, own in theta.items()]
            return summed(rates) * state.dt

        spread = table(lambda own, span: spreads(own, span.dt)[0])
        inverse = table(lambda own, span: spreads(own, span.dt)[1])
        return state.changed(
            {0: local_graph(state.curves, shape, rate, shock, spread if second_order else None, inverse)}
        )


def _stacked(fields: list[Field], t: float) -> Array:
    return np.stack([field.table(t) for field in fields], axis=-1)


def _additive(rows: slice, drift: Array, loadings: Array) -> Update:
    constant, table = plain(drift.ravel()), plain(loadings.reshape(drift.size, -1))
    return lambda state, shocks: add_product(state.data[rows], constant, table, shocks)


def _local(f: Field, psi: Array, theta: Array, span: Span, derived: bool) -> Update:
    scope, listing = f.scope, listing_of(f.tree)
    axis, factors = scope.layout.axis, psi.shape[-1]
    step = local_kernel(listing, axis.degree, factors, span.method == "second-order", derived)
    tables = f.tables(listing, span.clock), *tabulate(axis, psi, theta, span.dt)

    def update(state: State, shocks: Array) -> None:
        work = scratch("local step", 2 * axis.size + factors, PART)
        step(state.curves[scope.rows], state.curves[scope.riskfree or 0], shocks, *tables, work)

    return update

"""Factors that read or move variables or a short rate's root, and whose volatility is a shape times a path's number."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import first_few
from solvers.adjoint.graph import NODES
from solvers.adjoint.steps import Step, Trace
from solvers.compiled.linear import add_product, integrate_table
from solvers.compiled.memory import plain
from solvers.flows.factor import Factor, FactorFlow
from solvers.flows.fields import Field
from solvers.flows.flow import Action, Flow, PerStep, Span, in_turn
from solvers.flows.short_rate_root import SHORT_RATES, ShortRateRoot
from solvers.flows.state import EXCESS, TRUNCATED, State
from solvers.flows.symbols import Symbols
from solvers.flows.tabulate import is_steady
from solvers.flows.terms import PathFormulas
from solvers.flows.tracer import Tracer
from solvers.flows.variable_steps import VariableStep
from solvers.formulas.algebra import separate, vanishes
from solvers.formulas.tree import ZERO, Node
from solvers.noise.noise import Noise


def _parts(factor: Factor) -> list[tuple[Field, Node]]:
    """The psi and the g of sigma = psi(t, x) g, on each group of curves that it moves."""
    moving = [field for field in factor.volatility if not vanishes(field.tree)]
    pairs = [separate(field.tree, lambda node: not is_steady(node)) for field in moving]
    return [(field.like(psi), g) for field, (psi, g) in zip(moving, pairs)]


def short_rate_root(factor: Factor) -> ShortRateRoot | None:
    """Return the root of a short rate that is the factor's g, if there is one and nothing else moves with it."""
    if factor.coupling or factor.terms or all(field.tree.names.isdisjoint(SHORT_RATES) for field in factor.volatility):
        return None
    return ShortRateRoot.of(_parts(factor), factor.price_of_risk)


def moves_what_it_reads(factor: Factor) -> bool:
    """Whether a scaled factor changes a g, and so needs a flow of its own."""
    return bool(factor.terms or short_rate_root(factor))


def is_scaled(factor: Factor) -> bool:
    """Whether the variables and each g can be stepped by themselves, without the curves."""
    if short_rate_root(factor):
        return True
    variables = set(factor.fields[0].scope.layout.variables)
    if factor.coupling or not (factor.terms or any(field.tree.names & variables for field in factor.fields)):
        return False
    trees = [g for _, g in _parts(factor)] + ([factor.price_of_risk.tree] if factor.price_of_risk else [])
    # Curves that this factor leaves alone may be read by the variables' volatilities.
    trees += [term.field.tree for term in factor.terms] if trees else []
    return all(tree.names <= variables | {"t"} for tree in trees)


class ScaledFlow(Flow):
    """dv = b dW, and dh = sum_j psi_j (g_j (dW_j + theta_j dt) + I psi_j g_j^2 dt), where g and b read the variables.

    g may also be the root of a short rate. The variables and the two integrals of each g, (paths,), are stepped in one
    small kernel. The curves then move by a table, (nodes, integrals), times those. Only factors that change no g share
    a flow.
    """

    def __init__(self, factors: list[Factor]) -> None:
        self._factors, self._parts = factors, [_parts(factor) for factor in factors]
        self.fields = [field for factor in factors for field in factor.fields]
        self.name = f"diffusion {first_few((factor.index + 1 for factor in factors), 4)}"
        self.light = not any(self._parts)
        self._of_short_rate = short_rate_root(factors[0]) is not None
        self._plain_flows = [FactorFlow(factor) for factor in factors]
        self._steps = PerStep(self._tabulate, self.fields)
        self._columns = PerStep(lambda span: self._table(span.clock), self.fields)
        self._formulas: dict[bool, list[PathFormulas]] = {}

    def _compiled(self, second_order: bool) -> list[PathFormulas]:
        """For each factor: the variables, what was truncated, the portfolio's gain, and two integrals for each g."""
        if second_order not in self._formulas:
            self._formulas[second_order] = found = []
            for factor, parts in zip(self._factors, self._parts):
                if root := short_rate_root(factor):
                    gain, *integrals = root.integrals()
                    found.append(PathFormulas([ZERO, gain, *integrals * len(parts)], root.field, SHORT_RATES))
                    continue
                step = VariableStep(factor.terms, second_order)
                theta = factor.price_of_risk.tree if factor.price_of_risk else ZERO
                trees = [*step.ends(), step.by_noise(theta) + step.by_time(theta * theta) / 2]
                for _, g in parts:
                    trees += [step.by_noise(g) + step.by_time(g * theta), step.by_time(g * g)]
                found.append(PathFormulas(trees, factor.fields[-1]))
        return self._formulas[second_order]

    def _table(self, t: float) -> Array:
        layout, columns = self.fields[0].scope.layout, []
        for factor, parts in zip(self._factors, self._parts):
            for field, _ in parts:
                psi, pair = field.table(t), np.zeros((2, layout.nodes))
                pair[0, field.scope.nodes] = psi.ravel()
                if factor.derived:
                    pair[1, field.scope.nodes] = (psi * integrate_table(layout.axis, psi)).ravel()
                columns += list(pair)
        return plain(np.transpose(columns))

    def _tabulate(self, span: Span) -> tuple[list[Callable[[State, Array | None], Array]], Array]:
        steps = [formulas.at(span.clock, span.dt) for formulas in self._compiled(span.method == "second-order")]
        return steps, self._table(span.clock)

    def _takes_plain_steps(self, span: Span) -> bool:
        """Whether the scheme asks for a step of the curves that only `FactorFlow` has."""
        if span.method == "euler":
            return self._of_short_rate
        return span.method == "positive" and not self.light

    def prepare(self, span: Span) -> Action:
        if self._takes_plain_steps(span):
            return in_turn([flow.prepare(span) for flow in self._plain_flows])
        steps, table = self._steps(span)
        rows = [[term.row for term in factor.terms] for factor in self._factors]
        none = np.zeros(len(table))

        def act(state: State, noise: Noise) -> None:
            integrals = []
            for factor, step, own in zip(self._factors, steps, rows):
                found = step(state, noise.brownian(span.start, span.end, slice(factor.index, factor.index + 1))[0])
                state.data[own] = found[: len(own)]
                if own:
                    state[TRUNCATED] += found[len(own)]
                if factor.price_of_risk:
                    state[EXCESS] += found[len(own) + 1]
                integrals.append(found[len(own) + 2 :])
            if not self.light:
                joined = integrals[0] if len(integrals) == 1 else np.concatenate(integrals)
                add_product(state.data[: len(table)], none, table, joined)

        return act

    def _trace(self, tracer: Tracer, span: Span) -> Trace:
        if self._of_short_rate and self._takes_plain_steps(span):
            return self._plain_flows[0]._trace(tracer, span)
        indices = np.array([factor.index for factor in self._factors])
        filled = tracer.filled(self, partial(self._graph, span.method == "second-order"), span, self.fields)
        return Step(filled, lambda noise: noise.brownian(span.start, span.end, indices))

    def _graph(self, second_order: bool, state: Symbols) -> Symbols:
        integrals = []
        for j, (factor, formulas) in enumerate(zip(self._factors, self._compiled(second_order))):
            found, count = formulas.traced(state, j), len(factor.terms)
            state = state.changed({term.row: end for term, end in zip(factor.terms, found)})
            state = state.plus(({state.excess: found[count + 1]} if factor.price_of_risk else {}, None))
            integrals += found[count + 2 :]
        for k, integral in enumerate(integrals):
            column = state.graph.table(lambda span, k=k: self._columns(span)[:, k], NODES)  # type: ignore[misc]
            state = state.plus(({0: column}, integral))
        return state

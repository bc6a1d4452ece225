"""One Brownian factor with its no-arbitrage drift, for any volatility."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from hbeta.arrays import Array
from solvers.adjoint.steps import Step, Trace
from solvers.compiled.access import load, load_ahead, store
from solvers.compiled.cache import kernel
from solvers.compiled.lanes import WIDTH
from solvers.compiled.linear import combine, integrate_block
from solvers.compiled.memory import scratch
from solvers.flows.fields import Field
from solvers.flows.flow import Action, Flow, Span
from solvers.flows.positive import log_step
from solvers.flows.state import EXCESS, State
from solvers.flows.symbols import ByRow, Symbols
from solvers.flows.terms import PathFormulas, Term, step_words, truncate
from solvers.flows.tracer import Tracer
from solvers.flows.variable_steps import own_step
from solvers.noise.noise import Noise

#: Fills in further rows of (drift, volatility) at a state and time, given those of the curves.
Coupling: TypeAlias = Callable[[State, float, State, State], None]


@dataclass
class Factor:
    """Brownian motion number `index` moves each field's curves by sigma dW + sigma (theta + I sigma) dt."""

    index: int
    volatility: list[Field]
    price_of_risk: Field | None = None
    coupling: Coupling | None = None
    #: Whether it only replaces small jumps, and is not part of the model.
    stands_in: bool = False
    #: The volatilities of the variables that it moves.
    terms: Sequence[Term] = ()
    #: Whether it comes with its no-arbitrage drift.
    derived: bool = True

    @property
    def fields(self) -> list[Field]:
        price = [self.price_of_risk] if self.price_of_risk else []
        return [*self.volatility, *price, *(term.field for term in self.terms)]

    def at(self, t: float) -> Callable[[State, Array | None, Array], None]:
        """A function that writes the drift, if asked, and the volatility of every row of a state."""
        parts = [(field.scope.rows, field.at(t)) for field in self.volatility]
        layout = self.fields[0].scope.layout
        idle = np.ones(layout.rows, dtype=bool)
        for field in self.volatility:
            idle[field.scope.nodes] = False
        axis, excess = layout.axis, layout.row(EXCESS)

        def write(state: State, drift: Array | None, volatility: Array) -> None:
            if drift is None and self.coupling:
                drift = scratch("unused drift", *volatility.shape)
            sigma, alpha = State(layout, volatility), State(layout, volatility if drift is None else drift)
            sigma.data[idle] = alpha.data[idle] = 0
            if self.price_of_risk:
                theta = self.price_of_risk.number(state, t)
                alpha.data[excess], sigma.data[excess] = theta**2 / 2, theta
            for rows, values in parts:
                own = values(state, sigma.curves[rows])
                if drift is not None and self.derived:
                    _drift(own, sigma.data[excess], axis.widths, axis.element.running_integral, alpha.curves[rows])
                elif drift is not None:
                    alpha.curves[rows] = 0
            for term in self.terms:
                sigma.data[term.row] = term.field.number(state, t)
            if self.coupling:
                self.coupling(state, t, alpha, sigma)

        return write

    def traced(self, state: Symbols) -> tuple[ByRow, ByRow]:
        """The same drift and volatility in a graph."""
        drift, volatility = {}, {term.row: state.of(term.field) for term in self.terms}
        theta = self.price_of_risk and state.of(self.price_of_risk)
        if theta:
            drift[state.excess], volatility[state.excess] = theta * theta * 0.5, theta
        for field in self.volatility:
            volatility[0] = sigma = state.of(field)
            if self.derived:
                integral = state.graph.integral(sigma)
                drift[0] = sigma * (theta + integral if theta else integral)
        return drift, volatility


class FactorFlow(Flow):
    """dh = sigma dW + sigma (theta + I sigma) dt for one factor, whatever sigma and theta read.

    Drift and volatility have the state's shape, (rows, paths). The step is Platen's derivative-free one of weak order 2
    (Kloeden and Platen, section 15.1), or Euler's. A variable that must not cross zero takes its own step.
    """

    def __init__(self, factor: Factor) -> None:
        self._factor, self.fields = factor, factor.fields
        self.name = f"diffusion {factor.index + 1}"

    def prepare(self, span: Span) -> Action:
        index, move = slice(self._factor.index, self._factor.index + 1), self._move(span)
        steps = {term.row: own for term in self._factor.terms if (own := own_step(term))}
        trees, rows = [tree for pair in steps.values() for tree in pair], list(steps)
        by_root = PathFormulas(trees, self.fields[-1]).at(span.clock, span.dt) if steps else None
        guarded = [term for term in self._factor.terms if term.stops_at_zero]

        def act(state: State, noise: Noise) -> None:
            step = noise.brownian(span.start, span.end, index)[0]
            ends = by_root(state, step) if by_root else None
            floors = {term: state.data[term.row] >= 0 for term in guarded}
            move(state, step, floors)
            if ends is not None:
                state.data[rows] = np.where(ends[::2], ends[1::2], state.data[rows])
            for term, among in floors.items():
                truncate(state, term, among)

        return act

    def _move(self, span: Span) -> Callable[[State, Array, dict[Term, Array]], None]:
        """Its last argument has the paths on which a variable must not go below zero."""
        write, dt, root = self._factor.at(span.clock), span.dt, np.sqrt(span.dt)

        def move(state: State, step: Array, floors: dict[Term, Array]) -> None:
            one, terms = np.ones(state.paths), scratch("terms", 5, *state.data.shape)
            drift, volatility, drift_after, above, below = terms
            write(state, drift, volatility)
            if span.method == "positive":
                log_step(state, drift, volatility, step, span)
                return
            if span.method == "euler":
                combine(state.data, state.data, terms, np.array([dt * one, step]))
                return
            trial = State(state.layout, scratch("trial", *state.data.shape))
            for shock, *into in ((step, drift_after, above), (root * one, None, above), (-root * one, None, below)):
                combine(trial.data, state.data, terms, np.array([dt * one, shock]))
                for term, among in floors.items():
                    truncate(trial, term, among)
                write(trial, *into)
            square = (step * step - dt) / root
            weights = [dt / 2 * one, step / 2, dt / 2 * one, (step + square) / 4, (step - square) / 4]
            combine(state.data, state.data, terms, np.array(weights))

        return move

    def _trace(self, tracer: Tracer, span: Span) -> Trace:
        index = slice(self._factor.index, self._factor.index + 1)
        filled = tracer.filled(self, partial(self._graph, span.method == "second-order"), span, self.fields)
        return Step(filled, lambda noise: noise.brownian(span.start, span.end, index))

    def _graph(self, second_order: bool, state: Symbols) -> Symbols:
        factor, apply, dt, step = self._factor, state.graph.apply, state.dt, state.draw()

        def floored(moved: Symbols) -> Symbols:
            rows = [term.row for term in factor.terms if term.stops_at_zero]
            kept = {row: apply("max", moved[row], 0) for row in rows}
            return moved.changed(
                {row: apply("where", apply("<", state[row], 0), moved[row], kept[row]) for row in rows}
            )

        drift, volatility = factor.traced(state)
        end = state.plus((drift, dt), (volatility, step))
        if second_order:
            root = apply("sqrt", dt)
            above, below = (
                factor.traced(floored(state.plus((drift, dt), (volatility, by))))[1] for by in (root, -root)
            )
            square, drift_after = (step * step - dt) / root, factor.traced(floored(end))[0]
            halves = (drift, dt * 0.5), (volatility, step * 0.5), (drift_after, dt * 0.5)
            end = state.plus(*halves, (above, (step + square) * 0.25), (below, (step - square) * 0.25))
        for term in factor.terms:
            if own := own_step(term):
                near, landing = (state.of(term.field, tree, step_words(state, 0)) for tree in own)
                end = end.changed({term.row: apply("where", near, landing, end[term.row])})
        return floored(end)


@kernel
def _drift(volatility: Array, theta: Array, widths: Array, running: Array, out: Array) -> None:
    count, nodes, paths = volatility.shape
    integral = np.empty((nodes, WIDTH))
    for i in range(count):
        for p in range(0, paths, WIDTH):
            integrate_block(volatility, i, p, widths, running, integral)
            for k in range(nodes):
                sigma = load_ahead(volatility, i, k, p)
                store(out, i, k, p, sigma * (load(theta, p) + load(integral, k)))

"""A plan's moves and payments as graphs."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from hbeta.arrays import Array
from solvers.adjoint.graph import NODES, NUMBER, Var
from solvers.adjoint.steps import EitherWay, NoAdjointError, Step, Trace
from solvers.engine.payoffs import Payoffs
from solvers.engine.plan import Plan
from solvers.engine.program import Move, Observation, heads_of
from solvers.engine.schedule import Fixing, Legs, Payment, by_time
from solvers.engine.stepping import advance
from solvers.equation.model import Model
from solvers.equation.system import System
from solvers.flows.flow import Action, Flow, Span
from solvers.flows.symbols import Symbols
from solvers.flows.tracer import Tracer, inspect
from solvers.flows.transport import transported
from solvers.formulas.tree import ZERO, Node, value
from solvers.noise.noise import Noise

CHANGES_THE_FORM = "it changes the form of the model"


class Traced(NamedTuple):
    """`action` takes the state forwards. Without one the trace does so itself, if it `fixes` a value for later."""

    trace: Trace
    action: Action | None = None
    fixes: bool = False


def _flows(system: System) -> list[Flow]:
    return [system.transport, *system.flows, *(flow for _, flow in system.dated)]


def _with_constants_apart(tree: Node, serials: Iterator[int]) -> Node:
    """Return the same formula with a serial number on each constant.

    A graph makes equal parts once. Two amounts that are equal today, such as a swap's under a flat spread, may move
    apart with an input, so each needs a table of its own.
    """
    if tree.names <= {"t"}:
        return Node("+", (tree, ZERO), next(serials))
    if tree.op in ("name", "read"):
        return tree
    return Node(tree.op, tuple(_with_constants_apart(arg, serials) for arg in tree.args), tree.value)


class Tracing:
    """Of a model whose flows match the plan's one by one. `runs` has a list for each of the plan's programs.

    Each of the `targets` has a row after the state's, in which its payments are summed. Fixings follow those.
    """

    def __init__(self, plan: Plan, model: Model, system: System, legs: Legs, targets: Sequence[str]) -> None:
        if plan.scheme.method == "positive":
            raise NoAdjointError("the positive scheme has a limiter")
        if list(map(type, _flows(system))) != list(map(type, _flows(plan.system))):
            raise NoAdjointError(CHANGES_THE_FORM)
        self._flows, self._view, self._system = dict(zip(_flows(plan.system), _flows(system))), model.view, system
        rows = {legs.rows[name][0]: system.layout.rows + k for k, name in enumerate(targets)}
        dated = [(at, payment) for at, payment in legs.dated if payment.leg in rows]
        fixed = [(at, fixing) for at, fixing in legs.fixed if fixing.name in targets and not fixing.held]
        self._plan, self._held = plan, {fixing.word for _, fixing in legs.fixed if fixing.held}
        self._rows, self._method = rows, plan.scheme.method
        self._words = {fixing.word: system.layout.rows + len(rows) + k for k, (_, fixing) in enumerate(fixed)}
        self._payments, self._fixings = by_time(plan.schedule.grid, dated), by_time(plan.schedule.grid, fixed)
        self.tracer = Tracer(system.layout, system.today, len(rows) + len(fixed))
        self.dates = [at for at, _ in (*dated, *fixed, *system.dated)]
        self.start = Step(self.tracer.filled("start", self._start, Span(0, 0, 0, self._method)))
        self.runs = [self._run(program.steps, run) for run, program in enumerate(plan.programs)]

    def _start(self, state: Symbols) -> Symbols:
        graph, initial, layout = state.graph, self._system.initial, state.layout
        curves = graph.table(lambda _: initial[: layout.nodes], NODES)
        graph.of_today[graph.ops[curves.index].detail] = lambda today, _: today.on_mesh(0.0)
        rows = [layout.row(number) for number in self._system.own_numbers]
        numbers = {row: graph.table(lambda _, row=row: initial[row]) for row in rows}  # type: ignore[misc]
        return state.changed({0: curves, **numbers})

    def _run(self, steps: Sequence[Move | Observation], run: int) -> list[Traced]:
        found, last = [], 0
        for step in steps:
            if isinstance(step, Move):
                found.append(Traced(self._move(step), step.action))
            elif step.full and (step.time in self._payments or step.time in self._fixings):
                found.append(Traced(self._observation(step, run), None, step.time in self._fixings))
                last = len(found)
        return found[:last]

    def _move(self, move: Move) -> Trace:
        if move.parts:
            return EitherWay([self._move(part) for part in move.parts], partial(heads_of, move.toss))
        return self._flows[move.flow]._trace(self.tracer, move.span)

    def _observation(self, step: Observation, run: int) -> Trace:
        time, owed = step.time, step.owed_transport
        due: list[Fixing | Payment] = [*self._fixings.get(time, ()), *self._payments.get(time, ())]
        held = sorted({word for each in due for word in each.formula.names} & self._held)

        def draws(noise: Noise) -> Array:
            fixed = noise.once(self, self._decisions)[run]
            return np.array([np.broadcast_to(fixed[word], noise.size) for word in held])

        def observe(state: Symbols) -> Symbols:
            seen = transported(state) if owed else state
            changes: dict[int, Var] = {}
            payoff = partial(self._payoff, state=seen, fixed=changes, held=held, serials=count())
            for fixing in self._fixings.get(time, ()):
                changes[self._words[fixing.word]] = payoff(fixing.formula)
            for payment in self._payments.get(time, ()):
                row = self._rows[payment.leg]
                changes[row] = (changes.get(row) or state[row]) + payoff(payment.formula)
            return state.changed(changes)

        span = Span(owed.span.start if owed else time, time, time, self._method)
        return Step(self.tracer.filled((time, span.start), observe, span), draws if held else None)

    def _decisions(self, noise: Noise) -> list[dict[str, Array]]:
        advance(self._plan, noise, observer := Payoffs(self._plan, noise))
        return observer.fixed_by_run

    def _payoff(
        self, formula: Node, state: Symbols, fixed: dict[int, Var], held: list[str], serials: Iterator[int]
    ) -> Var:
        inspect(formula, "the payoff", state.graph)

        def leaf(node: Node) -> Var | None:
            if node.names <= {"t"}:
                return state.graph.sourced(lambda span: value(node, t=span.clock), NUMBER, node, node)
            if node.op == "python":
                raise NoAdjointError("the payoff is a Python function")
            if node.op == "name" and node.value in held:
                return state.draw(held.index(node.value))
            if node.op == "name" and node.value in self._words:
                return fixed.get(self._words[node.value]) or state[self._words[node.value]]
            return self._view._traced(state, node) if node.op in ("name", "read") else None

        return state.graph.of(_with_constants_apart(formula, serials), leaf)

"""Jumps and their drift as graphs. The times and marks are noise, so their law must stay as it is."""

from collections.abc import Callable

import numpy as np

from hbeta.arrays import Array
from solvers.adjoint.graph import NODES, NUMBER, Var, total
from solvers.adjoint.steps import NoAdjointError
from solvers.flows.flow import Span
from solvers.flows.jump_drift import Source
from solvers.flows.symbols import ByRow, Symbols
from solvers.formulas.tree import name
from solvers.noise.laws import Marks


def hold_the_law(source: Source, state: Symbols) -> None:
    if source.intensity:
        raise NoAdjointError(f"{source.intensity.label} moves")
    law = source.law
    if isinstance(law, Marks):
        facts = [[law.mass], law.quantile(np.linspace(0.01, 0.99, 9)), *(law.atoms or ())]
    else:
        facts = [law.increments(np.random.default_rng(0), np.ones(4))] if law.increments else []
    state.graph.fixed.append((np.concatenate([[], *facts]).tolist(), f"it moves the law or the rate of {source.label}"))


def jumped(source: Source, state: Symbols) -> Symbols:
    """Its draw is the mark."""
    hold_the_law(source, state)
    mark = {"z": state.draw()}
    changes = {0: state.of(source.sizes[0], given=mark)}
    changes |= {state.excess: state.of(source.price, given=mark)} if source.price else {}
    others = {row: end for effect in source.effects for row, end in effect.traced(state, state.draw()).items()}
    return state.plus((changes, None)).changed(others)


def tabulated(source: Source, state: Symbols, column: Callable[[Span], Array]) -> ByRow:
    """The curves' and the portfolio's part of what is the same on every path."""
    graph, trees = state.graph, (source.label, *(field.tree for field in source.fields))
    found = {0: graph.sourced(lambda span: column(span)[: state.layout.nodes], NODES, trees)}
    if source.price:
        found[state.excess] = graph.sourced(lambda span: column(span)[state.excess], NUMBER, trees)
    return found


def _by_rule(source: Source, state: Symbols) -> tuple[list[Var], list[Var], list[Var]]:
    """At each of the rule's marks: its weight under the price of risk, the size, and its weight in the drift."""
    graph, (size,), tilted, sizes = state.graph, source.sizes, [], []
    for z, weight in zip(*source.rule):
        mark, own = ({"z": graph.table(lambda _, z=z: z)}, graph.table(lambda _, weight=weight: weight))  # type: ignore[misc]
        tilted.append(own * (-state.of(source.price, given=mark)).exp() if source.price else own)
        sizes.append(state.of(size, given=mark))
    return tilted, sizes, [own * (-graph.integral(gamma)).exp() for own, gamma in zip(tilted, sizes)]


def drift_of(source: Source, state: Symbols) -> ByRow:
    if source.steady:
        return tabulated(source, state, lambda span: source.steady_drift(span.clock))
    if not source.closed:
        tilted, sizes, shares = _by_rule(source, state)
        found = {0: -total([share * size for share, size in zip(shares, sizes)])}
        return found | ({state.excess: total(tilted) - source.rule.weights.sum()} if source.price else {})
    loadings = source.loadings or []
    level, slope = source.law.cumulant(name("u"))  # type: ignore[misc]
    size, phi = state.of(loadings[0]), state.of(loadings[-1]) if source.price else state.graph.number(0)
    found = {0: -size * state.of(loadings[0], slope, {"u": -state.graph.integral(size) - phi})}
    return found | ({state.excess: state.of(loadings[0], level, {"u": -phi})} if source.price else {})


def shift_of(source: Source, state: Symbols) -> ByRow:
    """What pays for a jump on a known date."""
    tilted, sizes, shares = _by_rule(source, state)
    found = {0: -total([share * size for share, size in zip(shares, sizes)]) / total(shares)}
    return found | ({state.excess: state.graph.apply("log", total(tilted))} if source.price else {})

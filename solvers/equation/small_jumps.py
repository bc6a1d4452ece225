"""Infinitely many small jumps: Brownian motions in their place, and their compensation."""

import dataclasses
import math

import numpy as np

from hbeta.errors import InputError
from solvers.equation.jumps import Jumps
from solvers.equation.system import System
from solvers.flows.effects import VariableJumps
from solvers.flows.factor import Factor
from solvers.flows.jump_drift import Source
from solvers.flows.scope import on_riskfree
from solvers.flows.state import State, pad
from solvers.flows.terms import Term
from solvers.formulas.algebra import loading, vanishes
from solvers.formulas.tree import ONE, Node, call, total
from solvers.noise.laws import Marks
from solvers.noise.levy import Levy
from solvers.noise.quadrature import Rule, gauss_rule, joined


def variable_terms(source: Source) -> list[Term]:
    """Return what its jumps add to the variables."""
    return [term for effect in source.effects if isinstance(effect, VariableJumps) for term in effect.terms]


def moves_only_variables(source: Source) -> bool:
    """Return whether its jumps leave the curves, the deflator and every claim on them alone."""
    fields = filter(None, (*source.sizes, source.price))
    of_variables = all(isinstance(effect, VariableJumps) for effect in source.effects)
    return of_variables and all(vanishes(field.tree) for field in fields)


def _scale(source: Source) -> Node:
    return call("max", on_riskfree(source.intensity.tree), 0) if source.intensity else ONE


def cut(system: System, source: Source, law: Levy, jumps: Jumps) -> Marks | None:
    """Replaces the small jumps by Brownian motions with their own drift, and returns the large jumps."""
    if source.priced:
        raise InputError(
            "its law has infinitely many jumps, so they cannot take shares of a bond or move a risky date's weight. "
            'Put "0" there, and use a second [[jumps]] with a law such as exponential.'
        )
    terms = variable_terms(source)
    for field in (*source.fields, *(term.field for term in terms)):
        if not (np.abs(field.at(source.times[0])(source.start, None, 0.0)) < 1e-14).all():
            raise InputError(
                f"{field.label} is not zero at z = 0. With infinitely many small jumps it must be: multiply it by z."
            )
    cutoff = jumps.cutoff or law.default_cutoff()
    _compensate(system, source, law, cutoff, jumps.threshold)
    small, large = law.small(cutoff), law.large(cutoff)
    linear = source.loadings and all(loading(term.field.tree, "z") for term in terms)
    sides = [np.ones(len(small.points), bool)] if linear else [small.points < 0, small.points > 0]
    for side in sides:
        if small.weights[side].any():
            system.factors.append(_stand_in(system.motions, source, Rule(small.points[side], small.weights[side])))
    rest = law.between(cutoff, 1e3) if large else Rule(np.zeros(0), np.zeros(0))
    variance, lost = (small.weights @ np.abs(small.points) ** power for power in (2, 3))
    whole = variance + rest.weights @ rest.points**2
    skewness = lost / whole**1.5
    (system.warnings if skewness > 0.02 else system.notes).append(
        f"{source.label}: marks under the cutoff {cutoff:g}, which hold {variance / whole:.2%} of the variance, are "
        f"replaced by Brownian motion. That moves a year's skewness by at most {skewness:.1g}, and leaves "
        f"{large.mass if large else 0:.3g} jumps a year to simulate."
    )
    return large


def _compensate(system: System, source: Source, law: Levy, cutoff: float, threshold: float) -> None:
    """Where no drift is derived, marks up to the threshold are compensated. Those under the cutoff have no mean now."""
    terms, curves = variable_terms(source), [] if source.derived else source.sizes
    if cutoff == threshold or not (terms or curves):
        return
    low, high = sorted((cutoff, threshold))
    points, weights = dataclasses.replace(law, breaks=(*law.breaks, *source.edges)).between(low, high)
    pieces = np.searchsorted(np.union1d(source.edges, [0]), points)
    # Against |z| F(dz), a size that vanishes at zero is as smooth as it is itself.
    masses = weights * np.abs(points)
    parts = [Rule(points[pieces == k], masses[pieces == k]) for k in np.unique(pieces[masses > 0])]
    short = joined([gauss_rule(part, 8) for part in parts]) if parts else Rule(np.zeros(0), np.zeros(0))

    def drift(size: Node) -> Node:
        if (slope := loading(size, "z")) is not None:
            mean = slope * float(weights @ points)
        else:
            mean = total([size.at(z=z) * (weight / abs(z)) for z, weight in zip(*(part.tolist() for part in short))])
        return (-mean if cutoff < threshold else mean) * _scale(source)

    system.variable_drifts += [term.like(drift(term.field.tree)) for term in terms]
    system.curve_drifts += [field.like(drift(field.tree)) for field in curves]


def _stand_in(index: int, source: Source, rule: Rule) -> Factor:
    """A factor shaped like a typical small jump, with the variance that the small jumps have at the initial state."""
    variance = rule.weights @ rule.points**2
    if source.loadings:
        fields = [field.like(field.tree * math.sqrt(variance)) for field in source.loadings]
    else:
        typical = float(rule.weights @ rule.points**3 / variance)
        marks = pad(np.append(typical, rule.points))
        states, fields = State.repeat(source.start.layout, source.start.data[:, 0], len(marks)), []
        for field in source.fields:
            squares = (field.at(source.times[0])(states, None, marks) ** 2).sum(axis=(0, 1))
            ratio = (
                squares[1 : len(rule.points) + 1] @ rule.weights / squares[0] if squares[0] else variance / typical**2
            )
            fields.append(field.like(field.tree.at(z=typical) * math.sqrt(ratio)))
    root = call("sqrt", _scale(source)) if source.intensity else ONE
    fields = [field.like(field.tree * root) for field in fields]
    terms = [term.like(_slope(term.field.tree, rule) * math.sqrt(variance) * root) for term in variable_terms(source)]
    price = fields[-1] if source.price else None
    return Factor(index, fields[: len(source.sizes)], price, stands_in=True, terms=terms, derived=source.derived)


def _slope(size: Node, rule: Rule) -> Node:
    """In z, up to a typical mark of the rule."""
    typical = float(rule.weights @ rule.points**3 / (rule.weights @ rule.points**2))
    return loading(size, "z") or size.at(z=typical) / typical

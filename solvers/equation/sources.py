"""Adds a model's jumps to its system."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from hbeta.errors import InputError, within
from solvers.equation.jumps import Jumps, ScheduledJumps
from solvers.equation.small_jumps import cut, moves_only_variables, variable_terms
from solvers.equation.system import Constraint, Driver, System
from solvers.flows.effects import Effect
from solvers.flows.events import Clock, require_rate
from solvers.flows.fields import Field
from solvers.flows.jump_drift import Source
from solvers.flows.jumps import NEGATIVE_INTENSITY, AdditiveJumps, JumpFlow, ScheduledJump, separable
from solvers.formulas.algebra import constant
from solvers.noise.arrivals import MAX_ARRIVALS, Arrivals, Increments
from solvers.noise.laws import Marks
from solvers.noise.levy import Levy
from solvers.noise.quadrature import Rule, gauss_rule, joined


def _driver(source: Source, dates: Sequence[float] = (), threshold: float = 0.0) -> Driver:
    def marks() -> Rule:
        law = source.law
        if isinstance(law, Marks) and law.atoms:
            return Rule(law.atoms.points, law.mass * law.atoms.weights)
        if isinstance(law, Marks):
            points, weights = law.rule()
            weights, power = law.mass * weights, 0
        else:
            (points, weights), power = joined([law.small(1e-3), law.between(1e-3, 1e9)]), 2
        # Under infinite activity only z^2 F(dz) has a finite mass, and so a Gauss rule.
        sides = [side for side in (points < 0, points >= 0) if weights[side].any()]
        rule = joined([gauss_rule(Rule(points[side], (weights * points**power)[side]), 6) for side in sides])
        # A range so narrow that it holds under six points leaves the others at zero, without weight.
        kept = rule.points**power != 0
        return Rule(rule.points[kept], rule.weights[kept] / rule.points[kept] ** power)

    own = source.law
    break_marks = [*(own.breaks if isinstance(own, Levy) else ()), *source.edges.tolist()]
    return Driver(
        source.sizes,
        own.support,
        cache(marks),
        dates,
        occurs=own.occurs,
        break_marks=break_marks,
        tilted=bool(source.price or source.intensity or source.priced),
        intensity=source.intensity,
        derived=source.derived,
        law=own,
        threshold=threshold,
        mark_price=source.price,
        terms=variable_terms(source),
    )


def _add_streams(system: System, source: Source, streams: Mapping[str, int]) -> None:
    system.streams |= streams
    if moves_only_variables(source):
        system.streams_of_variables |= set(streams)


def add_scheduled(
    system: System,
    jumps: ScheduledJumps,
    label: str,
    sizes: list[Field],
    price: Field | None,
    effects: tuple[Effect, ...],
) -> None:
    dates = [date for date in sorted(jumps.at.tolist()) if date <= system.horizon * (1 + 1e-9)]
    if not dates:
        return
    source = Source(label, jumps.law, sizes, price, system.start(), dates, effects=effects, derived=system.derived)
    with within(label):
        source.require_moments()
        _note_quadrature(system, source)
    system.drivers.append(_driver(source, dates))
    system.jump_prices += [price] if price else []
    _add_streams(system, source, {label: min(len(dates), 16)})
    system.dated += [(date, ScheduledJump(source, label, turn)) for turn, date in enumerate(dates)]


def clock_of(label: str) -> Clock:
    return Clock(f"{label} clock")


def add_jumps(
    system: System,
    jumps: Jumps,
    label: str,
    sizes: list[Field],
    price: Field | None,
    intensity: Field | None,
    effects: tuple[Effect, ...],
) -> Source | None:
    """Returns the jumps that are drawn one by one, if there are any."""
    own, times = jumps.law, (system.horizon * np.linspace(1e-9, 1, 17)).tolist()
    if intensity:
        require_intensity(system, intensity)
        if isinstance(own, Marks) and (known := constant(intensity.tree)) is not None:
            own, intensity = own.times(known), None
    if isinstance(own, Marks) and own.mass == 0:
        return None
    if system.survey is None and isinstance(own, Levy):
        own = dataclasses.replace(own, breaks=())
    breaks, between = (-jumps.threshold, 0, jumps.threshold), _between_breaks(system, sizes, price)
    source = Source(
        label, own, sizes, price, system.start(), times, breaks, between, effects, intensity, system.derived
    )
    system.drivers.append(_driver(source, threshold=jumps.threshold))
    system.jump_prices += [price] if price else []
    with within(label):
        source.require_moments()
        if isinstance(own, Levy):
            plain = source.loadings and source.derived and separable(source) and jumps.cutoff is None
            if own.increments and plain:
                exact = Increments(label, own.increments, own.bridged)
                system.exact_increments.append(exact)
                _add_streams(system, source, exact.streams)
                system.others.append(AdditiveJumps(source, exact))
                system.notes.append(f"{label}: increments are drawn exactly.")
                return None
            if (large := cut(system, source, own, jumps)) is None:
                return None
            source = dataclasses.replace(source, law=large)
        _add_flow(system, source)
    return source


def _add_flow(system: System, source: Source) -> None:
    marks, label = source.law, source.label
    assert isinstance(marks, Marks)
    arrivals = clock_of(label) if source.intensity else Arrivals(label, marks.mass, system.horizon, marks.quantile)
    if not source.closed:
        _note_quadrature(system, source)
    _add_streams(system, source, arrivals.streams)
    if isinstance(arrivals, Arrivals) and separable(source):
        system.others.append(AdditiveJumps(source, arrivals))
    else:
        system.others.append(JumpFlow(source, arrivals))
    if source.intensity and not source.intensity.steady and NEGATIVE not in system.constraints:
        system.constraints.append(NEGATIVE)


def require_intensity(system: System, intensity: Field) -> None:
    times = intensity.trial_times()
    for t in times:
        require_rate(intensity, system.start(), t)
    if (mean := intensity.number(system.start(), times[0])[0] * system.horizon) > MAX_ARRIVALS:
        raise InputError(
            f"{intensity.label} would give a path {mean:,.0f} jumps, over the limit {MAX_ARRIVALS:,}. Lower it, or use "
            "a diffusion."
        )


NEGATIVE = Constraint(
    "negative_intensity",
    lambda view: view.state[NEGATIVE_INTENSITY],
    1e-6,
    "On {share} of paths an intensity was negative, and was taken as zero. Its negative part sums to {mean} events on "
    "average. Write max(..., 0) if you mean that.",
)


def _between_breaks(system: System, sizes: list[Field], price: Field | None) -> tuple[float, ...]:
    times: set[float] = set()
    for field in filter(None, (*sizes, price)):
        line = field.scope.line(field.tree, "t", 0, system.horizon)
        if line and len(line.breaks):
            times.update(field.scope.sample_times(field.tree).tolist())
    return tuple(sorted(times))


def _note_quadrature(system: System, source: Source) -> None:
    if not source.derived:
        return
    count = len(source.rule.points)
    if not source.steady and isinstance(source.law, Marks) and not source.law.atoms:
        slow = " The size is not smooth in z, which makes the run slow." if count > 80 else ""
        system.notes.append(f"{source.label}: the drift is a quadrature over {count} marks, checked to 1e-6.{slow}")

"""Searches on actual curves, for what a formula's form cannot settle. A search can find a failure, never a proof."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError
from solvers.compiled.memory import padded
from solvers.conditions import cones, landing
from solvers.conditions.cones import Part
from solvers.equation.system import System
from solvers.flows.fields import Field
from solvers.flows.state import State
from solvers.formulas.tree import name, value

_LEVELS = (0.03, 0.0, 0.1, 0.01, 1e-4, 1e-8, 1.0, 10.0)
_TIMES, _MARKS = 17, 24


def on_axis(field: Field, axis: Axis) -> Field:
    layout = dataclasses.replace(field.scope.layout, axis=axis)
    return Field(field.tree, dataclasses.replace(field.scope, layout=layout, today=None, survey=None), field.label)


def search(system: System, part: Part, condition: int) -> dict[str, Any]:
    """On a fine grid of maturities or, if the function insists on the mesh's shape, at the mesh's nodes."""
    mesh = system.layout.axis
    points = 4000 // system.layout.curves
    grid = np.union1d(np.linspace(0, mesh.end, max(points, 50)), mesh.end * np.geomspace(1, 20, 20))
    try:
        return _search(system, part, condition, Axis("maturity", np.union1d(grid, mesh.vertices), 1, 0.0, True))
    except InputError:
        return _search(system, part, condition, mesh)


def _shapes(end: float) -> list[list[tuple[float, float]]]:
    """Flat curves, and curves that are zero on one stretch and level elsewhere."""
    cuts = [0.05 * end, 0.3 * end]
    steps = [[(a, left), (1.2 * a, right)] for a in cuts for y in (0.03, 1.0) for left, right in ((y, 0.0), (0.0, y))]
    valleys = [[(0.0, y), (cuts[0], 0.0), (1.5 * cuts[0], 0.0), (cuts[1], y)] for y in (0.03, 1.0)]
    return [*([(0.0, y)] for y in _LEVELS), *steps, *valleys]


def _search(system: System, part: Part, condition: int, axis: Axis) -> dict[str, Any]:
    field, driver, riskfree = on_axis(part.field, axis), part.driver, system.riskfree
    base = next((on_axis(f, axis) for f in driver.fields if f.scope.holds_riskfree), None)
    shapes, marks = (
        _shapes(system.layout.axis.end),
        part.domain(part.change)[name("z")].candidates([], np.random.default_rng(0)),
    )
    marks = marks[[driver.occurs(mark) for mark in marks.tolist()]] if driver.occurs else marks
    marks = marks if len(marks) or not driver.marks else driver.marks().points
    marks = marks[np.unique(np.linspace(0, len(marks) - 1, _MARKS).astype(int))]
    marks = marks[np.argsort(np.abs(np.abs(marks) - 1))]
    lanes = list(itertools.product(marks.tolist(), shapes))
    lanes += lanes[-1:] * (padded(len(lanes)) - len(lanes))
    with_first_mark = [shapes.index(shape) for _, shape in lanes]
    shifted = landing.is_shifted(part)
    levels = np.transpose([np.interp(axis.nodes, *np.transpose(shape)) for _, shape in lanes])
    state = State(field.scope.layout, np.zeros((field.scope.layout.rows, len(lanes))))
    state.data[state.layout.nodes :] = system.initial[system.layout.nodes :, None]
    on_floor = part.level.value == cones.RISKFREE
    state.curves[:] = levels + (0.03 if part.cone == cones.SPREADS else 0)
    if riskfree is not None and not on_floor:
        state.curves[riskfree] = 0.03
    rows = [row for row in range(field.scope.rows.start, field.scope.rows.stop) if (row == riskfree) == on_floor]
    z, times = np.array([mark for mark, _ in lanes]), driver.dates or np.linspace(0, system.horizon, _TIMES).tolist()
    for t in times[:1] if field.timeless else times:
        change = field.at(t)(state, None, z)[np.array(rows) - field.scope.rows.start]
        if part.cone == cones.SPREADS and base and riskfree is not None:
            change -= base.at(t)(state, None, z)[riskfree - base.scope.rows.start]
        if driver.intensity:
            change *= on_axis(driver.intensity, axis).number(state, t) > 0
        # One that reads the state is left out. That only hides witnesses, since the mean is not negative.
        if part.compensation.names <= {"x", "t"}:
            change = change - value(part.compensation, x=axis.nodes[:, None], t=t)
        # The shift of a scheduled jump takes back what all marks share, and may undo a fall.
        moved = change - change[..., with_first_mark] if shifted else change
        at_zero = -moved if condition == 4 else np.abs(moved)
        misses = -(change + levels * (1 + 1e-12)) if condition == 2 else at_zero * (levels == 0)
        broken = (misses > 1e-15) & (condition != 2 or not shifted)
        if broken.any():
            lane = int(broken.any(axis=(0, 1)).argmax())
            row, node = np.unravel_index(np.where(broken, misses, 0)[..., lane].argmax(), broken.shape[:2])
            eta = {} if field.scope.eta is None or on_floor else {"eta": field.scope.eta[rows[row]]}
            return {
                "verdict": "fails",
                "witness": {
                    "time": t,
                    "maturity": axis.nodes[node],
                    "mark": z[lane] if driver.support else None,
                    **eta,
                    "level": levels[node, lane],
                    "value": change[row, node, lane],
                    "of": "spread" if part.cone == cones.SPREADS else "rate",
                    "curve": cones.knotted(lanes[lane][1]),
                    "forward": cones.formula(lanes[lane][1]),
                    "other_curves": {} if on_floor or riskfree is None else {"riskfree": cones.knotted([(0.0, 0.03)])},
                },
            }
    why = "a Python function cannot be proved" if part.change.opaque else "no proof through an integral of the curve"
    searched = (
        f"{why}; no witness among {len(shapes)} curves at {axis.size:,} maturities, "
        f"{1 if field.timeless else len(times)} times and {len(marks)} marks"
    )
    return {"verdict": "undecided", "searched": searched}


def search_gaps(system: System, part: Part, condition: int) -> dict[str, Any]:
    """On states whose risky curves coincide, so that every gap is zero and no coefficient may tell them apart."""
    driver, own, tracked = part.driver, part.field.scope, system.tracked.rows.stop
    undecided = {"verdict": "undecided", "searched": "no proof is possible, and no witness among coinciding curves"}
    if driver.felt or (condition == 2 and driver.dates):
        return undecided
    state, spreads = system.start(), (0.02, 0.1, 1.0)
    state.curves[:tracked] = 0.03 + np.resize(spreads, state.paths)
    state.curves[system.riskfree] = 0.03
    upper = np.arange(tracked - 2) if own.eta is not None else np.array([own.rows.start])
    lower = upper + 1 if own.eta is not None else upper - 1
    times = driver.dates or np.linspace(0, system.horizon, _TIMES).tolist()
    at_first_mark: dict[float, Array] = {}
    for t, z in itertools.product(times, driver.marks().points.tolist() if driver.marks else [None]):
        values = np.zeros(state.curves.shape)
        for field in driver.fields:
            values[field.scope.rows] = on_axis(field, system.layout.axis).at(t)(state, None, z)
        if driver.intensity:
            values *= driver.intensity.number(state, t) > 0
        gaps = np.nan_to_num(values[upper] - values[lower])[..., : len(spreads)]
        if landing.is_shifted(part):
            gaps = gaps - at_first_mark.setdefault(t, gaps)
        if (misses := -gaps if condition == 2 else np.abs(gaps)).max(initial=0) > 1e-12:
            row, node, lane = np.unravel_index(misses.argmax(), misses.shape)
            levels = {} if own.eta is None else {"eta": own.eta[upper[row]], "lower_eta": own.eta[lower[row]]}
            others = {cones.RISKFREE: 0.03, cones.LOWER: spreads[lane]}
            witness = {"time": t, "maturity": system.layout.axis.nodes[node], "mark": z, **levels, "level": 0.0}
            witness |= {"value": gaps[row, node, lane], "of": "gap", "curve": cones.knotted([(0.0, 0.0)])}
            curves = {label: cones.knotted([(0.0, level)]) for label, level in others.items()}
            return {"verdict": "fails", "witness": witness | {"forward": "0", "other_curves": curves}}
    return undecided

"""The exponent with which a coefficient grows with the state, measured far out."""

import math

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError
from solvers.conditions.lipschitz import Norms
from solvers.conditions.probe import on_axis
from solvers.equation.system import Driver, System
from solvers.flows.fields import Field
from solvers.flows.state import State

#: By which a measured exponent may pass the one that is allowed.
SLACK = 0.08


def typical_time(system: System, driver: Driver) -> float:
    return driver.dates[0] if driver.dates else system.horizon / math.e


def lifted(system: System) -> Array:
    """The initial curves and 1% more, so that neither a rate nor a spread of zero hides a coefficient."""
    curves = np.abs(system.start().curves[..., 0]) + 0.02
    if system.riskfree is not None:
        curves[system.riskfree] -= 0.01
    return curves


def typical_mark(driver: Driver) -> float:
    rule = driver.marks() if driver.marks else None
    return 1.0 if rule is None or not len(rule.points) else float(rule.points[np.argmax(rule.weights * rule.points**2)])


def along_rays(system: System, norms: Norms, driver: Driver) -> float:
    """The steepest slope of log |coefficient| against log |h|, far out along three rays."""
    state, base = system.start(), lifted(system)
    rays = [base, base[:, :1] + 0 * base, base * np.exp(-system.layout.axis.nodes / system.layout.axis.end)]
    state.curves[..., :6] = np.stack([scale * ray for ray in rays for scale in (1e8, 1e10)], axis=-1)
    curves = np.zeros(state.curves.shape)
    for field in driver.fields:
        curves[field.scope.rows] = field.at(typical_time(system, driver))(state, None, typical_mark(driver))
    near, far = np.linalg.norm(norms.coordinates(curves, True)[:, :6], axis=0).reshape(3, 2).T
    if not np.isfinite(far).all():
        return math.inf
    return round(float(np.log((far + 1e-300) / (near + 1e-300)).max(initial=0) / math.log(100)), 3)


def _exponent(near: Array, far: Array, ratio: float) -> float:
    """A direction in which the coefficient is undefined does not count."""
    with np.errstate(all="ignore"):
        slopes = np.log((far + 1e-300) / (near + 1e-300)) / math.log(ratio)
    return math.inf if np.isinf(far).any() else round(float(np.nan_to_num(slopes).max(initial=0)), 3)


def oscillating(system: System, driver: Driver) -> float | None:
    """Along curves of one height that oscillate ever faster. None if the coefficient needs the mesh's own nodes."""
    if all(field.steady for field in driver.fields):
        return 0.0
    x = np.linspace(0, min(system.layout.axis.end, 10), 1601)
    axis, base = Axis("maturity", x, 1, 0.0, True), lifted(system) @ system.layout.axis.values(x).T
    fields = [on_axis(field, axis) for field in driver.fields[:8]]
    state = State.repeat(fields[0].scope.layout, fields[0].scope.layout.initial(base))
    for lane, waves in enumerate((25, 100)):
        state.curves[..., lane] *= 1 + 0.5 * np.sin(2 * np.pi * waves * x / x[-1])
    try:
        values = np.concatenate(
            [own.at(typical_time(system, driver))(state, None, typical_mark(driver)) for own in fields]
        )
    except InputError:
        return None
    # Less the coefficient on the smooth curve, whose own slope would hide a small part that grows.
    slopes = np.diff(values[..., :2] - values[..., 2:3], axis=1) * np.exp(
        system.tracked.space.beta_prime * x[1:, None] / 2
    )
    near, far = np.sqrt((slopes**2).sum(axis=(0, 1)))
    levels = np.abs(values[..., :2]).max()
    return round(_exponent(near, far, 4), 1) if far > 1e-9 * levels else 0.0


def with_the_state(system: System, norms: Norms, field: Field, mark: float) -> float:
    """Of any other coefficient: along rays of curves and of each unbounded number, in both directions."""
    start, base = system.start(), lifted(system)
    rows = [system.layout.row(number) for number in (*system.own_numbers, *system.unbounded)]
    states = State.repeat(system.layout, start.data[:, 0], 4 * (1 + len(rows)))
    states.curves[:] = base[..., None]
    for row in rows:
        states.data[row] = start.data[row, 0] or 1
    scales = np.array([1e8, 1e10, -1e8, -1e10])
    states.curves[..., :4] *= scales
    for k, row in enumerate(rows, 1):
        states.data[row, 4 * k : 4 * k + 4] = scales
    sizes = []
    for t in field.scope.sample_times(field.tree).tolist()[: 1 if field.timeless else None]:
        curves = np.zeros(states.curves.shape)
        curves[field.scope.rows] = field.at(t)(states, None, mark)
        largest = np.abs(curves).max(axis=(0, 1))
        sizes.append(np.where(np.isfinite(largest), np.linalg.norm(norms.coordinates(curves, False), axis=0), largest))
    near, far = np.reshape(np.array(sizes)[:, : 4 * (1 + len(rows))], (-1, 2)).T
    return _exponent(near, far, 100)

"""What the existence theorems ask of the large jumps: exponential moments, and on a surface a bound."""

import math
from collections.abc import Iterator

import numpy as np

from hbeta.arrays import Array
from solvers.conditions.growth import SLACK, lifted, typical_time
from solvers.conditions.lipschitz import Norms
from solvers.equation.system import Driver, System
from solvers.flows.state import State, pad
from solvers.noise.laws import Marks
from solvers.noise.levy import Levy

#: A density under this is past the end of what can be compared.
_LEAST_DENSITY = 1e-150
#: An exponent that outgrows minus the log of the mass by this power overtakes it at last, however small it still is.
_OUTGROWING = 0.1
#: A slope under this is rounding.
_LEVEL = 1e-9


def _tails(law: Marks | Levy) -> Iterator[tuple[Array, Array]]:
    """Yield for each side without an end three far marks, and the logs of the law's mass about them."""
    open_sides = [side for side, end in ((-1, law.support[0][0]), (1, law.support[-1][1])) if math.isinf(end)]
    if isinstance(law, Levy):
        for side in open_sides:
            marks = side * np.geomspace(1, 1e9, 300)
            masses = law.density_at(marks) * np.abs(marks)
            if len(live := np.flatnonzero(masses > _LEAST_DENSITY)) > 2:
                yield marks[live[-3:]], np.log(masses[live[-3:]])
        return
    for piece in law.pieces:
        marks, masses = piece.at(piece.edges[-3:])
        if len(marks) > 2 and np.sign(marks[1] - marks[0]) in open_sides:
            yield marks, np.log(masses)
    if law.atoms and len(law.atoms.points) > 2:
        for side in open_sides:
            yield law.atoms.points[::side][-3:], np.log(law.atoms.weights[::side][-3:])


def _norms(system: System, norms: Norms, driver: Driver, marks: Array) -> tuple[Array, Array]:
    """Return at each mark the size's norm in H_beta', and that of the price of risk, on a positive curve."""
    state = State.repeat(system.layout, system.initial, len(marks))
    state.curves[:] = lifted(system)[..., None]
    t, padded = typical_time(system, driver), pad(marks)
    curves = np.zeros(state.curves.shape)
    for field in driver.fields:
        curves[field.scope.rows] = field.at(t)(state, None, padded)
    prices = driver.mark_price.number(state, t, padded) if driver.mark_price else 0 * padded
    return np.linalg.norm(norms.coordinates(curves, True), axis=0)[: len(marks)], np.abs(prices[: len(marks)])


def has_exponential_moment(system: System, norms: Norms, driver: Driver) -> bool:
    """Whether exp(C (|gamma| / M + |phi|)) is integrable over the large marks, as Tappe's (5.11) and (7.3) ask.

    C is the paper's bound on a curve's values by its norm, and M the largest that it allows for M_gamma.
    """
    assert driver.law
    beta, prime = system.tracked.space.beta, system.tracked.space.beta_prime
    embedding = 1 + 1 / math.sqrt(beta)
    most = min(math.sqrt(prime * (prime - beta)), 1)
    for marks, log_masses in _tails(driver.law):
        sizes, prices = _norms(system, norms, driver, marks)
        depths = -log_masses
        nearer, farther = np.diff(embedding * (sizes / most + prices)) / np.diff(depths)
        outgrows = nearer > _LEVEL and farther > nearer * (depths[2] / depths[1]) ** _OUTGROWING
        if farther < 1 and not outgrows:
            continue
        if not all(_levels_off(part) for part in _norms(system, norms, driver, _very_far(marks))):
            return False
    return True


def _very_far(marks: Array) -> Array:
    """Return two marks, a factor of 100 apart, far past these on their side."""
    return np.asarray(np.sign(marks[1] - marks[0]) * np.array([1e8, 1e10]))


def _levels_off(at_very_far_marks: Array) -> bool:
    near, far = at_very_far_marks
    return bool(far <= near * 100**SLACK < math.inf)


def is_bounded_in_the_mark(system: System, norms: Norms, driver: Driver) -> bool:
    """Whether the size's norm levels off where the marks have no end."""
    for marks, _ in _tails(driver.law) if driver.law else ():
        if not _levels_off(_norms(system, norms, driver, _very_far(marks))[0]):
            return False
    return True

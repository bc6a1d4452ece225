"""What is known of a model's variables: the values that each cannot leave, and values that it can reach.

A proof takes a variable anywhere in the first. A witness may use only the second.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from hbeta.arrays import Array
from solvers.conditions import cones
from solvers.conditions.cones import Part
from solvers.conditions.landing import stays_above
from solvers.conditions.proof import Claim, Range, values_at
from solvers.equation.system import Driver, System
from solvers.flows.fields import Field
from solvers.formulas.algebra import derivative, tidied
from solvers.formulas.tree import ZERO, Node, call, name, number, total
from solvers.noise.levy import Levy

#: The boxes that each small proof may take.
_BOXES = 40
#: Stands for a bound of zero that is never met.
_JUST_ABOVE_ZERO = 1e-300
#: The most jumps in a row by which values are reached.
_JUMPS = 3
#: An equation without noise takes at least so many steps to the horizon, and is followed for no more than the most.
_LEAST_STEPS, _MOST_STEPS = 100, 400
#: The shares of the way that it went which a witness may use. The last leaves room for the solver's error.
_SHARES_OF_THE_WAY = np.linspace(0, 0.999, 9)[1:]
#: A share of the horizon within which no variable has moved far, unless a Brownian motion is made to take it there.
_AT_ONCE = 1e-9
_T = name("t")


class _Equation:
    """One variable's drift, its volatility by Brownian motion, and its jumps.

    Small jumps count as jumps, and not as the motion that stands in for them. Their compensation is in the drift, and
    depends on the cut-off, so a barrier is proved only where they vanish, and it with them.
    """

    def __init__(self, system: System, word: str) -> None:
        self.variable = name(word)
        self.start = system.layout.variables[word].value
        self.stopped_at_zero = system.layout.variables[word].nonnegative
        drifts = [term.field for term in system.variable_drifts if term.variable == word]
        self.drift = drifts[0].like(total([field.tree for field in drifts])) if drifts else None
        factors = (factor for factor in system.factors if not factor.stands_in)
        self.volatilities = {own.index: term.field for own in factors for term in own.terms if term.variable == word}
        self.jumps = [(own, term.field) for own in system.drivers for term in own.terms if term.variable == word]

    @property
    def can_avoid_jumps(self) -> bool:
        """Paths meet no jump with some chance, unless the jumps are scheduled or infinitely many."""
        return not any(driver.dates or isinstance(driver.law, Levy) for driver, _ in self.jumps)

    @property
    def can_rest(self) -> bool:
        """Whether it stays at its start with some chance."""
        return self.can_avoid_jumps and not (self.drift or self.volatilities)


class Variables:
    """With `signed` the risk-free curve may be negative. Otherwise what is proved holds while the curves are not."""

    def __init__(self, system: System, signed: bool) -> None:
        self._system = system
        self._signed = signed
        self._equations = {word: _Equation(system, word) for word in system.layout.variables}
        self._bounds = {
            word: (0 if own.stopped_at_zero else -math.inf, math.inf) for word, own in self._equations.items()
        }
        #: Values that jumps in a row lead to, or the drift alone.
        self._reached: dict[str, list[float]] = {}
        # A flow of the user's own may move any of them. Bounds may rest on later ones, hence two rounds.
        for word in [] if system.unpaid else 2 * list(self._equations):
            self._narrow(word)
        self._reached = {word: [*self._by_jumps(word), *self._by_drift(word)] for word in self._equations}

    def range_of(self, word: str) -> Range:
        start = self._equations[word].start
        scale = abs(start) or 1
        near = (start + scale * multiple for multiple in (-0.5, 0.5, -1, 1, -2, 2))
        return Range([self._bounds[word]], (start, *near, *self._reached.get(word, ())))

    def reach(self, values: Mapping[str, float], time: float | None) -> bool:
        """Whether the variables can have these values together: at this time or, for None, at some time."""
        moved = [word for word, at in values.items() if at != self._equations[word].start]
        if time == 0 or self._system.unpaid:
            return not moved
        if time is None and len(values) == 1 and any(values[word] in self._reached[word] for word in moved):
            return True

        def all_diffuse(words: list[str], until: float) -> bool:
            return all(self._diffuses_to(word, values[word], until, values.keys() - {word}) for word in words)

        if time is None and all_diffuse(moved, _AT_ONCE * self._system.horizon):
            return True
        restless = [word for word in values if word in moved or not self._equations[word].can_rest]
        return all_diffuse(restless, self._system.horizon if time is None else time)

    def _part(self, field: Field, word: str, driver: Driver | None = None) -> Part:
        cone = cones.SPREADS if self._signed else cones.RATES
        driver = driver or Driver([field])
        change = cones.number_of(field, cone)
        return Part(field, cone, change, name(word), driver, self._system.horizon, self._signed, variables=self)

    def _narrow(self, word: str) -> None:
        own = self._equations[word]
        for side in (1, -1):
            for barrier in sorted({own.start, 0.0}, key=lambda level: -side * level):
                low, high = before = self._bounds[word]
                if side * (own.start - barrier) < 0 or (barrier <= low if side > 0 else barrier >= high):
                    continue
                self._bounds[word] = (barrier, high) if side > 0 else (low, barrier)
                if not self._keeps(word, barrier, side):
                    self._bounds[word] = before
                elif barrier == 0 < own.start and not own.jumps:
                    # Terms that are Lipschitz and vanish at zero never take it there.
                    self._bounds[word] = (_JUST_ABOVE_ZERO, high)

    def _keeps(self, word: str, barrier: float, side: int) -> bool:
        """Whether it is proved to stay above the barrier, or for a `side` of -1 below it."""
        own = self._equations[word]
        at_barrier = {own.variable: number(barrier)}
        for field in filter(None, (own.drift, *own.volatilities.values())):
            part = self._part(field, word)
            # Without a Lipschitz bound, a solution may leave a barrier at which all its terms vanish.
            slope = None if part.change.opaque else derivative(part.change, own.variable)
            if slope is None or _integrates(part, word) or not _proved(part, slope - slope, zero=True):
                return False
            if not _proved(part, tidied(part.change.replace(at_barrier)) * side, zero=field is not own.drift):
                return False
        for driver, field in own.jumps:
            part = self._part(field, word, driver)
            if part.change.opaque or _integrates(part, word):
                return False
            # Small jumps are compensated, by a drift that vanishes only where they do.
            if isinstance(driver.law, Levy) and not _proved(part, tidied(part.change.replace(at_barrier)), zero=True):
                return False
            distance = part.change.replace({own.variable: number(barrier) + cones.DISTANCE * side}) * side
            if not stays_above(replace(part, level=cones.DISTANCE), distance, _BOXES):
                return False
        return True

    def _diffuses_to(self, word: str, target: float, until: float, others: Collection[str]) -> bool:
        """Whether a Brownian motion that moves none of the `others` has a volatility all the way to the target.

        Then a path can go there as fast as it likes (Stroock and Varadhan's support theorem).
        """
        own = self._equations[word]
        taken = {motion for other in others for motion in self._equations[other].volatilities}
        for field in (field for motion, field in own.volatilities.items() if motion not in taken):
            part = self._part(field, word)
            if part.change.opaque:
                continue
            domain = {variable: Range([(at, at)]) for variable, at in _plain_point(part).items()}
            if until > _AT_ONCE * self._system.horizon:
                restless = (other for other, its in self._equations.items() if not its.can_rest)
                domain |= {name(other): self.range_of(other) for other in restless}
            domain[own.variable] = Range([(min(own.start, target), max(own.start, target))])
            domain[_T] = Range([(0.9 * until, until)])
            if Claim(call(">", call("abs", part.change), 0) - 1, domain, zero=False).proved(_BOXES):
                return True
        return False

    def _by_jumps(self, word: str) -> Iterator[float]:
        own = self._equations[word]
        for driver, field in own.jumps:
            part = self._part(field, word, driver)
            moving = driver.intensity and not driver.intensity.number(self._system.start(), 0.0)[0] > 0
            # By a later date the variable's other terms may have moved it.
            later = driver.dates and (own.drift or own.volatilities or len(own.jumps) > 1)
            if part.change.opaque or moving or later or not part.change.names <= {word, "z"}:
                continue
            for mark in part.domain(part.change)[cones.Z].plain().tolist():
                level = own.start
                for _ in range(min(len(driver.dates), _JUMPS) or (1 if driver.intensity else _JUMPS)):
                    level += float(values_at(part.change, {own.variable: level, cones.Z: mark}))
                    if math.isfinite(level) and (driver.occurs is None or driver.occurs(mark)):
                        yield level

    def _by_drift(self, word: str) -> list[float]:
        own = self._equations[word]
        if own.drift is None or own.volatilities or not own.can_avoid_jumps or not own.drift.tree.names <= {word, "t"}:
            return []
        from scipy.integrate import RK45  # slow to import, and few models need it

        tree, horizon = own.drift.tree, self._system.horizon

        def drift(t: float, level: Array) -> Array:
            return np.asarray(values_at(tree, {_T: t, own.variable: level}) + 0 * level)

        tolerance = 1e-12 * (abs(own.start) or 1)
        solver = RK45(drift, 0, [own.start], horizon, max_step=horizon / _LEAST_STEPS, rtol=1e-10, atol=tolerance)
        path = [own.start]
        # A drift that is infinite or flips its sign at some level would take the solver for ever.
        while solver.status == "running" and len(path) <= _MOST_STEPS and np.isfinite(solver.f).all():
            solver.step()
            path.append(float(solver.y[0]))
        ends = {min(path), max(path)} - {own.start}
        return [own.start + share * (end - own.start) for end in sorted(ends) for share in _SHARES_OF_THE_WAY.tolist()]


def _proved(part: Part, tree: Node, zero: bool) -> bool:
    return tree == ZERO or Claim(tree, part.domain(tree), zero).proved(_BOXES)


def _integrates(part: Part, word: str) -> bool:
    """Whether it reads the variable inside a read of the curve, where a barrier cannot be put in its place."""
    return any(node.op == "read" and word in node.names for node in part.field.tree.walk())


def _plain_point(part: Part) -> dict[Node, float]:
    return {variable: float(own.plain()[0]) for variable, own in part.domain(part.change).items()}

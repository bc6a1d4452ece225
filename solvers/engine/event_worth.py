"""By how many notionals one jump, default or other event can move each claim of the martingale check.

An event multiplies the deflator by exp(-phi), where phi is its price of risk, and may also move the claim itself.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.integrate import cumulative_trapezoid

from hbeta.arrays import Array
from solvers.engine.simulation import Simulation
from solvers.engine.trial_states import trial_states
from solvers.equation.system import Driver
from solvers.flows.fields import Field
from solvers.flows.state import State
from solvers.formulas.algebra import vanishes

#: An event too rare to be met leaves no trace in the standard error, but up to this many may have been due.
UNMET_EVENTS = 12
#: The marks at which the price of an event without a law of its own is read: shares of a pool that are lost.
_SHARES = np.linspace(0.001, 1, 9)

#: A claim's size just after a jump, in notionals and before the deflator's own jump, by state, time and mark.
_Size = Callable[[State, float, float], Array]


class EventWorth:
    """The worth is 0 for a claim that no event moves, and otherwise at least 1. `last_date` is the longest bond's."""

    def __init__(self, simulation: Simulation, last_date: float) -> None:
        self._simulation = simulation
        self._system = simulation.plan.system
        self._last_date = last_date
        self._jumps = [driver for driver in self._system.drivers if driver.law is not None]

    def of_bonds(self) -> float:
        """For the model's own claims, which pay at most their notional."""
        if self._system.streams.keys() <= self._system.streams_of_variables:
            return 0.0
        of_jumps = [self._of_jump(driver, partial(self._dearest_bond, driver)) for driver in self._jumps]
        return max([self._of_other_events, *of_jumps])

    def of_variable(self, name: str) -> float:
        """For a traded variable, which an event moves by its own jump or through the deflator."""
        system = self._system
        fields = [term.field for driver in self._jumps for term in driver.terms if term.variable == name]
        moved = system.unpaid or not all(vanishes(field.tree) for field in (*fields, *system.jump_prices))
        if not (moved and system.streams):
            return 0.0
        of_jumps = [self._of_jump(driver, partial(_variable_after, driver, name)) for driver in self._jumps]
        return max([self._of_other_events, *of_jumps])

    @cached_property
    def _trials(self) -> list[tuple[float, State]]:
        system = self._system
        traded = {name for name, start in system.layout.variables.items() if start.traded}
        terms = [term.field for driver in self._jumps for term in driver.terms if term.variable in traded]
        # A size that reads the curves is read at the start, since rates move a bond's jump too little to matter here.
        sizes = [field for driver in self._jumps for field in driver.fields if field.steady]
        return trial_states(self._simulation, [*system.jump_prices, *terms, *sizes])

    @cached_property
    def _of_other_events(self) -> float:
        """Of defaults, migrations and losses, which only the deflator can make worth more than one notional."""
        of_jumps = [driver.mark_price for driver in self._jumps]
        worths = [1.0]
        with np.errstate(all="ignore"):
            for price in (price for price in self._system.jump_prices if price not in of_jumps):
                marks = _SHARES if "z" in price.tree.names else _SHARES[:1]
                worths += [_mean(_deflator_jump(price, state, t, z)) for t, state in self._trials for z in marks]
        return max(worths)

    def _of_jump(self, driver: Driver, size: _Size) -> float:
        """The mean worth of the dearest jumps that the run may have missed, at the time when that is highest."""
        assert driver.marks
        rule = driver.marks()
        chances = len(driver.dates) or self._system.horizon
        due = rule.weights * chances * self._simulation.plan.paths
        if not due.sum() > 0:
            return 1.0
        # If fewer are due in all, the marks keep their shares of the full number.
        due = due * max(UNMET_EVENTS / due.sum(), 1)
        highest = 1.0
        for t, state in self._trials:
            with np.errstate(all="ignore"):
                after = (size(state, t, z) * _deflator_jump(driver.mark_price, state, t, z) for z in rule.points)
                worths = np.array([_mean(values) for values in after])
            order = np.argsort(-worths)
            missed = np.diff(np.minimum(np.cumsum(due[order]), UNMET_EVENTS), prepend=0)
            highest = max(highest, float(missed @ worths[order]) / UNMET_EVENTS)
        return highest

    def _dearest_bond(self, driver: Driver, state: State, t: float, z: float) -> Array:
        """It passes 1 only if the jump takes the curves far below zero."""
        start = self._system.start()
        nodes = self._system.layout.axis.nodes
        reached = max(int(np.searchsorted(nodes, self._last_date)) + 1, 2)
        dearest = 1.0
        for field in driver.fields:
            curves = (start.curves[field.scope.rows] + field.at(t)(start, None, z))[:, :reached, 0]
            dearest = max(dearest, np.exp(-cumulative_trapezoid(curves, nodes[:reached]).min()))
        return np.full(state.paths, dearest)


def _variable_after(driver: Driver, name: str, state: State, t: float, z: float) -> Array:
    jumps = (np.abs(term.field.number(state, t, z)) / term.scale for term in driver.terms if term.variable == name)
    return sum(jumps, np.ones(state.paths))


def _deflator_jump(price: Field | None, state: State, t: float, z: float) -> Array:
    return np.ones(state.paths) if price is None else np.exp(-price.number(state, t, z))


def _mean(values: Array) -> float:
    """Over the paths. A formula may be undefined at a trial mark that cannot occur, which then counts for nothing."""
    return float(np.nan_to_num(values, posinf=1e100).mean())

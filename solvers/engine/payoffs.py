"""The least that is done with a batch of paths: its estimates are read, and a blow-up is caught."""

from collections.abc import Mapping

import numpy as np

from hbeta.arrays import Array
from solvers.engine.blow_up import ExplodedError, size_limit
from solvers.engine.errors import RunError
from solvers.engine.plan import Plan
from solvers.engine.reads import payoff
from solvers.equation.view import View
from solvers.flows.state import State
from solvers.noise.noise import Noise


class Payoffs:
    """`values` is (legs, paths). A mirrored path makes two runs, whose values are averaged."""

    def __init__(self, plan: Plan, noise: Noise) -> None:
        self._system, self._schedule, self._runs = plan.system, plan.schedule, len(plan.programs)
        self._noise, self._count, self._limit = noise, noise.count, size_limit(plan.system) ** 2
        self.values = np.zeros((plan.schedule.count, noise.size))
        #: Where to copy the state, by the number of moves that it has made.
        self.kept: Mapping[int, Array] = {}
        #: In the order of the plan's programs.
        self.fixed_by_run: list[dict[str, Array]] = []
        #: A path's minimum is found exactly only where it lies under this.
        self._ceiling = np.full(noise.size, -np.inf)

    def begin(self, run: int) -> None:
        self._run = run
        self.fixed: dict[str, Array] = {}
        self.fixed_by_run.insert(0, self.fixed)

    def moved(self, moves: int, state: State) -> None:
        """At the start, and after each move, with the number that have been made."""

    def monitor(self, time: float, state: State) -> None:
        """After every step."""
        self._minima(state)

    def _minima(self, state: State) -> tuple[Array, float]:
        """Each path's, and the least of them."""
        lowest, least, largest = self._system.tracked.extremes(state, self._ceiling, self._count)
        if not largest < self._limit:
            raise ExplodedError
        return lowest, least

    def observe(self, time: float, state: State) -> View:
        """At each time at which something is paid or saved."""
        if not np.isfinite(state.data[state.layout.nodes :, : self._count].sum()):
            raise ExplodedError
        view = self._system.view(self._system.tracked, state, time, self._noise)
        for fixing in self._schedule.fixings.get(time, ()):
            self.fixed[fixing.word] = payoff(fixing, view, self.fixed).copy()
        for payment in self._schedule.payments.get(time, ()):
            values = self.values[payment.leg]
            values += (paid := payoff(payment, view, self.fixed) / self._runs)
            if payment.plain is not None:
                self.values[payment.plain] += paid
            if len(bad := np.flatnonzero(~np.isfinite(values[: self._count]))):
                raise RunError(
                    f"The estimate {payment.name!r} is {values[bad[0]]} at t = {time:g} on {len(bad):,} of "
                    f"{self._count:,} paths in a batch, the first being path {self._noise.first + bad[0]:,}. Its "
                    "formula divides by zero or takes the log or root of a negative number; guard it with max() or "
                    "where()."
                )
        return view

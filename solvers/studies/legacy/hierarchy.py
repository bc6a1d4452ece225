"""Levels on common paths, in the form that the frozen error control knows."""

import dataclasses
from functools import cached_property

from hbeta.arrays import Array
from solvers.engine.diagnostics import reach_warnings
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.equation.model import Model
from solvers.studies.batches import Paths
from solvers.studies.errors import levels


class Hierarchy:
    """Level 0 is `base`; `add` appends more."""

    def __init__(self, base: Plan, *others: Plan) -> None:
        self.base, self.grid, self.levels = base, base.schedule.grid, [base, *others]
        self._settings = dataclasses.replace(base.settings, paths=base.paths, increments=None, focus=None)
        self._running: levels.Hierarchy | None = None

    @cached_property
    def warnings(self) -> list[str]:
        return [*self.base.system.warnings, *reach_warnings(self.base, saves=False)]

    def add(self, model: Model, grid: Array) -> None:
        self.levels.append(Plan(model, dataclasses.replace(self._settings, steps=grid)))

    def run(self, how: Execution, own: Paths | None = None) -> None:
        """Asked for more of its `own` paths than last time, it runs only those that are new."""
        if not (self._running and own and own.most):
            self._running = levels.Hierarchy(self.levels, own)
        self.values = self._running.run(how, own.count if own else None)
        self.legs, self.gaps = self._running.legs, self._running.gaps

"""A model with its inputs at some values."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any

from hbeta import Space
from hbeta.arrays import Array
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.equation.model import Model


class Point:
    """Its estimates are those to be differentiated. It travels to a cluster without its plan."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings

    def __reduce__(self) -> tuple[Any, ...]:
        return Point, (self.model, self.settings)

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.model, self.settings)

    def on(self, space: Space | None = None, grid: Array | None = None) -> Point:
        settings = self.settings if grid is None else dataclasses.replace(self.settings, steps=grid)
        return Point(self.model if space is None else self.model.on(space), settings)

    def with_parameters(self, given: dict[str, Any]) -> Point:
        """A case is read again where it uses them outside its formulas, as in a strike or a law."""
        read = self.model._read_with(given) if self.model._read_with else None
        if read is None:
            return Point(self.model._with_parameters(given), self.settings)
        model, changed = read
        estimates = [
            next((new._like(own) for old, new in changed if old == own), own) for own in self.settings.estimates
        ]
        model = model._afresh().on(self.model.space)
        model._struck_on = self.model._struck_on
        return Point(model, dataclasses.replace(self.settings, estimates=estimates))

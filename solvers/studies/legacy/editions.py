"""The settings and the model under which checkpoints of formats 1 and 2 were begun."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from hbeta.arrays import Array
from solvers.engine.settings import DEFAULT_SAVES, Settings, nearest
from solvers.equation.model import Model
from solvers.equation.system import System


@dataclass(frozen=True)
class Format2Settings(Settings):
    """They save at even times, and keep further from the mesh's end. Give them `reduce_variance=False`."""

    def saved(self, grid: Array, around_events: Array) -> Array:
        if self.save is not None:
            return super().saved(grid, around_events)
        return np.unique(nearest(grid, np.linspace(0, self.horizon, DEFAULT_SAVES + 1)))

    def cells_of_margin(self, system: System) -> float:
        return 1.5


@dataclass(frozen=True)
class Format1Settings(Format2Settings):
    @property
    def checks_priced_dates(self) -> bool:
        return False


def format_of(settings: Settings) -> int:
    return 1 if isinstance(settings, Format1Settings) else 2 if isinstance(settings, Format2Settings) else 3


def as_in_format_1(model: Model) -> Model:
    """Return the model as format 1 solved it: with today's curve projected, and blind to breaks."""
    read = model._origin.read_with_keys
    # Its quotes were fitted on the run's own mesh, if it is still on that of its case.
    if read and read({}).describe() == model.describe():
        model = read({"space.initial": "projected"})
    kind: Any = type(model)

    class InFormat1(kind):  # type: ignore[misc]
        def discount(self, maturities: Array) -> Array:
            return np.asarray(np.exp(-self.curve.integral(maturities, self.space.eta and self.space.eta.end)))

        def describe(self) -> dict[str, Any]:
            described: dict[str, Any] = super().describe()
            del described["space"]["initial"]
            return described

        def _blank(self, *arguments: Any, **keywords: Any) -> System:
            system: System = super()._blank(*arguments, **keywords)
            system.survey = None
            return system

        def _carrying(self, initial: str) -> Model:
            """The martingale check takes today's prices from the model as it is now."""
            return _as_a(kind, super()._carrying(initial))

    return _as_a(InFormat1, model._carrying("projected"))


def _as_a(kind: type, model: Model) -> Model:
    other: Any = object.__new__(kind)
    vars(other).update(vars(model))
    return cast(Model, other)

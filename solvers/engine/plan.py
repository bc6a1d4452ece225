"""A model and its settings, made into lists of moves."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.conditions.guard import keep_positive
from solvers.engine.memory import require_memory
from solvers.engine.names import require_free_names
from solvers.engine.program import Program
from solvers.engine.reads import Read, reads_of
from solvers.engine.schedule import Schedule
from solvers.engine.schemes import scheme_of
from solvers.engine.settings import Settings
from solvers.engine.stability import stability_warnings
from solvers.engine.starts import Starts
from solvers.engine.traded import require_deflator
from solvers.equation.model import Model
from solvers.flows.flow import Action

_MOST_REVERSIONS = 20_000


class Plan:
    """All that is known before a random number is drawn. `lowest` is the minimum of a shared initial state."""

    def __init__(self, model: Model, settings: Settings) -> None:
        if settings.initial is not None:
            settings = dataclasses.replace(settings, initial=Starts.of(settings.initial, model))
        self.model, self.settings = model, settings
        require_memory(model._unknowns())
        self.system = system = model.system(settings.horizon)
        if settings.initial is not None:
            system.starts = settings.initial.on(model.space, len(system.tracked.labels))
        if not settings.reduce_variance:
            system.drop_bridges()
        if settings.shared_streams is not None:
            system.streams = dict(settings.shared_streams)
        require_free_names(system)
        require_deflator(system)
        system.warnings += stability_warnings(system.layout.axis)
        self.scheme = scheme_of(settings.scheme)
        self.schedule = Schedule(model, system, settings)
        self.given = settings.given(system)
        self.paths = settings.path_count(system)
        self.keep = settings.kept(self.paths)
        system.require_finite(1e-9 * self.schedule.grid[1])
        self._limiter: Action | None = None
        self._floor: int | None = None
        if self.scheme.method == "positive":
            self._limiter, self._floor = keep_positive(system)
        self.lowest = float(system.tracked.minimum(system.start())[0]) if system.starts is None else np.inf
        if system.reversion * system.horizon > _MOST_REVERSIONS:
            raise InputError(
                f"A drift acts at a rate of {system.reversion:.3g} a year, which would take over {_MOST_REVERSIONS:,} "
                "steps to follow. Check its units, or put the level to which it reverts in its place."
            )
        if system.reversion * (longest := np.diff(self.schedule.grid).max()) > 1.5:
            system.warnings.append(
                f"A drift acts at a rate of {system.reversion:.3g} a year, which steps of {longest:.3g} cannot follow, "
                f"and which halving them may not show. Take {system.reversion * system.horizon:,.0f} steps or more, or "
                "leave steps out."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's worker makes its own tables and kernels."""
        return Plan, (self.model, self.settings)

    @property
    def work(self) -> int:
        """Of one path: its steps times the rows of its state."""
        return (len(self.schedule.grid) - 1) * self.system.layout.rows

    @cached_property
    def programs(self) -> list[Program]:
        """One for each run of a path."""
        system, schedule = self.system, self.schedule
        return [
            Program(system, self.scheme, stages, schedule.grid, schedule.observed, self._limiter, self._floor)
            for stages in self.scheme.stages(system.transport, system.flows)
        ]

    @cached_property
    def reads(self) -> list[Read]:
        """Tries every formula on the initial state, which also finds bad ones before the run starts."""
        return reads_of(self.schedule, self.system.view_of_start)

    @cached_property
    def times(self) -> Array:
        """Every time at which the noise is read."""
        return distinct(np.array([time for program in self.programs for time in program.times]))


def distinct(times: Array) -> Array:
    """Sorted, without those that differ by rounding alone."""
    times = np.unique(times)
    return np.asarray(times[np.diff(times, prepend=-np.inf) > 1e-11 * times[-1]])

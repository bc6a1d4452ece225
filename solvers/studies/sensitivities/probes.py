"""The points and sweeps at which derivatives are taken, each made once so that sensitivities share them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from solvers.engine.execute import Execution
from solvers.engine.request import digest_of
from solvers.equation.future import Regressed
from solvers.studies.exercise.fitting import ONE_FIT, Ensemble
from solvers.studies.sensitivities.inputs import Inputs
from solvers.studies.sensitivities.points import Point
from solvers.studies.sensitivities.sweeps import Sweep


class Bump(NamedTuple):
    """A move of some inputs, `by` one number for each."""

    inputs: Inputs
    by: tuple[float, ...]


class Probes:
    """All are made from the `base`, on whose mesh and steps regressions are fitted. `paths` are those of the run.

    A checkpoint knows the regressions of a bumped point by the `names` of its inputs.
    """

    def __init__(self, base: Point, paths: int, how: Execution, names: Mapping[Inputs, str]) -> None:
        self.paths = paths
        self._base = base
        self._how = how
        self._names = names
        #: The names of the estimates that need regressions.
        self.regressed = {name for name, quantity in base.estimates.items() if isinstance(quantity, Regressed)}
        self._on_level = cache(self._make_on_level)
        self._bumped = cache(self._make_bumped)
        self.sweep = cache(self._make_sweep)

    def point(self, level: Point, targets: tuple[str, ...], ensemble: Ensemble, bump: Bump | None = None) -> Point:
        """Return a point that prices the targets, on the mesh and steps of the `level`, with its fits made anew."""
        if bump and not any(bump.by):
            bump = None
        if self.regressed.intersection(targets):
            return self._on_level(level, self._bumped(targets, ensemble, bump))
        if bump is None:
            return level
        # Estimates that need no fit cost little beside the paths, so they all share one point.
        plain = tuple(name for name in self._base.estimates if name not in self.regressed)
        return self._on_level(level, self._bumped(plain, ONE_FIT, bump))

    def _make_bumped(self, targets: tuple[str, ...], ensemble: Ensemble, bump: Bump | None) -> Point:
        model = bump.inputs.moved(self._base.model, np.array(bump.by)) if bump else self._base.model
        label = f"for {self._names[bump.inputs]} moved by {digest_of(bump.by)}" if bump else "for sensitivities"
        return self._base.only(targets).refitted(model, ensemble, self._how, label)

    def _make_on_level(self, level: Point, point: Point) -> Point:
        if level is self._base:
            return point
        same_mesh = level.model.space is self._base.model.space
        return point.on(None if same_mesh else level.model.space, level.settings.boundaries())

    def _make_sweep(self, point: Point, targets: tuple[str, ...], families: tuple[Inputs, ...]) -> Sweep:
        return Sweep(point, targets, families, self.paths)

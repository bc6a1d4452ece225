"""How each derivative is taken: by the adjoint, or by differences with a step that is chosen for its error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.engine.errors import RunError
from solvers.engine.tally import Moments, jackknife
from solvers.studies.exercise.fitting import with_regressions
from solvers.studies.sensitivities.inputs import Inputs
from solvers.studies.sensitivities.points import Point
from solvers.studies.sensitivities.sums import Part, Rung
from solvers.studies.sensitivities.sweeps import Sweep

#: By the order of the derivative and whether it is central: each point's multiple of the step, and its weight.
#: All are of second order.
_STENCILS = {
    (1, True): {-1: -0.5, 1: 0.5},
    (1, False): {0: -1.5, 1: 2.0, 2: -0.5},
    (2, True): {-1: 1.0, 0: -2.0, 1: 1.0},
    (2, False): {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0},
}
_FIRST_STEP, _MOST_PILOTS = 0.25, 6


class Probes:
    """Makes each point and sweep once, so that sensitivities share them."""

    def __init__(self, paths: int) -> None:
        self.paths = paths
        self.point, self.sweep = cache(self._point), cache(self._sweep)

    def _point(self, level: Point, inputs: Inputs, by: tuple[float, ...], refits: bool) -> Point:
        point = inputs.moved(level, np.array(by)) if any(by) else level
        return Point(point.model, with_regressions(point.model, point.settings, None, again=True)) if refits else point

    def _sweep(self, point: Point, targets: tuple[str, ...], families: tuple[Inputs, ...]) -> Sweep:
        return Sweep(point, targets, families, self.paths)


@dataclass(frozen=True)
class Adjoint:
    """In one sweep with all these `targets` and `families`."""

    target: str
    inputs: Inputs
    targets: tuple[str, ...]
    families: tuple[Inputs, ...]

    def rungs(self, probes: Probes, level: Point) -> list[Rung]:
        sweep = probes.sweep(level, self.targets, self.families)
        row, first = self.targets.index(self.target), sweep.column(self.inputs)
        return [[Part(1.0, sweep, (row, first + k))] for k in range(len(self.inputs.units))]


@dataclass(frozen=True)
class Differences:
    """Of the target's values or, for a second derivative, `of_adjoint`. `step` is a share of the inputs' units.

    `bias` is the step's error for a move of all inputs by their units.
    """

    target: str
    inputs: Inputs
    order: int
    of_adjoint: bool = False
    step: float = _FIRST_STEP
    central: bool = True
    bias: float = 0.0

    def _rung(self, probes: Probes, level: Point, direction: Array, length: float) -> Rung:
        """Along a direction, whose own unit is `length` times it."""
        order, rung = self.order - self.of_adjoint, []
        refits = any(own._refits(self.order) for own in level.settings.estimates if own.name == self.target)
        for multiple, weight in _STENCILS[order, self.central].items():
            point = probes.point(level, self.inputs, tuple((multiple * self.step * direction).tolist()), refits)
            weight /= (self.step * length) ** order
            if self.of_adjoint:
                sweep = probes.sweep(point, (self.target,), (self.inputs,))
                rung.append(Part(weight, sweep, (0, sweep.column(self.inputs))))
            else:
                rung.append(Part(weight, point, (point.plan.schedule.legs[self.target][0],)))
        return rung

    def rungs(self, probes: Probes, level: Point) -> list[Rung]:
        units = self.inputs.units
        return [self._rung(probes, level, direction, unit) for direction, unit in zip(np.diag(units), units.tolist())]

    def jointly(self, probes: Probes, level: Point) -> Rung:
        """With all inputs moved at once, and per unit."""
        scale = float(self.inputs.units[0]) if self.of_adjoint else 1.0
        return [part._replace(weight=part.weight * scale) for part in self._rung(probes, level, self.inputs.units, 1)]

    def biases(self, means: Array) -> Array:
        """The step's error in each rung, taken to be the same share of all."""
        units = np.abs(self.inputs.units) ** self.order
        if len(units) == 1:
            return np.asarray(self.bias / units)
        return np.asarray(self.bias * np.abs(means) / (np.abs(means) @ units or 1))


def with_a_step(
    method: Differences, probes: Probes, level: Point, pilot: Callable[[Sequence[Rung]], Moments]
) -> Differences:
    """The largest step whose error is under half the standard error that the run will have.

    It starts large, since a step at which no event of the pilot changes would look exact, and be wrong.
    """
    step, failure = _FIRST_STEP, None
    for left in reversed(range(_MOST_PILOTS)):
        sides = [(step, True)] if step <= method.inputs.room else []
        for signed, central in (*sides, (step, False), (-step, False)):
            wide, narrow = (replace(method, step=own, central=central) for own in (signed, signed / 2))
            try:
                found = pilot([own.jointly(probes, level) for own in (wide, narrow)])
            except (InputError, RunError) as error:
                failure = failure or error
                continue
            samples, share = found.left_out(), min(found.counts.sum() / probes.paths, 1)
            gap, noise = abs(found.mean[0] - found.mean[1]), np.nan_to_num(jackknife(samples[0] - samples[1]))
            allowed = max(np.nan_to_num(jackknife(samples[1])) * np.sqrt(share) / 2, 1e-4 * abs(found.mean[1]), 1e-12)
            # The error falls like the square of the step, and the noise grows like its root.
            shrink = min(3 * allowed / max(gap + noise, 1e-300), 1) ** 0.45
            if shrink >= 1 / 8 or not left:
                shrink = 2 ** (np.floor(2 * np.log2(max(shrink, 1 / 8))) / 2)
                return replace(narrow, step=float(narrow.step * shrink), bias=float(gap / 3 * shrink**2))
            break
        step /= 8
    raise InputError(
        f"no difference can be taken, since the model fails on either side of its present value: {failure}"
    )

"""How each derivative is taken: by the adjoint, or by differences."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array
from solvers.equation.estimate import Quantity
from solvers.equation.exercise import Exercisable
from solvers.studies.exercise.fitting import ONE_FIT, Ensemble
from solvers.studies.sensitivities.inputs import Inputs
from solvers.studies.sensitivities.points import Point
from solvers.studies.sensitivities.probes import Bump, Probes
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
#: The adjoint holds each path's date of exercise, so an error in the rule enters it to first order. Each scramble
#: therefore has a rule of its own.
RULES_OF_THE_ADJOINT = Ensemble(fits=32, share=1 / 4)
#: Differences fit again at every point, so they make do with fewer.
_FITS_OF_DIFFERENCES = Ensemble(fits=16, share=1 / 8)


def ensemble_of_differences(target: Quantity, order: int) -> Ensemble:
    """Return the fits that a difference needs at each point for its standard error to include theirs.

    A price is at its best under the best rule of exercise, so an error in the rule hardly moves it or its slope.
    """
    rule_matters = order == 2 and isinstance(target, Exercisable)
    return _FITS_OF_DIFFERENCES if rule_matters or target._moves_with_its_fits else ONE_FIT


@dataclass(frozen=True)
class Adjoint:
    """In one sweep with all these `targets` and `families`, and with the `basis` if a gradient in H_beta is wanted."""

    target: str
    inputs: Inputs
    targets: tuple[str, ...]
    families: tuple[Inputs, ...]
    basis: Inputs | None = None

    def sweep(self, probes: Probes, level: Point) -> Sweep:
        families = (*self.families, self.basis) if self.basis else self.families
        return probes.sweep(probes.point(level, self.targets, RULES_OF_THE_ADJOINT), self.targets, families)

    def rungs(self, probes: Probes, level: Point) -> list[Rung]:
        sweep = self.sweep(probes, level)
        row, first = self.targets.index(self.target), sweep.column(self.inputs)
        return [[Part(1.0, sweep, (row, first + k))] for k in range(len(self.inputs.units))]


@dataclass(frozen=True)
class Differences:
    """Of the target's values or, for a second derivative, `of_adjoint`. `step` is a share of the inputs' units.

    Each bumped point has its regressions fitted anew, as an `ensemble`. `bias` is an upper estimate of the step's
    error, for a move of all inputs by their units. It is a guess unless the step is `confirmed`.
    """

    target: str
    inputs: Inputs
    order: int
    of_adjoint: bool = False
    ensemble: Ensemble = ONE_FIT
    step: float = 0.0
    central: bool = True
    bias: float = 0.0
    confirmed: bool = False

    def _rung(self, probes: Probes, level: Point, direction: Array, length: float, order: int) -> Rung:
        """A difference of this order along a direction, whose own unit is `length` times it."""
        rung = []
        for multiple, weight in _STENCILS[order, self.central].items():
            bump = Bump(self.inputs, tuple((multiple * self.step * direction).tolist()))
            point = probes.point(level, (self.target,), self.ensemble, bump)
            weight /= (self.step * length) ** order
            if self.of_adjoint:
                sweep = probes.sweep(point, (self.target,), (self.inputs,))
                rung.append(Part(weight, sweep, (0, sweep.column(self.inputs))))
            else:
                rung.append(Part(weight, point, (point.plan.schedule.legs[self.target][0],)))
        return rung

    @property
    def stencil_order(self) -> int:
        """How often it differences, which is once less if the adjoint gives the first derivative."""
        return self.order - self.of_adjoint

    def rungs(self, probes: Probes, level: Point) -> list[Rung]:
        units = self.inputs.units
        pairs = zip(np.diag(units), units.tolist())
        return [self._rung(probes, level, direction, unit, self.stencil_order) for direction, unit in pairs]

    def jointly(self, probes: Probes, level: Point, order: int) -> Rung:
        """A difference of this order with all inputs moved at once, and per such move by about their units."""
        scale = float(self.inputs.units[0]) if self.of_adjoint else 1.0
        rung = self._rung(probes, level, self.inputs.uneven_shares * self.inputs.units, 1, order)
        return [part._replace(weight=part.weight * scale) for part in rung]

    def biases(self, means: Array) -> Array:
        """The step's error in each rung, taken to be the same share of all."""
        units = np.abs(self.inputs.units) ** self.order
        if len(units) == 1:
            return np.asarray(self.bias / units)
        return np.asarray(self.bias * np.abs(means) / (np.abs(means) @ units or 1))

"""One backward sweep for many inputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.adjoint.steps import NoAdjointError
from solvers.engine import slopes
from solvers.engine.backward import gradients, room_for_states
from solvers.engine.plan import Plan
from solvers.engine.program import Move
from solvers.engine.schedule import Fixing, Legs, Payment
from solvers.engine.slopes import Slopes
from solvers.engine.tracing import Tracing
from solvers.flows.today import Carried
from solvers.noise.noise import Noise
from solvers.studies.sensitivities.inputs import Curve, Inputs, Parameter, irregular
from solvers.studies.sensitivities.points import Point, with_parameters


def _generic(point: Point, parameters: Sequence[Parameter]) -> Point:
    """Moved in the eleventh digit. A parameter that is 0, 1 or equal to another drops out of a formula's form."""
    given, count = point.model._given_parameters, 0
    for parameter in parameters:
        shares = 1 + irregular(count + len(parameter.values))[count:]
        given, count = parameter.added(given, 1e-4 * shares * parameter.tiny), count + len(shares)
    return point.holding_fits(with_parameters(point.model, given)) if parameters else point


def tracing_of(point: Point, targets: Sequence[str]) -> Tracing:
    return Tracing(point.plan, point.model, point.plan.system, Legs(point.model, point.settings), targets)


class Sweep:
    """Its sums are (targets, inputs, lanes). `moved` has a point for each value of each parameter.

    Those are made at once, since a case's files may be out of a worker's reach.
    """

    def __init__(self, point: Point, targets: Sequence[str], families: Sequence[Inputs], paths: int) -> None:
        self.targets, self._families, self._paths = list(targets), list(families), paths
        self.point = _generic(point, [family for family in families if isinstance(family, Parameter)])
        self._moved = [self._nudged(family) if isinstance(family, Parameter) else [] for family in families]

    def _nudged(self, family: Inputs) -> list[Point]:
        """Only their formulas are read. Each path keeps the date of exercise that it has at the sweep's own point."""
        return [self.point.holding_fits(family.moved(self.point.model, by)) for by in np.diag(family.tiny)]

    def __getstate__(self) -> dict[str, Any]:
        return {name: kept for name, kept in vars(self).items() if name != "_ready"}

    def _blocks(self, tracing: Tracing, family: Inputs, moved: list[Point]) -> list[tuple[int, Slopes]]:
        point, space = self.point, self.point.model.space
        if not isinstance(family, Curve) or self._terms_read_the_curve:
            pairs = zip(moved or self._nudged(family), family.tiny.tolist())
            return [(1, self._between(tracing, *pair)) for pair in pairs]
        found = []
        for count, shift in family.carried(point.model):
            today = Carried(shift, space.maturity, space.eta, None)
            today.tabulate_at(np.append(grid := point.plan.schedule.grid, grid[:-1] + np.diff(grid) / 2))
            found.append((count, slopes.along(tracing, today, count)))
        return found

    @cached_property
    def _terms_read_the_curve(self) -> bool:
        """Whether any payment or kept value is built from today's curve, as it is through a projection's spread."""
        model = self.point.model
        # Uneven, since a term that reads a slope would not notice a parallel shift.
        shift = model.space.function(1e-4 * (1 + irregular(model.space.size)))
        shifted = self.point.holding_fits(model._with_curve(model.curve + shift))
        ours, theirs = (Legs(point.model, point.settings) for point in (self.point, shifted))
        return self._formulas(ours) != self._formulas(theirs)

    def _formulas(self, legs: Legs) -> list[tuple[float, Payment | Fixing]]:
        dated: list[tuple[float, Payment | Fixing]] = [*legs.dated, *legs.fixed]
        return [(date, due) for date, due in dated if due.name in self.targets]

    def _between(self, tracing: Tracing, moved: Point, step: float) -> Slopes:
        try:
            system, legs = moved.model.system(moved.settings.horizon), Legs(moved.model, moved.settings)
            return slopes.between(tracing, Tracing(self.point.plan, moved.model, system, legs, self.targets), step)
        except InputError:
            raise NoAdjointError("the model is not defined just beside it") from None

    @cached_property
    def _ready(self) -> tuple[Tracing, list[int | str], int]:
        """For each family its first column, or why it has none."""
        tracing, count = tracing_of(self.point, self.targets), 0
        blocks: list[tuple[int, Slopes]] = []
        firsts: list[int | str] = []
        for family, moved in zip(self._families, self._moved):
            try:
                blocks += self._blocks(tracing, family, moved)
            except NoAdjointError as error:
                firsts.append(str(error))
            else:
                firsts.append(count)
                count += len(family.units)
        slopes.make_ready(self.point.plan, tracing, blocks, self._paths)
        return tracing, firsts, count

    def prepare(self) -> None:
        """Before threads share it."""
        _ = self._ready

    def column(self, family: Inputs) -> int:
        first = self._ready[1][self._families.index(family)]
        if isinstance(first, str):
            raise NoAdjointError(first)
        return first

    def follows(self, plan: Plan) -> bool:
        """Whether that plan, of the same model before its eleventh digits moved, makes the same moves."""

        def moves(own: Plan) -> list[Any]:
            steps = (step for program in own.programs for step in program.steps if isinstance(step, Move))
            return [(step.flow.name, step.flow.additive, step.span) for step in steps]

        return moves(plan) == moves(self.point.plan)

    def room(self, noise: Noise) -> dict[int, Array]:
        return room_for_states(self._ready[0], noise)

    def sums(self, noise: Noise, states: Mapping[int, Array]) -> Array:
        tracing, _, count = self._ready
        return gradients(self.point.plan.system, tracing, noise, len(self.targets), count, states)

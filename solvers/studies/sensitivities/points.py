"""A model with its inputs at some values, and the estimates that are built from them."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

from hbeta import Space
from hbeta.arrays import Array
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.equation.estimate import Quantity
from solvers.equation.model import Model, input_files, with_origin
from solvers.equation.written import with_numbers
from solvers.studies.exercise.fitting import Ensemble, refitted


def with_parameters(model: Model, given: dict[str, Any]) -> Model:
    """Return the model under other parameters. Its case is read again if it uses them outside formulas, as in a law."""
    read = read_again(model, given)
    if read is None:
        return model._with_parameters(given)
    # The case's text does not name its own file.
    read = with_origin(read, files=input_files(model))
    return read._afresh().on(model.space)._replaced(_struck_on=model._struck_on)


def read_again(model: Model, given: dict[str, Any]) -> Model | None:
    """Return the model of its case under other parameters, or None if only its formulas read them."""
    read = model._origin.read_with_parameters
    return read(given) if read else None


class Point:
    """The settings' estimates are those to be differentiated. It travels to a cluster without its plan.

    The `book` has them together with the trades that they name. A point for another model fills in their terms again,
    and either holds what was fitted here or is fitted anew.
    """

    def __init__(self, model: Model, settings: Settings, book: Sequence[Quantity] | None = None) -> None:
        self.model = model
        self.settings = settings
        self._book = list(settings.estimates) if book is None else book

    def __reduce__(self) -> tuple[Any, ...]:
        return Point, (self.model, self.settings, self._book)

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.model, self.settings)

    @property
    def estimates(self) -> Mapping[str, Quantity]:
        return {quantity.name: quantity for quantity in self.settings.estimates}

    def on(self, space: Space | None = None, grid: Array | None = None) -> Point:
        """Return the same inputs on another mesh or other steps."""
        settings = self.settings if grid is None else dataclasses.replace(self.settings, steps=grid)
        return Point(self.model if space is None else self.model.on(space), settings, self._book)

    def of_plan(self, plan: Plan) -> Point:
        """Return the point of a plan that has the same inputs and estimates."""
        point = Point(plan.model, plan.settings, self._book)
        point.plan = plan
        return point

    def only(self, names: Collection[str]) -> Point:
        """Return the point with these of its estimates alone."""
        estimates = [quantity for quantity in self.settings.estimates if quantity.name in names]
        needed = {*names, *(name for quantity in estimates for name in quantity._needs())}
        book = [quantity for quantity in self._book if quantity.name in needed]
        return Point(self.model, dataclasses.replace(self.settings, estimates=estimates), book)

    def holding_fits(self, model: Model) -> Point:
        """Return the point for another model, with the regressions of this one.

        Their terms are nearly collinear, and cancel only for the inputs on which they were fitted. So this is for a
        model whose inputs differ in far digits alone, or whose regressions will not be evaluated.
        """
        priced = self._priced(model)
        estimates = [priced[name]._holding_fits(earlier, priced, model) for name, earlier in self.estimates.items()]
        return Point(model, dataclasses.replace(self.settings, estimates=estimates), self._book)

    def refitted(self, model: Model, ensemble: Ensemble, how: Execution, label: str) -> Point:
        """Return the point for a model with any inputs. Its regressions are fitted on the same noise at every point."""
        priced = self._priced(model)
        for name, earlier in self.estimates.items():
            priced[name] = priced[name]._with(_controls=earlier._controls)
        settings = dataclasses.replace(self.settings, estimates=list(priced.values()))
        return Point(model, refitted(model, settings, how, ensemble, label), self._book).only(self.estimates)

    def _priced(self, model: Model) -> dict[str, Quantity]:
        return {quantity.name: with_numbers(quantity, model._parameters) for quantity in self._book}

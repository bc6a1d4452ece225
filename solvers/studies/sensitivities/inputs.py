"""What a sensitivity moves: a parameter, a table's values, or today's curve."""

from __future__ import annotations

import copy
import dataclasses
import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hbeta import Function, Space
from hbeta.arrays import Array
from hbeta.errors import InputError, choice
from solvers.engine.schedule import Legs
from solvers.equation.model import Model
from solvers.equation.sensitivity import CURVE, PROJECTION, Sensitivity
from solvers.flows.shifts import Shift, ShiftsOnMesh
from solvers.formulas.knots import Knots
from solvers.formulas.parse import function_of
from solvers.market.fit import FittedCurve
from solvers.market.quotes import Quotes
from solvers.studies.sensitivities.points import Point, read_again, with_parameters

#: A large move of a rate, or of a parameter that is near zero.
_POINT = 0.01
_GOLDEN_RATIO = 0.6180339887


def irregular(count: int) -> Array:
    """Return so many numbers between 0 and 1, all different and in no smooth order."""
    return np.asarray(np.arange(1, count + 1) * _GOLDEN_RATIO % 1)


class Inputs(ABC):
    """`units` are large moves, away from zero, and `room` is the share of them that can be taken the other way.

    A ladder has a rung `at` each input, and says `per` what.
    """

    units: Array
    room = np.inf
    at: Array | None = None
    per = ""

    @abstractmethod
    def moved(self, model: Model, by: Array) -> Model: ...

    @property
    def tiny(self) -> Array:
        """The moves over which a model's tables are differenced."""
        return 1e-5 * self.units

    @property
    def uneven_shares(self) -> Array:
        """About 1 for each input. In a move of all by equal shares, their effects on a slope would cancel."""
        count = len(self.units)
        return 0.5 + irregular(count) if count > 1 else np.ones(1)


class Parameter(Inputs):
    def __init__(self, word: str, model: Model) -> None:
        self.word, given = word, dict(model._parameters)[word]
        if isinstance(given, Knots):
            self.at, self.per = np.array(given.at), f"unit of each value of the table {word}"
        self.values = np.array(given.values if isinstance(given, Knots) else [given])
        self.units = np.where(self.values < 0, -1, 1) * np.maximum(np.abs(self.values), _POINT)
        self.room = float((self.values / self.units).min() / 2)

    @property
    def tiny(self) -> Array:
        """Toward zero, since a bound such as a correlation's lies the other way."""
        signs = np.where(np.abs(self.values) > 1e-6, -np.sign(self.values), np.sign(self.units))
        return np.asarray(1e-7 * signs * np.maximum(np.abs(self.values), 1e-3))

    def moved(self, model: Model, by: Array) -> Model:
        return with_parameters(model, self.added(model._given_parameters, by))

    def added(self, parameters: Mapping[str, Any], by: Array) -> dict[str, Any]:
        """A formula stays one, so that it still follows the parameters that it reads."""

        def plus(given: Any, step: float) -> Any:
            return given if not step else f"({given}) + {step!r}" if isinstance(given, str) else float(given) + step

        given = parameters[self.word]
        if self.at is None:
            return {**parameters, self.word: plus(given, float(by[0]))}
        return {**parameters, self.word: {**given, "values": list(map(plus, given["values"], by.tolist()))}}


class Curve(Inputs):
    """Its shifts are added to today's curve. Credit spreads stay, and so do a projection's own formula or quotes."""

    @abstractmethod
    def shift(self, by: Array, surface: bool) -> Callable[..., Any]: ...

    def moved(self, model: Model, by: Array) -> Model:
        shift = model.space.project(self.shift(by, model.surface))
        return model._with_curve(model.curve + shift)

    def carried(self, model: Model) -> Iterator[tuple[int, Shift]]:
        """In groups, each with its number."""
        across = model.space.eta
        for by in np.eye(len(self.units)):
            trees = model._with_curve(model.space.project(self.shift(by, model.surface)))._sources()
            yield 1, Shift(trees, model.space.maturity.end, (across.start, across.end) if across else None)


class Along(Curve):
    def __init__(self, given: Any, model: Model) -> None:
        words = ("x", "eta") if model.surface else ("x",)
        self._shift = (
            given._given
            if isinstance(given, Function)
            else function_of(given, "along", *words, parameters=model._parameters)
        )
        self._projected = model.space.project(self._shift)
        self.units = np.array([_POINT / (np.abs(self._projected.coefficients).max() or 1)])

    def shift(self, by: Array, surface: bool) -> Callable[..., Any]:
        return (self._projected * float(by[0]))._given


class OnMesh(Curve):
    """Each row of `coefficients` is a shift in the `space`. On a surface it is the same at every level."""

    def __init__(self, space: Space, coefficients: Array, at: Array | None = None, per: str = "") -> None:
        self.space, self.coefficients, self.at, self.per = space, coefficients, at, per
        self.units = _POINT / np.maximum(np.abs(coefficients).max(axis=1), 1)

    def shift(self, by: Array, surface: bool) -> Callable[..., Any]:
        curve = self.space.function(by @ self.coefficients)
        if not surface:
            return curve
        return self._across.function(np.tile(curve.coefficients, 2))

    def on_levels(self, low: float, high: float) -> OnMesh:
        other = copy.copy(self)
        other._across = self.space.replace(eta=[low, high], eta_degree=1)
        return other

    _across: Space

    def carried(self, model: Model) -> Iterator[tuple[int, Shift]]:
        if model.surface:
            yield from super().carried(model)
        else:
            yield len(self.units), ShiftsOnMesh(self.space.maturity, self.coefficients, model.space.maturity.end)


class OfProjection(Inputs):
    """Its quotes, or hat functions on the model's vertices."""

    def __init__(self, model: Model) -> None:
        assert model.projection
        given, vertices = model.projection.curve, model.space.maturity.vertices
        if isinstance(given, Quotes):
            self.at, self.per = given.maturities, f"{_per_quote(given)}, of the projection curve"
        else:
            self.at, self.per = vertices, "unit of each hat function, added to the projection curve"
        self.units, self._hats = np.full(len(self.at), _POINT), Space(vertices, 1, model.space.beta)

    def moved(self, model: Model, by: Array) -> Model:
        projection = model.projection
        assert projection
        if isinstance(given := projection.curve, Quotes):
            moved: Quotes | Function = given._with(given.values + by)
        else:
            moved = model._projected.curve.on(self._hats) + self._hats.function(by)
        return model._with_projection(dataclasses.replace(projection, curve=moved))


def _per_quote(quotes: Quotes) -> str:
    return "unit of each " + (
        "discount factor" if quotes.quote == "discount" else f"{quotes.quote} quote, as a decimal"
    )


def _ladder(model: Model) -> OnMesh:
    fitted = model.curve._given
    if isinstance(fitted, FittedCurve):
        return OnMesh(fitted.space, fitted._by_quote(), fitted.quotes.maturities, _per_quote(fitted.quotes))
    vertices, across = model.space.maturity.vertices, model.space.eta
    per = "unit of each hat function, added to the forward curve" + (" at every level" if across else "")
    hats = OnMesh(Space(vertices, 1, model.space.beta), np.eye(len(vertices)), vertices, per)
    return hats.on_levels(across.start, across.end) if across else hats


def inputs_of(sensitivity: Sensitivity, model: Model) -> Inputs:
    if sensitivity.along is not None:
        return Along(sensitivity.along, model)
    curves = [CURVE, PROJECTION] if model.projection else [CURVE]
    if sensitivity.to in curves and sensitivity.to in model._given_parameters:
        raise InputError(f"{sensitivity.to} is both a curve and a parameter. Rename the parameter.")
    if any(variable.name == sensitivity.to for variable in model._variables):
        raise InputError(f"{sensitivity.to} is a variable. Make its start a parameter, and give that.")
    word = choice(sensitivity.to, "to", [*model._given_parameters, *curves])
    found = Parameter(word, model) if word not in curves else _ladder(model) if word == CURVE else OfProjection(model)
    if found.at is not None and sensitivity.order == 2:
        raise InputError(f"order 2 is along one direction, and {word} has many. Give a number's name, or along.")
    return found


def _words(part: Any) -> Iterator[str]:
    """All that the formulas and the Python functions in a model's parts could read."""
    if isinstance(part, str):
        yield from re.findall(r"\w+", part)
    elif isinstance(part, Mapping):
        yield from (word for key, item in part.items() if key not in _NOT_FORMULAS for word in _words(item))
    elif isinstance(part, list | tuple):
        yield from (word for item in part for word in _words(item))
    elif inspect.isroutine(part):
        yield from inspect.signature(part).parameters
    elif hasattr(part, "__dict__") and not isinstance(part, type):
        yield from _words(vars(part))


_NOT_FORMULAS = ("parameters", "name", "law", "recovery")


class Readers:
    """Finds out whether anything in a run reads a parameter."""

    def __init__(self, point: Point) -> None:
        self._point = point

    @staticmethod
    def _formulas(point: Point) -> Sequence[Any]:
        system, legs = point.model.system(point.settings.horizon), Legs(point.model, point.settings)
        return [[field.tree for field in system.fields], legs.dated, legs.fixed, system.initial.tolist()]

    @cached_property
    def _named(self) -> set[str]:
        return set(_words([self._point.model.parts(), self._point.settings.estimates]))

    def reads(self, parameter: Parameter) -> bool:
        model = self._point.model
        if parameter.word in self._named:
            return True
        given = parameter.added(model._given_parameters, 1e-7 * parameter.units)
        try:
            moved = self._point.holding_fits(with_parameters(model, given))
            before = dict(model._parameters)
            if {word for word, own in moved.model._parameters if own != before[word]} & self._named:
                return True
            return bool(read_again(model, given)) or self._formulas(moved) != self._formulas(self._point)
        except InputError:
            return True

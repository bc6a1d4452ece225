"""What all models share: an initial curve or surface, and the noise that drives it."""

from __future__ import annotations

import copy
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from hbeta import Function, Space
from hbeta.arrays import Array
from hbeta.errors import InputError, brief, real
from solvers.equation.diffusion import Diffusion
from solvers.equation.drivers import Driven
from solvers.equation.fits import Fit
from solvers.equation.jumps import Jumps, ScheduledJumps
from solvers.equation.numeraires import numeraires
from solvers.equation.projection import Projected, Projection
from solvers.equation.system import System
from solvers.equation.tracked import Tracked
from solvers.equation.variables import Variable, starts_of
from solvers.equation.view import View
from solvers.flows.initial import Initial, tree_of
from solvers.flows.state import EXCESS, LIMITED, Layout, State, variable_row
from solvers.flows.survey import Survey
from solvers.flows.today import Carried, Today
from solvers.flows.transport import Transport
from solvers.formulas.parse import describe, parse
from solvers.formulas.tree import Node

Item = TypeVar("Item")
_CHANGED = (
    "The function from which today's curve was projected now gives other values, or fails at other points, so the "
    "projection is used in its place. If it reads a loop's variable, bind that: lambda x, a=a: ..."
)


class Model(Driven, ABC):
    """Today's curve and the noise that drives it. A subclass has a `kind` and a `view`, and gives `system`.

    A model describes the equation alone, and nothing in this package changes one after it is made. How it is solved is
    in a run's settings.
    """

    #: Its name in results and messages.
    kind: ClassVar[str]
    surface: bool = False
    #: The axes that are a discretisation, and not part of the model.
    refinable: tuple[str, ...] = ("maturity", "eta")
    #: Whether its drift is derived, so that it excludes arbitrage.
    _derived = True
    projection: Projection | None = None
    #: The model whose curve sets strikes at the money, where this one is that model with an input moved.
    _struck_on: Model | None = None

    def __init__(
        self,
        curve: Function,
        diffusion: Iterable[Diffusion] = (),
        jumps: Iterable[Jumps] = (),
        scheduled_jumps: Iterable[ScheduledJumps] = (),
        *,
        parameters: Mapping[str, Any] | None = None,
        variables: Iterable[Variable] = (),
        projection: Projection | None = None,
    ) -> None:
        for attribute, example in (("kind", '"equity"'), ("view", "RatesView")):
            if not hasattr(self, attribute):
                raise InputError(f"{type(self).__name__} has no {attribute}. Put {attribute} = {example} in the class.")
        if not isinstance(curve, Function):
            raise InputError(f"curve is {brief(curve)}; give a function of a space, such as space.project(f).")
        if self.surface != (curve.space.eta is not None):
            need = "needs a surface: give the space an eta axis" if self.surface else "needs a curve: drop the eta axis"
            raise InputError(f"The {self.kind} model {need}.")
        self.curve, self._survey, self._initials = curve, Survey(), Survey()
        #: The axis whose levels are saved. Refining a mesh that nobody chose leaves it, so a result's labels stay.
        self._shown = curve.space.eta
        if projection is not None and not isinstance(projection, Projection):
            raise InputError(f"projection is {brief(projection)}; give Projection(curve, period).")
        self.projection = projection
        self.diffusion = listed(diffusion, Diffusion, "diffusion")
        self.jumps = listed(jumps, Jumps, "jumps")
        self.scheduled_jumps = listed(scheduled_jumps, ScheduledJumps, "scheduled_jumps")
        self._declare(parameters, listed(variables, Variable, "variables"))
        for k, factor in enumerate(self.diffusion, 1):
            parse(factor.volatility, self._words, f"diffusion {k} volatility")
        for k, source in enumerate(self.jumps, 1):
            parse(source.size, self._words.plus("z"), f"jumps {k} size")
        self._starts = starts_of(self._variables, self._number_words, self._driver_counts)

    @property
    def space(self) -> Space:
        return self.curve.space

    @property
    def curves(self) -> Sequence[Function]:
        """The initial surface, or all the initial curves."""
        return [self.curve]

    def _sources(self) -> list[Node]:
        """The same as the user gave them."""
        return [tree_of(self.curve._given, self.surface)]

    @property
    def _initial(self) -> Initial:
        given, end, across = self.curve._given, self.space.maturity.end, self.space.eta
        span = (across.start, across.end) if across else None
        # The entry holds the source, so that its id stays its own.
        return self._initials.once((id(given), end, span), lambda: (Initial(self._sources(), end, span), given))[0]

    def _replaced(self, **parts: Any) -> Self:
        """Return a copy with these attributes replaced. Every variant of a model is made so, and none is changed."""
        other = copy.copy(self)
        vars(other).update(parts)
        return other

    def on(self, space: Space) -> Self:
        """The same model in another space."""
        shown = self._shown if "eta" in space._free else space.eta
        return self._replaced(curve=self.curve.on(space), _shown=shown)

    def _with_curve(self, curve: Function) -> Self:
        return self._replaced(curve=curve)

    def _with_projection(self, projection: Projection) -> Self:
        return self._replaced(projection=projection)

    @property
    def _projected(self) -> Projected:
        own, end = self.projection, self.space.maturity.end
        assert own
        return self._initials.once((self._initial, own), lambda: Projected(own, self.discount, end))

    def _with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        other = self._replaced()
        other._declare(parameters, self._variables)
        other._starts = starts_of(self._variables, other._number_words, self._driver_counts)
        return other

    def _afresh(self) -> Self:
        """A copy for one run. Today's curve stays as it was first read; Python coefficients are searched anew."""
        curve = self.curve
        if not curve._true_to_source():
            curve = copy.copy(curve)
            curve._source = None
            curve.warnings = (*getattr(self.curve, "warnings", ()), _CHANGED)  # type: ignore[attr-defined]
        return self._replaced(curve=curve, _survey=Survey())

    def _carrying(self, initial: str) -> Self:
        curve = copy.copy(self.curve)
        curve.space = self.space.replace(initial=initial)
        return self._replaced(curve=curve)

    def _unknowns(self) -> int:
        """In all its curves."""
        return self.space.size * len(self._initial.trees)

    def _fits(self) -> dict[str, Fit]:
        """What an optimiser found of this model."""
        fit = getattr(self.curve, "_fit", None)
        return {"curve": fit} if fit else {}

    def _refitted(self, fits: Mapping[str, Fit]) -> Self:
        """The same, with these in place of some of its `_fits`."""
        curve = self.curve._with_fit(fits["curve"]) if "curve" in fits else self.curve  # type: ignore[attr-defined]
        return self._replaced(curve=curve, _initials=Survey())

    def _fact(self, find: Callable[[System], bool], horizon: float) -> bool:
        """About the form of its equations, which no mesh changes. A parameter can, as when a factor leaves 0."""
        return self._survey.once((find, horizon, self._parameters), lambda: find(self.system(horizon)))

    def discount(self, maturities: Array) -> Array:
        """Today's risk-free bond prices."""
        edge = self.space.eta and self.space.eta.end
        table = self._initial.table(None if edge is None else np.array([edge]))
        integrals = table.integrals(np.ravel(maturities).astype(float))[0].reshape(np.shape(maturities))
        if np.abs(integrals).max() > 300:
            raise InputError(f"The curve reaches {np.abs(self.curve.coefficients).max():g}; give rates as decimals.")
        return np.asarray(np.exp(-integrals))

    def drift(self, u: Function | Sequence[Function], t: float = 0) -> Any:
        """The drift beside transport at the state u, as a function in the space. All else is at its start.

        A model with several curves takes a list of them, or the risk-free one under today's spreads, and gives a list.
        """
        system, state, time = self._at(u, t)
        return self._functions(system, system.drift(state, time).curves)

    def volatility(self, u: Function | Sequence[Function], t: float = 0) -> list[Any]:
        """Each Brownian factor's at the state u, in the form of `drift`."""
        system, state, time = self._at(u, t)
        return [self._functions(system, curves) for curves in system.volatilities(state, time)]

    def _at(self, u: Function | Sequence[Function], t: float) -> tuple[System, State, float]:
        time = real(t, "t", least=0, most=1000)
        system = for_one_run(self)._carrying("projected").system(max(time, 1.0))
        given = np.array([self.space.own(curve).coefficients for curve in listed(u, Function, "u")])
        state, count = system.start(), len(system.tracked.labels)
        if len(given) not in (1, count):
            raise InputError(f"u has {len(given)} curves, and the model has {count}. Give that many.")
        curves = state.curves[system.tracked.rows].reshape(count, -1, state.paths)
        curves[:] = given[..., None] + (curves - curves[0] if len(given) < count else 0)
        return system, state, time

    def _functions(self, system: System, curves: Array) -> Any:
        values = curves[system.tracked.rows, :, 0]
        if not np.isfinite(values).all():
            raise InputError("A coefficient is not finite at this state. Give a state at which its formula is defined.")
        found = [self.space.function(row) for row in values.reshape(len(system.tracked.labels), -1)]
        return found if len(found) > 1 else found[0]

    def _blank(
        self,
        horizon: float,
        layout: Layout,
        view: Callable[..., View],
        riskfree: int | None,
        labels: tuple[str, ...] = ("",),
        numbers: Mapping[str, float] | None = None,
    ) -> System:
        """A system with today's curves and their transport, and no more. The drivers' own numbers join the layout."""
        layout = dataclasses.replace(
            layout, own=tuple(dict.fromkeys((*layout.own, *self._numbers()))), variables=self._starts
        )
        space, curves = self.space, np.zeros((layout.curves, layout.axis.size))
        kind = partial(Carried if space.initial == "exact" else Today, self._initial)
        today = self._survey.once((self._initial, space), lambda: kind(space.maturity, space.eta, riskfree))
        if today.exact:
            curves[: today.count] = today.on_mesh(0.0)
        else:
            curves[: today.count] = np.reshape([curve.coefficients for curve in self.curves], (today.count, -1))
        tracked = Tracked(space, today, labels, self._shown)
        initial = layout.initial(curves, numbers)
        system = System(
            horizon, layout, initial, tracked, view, Transport(today), riskfree, self._survey, self._derived
        )
        system.own_numbers = tuple(map(variable_row, self._starts))
        if self.projection:
            system.notes += self._projected.notes
            system.warnings += self._projected.warnings
        return system

    def curve_system(self, horizon: float, numbers: Mapping[str, float] | None = None) -> System:
        """The curve under the model's drivers, free of arbitrage. Each path also carries `numbers`, which start so."""
        if self.surface:
            raise InputError(f"curve_system is for one curve, and the {self.kind} model has a surface.")
        starts = {name: real(start, f"The number {name!r}") for name, start in (numbers or {}).items()}
        for name in starts:
            if name in (EXCESS, LIMITED, *Model.words.names, *self._starts, "z"):
                raise InputError(f"The number {name!r} has the name of a built-in one. Rename it.")
        system = self._blank(horizon, Layout(self.space.maturity, 1, tuple(starts)), self.view, 0, numbers=starts)
        system.own_numbers += tuple(starts)
        readers = numeraires(0) | {name: itemgetter(name) for name in starts}
        for word in self.words.variables:
            if word not in (*Model.words.variables, *starts):
                raise InputError(f"The model's words have {word!r}, which is not among its numbers. Declare it there.")
        return self.drive(system, system.scope(slice(0, 1), numbers=readers))

    @abstractmethod
    def system(self, horizon: float) -> System:
        """The state, flows and observables, as the engine takes them."""

    def describe(self) -> dict[str, Any]:
        """The model in the words of a case file, but for its initial curve."""
        space = self.space
        axes = {axis.name: axis.vertices.tolist() for axis in (space.maturity, space.eta) if axis}
        sizes = {"beta": space.beta, "beta_prime": space.beta_prime, "degree": space.degree}
        return {
            "model": self.kind,
            "space": {**sizes, **axes, "initial": space.initial},
            **{key: as_data(part) for key, part in self.parts().items() if _given(part)},
        }

    def parts(self) -> dict[str, Any]:
        """What results and reports record of the model, by the name of a table."""
        drivers = {"diffusion": self.diffusion, "jumps": self.jumps, "scheduled_jumps": self.scheduled_jumps}
        inputs = {"parameters": self._given_parameters, "projection": self.projection}
        return {**inputs, **drivers, "variable": self._variables}


def _given(part: Any) -> bool:
    """A zero counts, and an empty table does not."""
    return len(part) > 0 if isinstance(part, Sized) else part is not None


def for_one_run(model: Model) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"model is {brief(model)}; give a model such as RatesModel(curve, diffusion=[...]).")
    return model._afresh()


def input_files(model: Model) -> tuple[Path, ...]:
    """The files that no output may replace: the model's case file, and all that the case names, read or not."""
    return model._origin.files


def with_origin(model: Model, **facts: Any) -> Model:
    """Return the model with these fields of its `Origin` replaced."""
    return model._replaced(_origin=dataclasses.replace(model._origin, **facts))


def listed(items: Iterable[Item] | Item, kind: type[Item], what: str) -> tuple[Item, ...]:
    """One item or several, as a tuple."""
    found = tuple(items) if isinstance(items, Iterable) and not isinstance(items, str) else (items,)
    for item in found:
        if not isinstance(item, kind):
            raise InputError(f"{what} holds {brief(item)}; give a list of {kind.__name__}(...).")
    return found


def as_data(part: Any) -> Any:
    """Numbers, text, lists and tables, as TOML and JSON hold them."""
    if hasattr(part, "describe"):
        return as_data(part.describe())
    if dataclasses.is_dataclass(part):
        return as_data({f.name: getattr(part, f.name) for f in dataclasses.fields(part)})
    if isinstance(part, Mapping):
        return {str(key): as_data(item) for key, item in part.items() if item is not None}
    if isinstance(part, np.ndarray | np.generic):
        return as_data(part.tolist())
    if isinstance(part, str | int | float):
        return part
    return [as_data(item) for item in part] if isinstance(part, Sequence) else describe(part)

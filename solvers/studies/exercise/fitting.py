"""Fits the value of waiting, and trades' future values, backwards from the last date (Longstaff and Schwartz)."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, choice, within
from solvers.engine.settings import Settings
from solvers.equation.estimate import Leg, Quantity
from solvers.equation.exercise import Exercisable, Rule, deflator_of
from solvers.equation.exposure import Exposure
from solvers.equation.future import Fitted, Regressed, features_of
from solvers.equation.model import Model
from solvers.equation.regression import Basis, Regression, hedged, least_squares
from solvers.formulas.tree import ZERO, Node
from solvers.studies.sample import Readings, sampled


def with_regressions(model: Model, settings: Settings, threads: int | None, again: bool = False) -> Settings:
    """With all that its estimates need fitted, or fitted `again`."""
    quantities = list(settings.estimates)
    if not any(isinstance(own, Regressed) and (again or own._fitted is None) for own in quantities):
        return settings
    fitter = _Fitter(model, settings, threads)
    quantities = [fitter.with_rule(own) for own in quantities]
    by_name = {own.name: own for own in quantities if not isinstance(own, Exposure)}
    found = [fitter.with_values(own, by_name) if isinstance(own, Exposure) else own for own in quantities]
    return dataclasses.replace(settings, estimates=found)


class _Date(NamedTuple):
    """What is read on one date. The `first` feature comes before the groups, and regressions use the `live` paths."""

    t: float
    live: Node
    first: Node
    groups: list[list[Node]]
    other: Leg

    @property
    def features(self) -> list[Node]:
        return [node for group in self.groups for node in group]


class _Step(NamedTuple):
    """One date of the way back. `terms` and `values` are of the `live` paths, and the values are not deflated."""

    k: int
    deflator: Array
    live: Array
    features: Array
    other: Array
    basis: Basis | None
    terms: Array
    values: Array


class _Fitter:
    def __init__(self, model: Model, settings: Settings, threads: int | None) -> None:
        self._model, self._settings, self._threads = model, settings, threads
        read = {word for field in model.system(settings.horizon).fields for word in field.tree.names}
        self._words = sorted(read & {"bank", "gop"} & set(model.view.words.variables))

    def _backwards(self, owner: Quantity, dates: Sequence[_Date], exercises: bool) -> Iterator[tuple[_Step, Array]]:
        """With the deflated worth of what comes after each date, which the caller may change."""
        model, legs = self._model, list[Leg]()
        for date in dates:
            nodes = deflator_of(model), date.live, date.first, *date.features
            legs += [date.other or [(date.t, ZERO)], *([(date.t, node)] for node in nodes)]
        kept = [] if exercises else owner._kept(model, self._settings.horizon)
        sample = sampled(model, self._settings, Readings(owner.name, legs, kept), self._threads)
        blocks = np.split(sample, np.cumsum([4 + len(date.features) for date in dates])[:-1])
        worth, later = np.zeros(sample.shape[1]), np.zeros((0, sample.shape[1]))
        for k, block in reversed(list(enumerate(blocks))):
            other, deflator, live, features = block[0], block[1], block[2] > 0, block[3:]
            worth += 0 if exercises else other
            if not live.any():
                yield _Step(k, deflator, live, features, other, None, later, worth[live]), worth
                continue
            own, values = features[:, live], (worth / deflator)[live]
            basis = Basis(own, [len(group) for group in dates[k].groups], None if exercises else values)
            values = hedged(basis, own, terms := basis(own), values, later[:, live])
            worth[live] = values * deflator[live]
            yield _Step(k, deflator, live, features, other, basis, terms, values), worth
            later = basis.coordinates(features)[1:7] * live
            later = later if live.all() else np.vstack([later, live])

    def with_rule(self, right: Quantity) -> Quantity:
        if not isinstance(right, Exercisable):
            return right
        model, dates = self._model, []
        with within(f"estimate {right.name!r}"):
            right.require(model)
            gains = [(t, right._gain(model, k)) for k, t in enumerate(right._dates)]
            for k, (t, gain) in enumerate(gains):
                groups = features_of(model, t, gains[k:], self._words)
                dates.append(_Date(t, right._live(model), gain, groups, [(t, right._shown(model, k))]))
        waiting, boundary = list[Fitted](), list[dict[str, Any]]()
        for step, worth in self._backwards(right, dates, exercises=True):
            gain, last = step.features[0, step.live], step.k == len(dates) - 1
            fit = None if last or not step.basis else _near_the_boundary(step.basis, step.terms, step.values, gain)
            margin = gain - (fit.coefficients @ step.terms if fit else 0)
            taken = np.flatnonzero(step.live)[(gain > 0) & (margin >= 0)]
            worth[taken] = (step.features[0] * step.deflator)[taken]
            waiting.insert(0, Fitted(dates[step.k].features if fit else [], fit))
            boundary.insert(0, _boundary(step.other[step.live], np.minimum(margin, gain)))
        return right._with(_fitted=Rule(waiting, {key: [own[key] for own in boundary] for key in boundary[0]}))

    def with_values(self, exposure: Exposure, others: dict[str, Quantity]) -> Quantity:
        with within(f"estimate {exposure.name!r}"):
            exposure.require(self._model)
            trades = [(self.with_rule(trade), size) for trade, size in exposure._trades] or [
                (_renamed(others[choice(name, "of", others)], exposure, self._model), size)
                for name, size in exposure._notionals.items()
            ]
            times = exposure._dates(self._settings.horizon)
            if times[-1] > self._settings.horizon * (1 + 1e-9):
                raise InputError(f"at has {times[-1]:g}, after the horizon {self._settings.horizon:g}. Raise that.")
        return exposure._with(_trades=tuple(trades), _fitted=[self._values(trade, times) for trade, _ in trades])

    def _values(self, trade: Quantity, times: list[float]) -> list[Fitted | None]:
        found, dates = list[Fitted | None]([None] * len(times)), []
        for t, following in zip(times, [*times[1:], np.inf]):
            if (held := trade._holding(self._model, t)).later:
                due = [(date, paid) for date, paid in held.later if date <= following + 1e-9]
                dates.append(_Date(t, held.open, ZERO, features_of(self._model, t, held.later, self._words), due))
        for step, _ in self._backwards(trade, dates, exercises=False) if dates else ():
            fit = Regression(step.basis, least_squares(step.terms, step.values), 0.0) if step.basis else None
            found[step.k] = Fitted(dates[step.k].features, fit)
        return found


def _renamed(trade: Quantity, exposure: Exposure, model: Model) -> Quantity:
    """What it keeps on a path is named after it, and must not meet that of the trade itself."""
    trade._holding(model, 0.0)
    return dataclasses.replace(trade, name=f"{trade.name} in {exposure.name}")._like(trade)  # type: ignore[type-var]


def _near_the_boundary(basis: Basis, terms: Array, values: Array, gain: Array) -> Regression:
    """Only there does an error cost anything."""
    coefficients, tempted = least_squares(terms, values), gain > 0
    if np.count_nonzero(tempted) > 10 * len(terms):
        margin = gain - coefficients @ terms
        width = np.quantile(np.abs(margin[tempted]), 0.4) + 1e-300
        coefficients = least_squares(terms, values, 0.01 + tempted / (1 + (margin / width) ** 4))
    return Regression(basis, coefficients, float(np.std(coefficients @ terms)))


def _boundary(shown: Array, margin: Array) -> dict[str, Any]:
    """Quantiles over all paths, and over those that are nearest to indifference on either side."""
    sides = [np.flatnonzero(side) for side in (margin > 0, margin <= 0)]
    count = min(len(shown) // 200, *(len(side) // 4 for side in sides))
    near = [shown[side[np.argsort(np.abs(margin[side]))[:count]]] for side in sides]
    levels = [0.05, 0.5, 0.95]
    return {
        "indifferent": np.quantile(np.concatenate(near), levels) if count > 2 else [None] * 3,
        "paths": np.quantile(shown, levels) if len(shown) else [None] * 3,
    }

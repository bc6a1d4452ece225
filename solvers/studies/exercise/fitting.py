"""Fits the value of waiting, and trades' future values, backwards from the last date (Longstaff and Schwartz)."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, within
from solvers.engine.execute import Execution
from solvers.engine.settings import Settings
from solvers.equation.estimate import Kept, Leg, Quantity
from solvers.equation.exercise import Exercisable, Rule, deflator_of
from solvers.equation.exposure import Exposure, Valuation
from solvers.equation.future import Fitted, Regressed, features_of
from solvers.equation.model import Model
from solvers.equation.regression import Basis, Regression, hedged, least_squares
from solvers.formulas.tree import ZERO, Node
from solvers.studies.sample import Readings, Sampling


class Ensemble(NamedTuple):
    """Each regression is fitted so many times, independently, each on a `share` as many paths as the run has.

    A `rival` fit, against which the run's own is judged, has a larger basis and paths that no other fit has.
    """

    fits: int = 1
    share: float = 1.0
    rival: bool = False


ONE_FIT = Ensemble()
#: The number of the first sample of a rival fit.
_RIVAL_SAMPLES = 1000
#: One fit of the ensemble: a regression for each date, and whatever else its instrument keeps of it.
_Fit: TypeAlias = tuple[list[Regression | None], Any]


def with_regressions(
    model: Model, settings: Settings, how: Execution, ensemble: Ensemble = ONE_FIT, label: str = ""
) -> Settings:
    """Return the settings with all that their estimates need fitted. A checkpoint keeps the fits under the `label`."""
    quantities = list(settings.estimates)
    if not any(isinstance(own, Regressed) and own._fitted is None for own in quantities):
        return settings
    fitter = _Fitter(model, settings, how, ensemble, label)
    quantities = [fitter.with_rule(own) for own in quantities]
    trades = {own.name: own for own in quantities if not isinstance(own, Exposure)}
    found = [fitter.with_values(own, trades) if isinstance(own, Exposure) else own for own in quantities]
    return dataclasses.replace(settings, estimates=found)


def refitted(
    model: Model, settings: Settings, how: Execution, ensemble: Ensemble = ONE_FIT, label: str = ""
) -> Settings:
    """Return the same, with the regressions that the estimates have already fitted anew."""
    unfitted = [quantity._unfitted() for quantity in settings.estimates]
    return with_regressions(model, dataclasses.replace(settings, estimates=unfitted), how, ensemble, label)


def values_a_future(quantity: Quantity) -> bool:
    """Return whether a fitted quantity is an exposure to a trade whose value has no closed form."""
    return isinstance(quantity, Exposure) and quantity._moves_with_its_fits


def has_regressions(quantity: Quantity) -> bool:
    return isinstance(quantity, Exercisable) or values_a_future(quantity)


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
    def __init__(self, model: Model, settings: Settings, how: Execution, ensemble: Ensemble, label: str) -> None:
        self._model = model
        self._settings = settings
        self._how = how
        self._label = label
        self._ensemble = ensemble
        read = {word for field in model.system(settings.horizon).fields for word in field.tree.names}
        self._words = sorted(read & {"bank", "gop"} & set(model.view.words.variables))

    def _samples(self, name: str, dates: Sequence[_Date], kept: Sequence[Kept] = ()) -> Iterator[list[Array]]:
        """Yield a sample for each fit of the ensemble. It has a block of readings, (readings, paths), for each date."""
        legs: list[Leg] = []
        ends = []
        for date in dates:
            nodes = deflator_of(self._model), date.live, date.first, *date.features
            legs += [date.other or [(date.t, ZERO)], *([(date.t, node)] for node in nodes)]
            ends.append(len(legs))
        # The features within one group are taken apart by their principal components, but not those of two.
        first = next((date.t for date in dates if date.t > 0 and len(date.groups) > 1), 0.0)
        sampling = Sampling(self._model, self._settings, Readings(name, legs, kept), self._ensemble.share, first)
        for number in range(self._ensemble.fits):
            yield np.split(sampling.drawn(self._how.threads, number + _RIVAL_SAMPLES * self._ensemble.rival), ends[:-1])

    def _fits(
        self, name: str, samples: Iterator[list[Array]], fit: Callable[[list[Array], bool], _Fit]
    ) -> Sequence[_Fit]:
        """Return the `fit` of each sample, or those that a checkpoint holds."""
        ensemble = self._ensemble
        facts = f"{name}, {ensemble.fits} on {ensemble.share * self._settings.fitting_share:g} of the paths"
        return self._how.store.chosen(
            f"regressions of {facts} {self._label}".strip(),
            lambda: [fit(sample, ensemble.rival) for sample in samples],
            lambda fits: [([own and dataclasses.asdict(own) for own in by_date], kept) for by_date, kept in fits],
            lambda data: [([own and Regression.unpacked(own) for own in by_date], kept) for by_date, kept in data],
        )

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
        samples = self._samples(right.name, dates)
        rules, boundaries = zip(*self._fits(right.name, samples, partial(_values_of_waiting, dates)))
        waiting = [Fitted(date.features if any(fits) else [], fits) for date, fits in zip(dates, zip(*rules))]
        return right._with(_fitted=Rule(waiting, boundaries[0]))

    def with_values(self, exposure: Exposure, priced: Mapping[str, Quantity]) -> Quantity:
        horizon = self._settings.horizon
        with within(f"estimate {exposure.name!r}"):
            exposure.require(self._model)
            exposure = exposure._netting(priced, self._model)
            valuations = exposure._valuations(self._model, horizon)
            last = max(valuation.at for valuation in valuations)
            if last > horizon * (1 + 1e-9):
                raise InputError(f"at has {last:g}, after the horizon {horizon:g}. Raise that.")
        return exposure._with(_fitted=[self._values(trade, valuations) for trade, _ in exposure._trades])

    def _values(self, trade: Quantity, valuations: Sequence[Valuation]) -> list[Fitted | None]:
        """Return for each valuation the worth of the trade's payments that have no closed form, if it has any."""
        in_order = sorted(valuations, key=lambda valuation: valuation.after)
        untils = [*(valuation.after for valuation in in_order[1:]), np.inf]
        dates: dict[Valuation, _Date] = {}
        for valuation, until in zip(in_order, untils):
            if (held := trade._holding(self._model, valuation.after)).later:
                due = [(date, paid) for date, paid in held.later if date <= until + 1e-9]
                groups = features_of(self._model, valuation.at, held.later, self._words)
                dates[valuation] = _Date(valuation.at, held.open, ZERO, groups, due)
        if not dates:
            return [None] * len(valuations)
        listed = list(dates.values())
        samples = self._samples(trade.name, listed, trade._kept(self._model, self._settings.horizon))
        by_date = zip(*(fits for fits, _ in self._fits(trade.name, samples, partial(_future_values, listed))))
        fitted = {valuation: Fitted(dates[valuation].features, fits) for valuation, fits in zip(dates, by_date)}
        return [fitted.get(valuation) for valuation in valuations]


def _backwards(
    dates: Sequence[_Date], sample: list[Array], exercises: bool, larger_basis: bool
) -> Iterator[tuple[_Step, Array]]:
    """Yield each date's step, from the last, and the deflated worth of what follows it, which the caller may change."""
    paths = sample[0].shape[1]
    worth, later = np.zeros(paths), np.zeros((0, paths))
    for k, block in reversed(list(enumerate(sample))):
        other, deflator, live, features = block[0], block[1], block[2] > 0, block[3:]
        worth += 0 if exercises else other
        if not live.any():
            yield _Step(k, deflator, live, features, other, None, later, worth[live]), worth
            continue
        own, values = features[:, live], (worth / deflator)[live]
        basis = Basis.of(own, [len(group) for group in dates[k].groups], None if exercises else values, larger_basis)
        values = hedged(basis, own, terms := basis(own), values, later[:, live])
        worth[live] = values * deflator[live]
        yield _Step(k, deflator, live, features, other, basis, terms, values), worth
        later = basis.coordinates(features)[1:7] * live
        later = later if live.all() else np.vstack([later, live])


def _values_of_waiting(dates: Sequence[_Date], sample: list[Array], larger_basis: bool) -> _Fit:
    """Return one rule of exercise, as a regression for each date, and its boundary for the figure."""
    waiting: list[Regression | None] = []
    boundary: list[dict[str, Any]] = []
    for step, worth in _backwards(dates, sample, True, larger_basis):
        gain, last = step.features[0, step.live], step.k == len(dates) - 1
        fit = None if last or not step.basis else _near_the_boundary(step.basis, step.terms, step.values, gain)
        margin = gain - (fit.coefficients @ step.terms if fit else 0)
        taken = np.flatnonzero(step.live)[(gain > 0) & (margin >= 0)]
        worth[taken] = (step.features[0] * step.deflator)[taken]
        waiting.insert(0, fit)
        boundary.insert(0, _boundary(step.other[step.live], np.minimum(margin, gain)))
    return waiting, {key: [own[key] for own in boundary] for key in boundary[0]}


def _future_values(dates: Sequence[_Date], sample: list[Array], larger_basis: bool) -> _Fit:
    """Return for each date one regression of the payments that follow it."""
    found: list[Regression | None] = []
    for step, _ in _backwards(dates, sample, False, larger_basis):
        fit = Regression(step.basis, least_squares(step.terms, step.values), 0.0) if step.basis else None
        found.insert(0, fit)
    return found, None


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

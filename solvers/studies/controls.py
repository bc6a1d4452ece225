"""Control variates from claims whose prices are known today, in amounts that a pilot fits.

They serve prices in models with jumps or events, and estimates that ask. On a diffusion Sobol points leave them little.
"""

import dataclasses

import numpy as np

from hbeta.arrays import Array, evenly
from hbeta.errors import InputError, truth
from solvers.engine.execute import Execution
from solvers.engine.schedule import Legs
from solvers.engine.settings import DEFAULT_PATHS, Settings
from solvers.equation.estimate import Estimate, Leg, Payments, Quantity
from solvers.equation.future import Regressed, leaves_of
from solvers.equation.model import Model
from solvers.equation.price import DEFLATOR
from solvers.equation.regression import least_squares
from solvers.equation.system import System
from solvers.formulas.algebra import constant
from solvers.formulas.tree import Node, number, read
from solvers.studies.sample import Readings, Sampling

_MOST_CLAIMS, _SCRAMBLES, _LEAST_PATHS = 40, 16, 4096
#: They are kept if they leave no more than this share of the variance.
_WORTH_IT = 0.6


def with_controls(model: Model, settings: Settings, how: Execution) -> Settings:
    if not settings.corrects:
        return settings
    found = [
        _controlled(own, model, settings, how) if _wants(own, model, settings) else own for own in settings.estimates
    ]
    return dataclasses.replace(settings, estimates=found)


def _has_events(system: System) -> bool:
    return bool(system.streams)


def _wants(quantity: Quantity, model: Model, settings: Settings) -> bool:
    if isinstance(quantity, Estimate):
        if truth(quantity.controls, "controls") and not model._fact(System.keeps_prices, settings.horizon):
            raise InputError(
                f"{quantity.name!r} asks for controls, but in this model deflated prices need not keep their means. "
                "Leave controls out."
            )
        return quantity.controls
    # A pilot would cost a small run more than it gains.
    if isinstance(quantity, Regressed) or (settings.paths or DEFAULT_PATHS) < _LEAST_PATHS:
        return False
    return model._fact(_has_events, settings.horizon) and model._fact(System.keeps_prices, settings.horizon)


def _claims(model: Model, legs: Legs) -> list[Payments]:
    """Each is a claim's deflated worth on a date of payment, less its price today."""
    found: dict[tuple[float, Node], None] = {}
    cash = [read("bond", 0)] if "bond" in model.view.words.functions else []
    formulas = [(date, own.formula) for date, own in legs.dated] + [(date, own.formula) for date, own in legs.fixed]
    for date, each in (pair for pair in formulas if pair[0] > 0):
        claims = [*cash, *(claim for leaf in leaves_of(each.at(t=date)) for claim in model.view._claims(model, leaf))]
        found |= {(date, claim): None for claim in claims if all(own.names == set() for own in claim.args)}
    pairs = list(found)
    return [
        [
            (date, DEFLATOR * claim),
            (0.0, -Node("read", (number(date + (constant(claim.args[0]) or 0)), *claim.args[1:]), claim.value)),
        ]
        for date, claim in (pairs[k] for k in evenly(len(pairs), _MOST_CLAIMS))
    ]


def _controlled(quantity: Quantity, model: Model, settings: Settings, how: Execution) -> Quantity:
    legs = Legs(model, dataclasses.replace(settings, estimates=[quantity]))
    if legs.plain[quantity.name] or not (claims := _claims(model, legs)):
        return quantity
    amounts = how.store.chosen(
        f"controls of {quantity.name}", lambda: _fitted_amounts(quantity, claims, model, settings, how.threads)
    )
    legs_of = [[(date, paid * -k) for claim, k in zip(claims, row) for date, paid in claim if k] for row in amounts]
    return quantity._with(_controls=tuple(legs_of)) if amounts else quantity


def _fitted_amounts(
    quantity: Quantity, claims: list[Payments], model: Model, settings: Settings, threads: int | None
) -> list[list[float]]:
    """Return for each leg how much it holds of each claim, or nothing if that would not help."""
    own: list[Leg] = quantity.legs(model, settings.horizon)
    sampling = Sampling(model, settings, Readings(quantity.name, [*own, *claims]), share=1 / 8)
    sample = sampling.drawn(threads, replicates=_SCRAMBLES)
    values, controls = np.split(sample, [len(own)])
    if sample.shape[1] < _SCRAMBLES or not _helps(values[0], controls):
        return []
    return list(_amounts(values, controls).tolist())


def _amounts(values: Array, controls: Array) -> Array:
    """A claim that moved on only a few paths, or by rounding alone, would be fitted to noise."""
    moves = (np.abs(controls - np.median(controls, axis=1, keepdims=True)) > 1e-9).sum(axis=1) >= 8
    centred = (controls - controls.mean(axis=1, keepdims=True)) * moves[:, None]
    return least_squares(centred, values - values.mean(axis=-1, keepdims=True), ridge=1e-4)


def _helps(values: Array, controls: Array) -> bool:
    """By the scatter of the scrambles, each under amounts that were fitted on others."""
    even, left = np.arange(len(values)) % 2 == 0, values.copy()
    for half in (even, ~even):
        left[half] -= _amounts(values[~half], controls[:, ~half]) @ controls[:, half]
    before, after = (own.reshape(-1, _SCRAMBLES).mean(axis=0).var() for own in (values, left))
    return bool(after < _WORTH_IT * before)

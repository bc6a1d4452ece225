"""What a user asked of a run, before anything was chosen for it. A checkpoint knows its case by this."""

import dataclasses
import hashlib
import json
import math
from typing import Any

import numpy as np

from solvers.engine.options import Numerics
from solvers.engine.schemes import scheme_of
from solvers.engine.settings import Settings
from solvers.engine.starts import Starts
from solvers.equation.model import Model, as_data

#: Today's curves are known by their integrals to these maturities, and on a surface at so many levels.
_MATURITIES = np.array([0.25, 1, 2, 5, 10, 20, 30, 50])
_LEVELS = 5
#: Derived numbers differ by less than this from one processor to another.
_ROUNDING = 1e-8


def request_of(model: Model, settings: Settings, **further: Any) -> dict[str, Any]:
    """Return the model and the settings as plain data, without any default that a later release may tune."""
    described = model.describe()
    described["space"] = {key: given for key, given in described["space"].items() if key not in model.space._free}
    eta = model.space.eta
    levels = np.linspace(eta.start, eta.end, _LEVELS) if eta else None
    today = model._initial.table(levels).integrals(_MATURITIES)

    asked = {option.name: getattr(settings, option.name) for option in dataclasses.fields(Numerics)}
    # Measuring the error changes no path.
    del asked["discretisation"]
    asked["scheme"] = scheme_of(settings.scheme).name
    if settings.increments is not None:
        asked["increments"] = _digest_of_numbers(settings.increments)
    if settings.initial is not None:
        asked["initial"] = _digest_of_numbers(Starts.of(settings.initial, model).gaps)
    return dict(as_data({"model": described, "today": today, **asked, **further}))


def same_request(one: Any, other: Any) -> bool:
    """Return whether two requests, or two of their parts, differ by rounding at most."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(same_request(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(same_request, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_ROUNDING, abs_tol=_ROUNDING**2)
    return bool(one == other)


def digest_of(facts: Any) -> str:
    """Return a short name for some plain data, in which numbers count to ten decimals."""
    text = json.dumps(facts, default=str, sort_keys=True)
    text = json.dumps(json.loads(text, parse_float=lambda digits: round(float(digits), 10) + 0.0))
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _digest_of_numbers(numbers: Any) -> str:
    rounded = np.round(np.asarray(numbers, dtype=float), 10) + 0.0
    return hashlib.sha256(rounded.tobytes()).hexdigest()

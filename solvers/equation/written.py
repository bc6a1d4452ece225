"""The numbers of an instrument or an estimate, where they are written as formulas in the parameters."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from hbeta.errors import InputError, within
from solvers.equation.estimate import Quantity
from solvers.formulas.parameters import number_of
from solvers.formulas.parse import Parameters
from solvers.market.day_counts import is_day_count


class _Filled(float):
    """A number that remembers the formula that it came from, so that it can follow the parameters."""

    formula: str


def with_numbers(quantity: Quantity, parameters: Parameters) -> Quantity:
    """Return the quantity with each term that takes numbers filled in, as `strike="k"` becomes `strike=0.04`.

    A number that was filled in before follows these parameters, if they have the names that it reads. The quantity
    itself is returned if nothing changes.
    """
    if not dataclasses.is_dataclass(quantity):
        return quantity
    changes = {}
    for term in dataclasses.fields(quantity):
        given = getattr(quantity, term.name, None)
        kinds = set(re.findall(r"\w+", str(term.type)))
        if term.init and _takes_numbers(kinds, given):
            with within(f"estimate {quantity.name!r}"):
                filled = _filled(given, parameters, term.name, whole="float" not in kinds)
            if filled is not given:
                changes[term.name] = filled
    return dataclasses.replace(quantity, **changes) if changes else quantity


def _takes_numbers(kinds: set[str], given: Any) -> bool:
    """Whether a term is meant to hold numbers, by the `kinds` that its annotation names and by what was given."""
    if "Callable" in kinds:  # a formula in the state, which reads the parameters itself
        return False
    if {"Mapping", "str"} <= kinds:  # names, or a table of numbers by name
        return isinstance(given, Mapping) and "float" in kinds
    return bool(kinds & {"float", "int"})


def _filled(given: Any, parameters: Parameters, what: str, whole: bool) -> Any:
    """Return `given` itself if nothing in it changes."""
    if isinstance(given, Mapping):
        values = list(given.values())
        filled = _filled(values, parameters, what, whole)
        return given if filled is values else dict(zip(given, filled))
    if isinstance(given, list | tuple):
        items = [_filled(item, parameters, what, whole) for item in given]
        return given if all(new is old for new, old in zip(items, given)) else items
    formula = given.formula if isinstance(given, _Filled) else given
    # "30/360" is a convention, and no quotient.
    if not isinstance(formula, str) or is_day_count(formula):
        return given
    try:
        number = _Filled(number_of(formula, parameters, what))
    except InputError:
        # A word such as "atm" or "act/364" is left to the term's own reader, which says what it wants.
        if isinstance(given, _Filled) or not re.search(r"[-+*^(]", formula):
            return given
        raise
    number.formula = formula
    if whole and number.is_integer():
        return int(number)
    return given if number == given else number

"""The numbers of an instrument or an estimate, where they are written as formulas in the parameters."""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from hbeta.errors import InputError
from solvers.equation.estimate import Quantity
from solvers.equation.model import as_data
from solvers.formulas.parameters import number_of
from solvers.formulas.parse import Parameters
from solvers.market.day_counts import is_day_count

#: The attribute in which a quantity whose numbers were filled in keeps its original.
_ORIGINAL = "_as_written"


def with_numbers(quantity: Quantity, parameters: Parameters) -> Quantity:
    """Return the quantity with each term that takes numbers filled in, as `strike="k"` becomes `strike=0.04`."""
    if not dataclasses.is_dataclass(quantity):
        return quantity
    changes = {}
    for term in dataclasses.fields(quantity):
        given = getattr(quantity, term.name, None)
        if term.init and _takes_numbers(str(term.type), given):
            filled = _filled(given, parameters)
            if filled is not given:
                changes[term.name] = filled
    if not changes:
        return quantity
    filled_in = dataclasses.replace(quantity, **changes)
    vars(filled_in)[_ORIGINAL] = quantity
    return filled_in


def as_written(quantity: Quantity, parameters: Parameters) -> Quantity:
    """Undo `with_numbers`. Numbers that came from other parameters than these, such as another model's, stay."""
    original: Quantity | None = vars(quantity).get(_ORIGINAL)
    if original is None or as_data(with_numbers(original, parameters)) != as_data(quantity):
        return quantity
    return original


def _takes_numbers(declared: str, given: Any) -> bool:
    """Whether a term of this declared type, as it was given, is meant to hold numbers."""
    if "Callable" in declared:  # a formula in the state, which reads the parameters itself
        return False
    if "Sequence[str]" in declared:  # names, or a table of numbers by name
        return isinstance(given, Mapping)
    return "float" in declared


def _filled(given: Any, parameters: Parameters) -> Any:
    """Return `given` itself if it holds no formula."""
    if isinstance(given, Mapping):
        values = list(given.values())
        filled = _filled(values, parameters)
        return given if filled is values else dict(zip(given, filled))
    if isinstance(given, list | tuple):
        items = [_filled(item, parameters) for item in given]
        return given if all(new is old for new, old in zip(items, given)) else items
    # "30/360" is a convention, and no quotient.
    if isinstance(given, str) and not is_day_count(given):
        # A word such as "atm" is left to the term's own reader, which says what it wants.
        with suppress(InputError):
            return number_of(given, parameters, "")
    return given

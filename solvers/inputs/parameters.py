"""The [parameters] of a case, in the places that are read before there is a model."""

import copy
import re
from contextlib import suppress
from typing import Any

from hbeta.errors import InputError
from solvers.formulas.parameters import number_of
from solvers.formulas.parse import Parameters, Written
from solvers.inputs.keys import Data

#: The model's tables whose numbers may be written as formulas in the parameters, and their keys that hold anything
#: else. Prices and estimates fill in their own: see `solvers.equation.written`.
_TABLES = ("jumps", "scheduled_jumps", "rating", "name", "risky_date", "news", "credit", "loss")
_TEXTS = ("name", "law", "recovery", "transitions", "size", "spread", "volatility")


def with_parameters(case: Data, parameters: Parameters) -> Data:
    """A copy in which such numbers are filled in, and today's curve and a Levy density know the parameters."""
    case = copy.deepcopy(case)
    for name in _TABLES:
        if name in case:
            kept = (*_TEXTS, "start") if name == "credit" else _TEXTS
            case[name] = _filled(case[name], parameters, kept)
    for table, key in _early_formulas(case):
        table[key] = Written(table[key])
        table[key].parameters = parameters
    return case


def _early_formulas(case: Data) -> list[tuple[Data, str]]:
    jumps = case["jumps"] if isinstance(case.get("jumps"), list) else []
    curves = [(case.get(name), "forward") for name in ("curve", "projection")]
    places = [*curves, *((each, "density") for each in jumps)]
    return [(table, key) for table, key in places if isinstance(table, dict) and isinstance(table.get(key), str)]


def outside_formulas(case: Data, parameters: Parameters) -> list[Any]:
    """All that the parameters decide before there is a model."""
    read = {word for table, key in _early_formulas(case) for word in re.findall(r"\w+", table[key])}
    return [with_parameters(case, parameters), {word: given for word, given in parameters if word in read}]


def _filled(given: Any, parameters: Parameters, kept: tuple[str, ...]) -> Any:
    if isinstance(given, dict):
        return {key: item if key in kept else _filled(item, parameters, kept) for key, item in given.items()}
    if isinstance(given, list):
        return [_filled(item, parameters, kept) for item in given]
    if isinstance(given, str):
        # What is no such formula is left to its own reader, which says what it wants.
        with suppress(InputError):
            return number_of(given, parameters, "")
    return given

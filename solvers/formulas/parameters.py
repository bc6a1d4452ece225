"""Named parameters: numbers, formulas in other parameters, and tables."""

import keyword
import numbers
import unicodedata
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from hbeta.errors import InputError, brief, choice, real, suggest, within
from solvers.formulas.knots import Knots
from solvers.formulas.parse import BUILT_IN, Parameters, Words, parse
from solvers.formulas.tree import value

MOST_KNOTS = 1000
_KEYS = ("at", "values", "between")


def require_name(word: Any, what: str, taken: Collection[str]) -> None:
    """That formulas can read this name, and that it means nothing else."""
    if not isinstance(word, str) or not word.isidentifier() or word != unicodedata.normalize("NFKC", word):
        raise InputError(
            f"The {what} {brief(word)} has a name that a formula cannot hold. Use plain letters, digits and _, and "
            "begin with a letter."
        )
    if keyword.iskeyword(word) or word in BUILT_IN or word in taken:
        raise InputError(f"The {what} {word!r} has a name that is built in or taken. Rename it, as in {word}1.")


def resolved(given: Any, taken: Collection[str] = ()) -> Parameters:
    """Each parameter's number or table. `taken` are names that formulas have already."""
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise InputError(f"parameters is {brief(given)}; give a table of names and values, such as a = 0.1.")
    for word in given:
        require_name(word, "parameter", taken)
        if isinstance(given[word], list | tuple):
            raise InputError(
                f'The parameter {word} is a list. For a table write {{ at = [..], values = [..], between = "step" }}; '
                f"to try several values use --sweep {word}=1,2,3."
            )
    tables = [word for word, own in given.items() if isinstance(own, Mapping)]
    names = Words([word for word in given if word not in tables], dict.fromkeys(tables, (1, 1)))
    reads = {word: _reads(own, names, f"The parameter {word}") for word, own in given.items()}
    try:
        order = list(TopologicalSorter(reads).static_order())
    except CycleError as error:
        circle = " reads ".join(reversed(error.args[1]))
        raise InputError(f"The parameters are circular: {circle}. Give one of them a number.") from None
    found: Parameters = ()
    for word in order:
        make = _table if word in tables else number_of
        found += ((word, make(given[word], found, f"The parameter {word}")),)
    return found


def _reads(given: Any, names: Words, what: str) -> list[str]:
    if isinstance(given, str):
        return sorted(parse(given, names, what).names)
    if isinstance(given, Mapping):
        given = [given.get("at"), given.get("values")]
    return [word for part in given for word in _reads(part, names, what)] if isinstance(given, list | tuple) else []


def number_of(given: Any, parameters: Parameters, what: str) -> float:
    """A number, or the value of a formula in the parameters."""
    if isinstance(given, numbers.Real):
        return real(given, what)
    if not isinstance(given, str):
        raise InputError(f"{what} is {brief(given)}; give a number, or a formula in the parameters.")
    return real(float(value(parse(given, Words((), {}, parameters), what))), f"{what}, {brief(given)},")


def _table(given: Mapping[str, Any], parameters: Parameters, what: str) -> Knots:
    with within(what):
        for key in given:
            if key not in _KEYS:
                raise InputError(f"the key {brief(key)} is not known. {suggest(key, _KEYS)}")
        if lacking := [key for key in _KEYS if key not in given]:
            raise InputError(
                f'it lacks {" and ".join(lacking)}. Write {{ at = [0, 1], values = [0.2, 0.3], between = "step" }}, '
                'or between = "linear".'
            )
        at, values = (_numbers(given[key], parameters, key) for key in ("at", "values"))
        if len(at) != len(values):
            raise InputError(f"it has {len(at)} knots in at and {len(values)} values. Give one value for each knot.")
        if len(late := np.flatnonzero(np.diff(at) <= 0)):
            raise InputError(f"at has {at[late[0] + 1]:g} after {at[late[0]]:g}; list the knots in rising order.")
        return Knots(at, values, choice(given["between"], "between", ("step", "linear")) == "step")


def _numbers(given: Any, parameters: Parameters, what: str) -> tuple[float, ...]:
    if isinstance(given, str | Mapping) or not np.iterable(given) or not 0 < len(items := list(given)) <= MOST_KNOTS:
        raise InputError(f"{what} is {brief(given)}; give a list of 1 to {MOST_KNOTS:,} numbers.")
    return tuple(number_of(item, parameters, f"An entry of {what}") for item in items)

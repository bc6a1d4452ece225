"""The error for bad input, and the checks that raise it."""

import difflib
import math
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hbeta.arrays import Array


class InputError(ValueError):
    """Bad input. The message names the value, the cause and the remedy."""


def brief(value: object, length: int = 80) -> str:
    """A value as it is quoted in a message."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= length else f"{text[: length - 3]}..."


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    known = list(known)
    by_lower = {name.lower(): name for name in known}
    if near := difflib.get_close_matches(str(word)[:100].lower(), by_lower, n=1):
        return f"Did you mean {by_lower[near[0]]!r}?"
    return f"Choose from: {first_few(known, 60)}." if known else "There is none."


def first_few(items: Iterable[object], most: int) -> str:
    words = [str(item) for item in items]
    return ", ".join(words if len(words) <= most else [*words[:most], "..."])


def plural(count: int, noun: str) -> str:
    """As in "1 path" and "4,096 paths"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def choice(value: Any, name: str, known: Iterable[str]) -> str:
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} is {brief(value)}, which is not known. {suggest(value, known)}")
    return value


def real(
    value: Any, name: str, *, above: float | None = None, least: float | None = None, most: float | None = None
) -> float:
    """A finite number within its bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(min(abs(value), 1e301))) < 1e300:  # type: ignore[call-overload]
        raise InputError(f"{name} is {brief(value)}; give a finite number.")
    number = float(value)
    if above is not None and number <= above:
        raise InputError(f"{name} is {number:g}; it must be above {above:g}.")
    if least is not None and number < least:
        raise InputError(f"{name} is {number:g}; it must be at least {least:g}.")
    if most is not None and number > most:
        raise InputError(f"{name} is {number:g}; it must be at most {most:g}.")
    return number


def whole(value: Any, name: str, least: int, most: float = math.inf) -> int:
    """A whole number within its bounds."""
    exact = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not exact or not least <= value <= most:
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {int(most):,}"
        raise InputError(f"{name} is {brief(value)}; give a whole number {limits}.")
    return int(value)


def truth(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {brief(value)}; give true or false.")
    return bool(value)


def reals(values: Any, name: str, dimensions: int = 1) -> Array:
    """An array of finite numbers."""
    kind = "list" if dimensions == 1 else "table (rows of equal length)"
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is {brief(values)}; give a {kind} of numbers.") from None
    if array.ndim != dimensions:
        raise InputError(f"{name} is {brief(values)}; give a {kind} of numbers.")
    if not np.isfinite(array).all():
        at = np.argwhere(~np.isfinite(array))[0]
        raise InputError(
            f"{name} has {array[tuple(at)]} at position {', '.join(map(str, at + 1))}; give finite numbers."
        )
    return array


@contextmanager
def within(place: str) -> Iterator[None]:
    """Says where an InputError arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None

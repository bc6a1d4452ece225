"""What a cached kernel was compiled from. A change to any of it gives the kernel another file in the cache."""

import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

#: Constants of other packages' modules change only with those packages' releases.
_OWN_PACKAGES = ("hbeta", "solvers")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def stamp_of(function: Any) -> str:
    """Return a digest of a kernel's source, and of the helpers and constants that it takes from any other file."""
    return digest(_stamp_of_the_compiler(), list(_ingredients(function, set())))


@cache
def _stamp_of_the_compiler() -> str:
    """This package counts as part of it, since it defines the types and operations of all kernels."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return digest(numba.__version__, sys.version, [_stamp_of_file(str(file)) for file in files])


@cache
def _stamp_of_file(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if Path(path).is_file() else ""


def _ingredients(function: Any, seen: set[Any]) -> Iterator[object]:
    """Yield the stamp of a function's file, and the constants that numba builds into it, with those of its helpers."""
    seen.add(function)
    yield _stamp_of_file(function.__code__.co_filename)
    for word, named in _named_values(function):
        if helper := getattr(named, "py_func", None):
            yield from () if helper in seen else _ingredients(helper, seen)
        elif (constant := _as_constant(named)) is not None:
            yield word, constant


def _named_values(function: Any) -> Iterator[tuple[str, Any]]:
    words = sorted(_words(function.__code__))
    for word in words:
        named = function.__globals__.get(word)
        yield word, named
        if isinstance(named, ModuleType) and named.__name__.partition(".")[0] in _OWN_PACKAGES:
            yield from ((f"{word}.{inner}", vars(named).get(inner)) for inner in words)
    for word, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        yield word, cell.cell_contents
    yield "defaults", function.__defaults__


def _words(code: CodeType) -> set[str]:
    """Return the global names and attributes in some code, and in the functions that it defines."""
    return set(code.co_names).union(*(_words(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _as_constant(named: Any) -> object:
    """Return a constant in a form that is the same in every process, or None for anything else."""
    if isinstance(named, np.ndarray):
        return named.dtype.str, named.shape, named.tobytes()
    if isinstance(named, tuple):
        return [_as_constant(each) for each in named]
    if isinstance(named, type):
        return getattr(named, "_fields", None)
    return named if isinstance(named, int | float | str | np.generic) else None

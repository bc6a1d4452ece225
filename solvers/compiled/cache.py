"""Compiles kernels and keeps them on disk. A cache that is missing, read-only or damaged costs only time."""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from solvers.storage.folders import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

#: Whether kernels check every index, which makes them slower. The tests set it.
CHECKED = os.environ.get("HBETA_CHECK_BOUNDS", "") not in ("", "0")
#: The kernels that this process had to compile.
compiled: list[str] = []
#: Each is told when compiling begins (True) and ends.
listeners: list[Callable[[bool], None]] = []


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@cache
def _stamp(path: str) -> str:
    """Changes with the kernel's file, and with this package, from which kernels take their helpers."""
    files = [Path(path), *sorted(Path(__file__).parent.glob("*.py"))]
    return digest(numba.__version__, sys.version, CHECKED, [file.read_bytes() for file in files if file.is_file()])


class _Cache:
    """One file for each kernel and signature, with a checksum and no shared index, so that runs can share it.

    It stands in for numba's own cache, and uses its private parts. Where those have changed, kernels are compiled.
    """

    cache_path = None

    def __init__(self, function: Any, fallback: Any) -> None:
        self.name, self.source, self._fallback = function.__qualname__, function.__code__.co_filename, fallback

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__dict__["_fallback"], name)

    def _path(self, signature: Any, codegen: Any) -> Path:
        return cache_folder() / f"{self.name}-{digest(_stamp(self.source), str(signature), codegen.magic_tuple())}.bin"

    def load_overload(self, signature: Any, context: Any, *_: Any, **__: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            # All that loading needs. numba's own refresh also imports what only compiling does.
            rtsys.initialize(context)
            stored = self._path(signature, context.codegen()).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        for listener in listeners:
            listener(True)
        return None

    def save_overload(self, signature: Any, result: Any, *_: Any, **__: Any) -> None:
        compiled.append(self.name)
        for listener in listeners:
            listener(False)
        with suppress(Exception):
            from numba.core.serialize import dumps

            if result.library.has_dynamic_globals:
                return
            payload, path = dumps(result._reduce()), self._path(signature, result.codegen)
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
                (Path(scratch) / "kernel").write_bytes(hashlib.sha256(payload).digest() + payload)
                os.replace(Path(scratch) / "kernel", path)


def _rename(function: Any, variant: tuple[object, ...]) -> None:
    # Machine code is linked by name, so variants of one function must not share theirs.
    function.__qualname__ = f"{function.__name__}_{digest(function.__module__, variant)}"


def kernel(function: Function, *variant: object) -> Function:
    """A cached kernel that releases the GIL. `variant` must tell apart all closures of one function."""
    _rename(function, variant)
    dispatcher = numba.njit(nogil=True, boundscheck=CHECKED, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(AttributeError):
        dispatcher._cache = _Cache(function, dispatcher._cache)
    return cast(Function, dispatcher)


def inline(function: Function, *variant: object) -> Function:
    """A helper that is compiled into the kernels that call it."""
    _rename(function, variant)
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "boundscheck": CHECKED}
    return cast(Function, numba.njit(forceinline=True, error_model="numpy", **options)(function))

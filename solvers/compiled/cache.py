"""Compiles kernels and keeps them on disk. A cache that is missing, read-only or damaged costs only time."""

import hashlib
import os
import pickle
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from solvers.compiled.stamps import digest, stamp_of
from solvers.storage.folders import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

#: Whether kernels check every index, which makes them slower. The tests set it.
CHECKED = os.environ.get("HBETA_CHECK_BOUNDS", "") not in ("", "0")
#: The kernels on disk may take this much room, which is some thousands of them.
MOST_BYTES = 256 * 2**20
_KERNEL_FILE = re.compile(r".+_[0-9a-f]{24}-[0-9a-f]{24}\.bin")
#: The kernels that this process had to compile.
compiled: list[str] = []
#: Each is told when compiling begins (True) and ends.
listeners: list[Callable[[bool], None]] = []


def trim(folder: Path, most_bytes: int) -> None:
    """Remove the kernels that have gone unused for longest, until the rest fit. Other files are left alone."""
    kernels = []
    for file in folder.iterdir():
        # Another run may be trimming too.
        with suppress(OSError):
            if _KERNEL_FILE.fullmatch(file.name):
                kernels.append((file.stat(), file))
    kept = 0
    for status, file in sorted(kernels, key=lambda found: -found[0].st_mtime_ns):
        kept += status.st_size
        if kept > most_bytes:
            with suppress(OSError):
                file.unlink()


class _Cache:
    """One file for each kernel and signature, with a checksum and no shared index, so that runs can share it.

    It stands in for numba's own cache, and uses its private parts. Where those have changed, kernels are compiled.
    """

    cache_path = None

    def __init__(self, function: Any, fallback: Any) -> None:
        self.name = function.__qualname__
        self._function = function
        self._fallback = fallback

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__dict__["_fallback"], name)

    def _path(self, signature: Any, codegen: Any) -> Path:
        stamp = digest(stamp_of(self._function), CHECKED, str(signature), codegen.magic_tuple())
        return cache_folder() / f"{self.name}-{stamp}.bin"

    def load_overload(self, signature: Any, context: Any, *_: Any, **__: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            # All that loading needs. numba's own refresh also imports what only compiling does.
            rtsys.initialize(context)
            path = self._path(signature, context.codegen())
            stored = path.read_bytes()
            # The time of last use. Many file systems do not keep that of the last read.
            with suppress(OSError):
                os.utime(path)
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
            trim(path.parent, MOST_BYTES)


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

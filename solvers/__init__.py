"""Solvers for the Heath-Jarrow-Morton-Musiela equation. Names load on first use, so the command line starts fast."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from solvers._api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    # A subpackage's name must fall through to the import system.
    if name == "__all__" or (not name.startswith("_") and find_spec(f"{__name__}.{name}") is None):
        api = import_module("solvers._api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'solvers' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__getattr__("__all__"))

"""The memory that a run needs, as far as it is known before anything is set up."""

import time
from contextlib import suppress
from functools import lru_cache

from hbeta.errors import InputError
from solvers.compiled.lanes import WIDTH
from solvers.engine.quotas import memory_limits


def size(count: float) -> str:
    return f"{count / 2**30:,.1f} GB"


def require_memory(
    rows: int, times: int = 1, factors: int = 0, threads: int = 1, paths: int = WIDTH, outputs: float = 0
) -> None:
    """For `threads` batches of `paths` on a state of `rows` numbers, with `outputs` bytes for what is saved."""
    needs = {
        "Use fewer cells or threads": 8 * 12 * rows * paths * threads,
        "Use fewer steps, factors or threads": 16 * times * factors * paths * threads,
        "Lower [output] save, or list fewer maturities": outputs,
    }
    if sum(needs.values()) > available():
        raise InputError(
            f"The run needs at least {size(sum(needs.values()))} of memory, and has {size(available())}. "
            f"{max(needs, key=needs.__getitem__)}."
        )


def available() -> int:
    """Bytes of memory: the machine's, or less if this process or its container is limited."""
    return _available(int(time.monotonic()))


@lru_cache(maxsize=1)
def _available(second: int) -> int:
    """Asking takes a tenth of a small run, so an answer serves for that second."""
    import psutil

    limits = [psutil.virtual_memory().total, *memory_limits()]
    with suppress(AttributeError, psutil.Error):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return int(min(limit for limit in limits if limit > 0))

"""One writer at a time for each file. The system drops a lock with its process, so a kill leaves none behind."""

import errno
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_own = threading.local()


class BusyError(Exception):
    """Another process or thread holds the lock."""


def _try(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some network file systems have no locks, which must not stop a run.
        return error.errno not in (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
    return True


def _acquire(file: Path, patience: float) -> int:
    deadline = time.monotonic() + patience
    while True:
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
        held = _try(descriptor)
        # The last holder removes the file, and a lock on a removed file guards nothing.
        with suppress(FileNotFoundError):
            if held and os.path.samestat(os.fstat(descriptor), file.stat()):
                return descriptor
        os.close(descriptor)
        if not held:
            if time.monotonic() >= deadline:
                raise BusyError
            time.sleep(0.05)


@contextmanager
def holding(file: Path, patience: float) -> Iterator[None]:
    """Waits that many seconds for the lock `file`. A thread that has it may ask again."""
    mine: set[Path] = _own.__dict__.setdefault("files", set())
    if file in mine:
        yield
        return
    descriptor = _acquire(file, patience)
    mine.add(file)
    try:
        yield
    finally:
        mine.remove(file)
        # Windows removes only a closed file. Elsewhere, closing first would let a second holder lose its lock.
        if sys.platform == "win32":
            os.close(descriptor)
        with suppress(OSError):
            file.unlink()
        if sys.platform != "win32":
            os.close(descriptor)

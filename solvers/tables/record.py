"""What was read while a case loaded, so that no output overwrites it and the run can say how it was read."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Record:
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


_open: ContextVar[Record | None] = ContextVar("record", default=None)


def current() -> Record:
    """Outside `recording`, one that nobody keeps."""
    return _open.get() or Record()


@contextmanager
def recording() -> Iterator[Record]:
    token = _open.set(record := Record())
    try:
        yield record
    finally:
        _open.reset(token)

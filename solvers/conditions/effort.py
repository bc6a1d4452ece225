"""A limit on the time that searches take. One that is cut short leaves its condition undecided."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def tell(coefficient: str) -> None:
    """Says what is being searched, to whoever listens."""
    if listener := _listener.get():
        listener(coefficient)


def is_spent() -> bool:
    return time.monotonic() > _deadline.get()


@contextmanager
def limited(seconds: float, listener: Callable[[str], None] | None = None) -> Iterator[None]:
    tokens = _deadline.set(min(time.monotonic() + seconds, _deadline.get())), _listener.set(listener or _listener.get())
    try:
        yield
    finally:
        _deadline.reset(tokens[0])
        _listener.reset(tokens[1])


@contextmanager
def share(part: float = 0.6) -> Iterator[None]:
    """A part of the time that is left, so that one hard condition leaves some for the others."""
    with limited((_deadline.get() - time.monotonic()) * part):
        yield


class _Spent(BaseException):
    """No library's handler may catch it."""


def within_time(work: Callable[[], bool]) -> bool:
    """False if the time runs out first. It is for a library that has no limit of its own."""
    deadline = _deadline.get()
    if deadline == math.inf or sys.gettrace():
        return work()

    def on_call(*_: Any) -> None:
        if time.monotonic() > deadline:
            raise _Spent

    sys.settrace(on_call)
    try:
        return work()
    except _Spent:
        return False
    finally:
        sys.settrace(None)

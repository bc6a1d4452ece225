"""A limit on the work that searches take. One that is cut short leaves its condition undecided.

Work is counted and not timed, so that a verdict does not depend on the machine or its load. Its unit is the bounding of
one operation of a formula over a box.
"""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

#: For all the searches on one model. It takes some seconds.
USUAL_WORK = 600_000
#: So many calls of Python functions inside a library take about as long as a unit.
_CALLS_A_UNIT = 10


@dataclass
class _Account:
    """Searches stop once the work that is `spent` passes the `ceiling`."""

    spent: float = 0
    ceiling: float = math.inf
    listener: Callable[[str], None] | None = None


_account: ContextVar[_Account | None] = ContextVar("account", default=None)


def _current() -> _Account:
    """Outside `limited`, one that nobody keeps."""
    return _account.get() or _Account()


def tell(coefficient: str) -> None:
    """Say what is being searched, to whoever listens."""
    if listener := _current().listener:
        listener(coefficient)


def spend(work: float) -> None:
    _current().spent += work


def is_spent() -> bool:
    account = _current()
    return account.spent >= account.ceiling


@contextmanager
def limited(work: float = USUAL_WORK, listener: Callable[[str], None] | None = None) -> Iterator[None]:
    """Allow this much work inside, or what an outer limit has left if that is less."""
    outer = _current()
    inner = _Account(ceiling=min(work, outer.ceiling - outer.spent), listener=listener or outer.listener)
    token = _account.set(inner)
    try:
        yield
    finally:
        _account.reset(token)
        outer.spent += inner.spent


@contextmanager
def share(part: float = 0.6) -> Iterator[None]:
    """Allow a part of the work that is left, so that one hard condition leaves some for the others."""
    account = _current()
    with limited((account.ceiling - account.spent) * part):
        yield


class _Spent(BaseException):
    """No library's handler may catch it."""


def within_limit(work: Callable[[], bool]) -> bool:
    """Return False if the limit is reached first. It is for a library that has no limit of its own."""
    account = _current()
    if account.ceiling == math.inf:
        return work()

    def on_call(*_: Any) -> None:
        account.spent += 1 / _CALLS_A_UNIT
        if account.spent >= account.ceiling:
            raise _Spent

    tracer = sys.gettrace()  # a debugger's, or that of a tool for coverage
    sys.settrace(on_call)
    try:
        return work()
    except _Spent:
        return False
    finally:
        sys.settrace(tracer)

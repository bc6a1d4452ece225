"""Errors that one option settles, and a way to ask several of them at once."""

from collections.abc import Callable
from typing import Any, TypeVar

from hbeta.errors import InputError

_Read = TypeVar("_Read")


class Question(InputError):
    """`trial` holds a possible answer, by the option's name. It serves only to find the questions that come next."""

    def __init__(self, message: str, **trial: Any) -> None:
        super().__init__(message)
        self.trial = trial


def asking_all(read: Callable[[dict[str, Any]], _Read]) -> _Read:
    """Return `read({})`, or raise its question together with those that would follow the answer.

    `read` takes the trial answers so far. Nothing that was read with one is ever returned.
    """
    try:
        return read({})
    except Question as first:
        asked = [str(first)]
        latest = first.trial
    trials: dict[str, Any] = {}
    while latest.keys() - trials.keys():
        trials |= latest
        try:
            read(trials)
        except Question as question:
            asked.append(str(question))
            latest = question.trial
        except InputError:
            # The trial answer may be its cause.
            break
    raise InputError(" Also: ".join(dict.fromkeys(asked)))

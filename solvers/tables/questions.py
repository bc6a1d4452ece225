"""Errors that one option settles, and the way to ask all of them at once."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from hbeta.errors import InputError
from solvers.tables.advice import advice

_Read = TypeVar("_Read")


class Question(InputError):
    """An error whose message is the `cause`, the `answers` that the option `key` can have, and an `ending`.

    The answers are spelt as the command in use takes them. `trial`, by default the first of them, serves only to find
    the questions that come next.
    """

    def __init__(self, cause: str, key: str, *answers: Any, ending: str = "", trial: Any = None) -> None:
        super().__init__(f"{cause} {advice(key, *answers)}{ending}.")
        self.key = key
        self.trial = answers[0] if trial is None else trial

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process needs only the message.
        return InputError, self.args


def asking_all(read: Callable[..., _Read], **options: Any) -> _Read:
    """Return `read(**options)`, or raise its question together with those that would follow, one on each line.

    They are found by reading again with trial answers. Nothing that was read with one is ever returned.
    """
    asked: dict[str, Question] = {}
    while True:
        try:
            found = read(**options | {key: question.trial for key, question in asked.items()})
        except InputError as error:
            if isinstance(error, Question) and error.key not in asked:
                asked[error.key] = error
                continue
            # After a trial answer, the error may be that answer's fault.
            if not asked:
                raise
        require_none(asked.values())
        return found


def require_none(questions: Iterable[object]) -> None:
    """Raise these questions, if there are any, as one error with a line for each."""
    if lines := list(dict.fromkeys(map(str, questions))):
        raise InputError("\n".join(lines))

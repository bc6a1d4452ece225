"""Questions about a set of quotes, with answers spelt as the user must type them."""

import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from hbeta.errors import InputError


@dataclass(frozen=True)
class Spelling:
    """How keys are given: in the case's `table`, with --set if on the `command_line`, or else as Python's arguments."""

    table: str = ""
    command_line: bool = False
    #: The name of a file that the case gives in place of a table, so that no key can be added to it.
    bare_file: str = ""

    def setting(self, key: str, value: Any) -> str:
        """One key with its value, such as quote="black" or --set calibration.caps.quote=black."""
        typed = json.dumps(value, ensure_ascii=False)
        if not self.table:
            return f"{key}={value if isinstance(value, bool) else typed}"
        if self.bare_file:
            return f"{self.table} = {{ file = {json.dumps(self.bare_file, ensure_ascii=False)}, {key} = {typed} }}"
        if not self.command_line:
            return f"{key} = {typed}"
        # --set takes a bare word as text, unless it begins like a number.
        word = value if isinstance(value, str) and value[:1].isalpha() else typed
        return f"--set {shlex.quote(f'{self.table}.{key}={word}')}"

    def advice(self, key: str, *values: Any) -> str:
        """A sentence that offers these values of a key, without its full stop."""
        offered = " or ".join(self.setting(key, value) for value in values)
        return f"{'Add' if self.command_line and self.table and not self.bare_file else 'Set'} {offered}"


_spelling: ContextVar[Spelling | None] = ContextVar("spelling", default=None)


def spelling() -> Spelling:
    """The spelling of the command in use."""
    return _spelling.get() or Spelling()


@contextmanager
def spelt(**changes: Any) -> Iterator[None]:
    """Changes fields of the spelling for the quotes that are read inside."""
    token = _spelling.set(replace(spelling(), **changes))
    try:
        yield
    finally:
        _spelling.reset(token)


def advice(key: str, *values: Any) -> str:
    """Tells the user to set a key to one of these values, in the spelling of the command in use."""
    return spelling().advice(key, *values)


class Questions:
    """Gathers what is open, so that the user can answer everything in one go."""

    def __init__(self) -> None:
        self._open: list[str] = []

    def ask(self, question: str) -> None:
        self._open.append(question)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Keeps an InputError as a question, and goes on after the block."""
        try:
            yield
        except InputError as error:
            self.ask(str(error))

    def require_none(self) -> None:
        if self._open:
            raise InputError("\n".join(dict.fromkeys(self._open))) from None

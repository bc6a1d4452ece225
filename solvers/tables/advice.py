"""Spells an option's value as the user must type it: as a flag, with --set, in a case file, or in Python."""

import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Spelling:
    """How options are given. The default is as Python's arguments.

    On the `command_line` they are flags or, if they belong to a `table` of the case, follow --set.
    """

    table: str = ""
    command_line: bool = False
    #: The name of a file that the case gives in place of a table, so that no key can be added to it.
    bare_file: str = ""

    def setting(self, key: str, value: Any) -> str:
        """One key with its value, such as quote="black", --quote par or --set calibration.caps.quote=black."""
        typed = json.dumps(value, ensure_ascii=False)
        if self.bare_file:
            return f"{self.table} = {{ file = {json.dumps(self.bare_file, ensure_ascii=False)}, {key} = {typed} }}"
        if self.table and self.command_line:
            # --set takes a bare word as text, unless it begins like a number.
            word = value if isinstance(value, str) and value[:1].isalpha() else typed
            return f"--set {shlex.quote(f'{self.table}.{key}={word}')}"
        if self.table:
            return f"{key} = {typed}"
        if self.command_line:
            return f"--{key.replace('_', '-')} {shlex.quote(str(value))}"
        return f"{key}={value if isinstance(value, bool) else typed}"

    def advice(self, key: str, *values: Any) -> str:
        """A sentence that offers these values of a key, without its full stop."""
        offered = " or ".join(self.setting(key, value) for value in values)
        return f"Set {key} with {offered}" if self.command_line else f"Set {offered}"


_spelling: ContextVar[Spelling | None] = ContextVar("spelling", default=None)


def spelling() -> Spelling:
    """The spelling of the command in use."""
    return _spelling.get() or Spelling()


@contextmanager
def spelt(**changes: Any) -> Iterator[None]:
    """Changes fields of the spelling for the tables that are read inside."""
    token = _spelling.set(replace(spelling(), **changes))
    try:
        yield
    finally:
        _spelling.reset(token)


def advice(key: str, *values: Any) -> str:
    """Tells the user to set a key to one of these values, in the spelling of the command in use."""
    return spelling().advice(key, *values)

"""A case's tables hold the arguments of Python's classes and functions, under the same names."""

import inspect
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

from hbeta.errors import InputError, brief, suggest, within

Built = TypeVar("Built")
Data = dict[str, Any]


def table(given: Any, where: str, known: Collection[str], required: Collection[str] = ()) -> Data:
    """A copy of a table whose keys are all known."""
    if not isinstance(given, Mapping):
        raise InputError(f"{where} is {brief(given)}; it must be a table of keys, under one pair of brackets.")
    for key in given:
        if key not in known:
            raise InputError(f"{where} has the unknown key {brief(key)}. {suggest(key, known)}")
    if lacking := [key for key in required if key not in given]:
        raise InputError(f"{where} lacks {' and '.join(lacking)}. Add {'it' if len(lacking) == 1 else 'them'}.")
    return dict(given)


def tables(case: Data, name: str) -> list[tuple[str, Any]]:
    """Each table of an array of tables, with its name for messages."""
    given = case.get(name, [])
    if not isinstance(given, list):
        raise InputError(f"{name} can be given several times, so it needs double brackets: [[{name}]].")
    return [(f"[[{name}]] {k}", part) for k, part in enumerate(given, 1)]


def build(make: Callable[..., Built], given: Any, where: str, **fixed: Any) -> Built:
    """Calls `make` with a table's keys. A function that takes any keyword checks them itself."""
    parameters = [p for p in inspect.signature(make).parameters.values() if p.name not in fixed]
    named = [p for p in parameters if p.kind != p.VAR_KEYWORD]
    known = [p.name for p in named] + (
        list(given) if len(named) < len(parameters) and isinstance(given, Mapping) else []
    )
    arguments = table(given, where, known, [p.name for p in named if p.default is p.empty])
    with within(where):
        return make(**arguments | fixed)


def each(make: Callable[..., Built], case: Data, name: str) -> list[Built]:
    return [build(make, part, where) for where, part in tables(case, name)]


def parse_toml(text: str, name: str) -> Data:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = text.split("\n")[int(line[1]) - 1].strip() if line else ""
        hint = "Formulas and words go in straight double quotes, and numbers take a decimal point."
        if "\\" in shown:
            hint = "Write paths with / or put them in single quotes."
        if shown:
            hint = f"The line is {brief(shown)}. {hint}"
        raise InputError(f"{name} is not valid TOML: {error}. {hint}") from None


def parse_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or else a bare word."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{brief(setting)} needs the form KEY=VALUE, as in --set time.steps=40.")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text.strip()


def parse_sweep(setting: str) -> tuple[str, list[Any]]:
    """NAME=1,2,3, where the values are TOML or else bare words."""
    name, equals, text = setting.partition("=")
    if not equals or not name.strip() or not text.strip():
        raise InputError(f"{brief(setting)} needs the form NAME=VALUES, as in --sweep a=0.1,0.2,0.3.")
    if re.search(r"(?<![\w.+-])0\d|;", text):
        raise InputError(f"--sweep has {brief(text)}. Write decimals with a point, and put commas between the values.")
    listed = parse_setting(f"values=[{text.strip().removeprefix('[').removesuffix(']')}]")[1]
    words = [parse_setting(f"value={word}")[1] for word in text.split(",") if word.strip()]
    return name.strip(), listed if isinstance(listed, list) else words


def override(case: Data, key: str, value: Any) -> None:
    """Sets a dotted key. In an array of tables the next part counts from 1, or is a table's name."""
    parts, here = key.split("."), case
    for depth, part in enumerate(parts):
        index: Any = part
        if isinstance(here, list):
            names = [item.get("name") if isinstance(item, dict) else None for item in here]
            if part.isdecimal() and 1 <= int(part) <= len(here):
                index = int(part) - 1
            elif part in names:
                index = names.index(part)
            else:
                start = ".".join(parts[:depth])
                raise InputError(
                    f"Cannot set {key}: {start} is a list of {len(here)}. Count from 1, as in {start}.1.{parts[-1]}."
                )
        elif not isinstance(here, dict):
            raise InputError(f"Cannot set {key}: {'.'.join(parts[:depth])} is a value, not a table.")
        if depth == len(parts) - 1:
            here[index] = value
        else:
            here = here[index] if isinstance(here, list) else here.setdefault(index, {})

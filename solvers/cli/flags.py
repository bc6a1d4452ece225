"""The flags that follow from the options of a run."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from solvers.engine.options import OPTIONS

_FLAGS = {name: option.flag for name, option in OPTIONS.items() if option.flag}


def _parameter(name: str) -> inspect.Parameter:
    flag = _FLAGS[name]
    shown = typer.Option(flag.name, metavar=flag.metavar, help=flag.help or OPTIONS[name].help)
    annotation = Annotated[flag.kind | None, shown]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def with_run_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command these flags in place of its **options. It gets only those set, so a case's keys stand."""

    @wraps(command)
    def flagged(**arguments: Any) -> None:
        for name, flag in _FLAGS.items():
            if (given := arguments.pop(name)) is not None:
                arguments[name] = not OPTIONS[name].default if flag.kind is bool else given
        command(**arguments)

    *own, _ = inspect.signature(command).parameters.values()
    parameters = [*own, *map(_parameter, _FLAGS)]
    flagged.__dict__["__signature__"] = inspect.Signature(parameters)
    flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flagged

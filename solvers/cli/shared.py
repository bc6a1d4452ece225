"""Options, output and error handling that every command shares."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from solvers.engine.options import OPTIONS

if TYPE_CHECKING:
    from solvers.cases.case import Case

CaseFile = Annotated[
    Path, typer.Argument(metavar="CASE", help="A TOML case file. `hbeta example` gives some to start from.")
]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the case.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Threads = Annotated[int | None, typer.Option(help=OPTIONS["threads"].help)]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a figure to a .png, .pdf or .svg file.")]
FIGURES = ".png .pdf .svg"
#: A file, if one was asked for, and what writes it. That returns a path if it kept a copy of an older file.
Output = tuple[Path | None, Callable[[Path], object]]


@contextmanager
def reporting(as_json: bool = False, out: Path | None = None) -> Iterator[None]:
    """Turns errors into a message and an exit status: 2 for bad input, 1 for a failed run, 130 for Ctrl-C."""
    from hbeta.errors import InputError
    from solvers.engine.errors import ClusterLostError, RunError

    try:
        yield
    except BrokenPipeError:
        raise
    except (InputError, RunError, OSError, MemoryError, KeyboardInterrupt) as error:
        stopped = isinstance(error, KeyboardInterrupt)
        message = "Interrupted." if stopped else str(error) or "Memory ran out. Use fewer cells, steps or kept paths."
        if out and (stopped or isinstance(error, OSError | ClusterLostError)) and _has_checkpoint(out):
            message = f"{message.rstrip('.')}. The work so far is kept: add --resume to the same command to go on."
        # Numbers that were finished are printed, though their file could not be written.
        finished = getattr(error, "finished", None)
        _print(as_json, {} if finished is None else finished.summary, finished, message)
        raise typer.Exit(130 if stopped else 2 if isinstance(error, InputError) else 1) from None


def _print(as_json: bool, data: dict[str, Any], text: object, fault: str) -> None:
    """Prints a result, if there is one, and then the message of a fault, if there is one."""
    if as_json:
        print(json.dumps(data | {"error": fault} if fault else data, allow_nan=False))
    elif text is not None:
        print(text)
    if fault:
        sys.stdout.flush()
        print(f"hbeta: {fault}", file=sys.stderr)


def _has_checkpoint(out: Path) -> bool:
    from solvers.engine.checkpoint import holds_work

    return holds_work(out)


def show(
    as_json: bool, data: dict[str, Any], text: object, *written: Path | None, to_write: Sequence[Output] = ()
) -> None:
    """Writes the files `to_write`, and prints the result whether or not that succeeds. Others are `written` already.

    If a file fails, it goes on to the next, then names those that failed and exits with 1.
    """
    from solvers.storage.atomic import writing

    files = [file for file in written if file]
    kept = []
    faults = []
    for file, write in to_write:
        if file is None:
            continue
        try:
            with writing(file):
                copy = write(file)
        except OSError as error:
            faults.append(str(error))
            continue
        files.append(file)
        if isinstance(copy, Path):
            kept.append(f"{file} held a different case, which is kept as {copy}.")
    if kept:
        data = data | {"notes": [*data.get("notes", []), *kept]}
    wrote = [f"Wrote {', '.join(map(str, files))}"] if files else []
    _print(as_json, data, "\n\n".join([str(text), *kept, *wrote]), " ".join(faults))
    if faults:
        raise typer.Exit(1)


def load_case(
    file: Path | None, settings: list[str] | None, *outputs: tuple[Path | None, str], keys: dict[str, Any] | None = None
) -> "Case":
    """The outputs are checked before the work, and again once it is known which files the case names.

    Without a file, the `keys` and the settings are the whole case.
    """
    from solvers.cases.case import Case, read_case
    from solvers.equation.model import input_files
    from solvers.inputs.keys import parse_setting

    require_writable(*outputs, inputs=[file] if file else [])
    changes = (keys or {}) | dict(map(parse_setting, settings or []))
    case = Case.load(file, changes) if file else read_case("", Path("the case"), changes)
    require_writable(*outputs, inputs=input_files(case.model))
    return case


def require_writable(*outputs: tuple[Path | None, str], inputs: Sequence[Path] = ()) -> None:
    """Refuses a bad output path before the work, not after it. Each comes with the endings it may have, if any."""
    from hbeta.errors import InputError
    from solvers.storage.atomic import writable

    taken = []
    for file, endings in outputs:
        if file is None:
            continue
        if writable(file, inputs).resolve() in taken:
            raise InputError(f"{file} would overwrite another output of this command. Choose another name.")
        if endings and file.suffix.lower() not in endings.split():
            raise InputError(f"Cannot write {file}: end its name in {' or '.join(endings.split())}.")
        taken.append(file.resolve())


@contextmanager
def progress_bar(label: str, first: str = "Preparing") -> Iterator[Callable[[int, int], None] | None]:
    """A bar on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(first, total=None)
        said = [first]

        def advance(done: int, total: int) -> None:
            said[0] = label
            bar.update(task, description=label, completed=done, total=total)

        with _compiling(lambda words: bar.update(task, description=words or said[0])):
            yield advance


@contextmanager
def _compiling(say: Callable[[str], object]) -> Iterator[None]:
    """`say` is given some words while a kernel compiles, and none after."""
    from solvers.compiled.cache import compiled, listeners

    def listener(begins: bool) -> None:
        say(f"Compiling kernel {len(compiled) + 1} (later runs take it from the cache)" if begins else "")

    listeners.append(listener)
    try:
        yield
    finally:
        listeners.pop()


@contextmanager
def status(label: str) -> Iterator[Callable[[str], None] | None]:
    """A spinner on standard error that says what is being worked on, if that is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(label) as line, _compiling(lambda words: line.update(words or label)):
        yield lambda what: line.update(Text(f"{label} {what}"))

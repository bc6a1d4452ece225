"""The command line. Commands import what they need when they run, so that --help loads no numerical library."""

import atexit
import gc
import signal
import sys
from typing import Annotated

import typer

from solvers.cli import calibrate, check, converge, explore, market, report, run

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    run.demo,
    run.example,
    run.run,
    calibrate.calibrate,
    explore.explore,
    check.check,
    converge.converge,
    market.curve,
    market.factors,
    report.report,
    report.export,
):
    app.command()(_command)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"hbeta {version('hbeta')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Solve the Heath-Jarrow-Morton-Musiela equation with finite elements.

    Example: hbeta demo
    """


def main() -> None:
    # A console that cannot show a name from the user's file must not end the run.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    # A scheduler's request to stop is taken like Ctrl-C, which saves the checkpoint and removes any draft.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The collector would walk every imported module again and again, and once more at the exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if sys.argv[1:2] in (["run"], ["demo"], ["converge"], ["calibrate"], ["explore"]) and "--help" not in sys.argv:
        from solvers.cli.ahead import compile_ahead

        compile_ahead()
    app(prog_name="hbeta")

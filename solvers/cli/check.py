"""The command check."""

from typing import Annotated

import typer

from solvers.cli import shared
from solvers.cli.shared import CaseFile, Json, Plot, Settings


def check(
    case: CaseFile,
    plot: Plot = None,
    strict: Annotated[bool, typer.Option("--strict", help="Also fail on an undecided or flagged condition.")] = False,
    effort: Annotated[float, typer.Option(help="Allow the searches this many times their usual work.")] = 1.0,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Say whether a model is well posed and keeps its curves nonnegative and in order. It exits with 1 if one fails.

    Example: hbeta check case.toml --plot witnesses.png
    """
    with shared.reporting(as_json):
        loaded = shared.load_case(case, settings, (plot, shared.FIGURES))
        with shared.status("Checking") as progress:
            found = loaded.check(progress=progress, effort=effort)
        shared.show(as_json, found.summary, found, to_write=[(plot, found.plot)])
    verdicts = {found.summary[key]["verdict"] for key in ("positivity", "spreads", "order") if key in found.summary}
    if "fails" in verdicts or (strict and ("undecided" in verdicts or found.existence["flags"])):
        raise typer.Exit(1)

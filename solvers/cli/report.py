"""The commands report and export."""

from pathlib import Path
from typing import Annotated

import typer

from solvers.cli import shared
from solvers.cli.shared import Json

ResultFile = Annotated[Path, typer.Argument(metavar="FILE.nc", help="A result, from hbeta run --out.")]


def report(
    file: ResultFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="By default, the result's name with .html.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a result as one self-contained HTML page.

    Example: hbeta report result.nc
    """
    with shared.reporting(as_json):
        from solvers.studies.result import Result

        result = Result.load(file)
        page = out or file.with_suffix(".html")
        shared.require_writable((page, ".html .htm"), inputs=(file,))
        result.report(page)
        shared.show(as_json, {"file": str(page)}, f"Wrote {page}")


def export(
    file: ResultFile,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A .csv or .parquet file.")],
    sensitivities: Annotated[
        bool, typer.Option("--sensitivities", help="Write the sensitivities and ladders in place of the paths.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a result's kept paths as a table of scenarios, or its sensitivities.

    Example: hbeta export result.nc scenarios.parquet
    """
    with shared.reporting(as_json):
        from solvers.studies.result import Result

        shared.require_writable((out, ".csv .parquet"), inputs=(file,))
        result = Result.load(file)
        result.export(out, sensitivities=sensitivities)
        more = "sensitivity" in result.summary["settings"] and not sensitivities
        hint = ", with the paths. For the sensitivities and ladders, add --sensitivities." if more else ""
        shared.show(as_json, {"file": str(out)}, f"Wrote {out}{hint}")

"""The command calibrate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from solvers.cli import shared
from solvers.cli.shared import Json, Plot, Settings, Threads
from solvers.tables.advice import spelt

if TYPE_CHECKING:
    from solvers.cases.case import Case


def calibrate(
    case: Annotated[Path | None, typer.Argument(metavar="[CASE]", help="A TOML case with [calibration].")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FITTED.toml", help="Write the fitted case, for `run`.")] = None,
    curve: Annotated[Path | None, typer.Option(metavar="FILE", help="Today's curve, in place of the case's.")] = None,
    swaptions: Annotated[Path | None, typer.Option(metavar="FILE", help="Volatilities of swaptions.")] = None,
    caps: Annotated[Path | None, typer.Option(metavar="FILE", help="Volatilities of caps.")] = None,
    plot: Plot = None,
    settings: Settings = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Fit a model to the volatilities of swaptions or caps. It exits with 1 if the fit does not converge.

    With no volatility in the case, or with no case, a default family is fitted.

    Example: hbeta calibrate --curve zeros.csv --swaptions vols.csv --out fitted.toml --plot fit.png
    """
    with shared.reporting(as_json), spelt(command_line=True):
        from hbeta.errors import InputError

        if not case and not curve:
            raise InputError("There is nothing to fit. Give a case, or --curve with --swaptions or --caps.")
        files = {"curve": curve, "calibration.swaptions": swaptions, "calibration.caps": caps}
        keys = {f"{key}.file": str(file.absolute() if case else file) for key, file in files.items() if file}
        if not case and not (swaptions or caps):
            raise InputError("There are no quotes to fit. Give --swaptions or --caps.")
        outputs = (out, ".toml"), (plot, shared.FIGURES)
        shared.require_writable(*outputs, inputs=[file for file in files.values() if file])
        loaded = _load(case, settings, outputs, keys)
        with shared.status("Fitting") as progress:
            found = loaded.calibrate(threads=threads, progress=progress)
        shared.show(as_json, found.summary, found, to_write=[(out, found.save), (plot, found.plot)])
    if not found.converged or found.interrupted:
        raise typer.Exit(130 if found.interrupted else 1)


def _load(
    case: Path | None, settings: list[str] | None, outputs: tuple[tuple[Path | None, str], ...], keys: dict[str, Any]
) -> "Case":
    """Loads the case. If the quotes raise questions, those of the curve are asked with them."""
    from hbeta.errors import InputError

    try:
        return shared.load_case(case, settings, *outputs, keys=keys)
    except InputError as error:
        if not str(error).startswith("[calibration]"):
            raise
        try:
            # With a horizon, a case loads without reading its quotes.
            shared.load_case(case, settings, keys=keys | {"time.horizon": 1.0})
        except InputError as other:
            if str(other).startswith(("[curve]", "[projection]")):
                raise InputError(f"{error}\n{other}") from None
        raise

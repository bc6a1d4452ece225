"""The command converge."""

from pathlib import Path
from typing import Annotated

import typer

from solvers.cli import shared
from solvers.cli.shared import CaseFile, Json, Plot, Settings, Threads
from solvers.engine.options import OPTIONS


def converge(
    case: CaseFile,
    refine: Annotated[str, typer.Option(help="time, space, degree, maturity, eta or adaptive.")] = "time",
    levels: Annotated[int, typer.Option(help="How many levels; the case is the coarsest.")] = 4,
    window: Annotated[float | None, typer.Option(help="Measure strong errors on maturities up to this.")] = None,
    exact: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="The true value of an estimate.")
    ] = None,
    solution: Annotated[
        str | None, typer.Option(metavar="FORMULA", help="The true curve, in t, x, W1, W2, ...")
    ] = None,
    table: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table to a .csv or .tex file.")] = None,
    plot: Plot = None,
    settings: Settings = None,
    threads: Threads = None,
    workers: Annotated[int | None, typer.Option(help=OPTIONS["workers"].help)] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join a Dask cluster.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Write the summary, and keep checkpoints until then.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint of an interrupted study.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Measure errors and orders of convergence.

    Example: hbeta converge case.toml --refine time --levels 4 --table orders.tex --plot orders.pdf
    """
    with shared.reporting(as_json, out):
        from solvers.inputs.keys import parse_setting

        loaded = shared.load_case(case, settings, (table, ".csv .tex"), (plot, shared.FIGURES), (out, ".json"))
        values = dict(map(parse_setting, exact or []))
        with shared.progress_bar("Refining") as progress:
            study = loaded.converge(
                refine=refine,
                levels=levels,
                window=window,
                exact=values,
                solution=solution,
                threads=threads,
                progress=progress,
                workers=workers,
                client=scheduler,
                out=out,
                resume=resume,
            )
        shared.show(as_json, study.summary, study, out, to_write=[(table, study.save), (plot, study.plot)])

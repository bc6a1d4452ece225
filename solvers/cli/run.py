"""The commands run, demo and example."""

from pathlib import Path
from typing import Annotated, Any

import typer

from solvers.cli import shared
from solvers.cli.shared import CaseFile, Json, Plot, Settings, Threads


def run(
    case: CaseFile,
    out: Annotated[Path | None, typer.Option(metavar="FILE.nc", help="Write the result as NetCDF.")] = None,
    plot: Plot = None,
    budget: Annotated[bool, typer.Option("--budget", help="Split each error into time, space and sampling.")] = False,
    tolerance: Annotated[float | None, typer.Option(help="Refine until each estimate's error is under this.")] = None,
    unmeasured: Annotated[
        bool, typer.Option("--no-discretisation", help="Do not measure the error from the steps and the mesh.")
    ] = False,
    settings: Settings = None,
    threads: Threads = None,
    workers: Annotated[int | None, typer.Option(help="Start a local Dask cluster with this many workers.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join a Dask cluster.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint of an interrupted run.")] = False,
    as_json: Json = False,
) -> None:
    """Solve a case, and print its estimates and diagnostics.

    Example: hbeta run case.toml --set time.steps=40 --out result.nc --plot result.png
    """
    with shared.reporting(as_json, out):
        loaded = shared.load_case(case, settings, (out, ""), (plot, shared.FIGURES))
        # Curves that nobody will see are not worth saving.
        changes: dict[str, Any] = {} if out or plot or "maturities" in loaded.settings else {"maturities": []}
        if unmeasured:
            changes["discretisation"] = False
        with shared.progress_bar("Solving") as progress:
            result = loaded.solve(
                budget=budget,
                tolerance=tolerance,
                threads=threads,
                progress=progress,
                workers=workers,
                client=scheduler,
                out=out,
                resume=resume,
                **changes,
            )
        if plot:
            result.plot(file=plot)
        shared.show(as_json, result.summary, result, out, plot)


def demo(settings: Settings = None, threads: Threads = None, as_json: Json = False) -> None:
    """Solve three factors on a real Treasury curve, and write the results and a report to this folder.

    Example: hbeta demo
    """
    with shared.reporting(as_json):
        from solvers.cases.case import Case
        from solvers.inputs.keys import parse_setting

        out, plot, page = files = [Path(f"hbeta-demo.{ending}") for ending in ("nc", "png", "html")]
        shared.require_writable(*((file, "") for file in files))
        case = Case.example("demo", dict(map(parse_setting, settings or [])))
        with shared.progress_bar("Solving") as progress:
            result = case.solve(threads=threads, progress=progress)
        result.save(out)
        result.plot(file=plot)
        result.report(page)
        text = f"{case.title}\n{result}\n\nTo start a case of your own: hbeta example demo > case.toml"
        shared.show(as_json, result.summary | {"files": list(map(str, files))}, text, *files)


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The case to print.")] = None,
    as_json: Json = False,
) -> None:
    """List the built-in cases, or print one to start from.

    Example: hbeta example hull-white > case.toml
    """
    with shared.reporting(as_json):
        from solvers.cases.catalogue import example_text, examples

        if name is None:
            titles = examples()
            shared.show(as_json, {"examples": titles}, "\n".join(f"{key:18}{title}" for key, title in titles.items()))
        else:
            shared.show(as_json, {"name": name, "case": example_text(name)}, example_text(name).rstrip())

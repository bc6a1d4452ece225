"""The commands run, demo and example."""

from pathlib import Path
from typing import Annotated, Any

import typer

from solvers.cli import shared
from solvers.cli.flags import with_run_flags
from solvers.cli.shared import CaseFile, Json, Plot, Settings, Threads

Swept = Annotated[
    str | None,
    typer.Option(
        metavar="NAME=1,2,3", help="Solve at each value of a parameter, on common paths. --out is then a .csv."
    ),
]


@with_run_flags
def run(
    case: CaseFile,
    plot: Plot = None,
    settings: Settings = None,
    sweep: Swept = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Solve a case, and print its estimates and diagnostics.

    Example: hbeta run case.toml --set time.steps=40 --out result.nc --plot result.png
    """
    out = options.get("out")
    if sweep is not None:
        _sweep(case, sweep, plot, settings, as_json, options)
        return
    with shared.reporting(as_json, out):
        loaded = shared.load_case(case, settings, (out, ""), (plot, shared.FIGURES))
        # Curves that nobody will see are not worth saving.
        if not out and not plot and "maturities" not in loaded.settings:
            options["maturities"] = []
        with shared.progress_bar("Solving") as progress:
            result = loaded.solve(progress=progress, **options)
        shared.show(as_json, result.summary, result, out, to_write=[(plot, lambda file: result.plot(file=file))])


def _sweep(
    case: Path, given: str, plot: Path | None, settings: list[str] | None, as_json: bool, options: dict[str, Any]
) -> None:
    out = options.pop("out", None)
    with shared.reporting(as_json):
        from solvers.inputs.files import named_files
        from solvers.inputs.keys import parse_sweep

        name, values = parse_sweep(given)
        outputs = (out, ".csv"), (plot, shared.FIGURES)
        shared.require_writable(*outputs, inputs=named_files({name: values}, case.parent))
        loaded = shared.load_case(case, settings, *outputs)
        with shared.progress_bar("Solving") as progress:
            found = loaded.sweep(name, values, progress=progress, **options)
        shared.show(as_json, found.summary, found, to_write=[(out, found.save), (plot, found.plot)])


def demo(settings: Settings = None, threads: Threads = None, as_json: Json = False) -> None:
    """Solve three factors on a real Treasury curve, and write the results and a report to this folder.

    Example: hbeta demo
    """
    with shared.reporting(as_json):
        from solvers.cases.case import Case
        from solvers.equation.model import input_files
        from solvers.inputs.keys import parse_setting

        out, plot, page = files = [Path(f"hbeta-demo.{ending}") for ending in ("nc", "png", "html")]
        case = Case.example("demo", dict(map(parse_setting, settings or [])))
        shared.require_writable(*((file, "") for file in files), inputs=input_files(case.model))
        with shared.progress_bar("Solving") as progress:
            result = case.solve(threads=threads, progress=progress)
        outputs: list[shared.Output] = [
            (out, result.save),
            (plot, lambda file: result.plot(file=file)),
            (page, result.report),
        ]
        text = f"{case.title}\n{result}\n\nTo start a case of your own: hbeta example demo > case.toml"
        shared.show(as_json, result.summary | {"files": list(map(str, files))}, text, to_write=outputs)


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
            width = max(map(len, titles)) + 2
            shared.show(as_json, {"examples": titles}, "\n".join(key.ljust(width) + titles[key] for key in titles))
        else:
            shared.show(as_json, {"name": name, "case": example_text(name)}, example_text(name).rstrip())

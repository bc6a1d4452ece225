"""The command explore."""

from contextlib import suppress
from typing import Annotated

import typer

from solvers.cli import shared
from solvers.cli.shared import CaseFile, Settings, Threads


def explore(
    case: CaseFile,
    port: Annotated[int, typer.Option(help="The port on 127.0.0.1; a free one by default.")] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    settings: Settings = None,
    threads: Threads = None,
) -> None:
    """Serve a page on which sliders move the case's parameters. It needs the extra explore.

    Example: hbeta explore case.toml
    """
    with shared.reporting():
        import webbrowser

        from solvers.live.start import explore as serve

        page = serve(shared.load_case(case, settings), port, threads=threads)
        with suppress(KeyboardInterrupt):
            print(f"Exploring at {page.url} (Ctrl-C stops it)", flush=True)
            if not no_browser:
                webbrowser.open(page.url)
            page.wait()
        page.stop()

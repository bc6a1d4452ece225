"""explore(): it loads the page's library only when it is called."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING

from hbeta.errors import InputError, whole
from solvers.cases.case import Case
from solvers.storage.atomic import PathLike

if TYPE_CHECKING:
    from solvers.live.server import Explorer


def explore(case: Case | PathLike, port: int = 0, *, threads: int | None = None) -> Explorer:
    """Serves a live page of a case, or of a case file, on 127.0.0.1 and by default on a free port.

    It returns at once, with an object that has `url`, `wait()` and `stop()`, and that a notebook shows as the page.
    """
    if find_spec("bokeh") is None:
        raise InputError('The page needs the extra explore. In the folder of hbeta, run: pip install ".[explore]"')
    from solvers.live.server import Explorer

    loaded = case if isinstance(case, Case) else Case.load(case)
    if loaded._with is None:
        raise InputError("The page needs a case that was read from a file. Give Case.load(file) or Case.example(name).")
    return Explorer(loaded, whole(port, "port", 0, 65535), threads)

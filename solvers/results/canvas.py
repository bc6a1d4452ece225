"""What all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from hbeta.errors import InputError
from solvers.results.fonts import LetteredFigure, fallbacks
from solvers.storage.atomic import PathLike, replacing

_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "font.size": 9,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # users' names may hold dollar signs
}


@contextmanager
def canvas(panels: int, file: PathLike | None = None, shown: bool = True) -> Iterator[tuple[Figure, list[Any]]]:
    """A figure and its axes. One that goes to a file needs no display, so it stays out of pyplot."""
    with matplotlib.rc_context(_STYLE | {"font.family": [*matplotlib.rcParams["font.family"], *fallbacks()]}):
        if file is None and shown:
            from matplotlib import pyplot

            figure = pyplot.figure(layout="constrained", FigureClass=LetteredFigure)
        else:
            figure = LetteredFigure(layout="constrained")
        rows = _rows(panels)
        figure.set_size_inches(4.6 * rows[0] + 0.3, 3.6 * len(rows))
        whole = figure.add_gridspec(len(rows), 1)
        places = [place for row, count in zip(whole, rows) for place in row.subgridspec(1, count)]  # type: ignore[call-overload]
        yield figure, [figure.add_subplot(place) for place in places]
        for ax in figure.axes:
            low, high = ax.get_ylim()
            if abs(high - low) < 1e-6 * abs(high):  # a constant, whose rounding would fill the panel
                ax.set_ylim(high - abs(high) / 20, high + abs(high) / 20)
        if file is not None:
            with replacing(file) as draft:
                if draft.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
                    raise InputError(f"Cannot draw to {file}: end its name in .png, .pdf or .svg.")
                figure.savefig(draft, dpi=130)


def _rows(panels: int) -> list[int]:
    """How many are in each: three at most, and as evenly as can be, so that no place stays empty."""
    rows = -(-panels // 3)
    return [panels // rows + (k < panels % rows) for k in range(rows)]


def logarithmic(ax: Any, x: bool = True) -> None:
    """Log scales with plain labels, since mathematical text is off."""
    scaled = [(ax.yaxis, ax.set_yscale), (ax.xaxis, ax.set_xscale)] if x else [(ax.yaxis, ax.set_yscale)]
    for axis, scale in scaled:
        scale("log")
        axis.set_major_formatter(matplotlib.ticker.FormatStrFormatter("%g"))
        low, high = sorted(axis.get_view_interval())
        narrow = matplotlib.ticker.FuncFormatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
        axis.set_minor_formatter(narrow if high < 40 * low else matplotlib.ticker.NullFormatter())

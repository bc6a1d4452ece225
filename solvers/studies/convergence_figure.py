"""The figure of a convergence study."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hbeta.arrays import Array
from solvers.results import text
from solvers.results.canvas import canvas, logarithmic
from solvers.results.style import GREY
from solvers.storage.atomic import PathLike

#: A title, the entry at each level, and the fit.
Series: TypeAlias = tuple[str, list[dict[str, Any] | None], dict[str, Any]]


def _axis(summary: dict[str, Any]) -> tuple[Array, list[str], str]:
    """Each level's place, its tick and the axis's label. The error falls like the place to the stated order."""
    levels, refine, space = summary["levels"], summary["refine"], summary["settings"]["space"]
    halvings = 2.0 ** -np.arange(len(levels))
    if refine == "degree":
        return halvings, [str(level["degree"]) for level in levels], "degree (each at half the place of the one before)"
    if refine == "adaptive":
        counts = np.array([level["unknowns"] for level in levels])
        return 1 / counts, [f"1/{count}" for count in counts], "1 / unknowns"
    if refine == "time":
        first, label = summary["settings"]["time"]["horizon"] / levels[0]["steps"], "mean step (years)"
    else:
        vertices = space["eta" if refine == "eta" else "maturity"]
        first = (vertices[-1] - vertices[0]) / (len(vertices) - 1)
        label = "mean cell in eta" if refine == "eta" else "mean cell in maturity (years)"
    return first * halvings, [f"{place:.3g}" for place in first * halvings], label


def _points(ax: Any, places: Array, series: Series, colour: str) -> tuple[Array, Array]:
    """Draws one kind of error, and returns the points that its fit used."""
    title, entries, fit = series
    found = [(at, abs(e["error"]), 2 * (e["stderr"] or 0), not e["lost_in"]) for at, e in zip(places, entries) if e]
    x, y, bars, used = np.array([point for point in found if point[1]]).reshape(-1, 4).T
    label, used = f" {title}: order {text.figure(fit['order'], '.2f')}", used > 0
    ax.plot(x[used], y[used], "o-", color=colour, label=label, markersize=4)
    ax.plot(x[~used], y[~used], "o", color=colour, fillstyle="none", markersize=4)
    ax.errorbar(x, y, [np.minimum(bars, 0.9 * y), bars], fmt="none", ecolor=colour, elinewidth=0.8, capsize=2)
    return x[used], y[used]


def _slope(ax: Any, x: Array, y: Array, order: float) -> None:
    """A line of this order just under some points."""
    ends = x[[0, -1]]
    line = 0.55 * (y / x**order).min() * ends**order
    ax.plot(ends, line, "--", color=GREY, linewidth=0.8)
    middle = np.sqrt(ends.prod()), np.sqrt(line.prod())
    ax.annotate(f"{order:g}", middle, (3, -9), textcoords="offset points", color=GREY, fontsize=8)


def draw(summary: dict[str, Any], every: Sequence[Series], file: PathLike | None) -> Figure:
    (places, ticks, label), declared = _axis(summary), summary["declared"]
    seconds = np.array([level["seconds"] for level in summary["levels"]])
    with canvas(2, file) as (figure, (ax, cost)):
        figure.set_figheight(4.2)
        drawn = set()
        for k, series in enumerate(every):
            _points(cost, seconds, series, f"C{k % 10}")
            (x, y), measured = _points(ax, places, series, f"C{k % 10}"), series[2]["order"]
            order = max(round(2 * (measured or 0)) / 2, 0.5)
            if declared and k > 1:
                order = declared["weak"]
            if summary["refine"] == "adaptive":
                order = summary["levels"][0]["degree"]
            if len(x) > 1 and (k > 1, order) not in drawn:
                drawn.add((k > 1, order))
                _slope(ax, x, y, order)
        for own in (ax, cost):
            if any(len(line.get_xdata()) for line in own.lines):
                logarithmic(own)
        shown = len(places) - (summary["strong"]["against"] == "next level" and not _has_last(every))
        ax.set_xticks(places[:shown], ticks[:shown])
        ax.set_xticks([], minor=True)
        title = f"Refinement: {summary['refine']}; scheme: {summary['settings']['time']['scheme']}"
        ax.set(xlabel=label, ylabel="error", title=title)
        cost.set(xlabel="cost (seconds on one core)", ylabel="error", title="Work and precision")
        marks, names = ax.get_legend_handles_labels()
        keys = {
            "lost in noise or rounding, not fitted": Line2D([], [], color=GREY, marker="o", fillstyle="none", ls=""),
            "2 standard errors": Line2D([], [], color=GREY, marker="|", markersize=10, ls=""),
            "reference slope": Line2D([], [], color=GREY, ls="--", linewidth=0.8),
        }
        figure.legend([*marks, *keys.values()], [*names, *keys], loc="outside lower center", ncols=3)
    return figure


def _has_last(every: Sequence[Series]) -> bool:
    return any(entries[-1] for _, entries, _ in every)

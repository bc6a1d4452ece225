"""Panels for the risk-free curve."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hbeta.arrays import evenly
from solvers.results.style import ORANGE, Panel, ends_of, fan, legend, paths_of, percent, sample_paths, with_events

if TYPE_CHECKING:
    import xarray


def curve_fan(ax: Any, data: xarray.Dataset) -> None:
    ends = ends_of(data, "forward")
    fan(ax, ends.isel(time=-1), "maturity", "forward rate")
    first = "today's curve" if ends.time[0] == 0 else f"median at t = {float(ends.time[0]):g}"
    ax.plot(ends.maturity, ends.isel(time=0).sel(quantile=0.5), color=ORANGE, linestyle="--", label=first)
    ax.set_title(f"Forward curve at t = {float(data.time[-1]):g}")
    legend(ax)


def rate_fan(ax: Any, data: xarray.Dataset) -> None:
    x = float(data.maturity[0])
    fan(ax, with_events(data, data.forward_quantile.isel(maturity=0)), "time", "rate")
    if "forward" in data:
        sample_paths(ax, data, paths_of(data, "forward").interp(maturity=x) if x else paths_of(data, "forward")[..., 0])
    ax.set_title("Short rate" if x == 0 else f"Forward rate at maturity {x:g}")
    legend(ax)


def one_path(ax: Any, data: xarray.Dataset) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    path = paths_of(data, "forward")[0]
    colours = ScalarMappable(Normalize(0, float(path.time[-1])), "viridis")
    for curve in path[evenly(len(path), 17)]:
        ax.plot(path.maturity, curve, color=colours.to_rgba(float(curve.time)), linewidth=1.1)  # type: ignore[arg-type]
    ax.figure.colorbar(colours, ax=ax, label="time (years)")
    ax.set(xlabel="maturity (years)", ylabel="forward rate", title="One path of the forward curve")
    percent(ax.yaxis)


PANELS = {
    "fan": [Panel(curve_fan, "forward_quantile"), Panel(rate_fan, "forward_quantile")],
    "path": [Panel(one_path, "forward")],
}

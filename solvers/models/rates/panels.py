"""Panels for the risk-free curve."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from solvers.results.style import GREY, ORANGE, Panel, fan, percent

if TYPE_CHECKING:
    import xarray


def curve_fan(ax: Any, data: xarray.Dataset) -> None:
    fan(ax, data.forward_quantile.isel(time=-1), "maturity")
    ax.plot(
        data.maturity, data.forward_mean[0], color=ORANGE, linestyle="--", label=f"mean at t = {float(data.time[0]):g}"
    )
    ax.set_title(f"Forward curve at t = {float(data.time[-1]):g}")
    ax.legend()


def rate_fan(ax: Any, data: xarray.Dataset) -> None:
    fan(ax, data.forward_quantile.isel(maturity=0), "time")
    if "forward" in data:
        ax.plot(data.time, data.forward[:3, :, 0].T, color=GREY, linewidth=0.7)
    x = float(data.maturity[0])
    title = "Short rate" if x == 0 else f"Forward rate at maturity {x:g}"
    ax.set_title(f"{title}, with sample paths" if "forward" in data else title)


def path_surface(ax: Any, data: xarray.Dataset) -> None:
    figure, place = ax.figure, ax.get_subplotspec()
    ax.remove()
    ax = figure.add_subplot(place, projection="3d")
    ax.plot_surface(
        *np.meshgrid(data.maturity, data.time), data.forward[0].values, cmap="viridis", linewidth=0.2, edgecolor="w"
    )
    ax.set(xlabel="maturity (years)", ylabel="time (years)", title="One path of the forward curve")
    ax.set_box_aspect((1.5, 1.3, 0.9), zoom=1.05)
    percent(ax.zaxis)


PANELS = {
    "fan": [Panel(curve_fan, "forward_quantile"), Panel(rate_fan, "forward_quantile")],
    "path": [Panel(path_surface, "forward")],
}

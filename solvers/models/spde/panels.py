"""Panels for a surface of the open equation. A curve has those of the rates model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from solvers.results.style import Panel, ends_of, fan, heat_map, legend

if TYPE_CHECKING:
    import xarray


def mean_surface(ax: Any, data: xarray.Dataset) -> None:
    heat_map(ax, data.maturity, data.eta, data.surface_mean[-1].values, "mean")
    ax.set(xlabel="maturity (years)", ylabel="eta", title=f"Mean surface at t = {float(data.time[-1]):g}")


def middle_fan(ax: Any, data: xarray.Dataset) -> None:
    middle = ends_of(data, "surface").isel(time=-1, eta=data.sizes["eta"] // 2)
    fan(ax, middle, "maturity", "value")
    ax.set_title(f"The curve at eta = {float(middle.eta):.3g} and t = {float(middle.time):g}")
    legend(ax)


PANELS = {"surface": [Panel(mean_surface, "surface_mean"), Panel(middle_fan, "surface_quantile")]}

"""Panels for credit models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hbeta.arrays import evenly
from solvers.results.style import BLUE, GREY, Panel, ends_of, legend, lowest_spread, percent, with_events

if TYPE_CHECKING:
    import xarray


_MOST_LINES = 8


def term_structure(ax: Any, data: xarray.Dataset) -> None:
    ax.plot(
        data.due,
        data.term_structure_mean[0].where(data.due >= data.time[0]),
        color=BLUE,
        label=f"at t = {float(data.time[0]):g}",
    )
    later = data.isel(time=data.sizes["time"] // 2)
    for k, path in enumerate(later.term_structure[:3] if "term_structure" in data else ()):
        label = None if k else f"paths at t = {float(later.time):g}"
        ax.plot(data.due, path.where(data.due >= later.time), color=GREY, linewidth=0.8, label=label)
    ax.set(xlabel="maturity date (years)", ylabel="price", title="Risky bond prices before default")
    legend(ax)


def _by_curve(ax: Any, values: xarray.DataArray, along: str, title: str, label: str = "probability") -> None:
    for k in evenly(values.sizes["curve"], _MOST_LINES):
        ax.plot(values[along], values.isel(curve=k), label=f" {values.curve.values[k]}")
    ax.set(xlabel=f"{along} (years)", ylabel=label, title=title)
    percent(ax.yaxis)
    legend(ax)


def spreads(ax: Any, data: xarray.Dataset) -> None:
    medians = ends_of(data, "credit_spread").isel(time=-1).sel(quantile=0.5)
    _by_curve(ax, medians, "maturity", f"Median forward spreads at t = {float(data.time[-1]):g}", "spread")


def defaults(ax: Any, data: xarray.Dataset) -> None:
    _by_curve(ax, with_events(data, data.defaulted_mean), "time", "Probability of default")


def ratings(ax: Any, data: xarray.Dataset) -> None:
    _by_curve(ax, with_events(data, data.rated_mean), "time", "Probability of each rating")


PANELS = {
    "credit": [
        Panel(term_structure, "term_structure_mean"),
        Panel(spreads, "credit_spread_mean"),
        Panel(lowest_spread, "credit_spread_mean lowest_spread_quantile"),
        Panel(defaults, "defaulted_mean"),
        Panel(ratings, "rated_mean"),
    ]
}

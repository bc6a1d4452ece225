"""Panels for credit models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hbeta.arrays import evenly
from solvers.results.style import BLUE, GREY, Panel, percent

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
    ax.set(xlabel="maturity date (years)", title="Risky bond prices before default")
    ax.legend()


def _by_curve(ax: Any, values: xarray.DataArray, along: str, title: str) -> None:
    for k in evenly(values.sizes["curve"], _MOST_LINES):
        ax.plot(values[along], values.isel(curve=k), label=f" {values.curve.values[k]}")
    ax.set(xlabel=f"{along} (years)", title=title)
    percent(ax.yaxis)
    ax.legend(ncols=2)


def spreads(ax: Any, data: xarray.Dataset) -> None:
    _by_curve(ax, data.credit_spread_mean[-1], "maturity", f"Mean forward spreads at t = {float(data.time[-1]):g}")


def defaults(ax: Any, data: xarray.Dataset) -> None:
    _by_curve(ax, data.defaulted_mean, "time", "Probability of default")


def ratings(ax: Any, data: xarray.Dataset) -> None:
    _by_curve(ax, data.rated_mean, "time", "Probability of each rating")


PANELS = {
    "credit": [
        Panel(term_structure, "term_structure_mean"),
        Panel(spreads, "credit_spread_mean"),
        Panel(defaults, "defaulted_mean"),
        Panel(ratings, "rated_mean"),
    ]
}

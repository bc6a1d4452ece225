"""Panels for portfolio losses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from solvers.results.style import GREY, Panel, ends_of, heat_map, legend, lowest_spread, paths_of, percent

if TYPE_CHECKING:
    import xarray


def _levels(ax: Any, along: str) -> None:
    """A square-root scale, since the junior levels are close together."""
    getattr(ax, f"set_{along}scale")("function", functions=(lambda eta: np.sqrt(np.abs(eta)), np.square))
    ax.set(**{f"{along}ticks": [0, 0.03, 0.1, 0.2, 0.5, 1], f"{along}lim": (0, 1), f"{along}label": "loss level eta"})


def _surfaces(data: xarray.Dataset) -> list[xarray.DataArray]:
    """Today's spreads and, if paths were kept, the last on a typical one."""
    first = ends_of(data, "spread").isel(time=0).sel(quantile=0.5)
    return [first, paths_of(data, "spread")[_typical(data), -1]] if "loss" in data else [first]


def _map(ax: Any, data: xarray.Dataset, which: int, title: str) -> None:
    """Both surfaces have the same colours."""
    both = _surfaces(data)
    spreads, like = both[which], np.concatenate([own.values.ravel() for own in both])
    heat_map(ax, spreads.maturity, spreads.eta, spreads.values, "forward spread", like)
    _levels(ax, "y")
    ax.set(xlabel="maturity (years)", title=f"{title} at t = {float(spreads.time):g}")


def first_spreads(ax: Any, data: xarray.Dataset) -> None:
    _map(ax, data, 0, "Spreads")


def _typical(data: xarray.Dataset) -> int:
    """Of the paths that can be drawn, the one with the median of their positive losses."""
    final = paths_of(data, "loss").values[:, -1]
    return int(np.argsort(final)[(np.count_nonzero(final == 0) + len(final) - 1) // 2])


def last_spreads(ax: Any, data: xarray.Dataset) -> None:
    _map(ax, data, 1, "Spreads on that path")
    if loss := float(paths_of(data, "loss")[_typical(data), -1]):
        ax.axhspan(0, loss, facecolor="white", hatch="///", edgecolor=GREY, linewidth=0, label="passed by the loss")
        legend(ax)


def loss_path(ax: Any, data: xarray.Dataset) -> None:
    loss, spreads = (paths_of(data, name)[_typical(data)] for name in ("loss", "spread"))
    ax.step(loss.time, loss, where="post", color="black", label="loss")
    for eta in data.eta.values[(data.eta.values > float(loss[-1]) / 3) & (data.eta.values < 1)][:4]:
        ax.step(
            loss.time,
            spreads.sel(eta=eta)[:, 0].where(loss <= eta),
            where="post",
            linewidth=1,
            label=f"level {eta:.3g}",
        )
    ax.set(xlabel="time (years)", ylabel="loss, or short spread", title="One loss path, and the short spreads")
    percent(ax.yaxis)
    legend(ax)


def loss_distribution(ax: Any, data: xarray.Dataset) -> None:
    for k in np.unique(np.linspace(0, data.sizes["time"] - 1, 4).round().astype(int)[1:]):
        ax.plot(data.eta, data.loss_above_mean[k], "o-", markersize=3, label=f"t = {float(data.time[k]):g}")
    _levels(ax, "x")
    ax.set(ylabel="probability", title="Chance that the loss has passed eta")
    percent(ax.yaxis)
    legend(ax)


PANELS = {
    "loss": [
        Panel(first_spreads, "spread_mean"),
        Panel(loss_path, "loss"),
        Panel(last_spreads, "loss"),
        Panel(loss_distribution, "loss_above_mean"),
        Panel(lowest_spread, "spread_mean lowest_spread_quantile"),
    ]
}

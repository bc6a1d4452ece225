"""Panels for portfolio losses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from solvers.results.style import Panel, heat_map, percent

if TYPE_CHECKING:
    import xarray


def _levels(ax: Any, along: str) -> None:
    """A square-root scale, since the junior levels are close together."""
    getattr(ax, f"set_{along}scale")("function", functions=(lambda eta: np.sqrt(np.abs(eta)), np.square))
    ax.set(**{f"{along}ticks": [0, 0.03, 0.1, 0.2, 0.5, 1], f"{along}lim": (0, 1), f"{along}label": "loss level eta"})


def spread_map(ax: Any, data: xarray.Dataset) -> None:
    heat_map(ax, data.maturity, data.eta, data.spread_mean[0].values)
    _levels(ax, "y")
    ax.set(xlabel="maturity (years)", title=f"Forward spread at t = {float(data.time[0]):g}")


def loss_path(ax: Any, data: xarray.Dataset) -> None:
    """Of the kept paths, the one with the median of their positive losses."""
    final = data.loss.values[:, -1]
    path = np.argsort(final)[(np.count_nonzero(final == 0) + len(final) - 1) // 2]
    loss = data.loss[path]
    ax.step(data.time, loss, where="post", color="black", label="loss")
    levels = data.eta.values[(data.eta.values > final[path] / 3) & (data.eta.values < 1)][:4]
    for eta in levels:
        ax.plot(data.time, data.spread[path].sel(eta=eta)[:, 0].where(loss <= eta), label=f"spread of level {eta:.3g}")
    ax.set(xlabel="time (years)", title="One loss path, and the short spreads")
    percent(ax.yaxis)
    ax.legend()


def loss_distribution(ax: Any, data: xarray.Dataset) -> None:
    for k in np.unique(np.linspace(0, data.sizes["time"] - 1, 4).round().astype(int)[1:]):
        ax.plot(data.eta, data.loss_above_mean[k], "o-", markersize=3, label=f"t = {float(data.time[k]):g}")
    _levels(ax, "x")
    ax.set_title("Chance that the loss has passed eta")
    percent(ax.yaxis)
    ax.legend()


PANELS = {
    "loss": [Panel(spread_map, "spread_mean"), Panel(loss_path, "loss"), Panel(loss_distribution, "loss_above_mean")]
}

"""A calibration's figure."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas
from matplotlib import colormaps
from matplotlib.figure import Figure

from hbeta.arrays import evenly
from solvers.equation.model import Model
from solvers.results.canvas import canvas
from solvers.results.style import BLUE, GREY, ORANGE
from solvers.storage.atomic import PathLike
from solvers.tables.tenors import shown

_VOLATILITY = "normal volatility (bp)"


def draw(model: Model, quotes: list[dict[str, Any]], file: PathLike | None) -> Figure:
    table = pandas.DataFrame(quotes).astype({"model": float})
    table["offset"], table["miss"] = 1e4 * (table.strike - table.forward), table.model - table.market
    panels: list[Callable[[Any], None]] = []
    for instrument, own in table.groupby("instrument"):
        underlyings = own.groupby(["expiry", "tenor"])
        nearest = own.loc[own.offset.abs().groupby([own.expiry, own.tenor]).idxmin()]
        panels += [partial(_levels, instrument, nearest), partial(_residuals, instrument, own)]
        if smiles := [smile for _, smile in underlyings if len(smile) > 1]:
            panels.append(partial(_smiles, smiles))
    last = float((table.expiry + table.tenor * (table.instrument == "cap")).max())
    panels.append(partial(_factors, model, last, float(table.tenor.max())))
    with canvas(len(panels), file) as (figure, axes):
        for panel, ax in zip(panels, axes):
            panel(ax)
    return figure


def _pairs(ax: Any, lines: list[tuple[str, Any]], along: str, title: str) -> None:
    some = [lines[k] for k in evenly(len(lines), 6)]
    for (label, own), colour in zip(some, colormaps["viridis"](np.linspace(0, 0.85, len(some)))):
        own = own.sort_values(along)
        ax.plot(own[along], own.market, "o", color=colour, markersize=3.5)
        ax.plot(own[along], own.model, "-" if len(own) > 1 else "_", color=colour, label=label)
    ax.set_ylabel(_VOLATILITY)
    if len(some) > 1:
        ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)


def _levels(instrument: str, quotes: Any, ax: Any) -> None:
    along, by = ("tenor", "expiry") if quotes.tenor.nunique() > 1 else ("expiry", "tenor")
    _pairs(ax, [(shown(at), own) for at, own in quotes.groupby(by)], along, by)
    ax.set(xlabel=f"{along} (years)", title=f"{instrument.capitalize()}s: market (dots) and model")


def _smiles(smiles: list[Any], ax: Any) -> None:
    _pairs(ax, [(f"{shown(own.expiry.iloc[0])} x {shown(own.tenor.iloc[0])}", own) for own in smiles], "offset", "")
    ax.set(xlabel="strike less the money (bp)", title="Smiles: market (dots) and model")


def _residuals(instrument: str, quotes: Any, ax: Any) -> None:
    worst = quotes.loc[quotes.miss.abs().fillna(0).groupby([quotes.expiry, quotes.tenor]).idxmax()]
    misses = worst.pivot(index="expiry", columns="tenor", values="miss")
    ax.set_title("Model less market" + (", at the worst strike" if len(worst) < len(quotes) else ""))
    if min(misses.shape) == 1:
        along = "tenor" if misses.shape[0] == 1 else "expiry"
        ax.vlines(worst[along], 0, worst.miss, np.where(worst.miss < 0, ORANGE, BLUE), linewidth=3)
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.set(xlabel=f"{along} (years)", ylabel=_VOLATILITY)
        return
    most = float(np.nan_to_num(worst.miss.abs().max())) or 1
    ax.figure.colorbar(ax.imshow(misses, cmap="RdBu", vmin=-most, vmax=most, aspect="auto"), label=_VOLATILITY)
    for axis, labels in ((ax.xaxis, misses.columns), (ax.yaxis, misses.index)):
        places = np.arange(len(labels))[:: -(-len(labels) // 10)]
        axis.set_ticks(places, [shown(labels[k]) for k in places])
    ax.set(xlabel="tenor", ylabel="expiry")
    ax.grid(False)


def _factors(model: Model, last: float, longest: float, ax: Any) -> None:
    x = np.linspace(0, max(longest, 5), 200)
    for t, style in ((0.0, "-"), (float(f"{last / 2:.2g}"), "--")):
        for k, factor in enumerate(model.volatility(model.curve, t)[: min(len(model.diffusion), 4)]):
            ax.plot(x, 1e4 * factor(x), style, color=f"C{k}", label=f"{k + 1}, t = {t:g}")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(xlabel="maturity (years)", ylabel="volatility (bp)", title="The fitted factors, on today's curve")
    if model.diffusion:
        ax.legend(title="factor", loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.5)

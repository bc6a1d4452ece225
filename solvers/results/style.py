"""Colours and parts of panels. It loads matplotlib only when one is drawn."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

#: Draws on matplotlib's axes from a result's dataset.
Draw: TypeAlias = Callable[[Any, Any], None]


class Panel(NamedTuple):
    """It is drawn if the dataset has the variables that it `needs`, whose names are separated by spaces."""

    draw: Draw
    needs: str


#: A model's panels, by the kind of figure that they make.
Figures: TypeAlias = Mapping[str, Sequence[Panel]]
#: How the title of a saved variable begins, by which figures find it.
VARIABLE = "variable "

BLUE, ORANGE, GREY = "#1f5fa8", "#d1690e", "#666666"


def percent(axis: Any) -> None:
    from matplotlib.ticker import FuncFormatter

    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(100 * value, 10):zg}%"))


def legend(ax: Any) -> None:
    """Under the axes, where it covers nothing."""
    if labels := ax.get_legend_handles_labels()[1]:
        columns = int(np.clip(60 // (max(map(len, labels)) + 6), 1, 4))
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=columns, columnspacing=1.2, handlelength=1.6)


def paths_of(data: Any, name: str) -> Any:
    """Some paths of an output, as closely as the result has them."""
    if f"fine_{name}" not in data:
        return data[name]
    return data[f"fine_{name}"].rename({dim: dim.removeprefix("fine_") for dim in data[f"fine_{name}"].dims})


def ends_of(data: Any, name: str) -> Any:
    """An output's quantiles by maturity at the first and the last saved time, as closely as the result has them."""
    if f"fan_{name}" not in data:
        return data[f"{name}_quantile"].isel(time=[0, -1])
    return data[f"fan_{name}"].rename(fan_time="time", fine_maturity="maturity")


def with_events(data: Any, series: Any) -> Any:
    """A series over the saved times that stays level up to each scheduled event, and steps there."""
    events = data.scheduled.values if "scheduled" in data else []
    return _stepping(series, np.flatnonzero(np.isin(series.time.values[1:], events)))


def _stepping(series: Any, intervals: Any) -> Any:
    times = series.time.values
    places = np.sort(np.append(np.arange(len(times)), intervals))
    repeated = np.append(False, np.diff(places) == 0)
    return series.isel(time=places).assign_coords(time=times[places + repeated])


def sample_paths(ax: Any, data: Any, paths: Any) -> None:
    """Where the model can jump, a move that stands out from a path's others is drawn upright."""
    jumps = {"jumps", "scheduled_jumps", "rating", "name", "loss"} & set(json.loads(data.attrs["summary"])["settings"])
    for k, path in enumerate(paths[:3]):
        moves = np.abs(np.diff(path) - np.median(np.diff(path))) if len(path) > 1 else np.zeros(1)
        path = _stepping(path, np.flatnonzero(moves > 4 * np.median(moves))) if jumps else path
        ax.plot(path.time, path, color=GREY, linewidth=0.7, label=None if k else "sample paths")


def fan(ax: Any, quantiles: Any, along: str, label: str, as_rates: bool = True) -> None:
    """Bands of a variable whose only other dimension is `along`."""
    for low, high, shade in ((0.05, 0.95, 0.18), (0.25, 0.75, 0.3)):
        ax.fill_between(
            quantiles[along],
            quantiles.sel(quantile=low),
            quantiles.sel(quantile=high),
            color=BLUE,
            alpha=shade,
            linewidth=0,
            label=f"{low:.0%} to {high:.0%}",
        )
    ax.plot(quantiles[along], quantiles.sel(quantile=0.5), color=BLUE, label="median")
    ax.set(xlabel=f"{along} (years)", ylabel=label)
    if as_rates:
        percent(ax.yaxis)


def heat_map(ax: Any, x: Any, y: Any, rates: Any, label: str, like: Any = None) -> None:
    """Colours follow the logarithm over four decades, or the rate itself if that is narrow or negative.

    They span the rates, or those that it is to be `like`.
    """
    from matplotlib.colors import LogNorm, Normalize
    from matplotlib.ticker import FuncFormatter, LogLocator

    like = rates if like is None else like
    low, high = max(like.min(), 1e-4 * like.max()), like.max()
    scale = LogNorm(low, high) if like.min() > -1e-6 and high > 5 * low > 0 else None
    # Between few rows, matplotlib's own shading draws stripes.
    levels, shades = (
        np.interp(np.linspace(0, len(y) - 1, 200), range(len(y)), y),
        np.log(rates.clip(low)) if scale else rates,
    )
    shades = np.transpose([np.interp(levels, y, column) for column in shades.T])
    shades, norm = (np.exp(shades), scale) if scale else (shades, Normalize(like.min(), high))
    picture = ax.pcolormesh(x, levels, shades, shading="gouraud", norm=norm, rasterized=True)
    ticks = LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)) if scale else None
    bar = ax.figure.colorbar(picture, ticks=ticks, format=FuncFormatter(lambda value, _: f"{100 * value:.3g}%"))
    bar.minorticks_off()
    bar.set_label(label)
    ax.grid(False)


def lowest_spread(ax: Any, data: Any) -> None:
    quantiles = data.lowest_spread_quantile
    fan(ax, 1e4 * quantiles, "time", "spread (bp)", as_rates=False)
    ax.plot(data.time, 1e4 * quantiles.isel(quantile=0), color=ORANGE, label="lowest 0.5%")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_title("Each path's lowest forward spread")
    legend(ax)

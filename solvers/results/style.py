"""Colours and parts of panels. It loads matplotlib only when one is drawn."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

#: Draws on matplotlib's axes from a result's dataset.
Draw: TypeAlias = Callable[[Any, Any], None]


class Panel(NamedTuple):
    """It is drawn if the dataset has the variable that it `needs`."""

    draw: Draw
    needs: str


#: A model's panels, by the kind of figure that they make.
Figures: TypeAlias = Mapping[str, Sequence[Panel]]
#: How the title of a saved variable begins, by which figures find it.
VARIABLE = "variable "

BLUE, ORANGE, GREY = "#1f5fa8", "#d1690e", "#666666"


def percent(axis: Any) -> None:
    from matplotlib.ticker import PercentFormatter

    axis.set_major_formatter(PercentFormatter(1))


def fan(ax: Any, quantiles: Any, along: str, as_rates: bool = True) -> None:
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
    ax.set_xlabel(f"{along} (years)")
    if as_rates:
        percent(ax.yaxis)


def heat_map(ax: Any, x: Any, y: Any, rates: Any) -> None:
    """Colours follow the logarithm over four decades, or the rate itself if that is narrow or negative."""
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import FuncFormatter, LogLocator

    low, high = max(rates.min(), 1e-4 * rates.max()), rates.max()
    scale = LogNorm(low, high) if rates.min() > -1e-6 and high > 5 * low > 0 else None
    picture = ax.pcolormesh(x, y, np.maximum(rates, low) if scale else rates, shading="gouraud", norm=scale)
    ticks = LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)) if scale else None
    bar = ax.figure.colorbar(picture, ticks=ticks, format=FuncFormatter(lambda value, _: f"{100 * value:.3g}%"))
    bar.minorticks_off()
    ax.grid(False)

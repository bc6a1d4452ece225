"""Figures of a result. Each panel draws itself from the variables that the dataset has."""

import json
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Any

import xarray
from matplotlib.figure import Figure

from hbeta.arrays import evenly
from hbeta.errors import InputError, choice
from solvers.results import ladders, profiles
from solvers.results.canvas import canvas, logarithmic
from solvers.results.style import (
    BLUE,
    GREY,
    ORANGE,
    VARIABLE,
    Draw,
    Figures,
    Panel,
    fan,
    legend,
    paths_of,
    percent,
    sample_paths,
    with_events,
)
from solvers.results.text import martingale_verdict
from solvers.storage.atomic import PathLike


def norm(ax: Any, data: xarray.Dataset) -> None:
    ax.plot(data.time, data.norm_max, color=ORANGE, label="largest")
    ax.plot(data.time, data.norm_mean, color=BLUE, label="mean")
    ax.set(xlabel="time (years)", ylabel="norm", title="Norm in Hᵦ", ylim=(0, None))
    legend(ax)


def lowest_rate(ax: Any, data: xarray.Dataset) -> None:
    ax.plot(data.time, data.lowest_rate, color=BLUE)
    ax.axhline(0, color=GREY, linewidth=0.8)
    share = 100 * float(data.share_below_zero[-1])
    ax.set(xlabel="time (years)", ylabel="rate", title=f"Lowest rate so far ({share:.3g}% below zero at a step)")
    percent(ax.yaxis)


def lipschitz(ax: Any, data: xarray.Dataset) -> None:
    for part in ("diffusion", "jumps", "drift"):
        ax.plot(data.time, data[f"lipschitz_{part}"], label=part)
    ax.set(xlabel="time (years)", ylabel="constant", title="Local Lipschitz constants on sample paths")
    legend(ax)


def martingale(ax: Any, data: xarray.Dataset) -> None:
    """Every claim in grey, and the worst with its band. That may be one that is checked only where it is priced."""
    worst = json.loads(data.attrs["summary"])["diagnostics"]["martingale"]
    errors, stderrs = 1e4 * data.martingale_error, 1e4 * data.martingale_stderr
    lines = ax.plot(data.time, errors[:, evenly(data.sizes["claim"], 40)], color=GREY, linewidth=0.6, alpha=0.6)
    lines[0].set_label("claims that are checked")
    if worst["claim"] in data.claim:
        error, stderr = errors.sel(claim=worst["claim"]), stderrs.sel(claim=worst["claim"])
        ax.plot(data.time, error, color=BLUE)
        ax.fill_between(data.time, error - 2 * stderr, error + 2 * stderr, color=BLUE, alpha=0.18, linewidth=0)
    at, label = (
        (worst["time"], 1e4 * (worst["error"] or 0), 2e4 * (worst["stderr"] or 0)),
        f"worst, ±2 std. errors: {worst['claim']}"[:80],
    )
    verdict = martingale_verdict(worst)
    ax.errorbar(*at, fmt="o", color=BLUE if verdict == "passed" else ORANGE, markersize=4, capsize=3, label=label)
    title = f"Martingale check {verdict}"
    ax.set(xlabel="time (years)", ylabel="mean less today's price (bp)", title=title)
    legend(ax)


def corrections(ax: Any, data: xarray.Dataset) -> None:
    ax.plot(data.multilevel, abs(data.multilevel_correction), "o-", color=ORANGE, label="size of the mean")
    ax.plot(data.multilevel, data.multilevel_variance, "o-", color=BLUE, label="variance of one path")
    ax.set(xlabel="level", ylabel="size", xticks=data.multilevel, title="Each level's correction")
    logarithmic(ax, x=False)
    legend(ax)


def allocation(ax: Any, data: xarray.Dataset) -> None:
    work = data.multilevel_paths * data.multilevel_cost
    bars = ax.bar(data.multilevel, work / work.sum(), color=BLUE)
    ax.bar_label(bars, [f"{paths:,.0f}" for paths in data.multilevel_paths.values], fontsize=8)
    ax.set(xlabel="level", ylabel="share of the work", xticks=data.multilevel, title="Share of the work, and paths")
    percent(ax.yaxis)


MULTILEVEL = [Panel(corrections, "multilevel_variance"), Panel(allocation, "multilevel_paths")]
DIAGNOSTICS = [
    Panel(norm, "norm_mean"),
    Panel(lowest_rate, "lowest_rate"),
    Panel(martingale, "martingale_error"),
    Panel(lipschitz, "lipschitz_drift"),
]


def variable(name: str, ax: Any, data: xarray.Dataset) -> None:
    fan(ax, with_events(data, data[f"{name}_quantile"]), "time", name, as_rates=False)
    if name in data:
        sample_paths(ax, data, paths_of(data, name))
    ax.set_title(f"The variable {name}")
    legend(ax)


def variables(data: xarray.Dataset) -> list[Panel]:
    """One for each of the result's own variables."""
    found = [str(name) for name, own in data.data_vars.items() if own.dims == ("quantile", "time")]
    own = [name for name in found if data[name].attrs.get("long_name", "").startswith(VARIABLE)]
    return [Panel(partial(variable, name.removesuffix("_quantile")), name) for name in own]


def drawable(data: xarray.Dataset, panels: Iterable[Panel]) -> list[Draw]:
    return [panel.draw for panel in panels if all(name in data for name in panel.needs.split())]


def _overview(data: xarray.Dataset, models: Sequence[Figures]) -> list[Draw]:
    """A later model builds on an earlier one, so the last that has something to draw is the result's own."""
    each = [drawable(data, chain(*figures.values())) for figures in models]
    own = next((found for found in reversed(each) if found), [])
    own += drawable(data, [*variables(data)[:6], *ladders.panels(data)[:6], *profiles.panels(data)[:6], *MULTILEVEL])
    return own + [draw for draw in drawable(data, DIAGNOSTICS) if draw is not lipschitz]


def draw(data: xarray.Dataset, models: Sequence[Figures], kind: str, file: PathLike | None) -> Figure:
    """`models` holds each model's figures."""
    known = {name: panels for figures in models for name, panels in figures.items()} | {
        "variables": variables(data),
        "ladders": ladders.panels(data),
        "profiles": profiles.panels(data),
        "multilevel": MULTILEVEL,
        "diagnostics": DIAGNOSTICS,
    }
    if choice(kind, "kind", ["overview", *known]) == "overview":
        chosen = _overview(data, models)
    else:
        chosen = drawable(data, known[kind])
    if not chosen:
        remedies = {"ladders": 'a sensitivity to "curve" or to a table', "profiles": "early exercise or an exposure"}
        remedy = remedies.get(kind, "some maturities, and keep above 0")
        raise InputError(f"This result has nothing for a {kind!r} plot. Solve again with {remedy}.")
    with canvas(len(chosen), file) as (figure, axes):
        for panel, ax in zip(chosen, axes):
            panel(ax, data)
    return figure

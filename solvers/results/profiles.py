"""Figures by date, of exercise or of exposure: as rows and as panels."""

import json
from functools import partial
from typing import Any

import numpy as np

from solvers.results.style import BLUE, ORANGE, Panel, legend, percent
from solvers.results.text import shortened


def _chances(name: str, profile: dict[str, Any], ax: Any, data: Any) -> None:
    ax.bar(profile["at"], profile["chance"], 0.6 * np.diff(profile["at"]).min(initial=1), color=BLUE)
    ax.set(xlabel="date (years)", ylabel="share of paths", title=f"{shortened(name)}: exercise by date")
    percent(ax.yaxis)


def _boundary(name: str, profile: dict[str, Any], ax: Any, data: Any) -> None:
    at, boundary = profile["at"], profile["boundary"]
    (low, middle, high), paths = (np.array(boundary[key], float).T for key in ("indifferent", "paths"))
    ax.fill_between(at, paths[0], paths[2], color=BLUE, alpha=0.15, linewidth=0, label="90% of all paths")
    ax.errorbar(
        at, middle, [middle - low, high - middle], fmt="o-", color=ORANGE, markersize=4, label="indifferent paths"
    )
    ax.set(xlabel="date (years)", ylabel=boundary["of"], title=f"{shortened(name)}: the boundary of exercise")
    legend(ax)
    if boundary["of"].endswith("rate"):
        percent(ax.yaxis)


def _exposure(name: str, profile: dict[str, Any], ax: Any, data: Any) -> None:
    ax.plot(profile["at"], profile["quantile"], ".-", color=ORANGE, label=f"{100 * profile['level']:g}% quantile")
    ax.plot(profile["at"], profile["expected"], ".-", color=BLUE, label="expected, discounted")
    ax.set(xlabel="date (years)", ylabel="exposure", title=f"{shortened(name)}: exposure", ylim=(0, None))
    legend(ax)


def panels(data: Any) -> list[Panel]:
    profiles = json.loads(data.attrs["summary"]).get("profiles", {})
    draws = {"exercise": (_boundary, _chances), "exposure": (_exposure,)}
    return [
        Panel(partial(draw, name, own), "estimate_mean")
        for name, own in profiles.items()
        for draw in draws[own["kind"]]
    ]

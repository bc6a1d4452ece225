"""Panels for mortality."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from solvers.results.style import (
    BLUE,
    Panel,
    ends_of,
    fan,
    heat_map,
    legend,
    paths_of,
    percent,
    sample_paths,
    with_events,
)

if TYPE_CHECKING:
    import xarray


def mortality_map(ax: Any, data: xarray.Dataset) -> None:
    rates, t = ends_of(data, "mortality").isel(time=-1).sel(quantile=0.5), float(data.time[-1])
    heat_map(ax, rates.maturity, data.eta + t, rates.values, "force of mortality")
    ax.set(xlabel="years ahead", ylabel=f"age at t = {t:g}", title=f"Median forward mortality at t = {t:g}")


def _survivals(data: xarray.Dataset) -> tuple[float, Any]:
    """The middle cohort's age today, and the quantiles of its survival at the horizon, by the age that is reached."""
    last = ends_of(data, "survival").isel(eta=data.sizes["eta"] // 2, time=-1)
    last = last.isel(maturity=slice(int((last.max("quantile") > 1e-4).sum()) + 1))
    return float(last.eta), last.assign_coords(maturity=last.maturity + last.eta + last.time)


def survival_curve(ax: Any, data: xarray.Dataset) -> None:
    age, last = _survivals(data)
    ax.plot(last.maturity, last.sel(quantile=0.5), color=BLUE)
    title = f"Survival of those aged {age:.3g} today: median at t = {float(last.time):g}"
    ax.set(xlabel="age reached", ylabel="chance of reaching it", title=title)
    percent(ax.yaxis)


def survival_fan(ax: Any, data: xarray.Dataset) -> None:
    """Beside the curve itself the fan would be too thin to see."""
    last = _survivals(data)[1]
    fan(ax, 100 * (last - last.sel(quantile=0.5, drop=True)), "maturity", "less the median (points)", as_rates=False)
    ax.set(xlabel="age reached", title="How far that survival may turn out to differ")
    legend(ax)


def mortality_fan(ax: Any, data: xarray.Dataset) -> None:
    cohort = {"eta": data.sizes["eta"] // 2, "maturity": 0}
    fan(ax, with_events(data, data.mortality_quantile.isel(cohort)), "time", "force of mortality")
    if "mortality" in data and data.maturity[0] == 0:
        sample_paths(ax, data, paths_of(data, "mortality").isel(cohort))
    ax.set_title(f"Mortality of those aged {float(data.eta[cohort['eta']]):.3g} today")
    legend(ax)


PANELS = {
    "mortality": [Panel(draw, "survival_mean") for draw in (mortality_map, survival_curve, survival_fan, mortality_fan)]
}

"""Panels for mortality."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from solvers.results.style import GREY, ORANGE, Panel, fan, heat_map

if TYPE_CHECKING:
    import xarray


def mortality_map(ax: Any, data: xarray.Dataset) -> None:
    rates, t = data.mortality_mean.isel(time=-1).values, float(data.time[-1])
    heat_map(ax, data.maturity, data.eta + t, rates)
    ax.set(xlabel="horizon (years)", ylabel=f"age at t = {t:g}", title=f"Mean forward mortality at t = {t:g}")


def survival_fan(ax: Any, data: xarray.Dataset) -> None:
    cohort, t = data.isel(eta=data.sizes["eta"] // 2), float(data.time[-1])
    age = float(cohort.eta)
    fan(ax, cohort.survival_quantile.isel(time=-1).assign_coords(maturity=data.maturity + age + t), "maturity")
    ax.plot(
        data.maturity + age + float(data.time[0]),
        cohort.survival_mean[0],
        color=ORANGE,
        linestyle="--",
        label="as seen at the start",
    )
    ax.set(xlabel="age", title=f"Survival of those aged {age:.3g} today, as seen at t = {t:g}")
    ax.legend()


def mortality_fan(ax: Any, data: xarray.Dataset) -> None:
    cohort = data.isel(eta=data.sizes["eta"] // 2, maturity=0)
    fan(ax, cohort.mortality_quantile, "time")
    if "mortality" in data:
        ax.plot(data.time, cohort.mortality[:3].T, color=GREY, linewidth=0.7)
    ax.set_title(f"Mortality of those aged {float(cohort.eta):.3g} today")


PANELS = {"mortality": [Panel(draw, "survival_mean") for draw in (mortality_map, survival_fan, mortality_fan)]}

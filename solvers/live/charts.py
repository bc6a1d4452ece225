"""The page's charts: one path and the fan of all, at a time that can be played."""

from typing import Any

import numpy as np
from bokeh.core.properties import value
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, Legend, LegendItem, NumeralTickFormatter, Range1d, Select, Slider, Toggle
from bokeh.palettes import viridis
from bokeh.plotting import figure

from hbeta.arrays import evenly
from solvers.results.style import BLUE, GREY, ORANGE, paths_of

_BANDS = {"low": 0.05, "lower": 0.25, "median": 0.5, "upper": 0.75, "high": 0.95}
#: What a model's page opens with: the first of these that it has.
_FIRST = ("spread", "mortality", "surface", "credit_spread", "forward")


def _chart(along: str) -> Any:
    chart = figure(height=300, sizing_mode="stretch_width", tools="", toolbar_location=None, y_range=Range1d(0, 1))
    chart.xaxis.axis_label, chart.yaxis.formatter = f"{along} (years)", NumeralTickFormatter(format="0.[000]%")
    chart.x_range.range_padding, chart.title.text_font_style = 0, "normal"
    return chart


def _fan(chart: Any) -> ColumnDataSource:
    source = ColumnDataSource({key: [] for key in ("x", *_BANDS)})
    chart.varea("x", "low", "high", source=source, color=BLUE, alpha=0.18)
    chart.varea("x", "lower", "upper", source=source, color=BLUE, alpha=0.3)
    chart.line("x", "median", source=source, color=BLUE, line_width=2)
    return source


def _bands(quantiles: Any, along: str) -> dict[str, Any]:
    return {"x": quantiles[along].values} | {key: quantiles.sel(quantile=at).values for key, at in _BANDS.items()}


def _span(chart: Any, values: Any) -> None:
    """Over all times, so that the axis holds still while the curve moves."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = 0.05 * (high - low) or 1e-4
    chart.y_range.start, chart.y_range.end = low - margin, high + margin


class Charts:
    """A surface is drawn as a curve for each level, and its fans are those of the middle one."""

    def __init__(self) -> None:
        self._data: Any = None
        self._moving, self._across, self._over_time = _chart("maturity"), _chart("maturity"), _chart("time")
        self._curves = ColumnDataSource({"x": [], "y": [], "colour": []})
        self._firsts, self._now = ColumnDataSource({"x": [], "y": []}), ColumnDataSource({"x": []})
        self._moving.multi_line("x", "y", source=self._firsts, color=GREY, line_dash="dashed", alpha=0.6)
        self._drawn = self._moving.multi_line("x", "y", source=self._curves, color="colour", line_width=2)
        self._legend = Legend(items=[], border_line_color=None, label_text_font_size="11px", padding=0, margin=0)
        self._legend.update(ncols=3, glyph_width=12, glyph_height=12, label_height=12, location="center")
        self._moving.add_layout(self._legend, "below")
        self._by_maturity, self._by_time = _fan(self._across), _fan(self._over_time)
        self._over_time.vspan("x", source=self._now, color=ORANGE)
        self._output = Select(options=[], width=150)
        self._time = Slider(start=0, end=1, value=1, step=0.01, title="time", sizing_mode="stretch_width")
        self.play = Toggle(label="Play", width=70)
        self._output.on_change("value", lambda attr, old, new: self._draw())
        self._time.on_change("value", lambda attr, old, new: self._draw_at())
        bar = row(self._output, self.play, self._time, sizing_mode="stretch_width")
        charts = row(self._moving, self._across, self._over_time, sizing_mode="stretch_width")
        self.layout = column(bar, charts, sizing_mode="stretch_width")

    def show(self, data: Any) -> None:
        names = [name for name, own in data.data_vars.items() if own.dims[:1] == ("path",) and "maturity" in own.dims]
        first, horizon, self._data = self._data is None, float(data.time[-1]), None
        self._output.options = names
        if first:
            self._output.value = next((name for name in _FIRST if name in names), names[0])
            self._time.update(end=horizon, value=horizon, step=horizon / 48)
        self._data = data
        self._draw()

    def advance(self) -> None:
        later = self._time.value + self._time.step
        self._time.value = later if later <= self._time.end * (1 + 1e-9) else 0

    def _draw(self) -> None:
        if self._data is None:
            return
        name = self._output.value
        self._path, quantiles = paths_of(self._data, name)[0], self._data[f"{name}_quantile"]
        levels = [dim for dim in quantiles.dims if dim not in ("quantile", "time", "maturity")]
        self._quantiles = quantiles.isel({dim: quantiles.sizes[dim] // 2 for dim in levels})
        self._firsts.data = self._lines(self._path[0])
        self._by_time.data = _bands(self._quantiles.isel(maturity=0), "time")
        self._over_time.title.text = "The short end of all paths"
        for chart in (self._moving, self._across, self._over_time):
            chart.yaxis.axis_label = name.replace("_", " ")
        _span(self._moving, self._path)
        _span(self._across, inner := self._quantiles.sel(quantile=[0.05, 0.95]))
        _span(self._over_time, inner.isel(maturity=0))
        self._legend.items = []  # they must never point past the curves
        self._draw_at()
        self._legend.items = self._named(quantiles[levels[0]].values.tolist()) if levels else []

    def _named(self, levels: list[Any]) -> list[LegendItem]:
        names, middle = [own[:12] if isinstance(own, str) else f"{own:.3g}" for own in levels], len(levels) // 2
        names[middle] += " (fans)"
        shown = sorted({*evenly(len(names), 5).tolist(), middle})
        return [LegendItem(label=value(names[k]), renderers=[self._drawn], index=k) for k in shown]

    @staticmethod
    def _lines(curves: Any) -> dict[str, Any]:
        rows = np.atleast_2d(curves.values)
        return {"x": [curves.maturity.values] * len(rows), "y": list(rows)}

    def _draw_at(self) -> None:
        if self._data is None:
            return
        curves, fan = (own.sel(time=self._time.value, method="nearest") for own in (self._path, self._quantiles))
        lines = self._lines(curves)
        count = len(lines["y"])
        self._curves.data = lines | {"colour": [ORANGE] if count == 1 else list(viridis(min(count + 1, 256))[:count])}
        self._by_maturity.data, self._now.data = _bands(fan, "maturity"), {"x": [float(curves.time)]}
        self._moving.title.text = f"One path at t = {float(curves.time):.3g}, today dashed"
        self._across.title.text = f"50% and 90% of paths at t = {float(fan.time):.3g}"

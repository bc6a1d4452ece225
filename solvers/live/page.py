"""One visitor's page. Whatever a user wrote is shown in widgets that take plain text."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import Button, CustomJS, PreText, Select, Slider, TextInput

from hbeta.element import MAX_DEGREE
from solvers.cases.case import Case
from solvers.engine.schemes import SCHEMES
from solvers.live.charts import Charts
from solvers.live.controls import Knob, knobs_of
from solvers.live.solver import Answer, Solver
from solvers.results.style import GREY

_DOWNLOAD = """
const link = document.createElement("a");
link.href = URL.createObjectURL(new Blob([text.text], {type: "application/toml"}));
link.download = "explored.toml";
link.click();
URL.revokeObjectURL(link.href);
"""


def _text(name: str, text: str = "", style: str = "font-size: 12px") -> PreText:
    sheet = f"pre {{ margin: 0; white-space: pre-wrap; {style} }}"
    return PreText(text=text, css_classes=[name], stylesheets=[sheet], disable_math=True, sizing_mode="stretch_width")


class Page:
    def __init__(self, case: Case, threads: int | None, document: Any) -> None:
        self._document, self._texts, self._playing, self._charts = document, dict[str, str](), None, Charts()
        self._solver = Solver(
            case, lambda answer: document.add_next_tick_callback(partial(self._show, answer)), threads
        )
        self._status = _text("status", style=f"font-family: sans-serif; color: {GREY}")
        self._message = _text("message", style="font-family: sans-serif; color: #b00020")
        self._numbers, self._verdicts, self._case = _text("numbers"), _text("verdicts"), PreText(disable_math=True)
        self._download = Button(label="Download this case", disabled=True, sizing_mode="stretch_width")
        self._download.js_on_click(CustomJS(args={"text": self._case}, code=_DOWNLOAD))
        self._charts.play.on_change("active", lambda attr, old, new: self._play(new))
        document.title = title = case.title or f"The {case.model.kind} model"
        heading = _text("heading", title, "font-family: sans-serif; font-size: 18px")
        knobs = list(map(self._knob, knobs_of(case))) or [_text("hint", "Name numbers in [parameters] to get sliders.")]
        controls = column(*knobs, *self._numerics(case), self._download, width=290)
        parts = heading, self._status, self._message, self._charts.layout, self._numbers, self._verdicts
        document.add_root(
            row(
                controls, column(*parts, sizing_mode="stretch_width", margin=(0, 20, 0, 0)), sizing_mode="stretch_width"
            )
        )
        document.on_session_destroyed(lambda _: self.close())
        self._solve("Solving. A model's first run compiles for some seconds...")

    def close(self) -> None:
        self._solver.close()

    def _watched(self, widget: Any, key: str) -> Any:
        widget.css_classes = [key.replace(".", "-")]
        widget.on_change("value", lambda attr, old, new: self._changed(key, new))
        return widget

    def _knob(self, knob: Knob) -> Any:
        """The slider writes into its box, which takes any number."""
        box = self._watched(TextInput(value=f"{knob.start:.10g}", width=85, align="end"), knob.key)
        ends = {"start": knob.low, "end": knob.high, "step": (knob.high - knob.low) / 200}
        slider = Slider(**ends, value=knob.start, title=knob.label, show_value=False, width=180)
        slider.css_classes = [f"slider-{knob.key.replace('.', '-')}"]
        typed = [False]

        def slid(attr: str, old: float, new: float) -> None:
            if not typed[0]:
                box.value = f"{round(new, 12):.5g}"

        def follow(attr: str, old: str, new: str) -> None:
            with suppress(ValueError):
                if math.isfinite(number := float(new)) and abs(number - slider.value) > ends["step"] / 2:
                    typed[0], slider.value = True, min(max(number, knob.low), knob.high)
            typed[0] = False

        slider.on_change("value", slid)
        box.on_change("value", follow)
        return row(slider, box)

    def _numerics(self, case: Case) -> list[Any]:
        space, degrees = case.model.space, [str(k) for k in range(1, MAX_DEGREE + 1)]
        steps = case.settings.get("steps")
        scheme = Select(title="scheme", options=list(SCHEMES), value=case.settings.get("scheme", "strang"), width=132)
        cells = "chosen" if "maturity" in space._free else str(space.maturity.cells)
        widgets = {
            "space.degree": Select(title="degree", options=degrees, value=str(space.degree), width=132),
            "space.cells": TextInput(title="cells", placeholder=cells, width=132),
            "time.steps": TextInput(title="steps", placeholder=str(steps or "chosen")[:12], width=132),
            "time.scheme": scheme,
        }
        watched = [self._watched(widget, key) for key, widget in widgets.items()]
        return [row(*watched[:2]), row(*watched[2:])]

    def _changed(self, key: str, text: str) -> None:
        self._texts[key] = text
        self._solve("Solving...")

    def _solve(self, status: str) -> None:
        self._status.text, self._download.disabled = status, True
        self._solver.change(self._texts)

    def _show(self, answer: Answer) -> None:
        if answer.number != self._solver.latest:
            return
        self._status.text, self._message.text = answer.status, answer.error or ""
        if answer.result:
            self._numbers.text = str(answer.result)
            self._charts.show(answer.result.dataset)
        if answer.case:
            self._case.text, self._download.disabled, self._verdicts.text = answer.case, False, ""
        if answer.verdicts:
            self._verdicts.text = answer.verdicts

    def _play(self, plays: bool) -> None:
        if self._playing:
            self._document.remove_periodic_callback(self._playing)
        self._playing = self._document.add_periodic_callback(self._charts.advance, 120) if plays else None

"""What the page lets a user change, as keys of the case."""

import math
from dataclasses import dataclass
from typing import Any

from hbeta.errors import InputError, brief
from solvers.cases.case import Case

#: A longer table gets no sliders.
_MOST_VALUES = 16


@dataclass(frozen=True)
class Knob:
    """A number, or one value of a table, with the ends of its slider."""

    label: str
    key: str
    start: float
    low: float
    high: float


def knobs_of(case: Case) -> list[Knob]:
    """A parameter that is a formula follows the others. A calibration's bounds serve as ends."""
    bounds, found = case._source[0].get("calibration", {}).get("bounds", {}), []
    for name, given in case.model._given_parameters.items():
        entries = [(name, f"parameters.{name}", given)]
        if isinstance(given, dict):
            pairs = enumerate(zip(given["at"], given["values"]), 1) if len(given["at"]) <= _MOST_VALUES else ()
            entries = [(f"{name}({at})", f"parameters.{name}.values.{k}", value) for k, (at, value) in pairs]
        for label, key, value in entries:
            if not isinstance(value, str):
                found.append(Knob(label, key, value, *_ends(name, value, bounds.get(name))))
    return found


def _ends(name: str, value: float, bounds: Any) -> tuple[float, float]:
    pair = isinstance(bounds, list) and len(bounds) == 2 and all(isinstance(end, int | float) for end in bounds)
    if pair and bounds[0] <= value <= bounds[1] and 0 < bounds[1] - bounds[0] < math.inf:
        return bounds[0], bounds[1]
    if name.startswith(("rho", "corr")) and abs(value) <= 1:
        return -1.0, 1.0
    return (min(0, 2.5 * value), max(0, 2.5 * value)) if value else (-0.1, 0.1)


def number_in(text: str, what: str) -> float:
    """Only numbers come from the page, so that it cannot make the case read another file."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} is {brief(text)}; give a number, with a point for its decimals.")
    return number


def changes_of(case: Case, texts: dict[str, str]) -> dict[str, Any]:
    """From what stands in the controls that were touched, by key. An empty count leaves the case's own."""
    labels, changes = {knob.key: knob.label for knob in knobs_of(case)}, dict[str, Any]()
    for key, text in texts.items():
        if key in labels:
            changes[key] = number_in(text, labels[key])
        elif key == "time.scheme":
            changes[key] = text
        elif text.strip():
            count = number_in(text, key.rpartition(".")[2])
            changes[key] = int(count) if count.is_integer() else count
    if (cells := changes.pop("space.cells", None)) is not None:
        changes["space.maturity"] = {"to": case.model.space.maturity.end, "cells": cells, "grading": 1.5}
    return changes

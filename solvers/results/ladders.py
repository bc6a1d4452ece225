"""Sensitivities to many inputs: as an object, a table and a bar chart."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hbeta import Function, Space
from hbeta.arrays import Array
from solvers.results import text
from solvers.results.style import BLUE, GREY, ORANGE, Panel
from solvers.results.value import Value


@dataclass(frozen=True)
class Ladder:
    """The derivatives of the estimate `of`, one `at` each maturity or knot. An error that does not exist is NaN.

    `gradient`, where the adjoint gives it, is the function whose inner product in H_beta with a shift of today's
    curve is the derivative along that shift.
    """

    of: str
    per: str
    method: str
    at: Array
    mean: Array
    stderr: Array
    discretisation: Array
    total: Value
    gradient: Function | None

    @classmethod
    def from_json(cls, data: dict[str, Any], space: dict[str, Any]) -> Ladder:
        arrays = {key: np.array(data[key], float) for key in ("at", "mean", "stderr", "discretisation")}
        gradient = Space(**space).function(data["gradient"]) if data["gradient"] else None
        total = Value.from_json(data["total"])
        return cls(data["of"], data["per"], data["method"], **arrays, total=total, gradient=gradient)


def table(summary: dict[str, Any]) -> Any:
    """A pandas table with a row for each sensitivity to one number, and for each rung."""
    import pandas

    errors, rows = ("mean", "stderr", "discretisation"), []
    for asked in summary["settings"].get("sensitivity", ()):
        name = asked["name"]
        found = summary["ladders"].get(name)
        found = found or {
            "at": [None],
            **{key: [own] if key in errors else own for key, own in summary["estimates"][name].items()},
        }
        said = [name, asked["of"], str(asked.get("to", asked.get("along"))), asked["order"], found["method"]]
        rows += [[*said, *rung] for rung in zip(*(found[key] for key in ("at", *errors)))]
    frame = pandas.DataFrame(rows, columns=["name", "of", "to", "order", "method", "at", *errors])
    return frame.astype(dict.fromkeys(("at", *errors), float))


def _label(years: float) -> str:
    return f"{years:.3g}" if years < 1 else f"{years:.4g}"


def _bars(name: str, ladder: dict[str, Any], ax: Any, data: Any) -> None:
    mean, stderr = (np.array(ladder[key], float) for key in ("mean", "stderr"))
    places, of_curve = np.arange(len(mean)), ladder["to"] in ("curve", "projection")
    ax.bar(places, mean, color=np.where(mean < 0, ORANGE, BLUE))
    ax.errorbar(places, mean, 2 * np.nan_to_num(stderr), fmt="none", color="black", linewidth=0.8)
    ax.axhline(0, color=GREY, linewidth=0.8)
    shown = places[:: -(-len(places) // 16)]
    ax.set_xticks(shown, [_label(ladder["at"][k]) for k in shown], rotation=45 if len(shown) > 11 else 0)
    ax.set(
        xlabel="maturity (years)" if of_curve else f"knot of {ladder['to']}",
        ylabel="change for one basis point (bp)" if of_curve else "derivative",
        title=f"{text.shortened(name)}: {text.shortened(ladder['of'])} to {ladder['to']}, with 2 standard errors",
    )
    ax.grid(False, axis="x")


def panels(data: Any) -> list[Panel]:
    ladders = json.loads(data.attrs["summary"]).get("ladders", {})
    return [Panel(partial(_bars, name, ladder), "rung_mean") for name, ladder in ladders.items()]

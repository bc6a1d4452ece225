"""The outcome of a sweep, as a table and a figure."""

from __future__ import annotations

import csv
import numbers
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from solvers.results import text
from solvers.results.style import BLUE
from solvers.storage.atomic import PathLike, replacing, require_not_input

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12


class Sweep:
    """`summary` has the `values`, each estimate's figures as lists over them, and each value's whole run."""

    def __init__(
        self,
        name: str,
        values: Sequence[Any],
        runs: Sequence[dict[str, Any]],
        common: bool,
        *,
        inputs: Iterable[Path] = (),
    ) -> None:
        """`inputs` are the files of the case at all its values, which `save` and `plot` refuse to replace."""
        self._inputs = tuple(inputs)
        keys, said = ("mean", "stderr", "discretisation"), {}  # type: ignore[var-annotated]
        for value, run in zip(values, runs):
            for warning in run["warnings"]:
                said.setdefault(warning, []).append(str(value))
        self.summary: dict[str, Any] = {
            "sweep": name,
            "values": list(values),
            "common_paths": common,
            "estimates": {
                own: {key: [run["estimates"].get(own, {}).get(key) for run in runs] for key in keys}
                for own in runs[0]["estimates"]
            },
            "warnings": [f"With {name} = {', '.join(where)}: {warning}" for warning, where in said.items()],
            "runs": list(runs),
        }

    def _rows(self) -> list[list[Any]]:
        """An estimate, a value, and the three figures."""
        found = self.summary
        return [[own, *row] for own, by in found["estimates"].items() for row in zip(found["values"], *by.values())]

    def save(self, path: PathLike) -> None:
        """Writes the table as CSV."""
        require_not_input(path, self._inputs)
        with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
            header = ["estimate", self.summary["sweep"], "mean", "stderr", "discretisation"]
            rows = (
                [text.inert(cell) if isinstance(cell, str) else cell for cell in row] for row in (header, *self._rows())
            )
            csv.writer(stream).writerows(rows)

    def plot(self, file: PathLike | None = None) -> Figure:
        """A panel for each of the first twelve estimates. With `file`, the figure is saved and not shown."""
        from solvers.results.canvas import canvas

        require_not_input(file, self._inputs)
        values, estimates = self.summary["values"], list(self.summary["estimates"].items())[:_MOST_PANELS]
        places = values if all(isinstance(value, numbers.Real) for value in values) else list(map(str, values))
        order = np.arange(len(values)) if isinstance(places[0], str) else np.argsort(places)
        with canvas(len(estimates), file) as (figure, axes):
            for (own, by), ax in zip(estimates, axes):
                means, errors = (np.array(by[key], dtype=float)[order] for key in ("mean", "stderr"))
                ax.errorbar(
                    np.array(places)[order], means, 2 * np.nan_to_num(errors), color=BLUE, marker="o", capsize=3
                )
                ax.set(xlabel=self.summary["sweep"], ylabel="mean", title=f"{own}, with 2 standard errors")
                ax.ticklabel_format(axis="y", useOffset=False)
        return figure

    def __str__(self) -> str:
        found = self.summary
        rows = [
            (own, str(value), text.figure(mean, ".8g"), text.figure(stderr, ".2g"), text.figure(error, ".2g"))
            for own, value, mean, stderr, error in self._rows()
        ]
        paths = "All values share their paths, so most of the sampling error cancels in a difference."
        if not found["common_paths"]:
            paths = "The values differ in their steps, paths or Brownian motions, so they do not share all their paths."
        blocks = [
            "\n".join([*text.setting_lines(found["runs"][0]), paths]),
            text.table(("estimate", found["sweep"], "mean", "std. error", "discretisation"), rows),
            "\n".join(text.paragraph(warning, "Warning: ") for warning in found["warnings"]),
        ]
        return "\n\n".join(filter(None, blocks))

    __repr__ = __str__

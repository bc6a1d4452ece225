"""The result of a convergence study: its table and its plots."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hbeta.errors import InputError
from solvers.results import text
from solvers.results.value import jsonable
from solvers.storage.atomic import PathLike, replacing, require_not_input

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIZES = ("steps", "cells", "degree", "unknowns")
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def _size(level: dict[str, Any], key: str) -> str:
    return f"{level['cells']} x {level['eta_cells']}" if key == "cells" and "eta_cells" in level else str(level[key])


class Study:
    """`summary` is what `hbeta converge --json` prints; `levels`, `strong` and `weak` are its main parts."""

    def __init__(self, summary: dict[str, Any], *, inputs: Iterable[Path] = ()) -> None:
        """`inputs` are the files of the model's case, which `save` and `plot` refuse to replace."""
        self._inputs = tuple(inputs)
        self.summary: dict[str, Any] = jsonable(summary)
        self.levels, self.strong, self.weak = (self.summary[key] for key in ("levels", "strong", "weak"))

    def _series(self) -> Iterator[tuple[str, list[dict[str, Any] | None], dict[str, Any]]]:
        """Each kind of error: its title, its entry at each level, and its fit."""
        for key, title in (("strong", "H_beta"), ("sup", "sup norm")):
            yield title, [level[key] for level in self.levels], self.summary[key]
        for name, fit in self.weak.items():
            entries = [level["weak"][name] for level in self.levels]
            yield name, [None if entry["error"] is None else entry for entry in entries], fit

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        rows = [[*(_size(level, key) for key in _SIZES), f"{level['seconds']:.3f}"] for level in self.levels]
        rows += [[title, "", "", "", ""] for title in ("order", "95% interval")]
        header = [*_SIZES, "seconds"]
        for title, entries, fit in self._series():
            errors = [
                ("-" if e is None else f"({e['error']:.2e})" if e["lost_in"] else f"{e['error']:.2e}") for e in entries
            ]
            interval = " to ".join(text.figure(end, ".2f") for end in fit["interval"] or [None])
            header.append(title)
            for row, cell in zip(rows, [*errors, text.figure(fit["order"], ".2f"), interval]):
                row.append(cell)
        return header, rows

    def _legend(self) -> str:
        exact = [title for title, _, fit in self._series() if fit["against"] == "exact"]
        against = "against the last mesh, halved" if self.summary["refine"] == "adaptive" else "from the next level"
        if exact:
            against = f"against exact values for {', '.join(exact)}, and otherwise {against}"
        legend = (
            f"Errors are {against}. The first two are root-mean-square errors at the horizon on maturities to "
            f"{self.summary['window']:g}. One in brackets is lost in sampling noise or rounding, and is left out of "
            "the fit."
        )
        if self.summary.get("living_part"):
            legend += " Loss levels below a path's loss are dead, and do not count."
        if self.summary["refine"] == "adaptive":
            legend += " An order here is that in the number of unknowns."
        if self.summary["refine"] == "degree":
            legend += " An order here counts the binary digits gained with each degree."
        return legend

    def _mesh(self) -> str:
        vertices = ", ".join(f"{vertex:.10g}" for vertex in self.levels[-1]["maturity"])
        return f"The last level's mesh, for a case file:\n[space]\n{text.paragraph(f'maturity = [{vertices}]')}"

    def __str__(self) -> str:
        values = [
            (
                name,
                *(
                    text.figure(x, style)
                    for x, style in zip(
                        (
                            self.levels[-1]["weak"][name]["mean"],
                            *((fit["richardson"] or {}).get(key) for key in ("mean", "stderr")),
                        ),
                        (".8g", ".8g", ".2g"),
                    )
                ),
            )
            for name, fit in self.weak.items()
        ]
        blocks = [
            "\n".join([*text.setting_lines(self.summary), *self.summary.get("notes", ())]),
            text.table(*self._cells()),
            text.paragraph(self._legend()),
            text.table(("estimate", "finest level", "Richardson", "std. error"), values) if values else "",
            self._mesh() if self.summary["refine"] == "adaptive" else "",
            *(text.paragraph(warning, "Warning: ") for warning in self.summary["warnings"]),
        ]
        return "\n\n".join(filter(None, blocks))

    __repr__ = __str__

    def save(self, path: PathLike) -> None:
        """Writes the table as CSV (.csv) or LaTeX (.tex)."""
        require_not_input(path, self._inputs)
        writers = {".csv": self._csv, ".tex": self._latex}
        if Path(path).suffix.lower() not in writers:
            raise InputError(f"Cannot write the table to {path}: end its name in .csv or .tex.")
        with replacing(path) as draft:
            draft.write_text(writers[draft.suffix.lower()](), encoding="utf-8")

    def _csv(self) -> str:
        stream = io.StringIO()
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(
            ["quantity", *_SIZES, "seconds", "mean", "error", "stderr", "lost_in", "order", "order_low", "order_high"]
        )
        for k, (title, entries, fit) in enumerate(self._series()):
            for level, entry in zip(self.levels, entries):
                mean = level["weak"][title]["mean"] if k > 1 else None
                errors = [(entry or {}).get(key) for key in ("error", "stderr", "lost_in")]
                sizes = [level[key] for key in (*_SIZES, "seconds")]
                writer.writerow(
                    [text.inert(title), *sizes, mean, *errors, fit["order"], *(fit["interval"] or [None] * 2)]
                )
        return stream.getvalue()

    def _latex(self) -> str:
        header, rows = self._cells()
        lines = [" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in (header, *rows)]
        lines[0] = lines[0].replace(r"H\_beta", r"$H_\beta$", 1)
        body = [r"\hline", lines[0], r"\hline", *lines[1:-2], r"\hline", *lines[-2:], r"\hline"]
        return "\n".join(
            [f"% {self._legend()}", f"\\begin{{tabular}}{{{'r' * len(header)}}}", *body, r"\end{tabular}", ""]
        )

    def plot(self, file: PathLike | None = None) -> Figure:
        """Errors against the refinement, with reference slopes, and against the cost."""
        from solvers.studies.convergence_figure import draw

        require_not_input(file, self._inputs)
        return draw(self.summary, list(self._series()), file)

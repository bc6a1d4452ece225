"""What `check` found, as a report in words and as plots of the witnesses."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hbeta.errors import plural
from solvers.results import text
from solvers.results.style import legend
from solvers.results.value import jsonable
from solvers.storage.atomic import PathLike, require_not_input

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEANING = {
    "holds": "{0} that start nonnegative stay so",
    "fails": "the model can take nonnegative {0} below zero",
    "undecided": "neither a proof nor a witness was found",
}
_ORDER = _MEANING | {"holds": "curves that start in order stay so", "fails": "the model can make two curves cross"}
_BROKEN = {
    1: "does not vanish where the {0} is zero",
    2: "can take the {0} below zero",
    3: "does not vanish where the {0} is zero",
    4: "makes the drift point down where the {0} is zero",
    5: "has small jumps of infinite variation where the {0} is zero",
}
_PARTS = ("diffusion", "jumps", "drift")
MOST_SHOWN = 9


def witness_text(witness: dict[str, Any], condition: int) -> str:
    keys = ("time", "maturity", "eta", "lower_eta", "mark", "loss", "bank", "gop")
    place = ", ".join(f"{key} {witness[key]:.8g}" for key in keys if witness.get(key) is not None)
    place += "".join(f", {word} = {at:.8g}" for word, at in witness.get("variables", {}).items())
    value, of = witness["value"], witness["of"]
    so = ", so the drift that pays for it points down" if value > 0 else ""
    effect = {
        1: f"the {of} is 0 and its volatility is {value:.3g}",
        2: f"the {of} jumps from {witness['level']:.3g} to {witness['level'] + value:.3g}",
        3: f"the {of} is 0 and the jump is {value:.3g}{so}",
        4: f"the {of} is 0 and its drift is {value:.3g} a year",
        5: f"the {of} is 0, and the drift that compensates the small jumps is infinite, so no other can make up for it",
    }[condition]
    state = f"on the curve {witness['forward']}"
    if of == "gap":
        lower = witness["other_curves"].get("lower spread")
        state = f"with the gap {witness['forward']}"
        state += f" above a spread of {np.interp(witness['maturity'], *lower.values()):.3g}" if lower else ""
    return f"At {place}, {state}, {effect}."


def _headline(cone: dict[str, Any], meanings: dict[str, str]) -> str:
    verdict = cone["verdict"]
    if not cone.get("assumptions_flagged"):
        return f"{verdict}; {meanings[verdict]}"
    if verdict == "undecided":
        return f"{verdict}; {meanings[verdict]}, and the theorem's assumptions are flagged"
    return f"{verdict}, but rests on the theorem's assumptions, which are flagged below; under them {meanings[verdict]}"


def _line(found: dict[str, Any]) -> str:
    """Results of the first release have no reference."""
    number = ", ".join(filter(None, (f"condition {found['condition']}", found.get("reference"))))
    if found["verdict"] == "fails":
        broken = _BROKEN[found["condition"]].format(found["witness"]["of"])
        return f"fails: {found['of']} {broken} ({number}). {witness_text(found['witness'], found['condition'])}"
    if found["verdict"] == "holds":
        return f"holds: for {found['of']}, {found['statement']} ({number})."
    return f"undecided: whether, for {found['of']}, {found['statement']} ({number}); {found['searched']}."


class Verdicts:
    """`summary` is what `hbeta check --json` prints; `positivity`, `existence` and `lipschitz` are its main parts."""

    def __init__(self, summary: dict[str, Any], *, inputs: Iterable[Path] = ()) -> None:
        """`inputs` are the files of the model's case, which `plot` refuses to replace."""
        self._inputs = tuple(inputs)
        self.summary: dict[str, Any] = jsonable(summary)
        self.positivity, self.existence, self.lipschitz = (
            self.summary[k] for k in ("positivity", "existence", "lipschitz")
        )

    def _cones(self) -> list[tuple[str, dict[str, Any]]]:
        return [
            (what, self.summary[key])
            for key, what in (("positivity", "rates"), ("spreads", "spreads"), ("order", "order"))
            if key in self.summary
        ]

    @property
    def _failures(self) -> list[dict[str, Any]]:
        every = [found for _, cone in self._cones() for found in cone["conditions"] if found["verdict"] == "fails"]
        return [found for k, found in enumerate(every) if found not in every[:k]]

    def _sections(self) -> list[tuple[str, list[str], list[tuple[str, ...]]]]:
        """Each section's heading, sentences and table."""
        sections: list[tuple[str, list[str], list[tuple[str, ...]]]] = []
        for what, cone in self._cones():
            lines = list(map(_line, cone["conditions"]))
            if what == "rates" and not self.summary["starts_nonnegative"]:
                lines.append("The initial curve is itself negative somewhere.")
            heading = f"Positivity of {what}: {_headline(cone, _MEANING).format(what)}"
            if what == "order":
                heading = f"Order of the curves: {_headline(cone, _ORDER)}"
                lines += [] if cone["starts_in_order"] else ["The initial curves are themselves out of order."]
            sections.append((heading, lines or ["The model has no noise."], []))
        return [*sections, self._existence(), self._lipschitz()]

    def _existence(self) -> tuple[str, list[str], list[tuple[str, ...]]]:
        found = self.existence
        rows: list[tuple[str, ...]] = [
            ("coefficient", "largest beta'", "growth (allowed)", "oscillating", "Lipschitz", "smooth")
        ]
        lines = [
            f"The Hilbert-Schmidt norm of the volatility in H_beta' (beta' = {found['beta_prime']:g}) is "
            f"{'infinite' if found['hilbert_schmidt'] is None else text.figure(found['hilbert_schmidt'])}.",
            *found["flags"],
            *found.get("notes", ()),
        ]
        for entry in (*found["coefficients"], *found.get("others", ())):
            beta, short = entry.get("largest_beta"), entry["of"].split(" '")[0].split(' "')[0]
            if entry.get("in_space") is False and not 0 <= (beta or -1) <= found["beta_prime"]:
                shown = "none"
            elif beta is not None:
                shown = f"{beta:.3g}" if beta > 0 else "none"
            else:
                shown = "-" if "in_space" not in entry else "any" if entry["in_space"] else "unknown"
            growth = "unbounded" if entry["growth"] is None else f"{entry['growth']:.2f}"
            growth += f" ({entry['growth_allowed']:g})"
            rows.append(
                (
                    short,
                    shown,
                    growth,
                    text.figure(entry.get("growth_oscillating"), ".1f"),
                    entry["lipschitz"],
                    entry["smooth"],
                )
            )
            if "second_moment" in entry:
                moments = (text.figure(entry[f"{k}_moment"], ".3g") for k in ("second", "fourth"))
                lines.append(f"For {short}, the norm's second and fourth moments are {' and '.join(moments)}.")
            if entry.get("exponential_moment") == "holds":
                lines.append(f"For {short}, the large jumps have the exponential moment of Tappe (5.11) and (7.3).")
            if entry.get("bounded") == "holds":
                lines.append(f"For {short}, the norm is bounded, as Schmidt and Tappe (A7) ask on a surface.")
        count = len(found["flags"])
        return (
            f"Existence: {plural(count, 'condition') if count else 'no conditions'} flagged",
            lines,
            rows if rows[1:] else [],
        )

    def _lipschitz(self) -> tuple[str, list[str], list[tuple[str, ...]]]:
        found = self.lipschitz
        places = [
            ("at the initial state", found),
            *((f"within radius {ball['radius']:g}", ball) for ball in found["balls"]),
        ]
        rows = [(label, *("unbounded" if row[p] is None else f"{row[p]:.5g}" for p in _PARTS)) for label, row in places]
        first = "is exact for the discrete model; the others" if found["exact"] else "and the others"
        return "Local Lipschitz constants", [f"The first row {first} are lower bounds."], [("", *_PARTS), *rows]

    def __str__(self) -> str:
        blocks = []
        for heading, lines, rows in self._sections():
            table = [f"  {line}" for line in text.table(rows[0], rows[1:]).splitlines()] if rows else []
            blocks.append("\n".join([text.paragraph(heading), *table, *(text.paragraph(line, "- ") for line in lines)]))
        return "\n\n".join(blocks)

    __repr__ = __str__

    def _witness_panels(self) -> list[Callable[[Any], None]]:
        return [partial(_draw_witness, found=found) for found in self._failures[:MOST_SHOWN]]

    def plot(self, file: PathLike | None = None) -> Figure:
        """The verdicts, each witness up to nine, and the Lipschitz constants against the radius."""
        from solvers.results.canvas import canvas

        require_not_input(file, self._inputs)
        panels = [self._draw_verdicts, *self._witness_panels()]
        if any(self.lipschitz["balls"][0][part] for part in _PARTS):
            panels.append(partial(_draw_balls, balls=self.lipschitz["balls"]))
        with canvas(len(panels), file) as (figure, axes):
            for ax, panel in zip(axes, panels):
                panel(ax)
        return figure

    def _draw_verdicts(self, ax: Any) -> None:
        from solvers.results.style import BLUE, GREY, ORANGE

        rows = [
            ("Order of the curves" if what == "order" else f"Positivity of {what}", own["verdict"])
            for what, own in self._cones()
        ]
        flags = len(self.existence["flags"])
        rows.append(("Existence", f"{plural(flags, 'condition')} flagged" if flags else "nothing flagged"))
        for k, (what, verdict) in enumerate(rows):
            colour = {"holds": BLUE, "nothing flagged": BLUE, "undecided": GREY}.get(verdict, ORANGE)
            height = 0.5 + 0.14 * ((len(rows) - 1) / 2 - k)
            ax.text(0.5, height, f"{what}:  ", ha="right", va="center", fontsize=12)
            if flags and verdict in ("holds", "fails"):
                verdict += ", under flagged\nassumptions"
            ax.text(0.5, height, verdict, va="center", color=colour, fontsize=12, fontweight="bold")
        ax.set_title(f"Verdicts up to t = {self.summary['horizon']:g}")
        ax.set_axis_off()


def _draw_balls(ax: Any, balls: list[dict[str, Any]]) -> None:
    from solvers.results.canvas import logarithmic

    # A constant that is far beyond the others is named at the top, so that they can still be told apart.
    top = 1e4 * min(ball[part] for ball in balls for part in _PARTS if ball[part])
    for part in _PARTS:
        if points := [(ball["radius"], ball[part]) for ball in balls if ball[part]]:
            radii, sizes = np.transpose(points)
            (line,) = ax.plot(radii, np.where(sizes > top, np.nan, sizes), "o-", label=part)
            for radius, size in zip(radii[sizes > top], sizes[sizes > top]):
                ax.plot(radius, top, "^", color=line.get_color())
                ax.annotate(f"{size:.0e}", (radius, top), (0, -12), textcoords="offset points", ha="center", fontsize=8)
    ax.set(xlabel="radius about the initial state", ylabel="constant", title="Lipschitz constants (lower bounds)")
    logarithmic(ax)
    legend(ax)


def _draw_witness(ax: Any, found: dict[str, Any]) -> None:
    from solvers.results.style import BLUE, GREY, ORANGE, percent

    witness = found["witness"]
    at, level, value, curve = (witness[key] for key in ("maturity", "level", "value", "curve"))
    x = np.union1d([0, 4 * max(at, *curve["maturity"], 1)], curve["maturity"])
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(
        x, np.interp(x, curve["maturity"], curve["value"]), color=BLUE, linewidth=2, label=f"witness {witness['of']}"
    )
    ends = [-value, value] if found["condition"] == 1 else [level, level + value]
    label = {1: "one year's standard deviation", 4: "one year's drift", 5: "jump per unit mark"}.get(found["condition"])
    label = label or f"jump with mark {witness['mark']:.3g}"
    ax.plot([at, at], ends, color=ORANGE, marker="_", markersize=10, label=f"{label}: {value:.3g}")
    label_alone = found["of"].split(" '")[0]  # without the formula, which is quoted after it
    title = f"{label_alone[:40]}: condition {found['condition']} at t = {witness['time']:.4g}"
    ax.set(xlabel="maturity (years)", ylabel=witness["of"], title=title)
    if np.abs(ax.get_ylim()).max() > 1e-4:
        percent(ax.yaxis)
    legend(ax)

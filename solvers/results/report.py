"""A result as HTML. The page has no script and loads nothing, and every piece of text is escaped."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib import resources
from typing import TYPE_CHECKING, Any

from solvers.results import ladders, profiles, text
from solvers.results.style import Figures, Panel

if TYPE_CHECKING:
    import xarray

    from solvers.results.verdicts import Verdicts

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
#: Whatever else the settings hold is a table of the model.
_OF_THE_RUN = ("model", "space", "time", "sampling", "estimate", "price", "sensitivity")


def _tag(name: str, content: str) -> str:
    return f"<{name}>{escape(content)}</{name}>"


def _list(lines: Iterable[str], kind: str = "") -> str:
    items = "".join(_tag("li", line) for line in lines)
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = "".join(f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>" for row in rows)
    head = "".join(_tag("th", cell) for cell in header)
    return (
        f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>' if body else ""
    )


def _image(figure: Any) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    title = "; ".join(filter(None, (ax.get_title() for ax in figure.axes)))
    return f'<img alt="{escape(title)}" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'


def _figures(draws: Iterable[Any]) -> str:
    """One image for each panel, so that they can wrap on a narrow screen."""
    from solvers.results.canvas import canvas

    images = []
    for draw in draws:
        with canvas(1, shown=False) as (figure, (ax,)):
            draw(ax)
            images.append(_image(figure))
    return f'<div class="figures">{"".join(images)}</div>' if images else ""


def _model_lines(settings: dict[str, Any]) -> Iterator[str]:
    for key, given in settings.items():
        if key not in _OF_THE_RUN:
            listed = isinstance(given, list) and all(isinstance(part, dict) for part in given)
            for part in given if listed else [given]:
                yield f"{key.replace('_', ' ').capitalize()}: {_in_words(part)}"


def _in_words(part: Any) -> str:
    if isinstance(part, list):
        return ", ".join(f"({_in_words(own)})" if isinstance(own, list | dict) else _in_words(own) for own in part)
    if not isinstance(part, dict):
        return f"{part:.6g}" if isinstance(part, float) else str(part)
    # Every diffusion has a share, which only a random field uses.
    unused = "share" if "volatility" in part and "correlation" not in part else None
    shown = {name: [item] if isinstance(item, dict) else item for name, item in part.items() if name != unused}
    return "; ".join(f"{name} = {_in_words(item)}" for name, item in shown.items() if item != [])


def _numbers(summary: dict[str, Any]) -> str:
    estimates = _table(text.ESTIMATE_HEADER, text.estimate_rows(summary["estimates"]))
    estimates += "".join(_table(*text.profile_table(*own)) for own in summary.get("profiles", {}).items())
    if levels := summary.get("multilevel"):
        estimates += _table(text.LEVELS_HEADER, text.level_rows(levels)) + _tag("p", text.level_rates(levels))
    return estimates + _table(*text.budget_table(summary.get("budget", {})))


def _sensitivities(summary: dict[str, Any]) -> str:
    ladders = (
        _tag("p", text.ladder_title(name, ladder)) + _table(text.LADDER_HEADER, text.ladder_rows(ladder))
        for name, ladder in summary.get("ladders", {}).items()
    )
    return _table(text.SENSITIVITY_HEADER, text.sensitivity_rows(summary)) + "".join(ladders)


def fragment(summary: dict[str, Any]) -> str:
    """For a notebook."""
    lines = [*text.setting_lines(summary), *summary["notes"]]
    closing = [*text.diagnostic_lines(summary["diagnostics"]), *(f"Warning: {each}" for each in summary["warnings"])]
    numbers = _numbers(summary) + _sensitivities(summary)
    return f"<div>{''.join(_tag('div', line) for line in lines)}{numbers}{_list(closing)}</div>"


def _conditions(verdicts: Verdicts) -> str:
    parts = [
        _tag("h3", heading) + (_table(rows[0], rows[1:]) if rows else "") + _list(lines)
        for heading, lines, rows in verdicts._sections()
    ]
    return "".join(parts) + _figures(verdicts._witness_panels())


def page(
    summary: dict[str, Any], data: xarray.Dataset, case: str, verdicts: Verdicts | None, models: Sequence[Figures]
) -> str:
    from solvers.results import plots

    def figures(panels: Iterable[Panel]) -> str:
        return _figures(lambda ax, draw=draw: draw(ax, data) for draw in plots.drawable(data, panels))

    settings = summary["settings"]
    title = summary.get("title") or f"The {settings['model']} model"
    how = (
        f"Solved by hbeta {summary['version']} in {summary['seconds']:.3g} seconds. Save the text below as case.toml, "
        "beside any file that it names, and run: hbeta run case.toml --out result.nc"
    )
    if case.startswith("# Solved from Python"):
        how = f"Solved from Python by hbeta {summary['version']}. The initial curve is in the result file."
    sections = {
        "Warnings": _list(summary["warnings"], "warnings"),
        "Estimates": _numbers(summary) + figures([*profiles.panels(data), *plots.MULTILEVEL]),
        "Sensitivities": figures(ladders.panels(data)) + _sensitivities(summary),
        "Scenarios": figures(panel for own in models for panels in own.values() for panel in panels),
        "Variables": figures(plots.variables(data)),
        "Model": _list([*_model_lines(settings), *summary["notes"]]),
        "Diagnostics": _list(text.diagnostic_lines(summary["diagnostics"])) + figures(plots.DIAGNOSTICS),
        "Conditions": _conditions(verdicts)
        if verdicts
        else _tag("p", "They could not be checked; hbeta check says why."),
        "How to reproduce it": _tag("p", how) + _tag("pre", case),
    }
    style = (resources.files("solvers.results") / "report.css").read_text("utf-8")
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"{_tag('title', title)}<style>{style}</style></head><body>{_tag('h1', title)}",
            *(_tag("div", line) for line in text.setting_lines(summary)),
            *(_tag("h2", heading) + body for heading, body in sections.items() if body),
            "</body></html>\n",
        ]
    )

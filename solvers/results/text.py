"""A result in words and tables, for the terminal and the report alike."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from hbeta.errors import plural

ESTIMATE_HEADER = ("estimate", "mean", "std. error", "discretisation", "95% interval")
SENSITIVITY_HEADER = ("sensitivity", "of", "to", "mean", "std. error", "discretisation", "method")
LADDER_HEADER = ("at", "mean", "std. error", "discretisation")
LEVELS_HEADER = ("level", "steps", "unknowns", "paths", "correction", "std. error", "variance")
_CAUSES = {
    "initial curve": "The initial curve is itself negative",
    "model": "The model allows that; hbeta check says why",
    "discretisation": "The cause is the discretisation, not the model: refine it, or use the scheme positive",
    "undecided": "Whether the model allows that is undecided; see hbeta check",
    "cutoff": "The cause is the Brownian motion that stands in for the small jumps, not the model: lower cutoff",
}


def inert(name: str) -> str:
    """A user's text as a CSV cell that no spreadsheet takes for a formula."""
    return f"'{name}" if name.lstrip()[:1] in ("=", "+", "-", "@") else name


def figure(value: float | None, style: str = ".4g") -> str:
    return "-" if value is None else format(value, style)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, *rows]
    widths = [max(len(line[k]) for line in lines) for k in range(len(header))]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if k else cell.ljust(width) for k, (cell, width) in enumerate(zip(line, widths))
        ).rstrip()
        for line in lines
    )


def paragraph(text: str, label: str = "") -> str:
    return textwrap.fill(
        text, 110, initial_indent=label, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )


def setting_lines(summary: dict[str, Any]) -> list[str]:
    settings = summary["settings"]
    space, time, sampling = settings["space"], settings["time"], settings["sampling"]
    axes = [
        f"{a} {space[a][0]:g} to {space[a][-1]:g} in {len(space[a]) - 1} cells"
        for a in ("maturity", "eta")
        if a in space
    ]
    asked = time["steps"] if isinstance(time["steps"], int) else len(time["steps"]) - 1
    steps = summary.get("steps", asked)  # with those that dates and breaks add
    if steps != time["steps"]:
        steps = f"{steps} uneven"
    return [
        f"Model: {settings['model']}; {', '.join(axes)}, degree {space['degree']}, beta {space['beta']:g}",
        f"Run: horizon {time['horizon']:g} in {steps} steps of {time['scheme']}; "
        f"{plural(sampling['paths'], sampling['sequence'] + ' path')}, seed {sampling['seed']}",
    ]


def estimate_rows(estimates: dict[str, Any], indent: str = "") -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for name, value in estimates.items():
        if isinstance(value, dict) and "method" not in value:
            interval = " to ".join(figure(end, ".7g") for end in value["interval"] or [None])
            errors = figure(value["stderr"], ".2g"), "" if indent else figure(value.get("discretisation"), ".2g")
            rows.append((indent + name, figure(value["mean"], ".8g"), *errors, interval))
            rows += estimate_rows(value, "  ")
    return rows


def shortened(words: str, most: int = 24) -> str:
    return words if len(words) <= most else f"{words[: most - 3]}..."


def sensitivity_rows(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for asked in summary["settings"].get("sensitivity", ()):
        if value := summary["estimates"].get(asked["name"]):
            to = asked.get("to") or f"curve + {shortened(str(asked['along']))}"
            errors = (figure(value[key], ".2g") for key in ("stderr", "discretisation"))
            said = asked["name"], asked["of"], to + (", twice" if asked["order"] == 2 else "")
            rows.append((*said, figure(value["mean"], ".7g"), *errors, value["method"]))
    return rows


def ladder_title(name: str, ladder: dict[str, Any]) -> str:
    return f"Ladder {name}: the change of {ladder['of']} per {ladder['per']} ({ladder['method']})"


def ladder_rows(ladder: dict[str, Any]) -> list[tuple[str, ...]]:
    """With as many decimals in every row, since a rung counts by its size beside the largest."""
    largest = max(abs(mean or 0) for mean in ladder["mean"])
    decimals = max(5 - math.floor(math.log10(largest or 1)), 0)
    style = f"z.{decimals}f" if decimals <= 12 else ".5e"
    rows = [
        (f"{at:.4g}", figure(mean, style), figure(stderr, style), figure(size, style))
        for at, mean, stderr, size in zip(*(ladder[key] for key in ("at", "mean", "stderr", "discretisation")))
    ]
    return [*rows, ("total", figure(ladder["total"]["mean"], style), figure(ladder["total"]["stderr"], style), "")]


def profile_table(name: str, profile: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Its header and its rows."""
    columns = {"chance": "chance of exercise", "chance_stderr": "std. error", "european": "European value"}
    if profile["kind"] == "exposure":
        columns = {"expected": "expected exposure, discounted", "expected_stderr": "std. error"}
        columns["quantile"] = f"{100 * profile['level']:g}% quantile"
    rows = [
        [f"{at:.4g}", *(figure(profile[key][k], ".2g" if "stderr" in key else "z.6f") for key in columns)]
        for k, at in enumerate(profile["at"])
    ]
    return [f"{shortened(name)} at", *columns.values()], rows


def martingale_verdict(check: dict[str, Any]) -> str:
    """The check's outcome as it is shown. A result that was stored without a verdict has only `passed`."""
    return str(check.get("verdict", "passed")) if check["passed"] else "FAILED"


def _martingale_lines(check: dict[str, Any]) -> list[str]:
    score = "" if check["stderrs"] is None else f", {check['stderrs']:+.1f} standard errors"
    size = "no finite amount"
    if check["error"] is not None:
        basis_points = 1e4 * check["error"]
        size = f"{basis_points:{'+.2g' if abs(basis_points) < 10 else '+,.0f'}} bp"
    line = (
        f"Martingale check: {martingale_verdict(check)}; worst is the {check['claim']} at t = {check['time']:g}, "
        f"off by {size}{score}"
    )
    if check.get("inconclusive"):
        line += f". {check['inconclusive']:,} of {plural(check['comparisons'], 'comparison')} could not be judged"
    if check.get("reason"):
        line += f". {check['reason']}"
    lines = [line]
    if unchecked := check.get("unchecked_variables"):
        lines.append(
            f"Variables not checked: {', '.join(unchecked)}. If one is the price of an asset that pays nothing, give "
            "it traded = true"
        )
    return lines


def _chance_line(chance: dict[str, Any]) -> str:
    size = "not known"
    if chance["mean"] is not None:
        size = f"{100 * chance['mean']:.3g}%"
        errors = {"standard error": chance["stderr"], "discretisation up to": chance["discretisation"]}
        size += "".join(f", {name} {100 * error:.2g}%" for name, error in errors.items() if error)
    reason = f". {chance['reason']}" if chance["reason"] else ""
    return f"Chance of a rate below zero, between steps too: {size}{reason}"


def diagnostic_lines(diagnostics: dict[str, Any]) -> list[str]:
    norm, check, first = diagnostics["norm"], diagnostics["martingale"], diagnostics["first_negative"]
    lines = [
        f"H_beta norm: mean {norm['mean'][0]:.4g} at t = {diagnostics['time'][0]:g} and {norm['mean'][-1]:.4g} at the "
        f"horizon; largest {max(norm['max']):.4g}",
        f"Lowest rate: {diagnostics['lowest_rate']:.4g}; {100 * diagnostics['share_below_zero']:.3g}% of paths go "
        "below zero at the steps",
    ]
    if chance := diagnostics.get("chance_below_zero"):
        lines.append(_chance_line(chance))
    if check:
        lines += _martingale_lines(check)
    if first:
        place = ", ".join(f"{key} {first[key]:.3g}" for key in ("maturity", "eta") if key in first)
        if "curve" in first:
            place += f" of {first['curve']}"
        lines[1] += f", first at t = {first['time']:.3g} and {place}. {_CAUSES[first['cause']]}"
        if "assumption" in first:
            lines[1] += f". The conditions hold, but rest on an assumption that is flagged: {first['assumption']}"
    if tracked := diagnostics["lipschitz"]:
        sizes = (
            f"{part} {'unbounded' if None in row else format(max(row), '.3g')}"
            for part, row in tracked.items()
            if part != "paths"
        )
        lines.append(f"Largest Lipschitz constants on {plural(tracked['paths'], 'path')}: {', '.join(sizes)}")
    for name, found in diagnostics.items():
        if isinstance(found, dict) and "share" in found:
            size = f"{100 * found['share']:.3g}% of paths; mean {found['mean']:.2g}, largest {found['max']:.2g}"
            size += f". {found['cause']}" if "cause" in found else ""
            lines.append(f"{name.replace('_', ' ').capitalize()}: {size if found['share'] else 'none'}")
    return lines


def budget_table(budget: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Its header and its rows. A part whose error is unknown has no figure."""
    columns = ["time", "space"] + ["regression"] * any("regression" in parts for parts in budget.values())

    def with_noise(parts: dict[str, Any], key: str) -> str:
        return "unknown" if parts[key] is None else f"{parts[key]:+.1e} +- {parts[f'{key}_noise']:.0e}"

    rows = [
        [
            name,
            *(with_noise(parts, key) for key in columns),
            f"{parts['sampling']:.1e}",
            figure(parts["total"], ".1e"),
            parts["refine"],
        ]
        for name, parts in budget.items()
    ]
    return ["error budget", *columns, "sampling", "total", "refine"], rows


def level_rows(multilevel: dict[str, Any]) -> list[tuple[str, ...]]:
    sizes, figures = ("steps", "unknowns", "paths"), {"correction": ".3e", "stderr": ".1e", "variance": ".2e"}
    return [
        (str(k), *(f"{level[key]:,}" for key in sizes), *(figure(level[key], style) for key, style in figures.items()))
        for k, level in enumerate(multilevel["levels"])
    ]


def level_rates(multilevel: dict[str, Any]) -> str:
    rates = [f"the {key} by 2^{rate:.2f}" for key, rate in multilevel["rates"].items() if rate is not None]
    changes = f" From level to level it multiplies {', '.join(rates)}." if rates else ""
    return f"The table is for {multilevel['of']!r}.{changes}"


def describe(summary: dict[str, Any]) -> str:
    levels = summary.get("multilevel")
    blocks = [
        [*setting_lines(summary), *map(paragraph, summary["notes"])],
        [table(ESTIMATE_HEADER, estimate_rows(summary["estimates"]))] if summary["estimates"] else [],
        *([table(*profile_table(*own))] for own in summary.get("profiles", {}).items()),
        [table(SENSITIVITY_HEADER, rows)] if (rows := sensitivity_rows(summary)) else [],
        *(
            [paragraph(ladder_title(name, ladder)), table(LADDER_HEADER, ladder_rows(ladder))]
            for name, ladder in summary.get("ladders", {}).items()
        ),
        [table(*budget_table(summary["budget"]))] if "budget" in summary else [],
        [table(LEVELS_HEADER, level_rows(levels)), paragraph(level_rates(levels))] if levels else [],
        [paragraph(line) for line in diagnostic_lines(summary["diagnostics"])],
        [paragraph(warning, "Warning: ") for warning in summary["warnings"]],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)

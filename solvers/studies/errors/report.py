"""What a run says of its errors: the JSON of their parts, a note on what was chosen, and warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import stdtrit

from hbeta.errors import plural
from solvers.results.value import Value, jsonable
from solvers.studies.batches import Paths
from solvers.studies.errors.estimate import ErrorEstimate
from solvers.studies.errors.goals import ALARM, WORK_FACTOR
from solvers.studies.errors.meshes import AXES
from solvers.studies.errors.prices import REGRESSION_PARTS
from solvers.studies.errors.refine import Choice

#: The columns of a budget, and the parts that each sums.
_COLUMNS = {"time": ("time",), "space": AXES, "regression": REGRESSION_PARTS}
_LIMITS = {
    "plan": "The defaults were refined no further than their limit allows, to {work:,} steps x unknowns.",
    "work": f"Error control stopped at its limit of {WORK_FACTOR} times the run's work.",
}


def stated_errors(errors: ErrorEstimate | None) -> dict[str, float | None]:
    return dict(zip(errors.names, errors.stated)) if errors else {}


def parts_json(errors: ErrorEstimate) -> dict[str, Any]:
    """Return each estimate's parts, with their standard errors and the orders that were used."""
    columns = {}
    for name, part in errors.parts.items():
        columns[name] = np.where(part.unknown, np.nan, part.size)
        columns[f"{name}_noise"] = part.noise
        if name not in REGRESSION_PARTS:
            columns[f"{name}_order"] = np.where(part.unknown, np.nan, part.order)
    by_name = {name: {key: values[k] for key, values in columns.items()} for k, name in enumerate(errors.names)}
    return dict(jsonable({"paths": errors.paths, "parts": by_name}))


def budget_json(errors: ErrorEstimate, estimates: Mapping[str, Value]) -> dict[str, Any]:
    """Return each estimate's errors from time, space, regressions and sampling. Noises are 95% half-widths."""
    budget = {}
    for k, (name, stated) in enumerate(stated_errors(errors).items()):
        row: dict[str, Any] = {"sampling": half_width(estimates[name])}
        sizes = {"sampling": row["sampling"]}
        for column, names in _COLUMNS.items():
            parts = [errors.parts[part] for part in names if part in errors.parts]
            if parts or column != "regression":
                size = np.copysign(sum(abs(part.size[k]) for part in parts), sum(part.size[k] for part in parts))
                unknown = any(part.unknown[k] for part in parts)
                row[column] = None if unknown else size
                row[f"{column}_noise"] = stdtrit(Paths.replicates - 1, 0.975) * np.hypot.reduce(
                    [0, *(part.noise[k] for part in parts)]
                )
                sizes[column] = np.inf if unknown else abs(size)
        total = None if stated is None else stated + row["sampling"]
        budget[name] = row | {"total": total, "refine": max(sizes, key=sizes.__getitem__)}
    return dict(jsonable(budget))


def half_width(value: Value) -> float:
    """Return that of the 95% interval of sampling."""
    return value.interval[1] - value.mean if value.interval else 0.0


def note_on(choice: Choice) -> list[str]:
    """Return a note on the mesh and the steps that were chosen, if any were."""
    space = choice.plan.model.space
    lengths = np.diff(choice.plan.schedule.grid)
    said = [f"{getattr(space, axis).cells} cells in {axis}" for axis in choice.free if axis in AXES]
    if "time" in choice.free:
        even = lengths.max() < 1.001 * lengths.min()
        span = f"{lengths[0]:.3g}" if even else f"{lengths.min():.2g} to {lengths.max():.2g}"
        said.append(f"{len(lengths):,} steps of {span} years")
    how = f"by a pilot on {plural(choice.errors.paths, 'path')}" if choice.errors else "from the formulas"
    return [f"Chosen {how}: {', '.join(said)}."] if said else []


def source_and_remedy(part: str, steps: int) -> tuple[str, str]:
    """Return in words where a part of the error comes from, and what lowers it."""
    if part == "time":
        return "the steps", f"Raise [time] steps above the present {steps:,}"
    if part in AXES:
        return "the mesh", f"Add vertices to [space] {part}"
    return "its regressions", "Raise [sampling] paths, or add a variable for whatever else its value depends on"


def _in_bp(size: float) -> str:
    return f"{1e4 * size:{'.2g' if size < 9.95e-4 else ',.0f'}} bp"


def warnings_on(choice: Choice, stderrs: Mapping[str, float | None], of_each: bool) -> list[str]:
    """Return a warning if error control failed, or stopped at a limit while an error that matters was left.

    With `of_each`, add one for each estimate whose discretisation error is unknown, or is the error that matters.
    """
    errors = choice.errors
    if errors is None:
        failure = "The discretisation error is unknown, since it could not be measured. On a finer mesh or grid: "
        return [failure + choice.failure] if choice.failure else []
    sampling = np.array([stderrs.get(name) or 0 for name in errors.names])
    excess = errors.upper / np.maximum(sampling, ALARM)
    told = of_each & (errors.unknown | ((excess > 1) & (errors.worth_telling > np.maximum(sampling, ALARM / 2))))
    warnings = {k: _warning(choice, errors, k, sampling[k]) for k in np.flatnonzero(told).tolist()}
    if choice.limit and excess.max() > 1 and (of_each or choice.limit == "plan"):
        worst = int(np.argmax(excess))
        warnings[worst] = _warning(choice, errors, worst, sampling[worst]) + limit_of(choice)
    return list(warnings.values())


def limit_of(choice: Choice) -> str:
    """Return a sentence to add to a warning, if error control stopped at a limit."""
    return f" {_LIMITS[choice.limit].format(work=choice.plan.work)}" if choice.limit else ""


def _warning(choice: Choice, errors: ErrorEstimate, k: int, stderr: float) -> str:
    part = errors.largest_part(k)
    source, remedy = source_and_remedy(part, len(choice.plan.schedule.grid) - 1)
    start = f"{errors.names[k]!r} has a discretisation error of"
    if errors.unknown[k]:
        return (
            f"{start} unknown size. Refining {source} again and again moved it by amounts that did not shrink, so it "
            f"may have no limit. {remedy}, or study it with hbeta converge."
        )
    beside = f", more than its standard error of {_in_bp(stderr)}" if stderr else ""
    remedy += "" if part in (*choice.free, *REGRESSION_PARTS) else ", or leave that key out"
    if not errors.parts[part].clear[k] and part not in REGRESSION_PARTS:
        source += ", though much of it may be the noise of measuring"
        remedy = f"Raise [sampling] paths to see. If it stays, {remedy[0].lower()}{remedy[1:]}"
    return f"{start} up to {_in_bp(errors.upper[k])}{beside}, mostly from {source}. {remedy}; or use --tolerance."

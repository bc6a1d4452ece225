"""Turns a run's totals into its summary and its variables."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hbeta import __version__
from hbeta.arrays import Array
from hbeta.errors import InputError, brief, first_few
from solvers.engine.diagnostics import Diagnostics
from solvers.engine.errors import RunError
from solvers.engine.estimates import estimates_of, profiles_of
from solvers.engine.plan import Plan
from solvers.engine.schedule import Schedule
from solvers.engine.simulation import ESTIMATE_SAMPLE, OUTPUT_SAMPLE, Simulation
from solvers.engine.sketches import sketches
from solvers.engine.totals import Totals
from solvers.equation.estimate import Estimate
from solvers.equation.model import as_data
from solvers.formulas.commas import of_extremes
from solvers.results.value import Value

QUANTILES = np.array([0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995])


#: By name: the dimensions, the values and a title.
Variables: TypeAlias = dict[str, tuple[tuple[str, ...], Array, str]]


@dataclass
class Outcome:
    """`contents` gives the variables and their coordinates. Few runs need them, so they are made on demand."""

    summary: dict[str, Any]
    estimates: dict[str, Value]
    contents: Callable[[], tuple[Variables, dict[str, Any]]]
    plan: Plan
    sums: Mapping[str, Array]


def case_of(plan: Plan) -> dict[str, Any]:
    """The run in the words of a case file, with every default filled in. The initial curve is left out."""
    settings, grid = plan.settings, plan.settings.boundaries()
    even = np.abs(np.diff(grid) - grid[1]).max() <= 1e-9 * grid[1]
    quantities = [("estimate" if isinstance(q, Estimate) else "price", as_data(q)) for q in settings.estimates]
    sampling = {"paths": plan.paths, "seed": settings.seed, "sequence": settings.sequence}
    if not settings.reduce_variance:
        sampling["reduce_variance"] = False
    return {
        **plan.model.describe(),
        "time": {
            "horizon": settings.horizon,
            "steps": len(grid) - 1 if even else grid.tolist(),
            "scheme": plan.scheme.name,
        },
        "sampling": sampling
        | as_data({"replicates": settings.replicates, "focus": settings.focus, "initial": settings.initial}),
        **{table: [data for kind, data in quantities if kind == table] for table, _ in quantities},
    }


def _comma_warnings(part: Any) -> list[str]:
    """For every formula in a case in which a comma could be a decimal one."""
    if isinstance(part, str):
        return [f"In {brief(part)}, {comma}" for comma in of_extremes(part)] if "," in part else []
    items = part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
    return [warning for item in items if not isinstance(item, float) for warning in _comma_warnings(item)]


def _steadied(schedule: Schedule) -> list[str]:
    names = [repr(name) for name, rows in schedule.legs.items() if schedule.plain[name] != rows[0]]
    how = "control variates or survival weights; reduce_variance = false gives the plain mean"
    return [f"{first_few(names, 6)}: with {how}."] if names else []


def assemble(
    simulation: Simulation,
    totals: Totals,
    warnings: list[str],
    seconds: float,
    discretisation: Mapping[str, float | None],
) -> Outcome:
    schedule, diagnostics = simulation.plan.schedule, Diagnostics(simulation, totals.tally)
    estimates, doubts = estimates_of(simulation, totals, discretisation)
    system, case = simulation.plan.system, case_of(simulation.plan)
    warnings = [*_comma_warnings(case), *warnings]
    summary = {
        "estimates": {name: value.to_json(own=True) for name, value in estimates.items()},
        "ladders": {},
        "profiles": profiles_of(simulation, totals),
        "diagnostics": diagnostics.summary,
        "warnings": [*system.warnings, *system.features.warnings, *warnings, *diagnostics.warnings, *doubts],
        "notes": [*system.notes, *system.features.notes, *_steadied(schedule)],
        "settings": case,
        "steps": len(schedule.grid) - 1,
        "seconds": seconds,
        "version": __version__,
    }
    coordinates = {
        "time": schedule.saved,
        "quantile": QUANTILES,
        "claim": np.array(diagnostics.claims, dtype=object),
        "estimate": np.array(list(estimates), dtype=object),
        "node": simulation.plan.model.space.maturity.nodes,
    }

    def contents() -> tuple[Variables, dict[str, Any]]:
        variables: Variables = dict(diagnostics.series)
        initial = simulation.plan.system.start().curves[simulation.plan.system.tracked.rows, :, 0]
        variables["initial"] = (("state_curve", "node"), initial, "the initial state's values at the mesh's nodes")
        if (states := totals.tally.sums.get("states")) is not None:
            dims = ("first_path", "time", "state_curve", "node")
            variables["nodal_values"] = (dims, states, "the first kept paths' values at the mesh's nodes")
        if estimates:
            firsts = totals.samples["legs"].read(0, ESTIMATE_SAMPLE)[:, list(schedule.plain.values())]
            variables |= {
                "estimate_mean": (("estimate",), np.array([v.mean for v in estimates.values()]), "mean"),
                "estimate_stderr": (
                    ("estimate",),
                    np.array([v.stderr for v in estimates.values()], float),
                    "standard error",
                ),
                "estimate_quantile": (
                    ("quantile", "estimate"),
                    np.quantile(firsts, QUANTILES, axis=0),
                    "quantile over paths",
                ),
            }
        known = coordinates | _outputs(simulation, totals, variables)
        # Figures can do without these, and a path that is drawn anew in a smaller batch may fail where none did.
        with suppress(RunError, InputError):
            closer, places = sketches(simulation, QUANTILES)
            variables, known = closer | variables, known | places
        return variables, {name: known[name] for dims, *_ in variables.values() for name in dims if name in known}

    return Outcome(summary, estimates, contents, simulation.plan, totals.tally.sums)


def _outputs(simulation: Simulation, totals: Totals, variables: Variables) -> dict[str, Any]:
    """Adds each output's statistics and kept paths, and returns their coordinates."""
    maturities, view = simulation.plan.schedule.maturities, simulation.plan.system.view_of_start()
    for name, output in view.outputs(maturities).items() if len(maturities) else ():
        moments = totals.tally.over_runs(f"output {name}", simulation.sampler.replicates)
        dims, sample = ("time", *output.dims), totals.samples[name]
        quantiles = np.quantile(sample.read(0, OUTPUT_SAMPLE), QUANTILES, axis=0)
        variables[f"{name}_mean"] = (dims, moments.mean, f"mean {output.title}")
        variables[f"{name}_stderr"] = (dims, moments.stderr, f"standard error of {name}_mean")
        variables[f"{name}_sd"] = (dims, moments.sd, f"standard deviation of {output.title}")
        variables[f"{name}_quantile"] = (("quantile", *dims), quantiles, output.title)
        if simulation.plan.keep:
            variables[name] = (("path", *dims), sample.array(simulation.plan.keep), output.title)
    return {"maturity": maturities, "path": np.arange(simulation.plan.keep), **view.coordinates()}

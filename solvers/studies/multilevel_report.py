"""The terms of a multilevel sum, and the estimates and the table that a result has of them."""

from dataclasses import replace
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.engine.assemble import Outcome, Variables
from solvers.engine.estimates import details_of, value_of
from solvers.engine.execute import Execution
from solvers.engine.tally import jackknife
from solvers.results.value import Value, jsonable
from solvers.studies.errors.levels import Hierarchy


class Term:
    """The mean on the coarsest level, or the correction from one level to the next, on scrambles of its own.

    Its standard errors are at least the estimates' `rare_outcomes` over its paths, since it may have met none.
    """

    def __init__(self, hierarchy: Hierarchy, rare_outcomes: Array | float = 0.0) -> None:
        self.hierarchy = hierarchy
        self._rare_outcomes = rare_outcomes
        self.first_legs = [rows[0] for rows in hierarchy.base.schedule.legs.values()]

    def extend(self, paths: int, how: Execution) -> None:
        hierarchy = self.hierarchy
        hierarchy.run(how, paths)
        moments = hierarchy.gaps if len(hierarchy.levels) > 1 else hierarchy.legs
        self.paths = paths
        self.spent = paths * hierarchy.work
        #: By leg. The samples have each replicate left out in turn.
        self.mean = moments.mean[0]
        self.samples = moments.left_out()[0]
        self.variance = moments.sd[0] ** 2
        #: By estimate.
        self.stderrs = np.maximum(jackknife(self.samples[self.first_legs]), self._rare_outcomes / paths)


def with_multilevel_sums(plain: Outcome, terms: list[Term], errors: Array) -> Outcome:
    """Return a `plain` run's outcome with the sums of the terms as its estimates, which have these other errors."""
    top = plain.plan
    means = np.sum([term.mean for term in terms], axis=0)
    samples = np.sum([term.samples for term in terms], axis=0)
    stderrs = np.sqrt(np.sum([term.stderrs**2 for term in terms], axis=0))
    estimates: dict[str, Value] = {}
    for quantity, stderr, error in zip(top.settings.estimates, stderrs.tolist(), errors.tolist()):
        rows = top.schedule.legs[quantity.name]
        value = value_of(means[rows[0]], stderr, samples.shape[-1] - 1)
        details = details_of(quantity, top.model, means[rows], samples[rows], np.zeros(len(rows)), 3 * stderr + error)
        estimates[quantity.name] = replace(value, details=details, discretisation=error)
    table = _table(terms)

    def contents() -> tuple[Variables, dict[str, Any]]:
        variables, coordinates = plain.contents()
        for part in ("mean", "stderr"):
            dims, _, title = variables[f"estimate_{part}"]
            variables[f"estimate_{part}"] = dims, np.array([getattr(v, part) for v in estimates.values()], float), title
        for key in ("paths", "variance", "correction", "cost"):
            values = np.array([level[key] for level in table["levels"]], float)
            variables[f"multilevel_{key}"] = ("multilevel",), values, f"{key} of each level"
        return variables, coordinates

    notes = [f"The estimates are multilevel sums. All else is from {top.paths:,} paths on the last level."]
    if len(terms) == 1:
        notes.append("By a pilot, coarser levels would not pay here, so one level is used.")
    summary = plain.summary | {
        "estimates": {name: value.to_json(own=True) for name, value in estimates.items()},
        "multilevel": jsonable(table),
        "notes": [*plain.summary["notes"], *notes],
    }
    return Outcome(summary, estimates, contents, top, {})


def _table(terms: list[Term]) -> dict[str, Any]:
    """Return that of the estimate whose finest correction varies most. Rates are binary digits for each level."""
    estimate = int(np.argmax(terms[-1].variance[terms[-1].first_legs]))
    leg = terms[-1].first_legs[estimate]
    rows = [
        {
            "steps": len(term.hierarchy.levels[-1].schedule.grid) - 1,
            "unknowns": term.hierarchy.levels[-1].model.space.size,
            "paths": term.paths,
            "variance": term.variance[leg],
            "correction": term.mean[leg],
            "stderr": term.stderrs[estimate],
            "cost": term.hierarchy.work,
        }
        for term in terms
    ]

    def rate(key: str) -> float | None:
        sizes = np.abs([row[key] for row in rows[1:]])
        return float(np.polyfit(range(len(sizes)), np.log2(sizes), 1)[0]) if len(sizes) > 1 and sizes.all() else None

    rates = {key: rate(key) for key in ("correction", "variance", "cost")}
    return {"of": list(terms[0].hierarchy.base.schedule.legs)[estimate], "levels": rows, "rates": rates}

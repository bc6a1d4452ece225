"""Puts sensitivities into a run's summary and variables."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.engine.assemble import Outcome, Variables
from solvers.engine.estimates import value_of
from solvers.engine.tally import Moments, jackknife
from solvers.equation.model import as_data
from solvers.equation.sensitivity import Sensitivity
from solvers.results.value import Value, jsonable
from solvers.studies.sensitivities.methods import Adjoint, Differences

#: A step's error that moves the price by less than this, over a whole unit of the inputs, is rounding.
_NO_BIAS = 1e-8


@dataclasses.dataclass
class Found:
    asked: Sensitivity
    method: Adjoint | Differences
    moments: Moments
    #: The errors from the steps and the mesh.
    measured: list[float | None] | None
    #: The coefficients of the gradient in H_beta.
    gradient: Array | None

    @property
    def how(self) -> str:
        if isinstance(self.method, Adjoint):
            return "adjoint"
        return "differences of the adjoint" if self.method.of_adjoint else "differences"

    @property
    def _unsettled(self) -> bool:
        method = self.method
        return isinstance(method, Differences) and not method.confirmed and method.bias >= _NO_BIAS

    @property
    def discretisation(self) -> list[float | None]:
        """Upper estimates, with the error of a difference's step. They are None where unknown or not measured."""
        means = self.moments.mean
        if self.measured is None or self._unsettled:
            return [None] * len(means)
        of_step = self.method.biases(means) if isinstance(self.method, Differences) else np.zeros(len(means))
        return [None if size is None else size + more for size, more in zip(self.measured, of_step.tolist())]

    def step_warnings(self) -> list[str]:
        """One for a difference whose step was not confirmed."""
        method = self.method
        if not isinstance(method, Differences) or not self._unsettled:
            return []
        return [
            f"{self.asked.name!r} did not settle as the step of its difference was narrowed, so its error is unknown. "
            f"It still moved by about {method.biases(self.moments.mean).max():.2g}. The price may jump or kink at "
            "these inputs; look at it with --sweep."
        ]

    def total(self) -> Value:
        samples = self.moments.left_out().sum(axis=0)
        return value_of(self.moments.mean.sum(), float(jackknife(samples)), len(samples) - 1)

    def ladder(self) -> dict[str, Any]:
        inputs = self.method.inputs
        found: dict[str, Any] = {
            "of": self.asked.of,
            "to": self.asked.to,
            "per": inputs.per,
            "method": self.how,
            "at": inputs.at,
        }
        found |= {"mean": self.moments.mean, "stderr": self.moments.stderr, "discretisation": self.discretisation}
        return jsonable(found | {"total": self.total().to_json(), "gradient": self.gradient})  # type: ignore[no-any-return]


def with_sensitivities(outcome: Outcome, results: Sequence[Found], notes: list[str], warnings: list[str]) -> Outcome:
    ladders = {own.asked.name: own.ladder() for own in results if own.method.inputs.at is not None}
    added = {
        own.asked.name: dataclasses.replace(own.total(), discretisation=own.discretisation[0], method=own.how)
        for own in results
        if own.asked.name not in ladders
    }
    summary = outcome.summary | {
        "estimates": outcome.summary["estimates"] | {name: value.to_json(own=True) for name, value in added.items()},
        "ladders": ladders,
        "settings": outcome.summary["settings"] | {"sensitivity": as_data([own.asked for own in results])},
        "notes": [*outcome.summary["notes"], *notes],
        "warnings": [*outcome.summary["warnings"], *warnings],
    }

    def contents() -> tuple[Variables, dict[str, Any]]:
        variables, coordinates = outcome.contents()
        for part in ("mean", "stderr", "quantile"):
            dims, values, title = variables[f"estimate_{part}"]
            more = np.array([getattr(value, part, None) for value in added.values()], float)
            more = np.broadcast_to(more, (*values.shape[:-1], len(added)))
            variables[f"estimate_{part}"] = dims, np.concatenate([values, more], axis=-1), title
        names = np.array([*coordinates["estimate"], *added], dtype=object)
        return variables | (_rungs(ladders) if ladders else {}), coordinates | {"estimate": names}

    return dataclasses.replace(outcome, summary=summary, estimates=outcome.estimates | added, contents=contents)


def _rungs(ladders: dict[str, Any]) -> Variables:
    titles = {"at": "maturity or knot", "mean": "derivative", "stderr": "standard error"}
    titles["discretisation"] = "discretisation error"
    names = np.array([name for name, ladder in ladders.items() for _ in ladder["at"]], dtype=object)
    found: Variables = {"rung_ladder": (("rung",), names, "the ladder of each rung")}
    for key, title in titles.items():
        found[f"rung_{key}"] = ("rung",), np.array([x for own in ladders.values() for x in own[key]], float), title
    return found

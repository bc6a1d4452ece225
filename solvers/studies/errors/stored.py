"""How a checkpoint keeps the mesh and the steps that were chosen for a run, with their errors."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.engine.errors import RunError
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.engine.stepping import payoffs_on
from solvers.engine.totals import OtherValuesError, StoredTotals
from solvers.equation.model import Model
from solvers.noise.noise import Noise, Sampler
from solvers.studies.errors.differences import PartError
from solvers.studies.errors.estimate import ErrorEstimate
from solvers.studies.errors.meshes import refinable, with_vertices
from solvers.studies.errors.refine import Choice
from solvers.studies.exercise.fitting import refitted

_FEW = 8


def remembered(name: str, make: Callable[[], Choice], model: Model, settings: Settings, how: Execution) -> Choice:
    """Return the choice that a checkpoint holds under this name, for the model and settings, or else make it."""

    def pack(choice: Choice) -> dict[str, Any]:
        plain = {"plan": packed_plan(choice.plan), "errors": choice.errors and asdict(choice.errors)}
        return vars(choice) | plain | {"values": _first_values(choice.plan)}

    def unpack(data: dict[str, Any]) -> Choice:
        if errors := data["errors"]:
            parts = {name: PartError(**part) for name, part in errors["parts"].items()}
            errors = ErrorEstimate(**errors | {"parts": parts})
        plan = unpacked_plan(model, settings, how, data["plan"])
        values = _first_values(plan)
        if values.shape != data["values"].shape or not np.allclose(values, data["values"], *StoredTotals.tolerances):
            raise OtherValuesError
        return Choice(plan, tuple(data["free"]), errors, data["limit"], data["failure"])

    return how.store.chosen(name, make, pack, unpack)


def _first_values(plan: Plan) -> Array:
    """Return the legs on a few fixed paths. They show whether a Python function has changed under a stored choice."""
    system = plan.system
    sampler = Sampler(plan.times, system.motions, system.streams, seed=0, paths=_FEW, sobol=False, replicates=1)
    try:
        return payoffs_on(plan, Noise(sampler, 0, _FEW))[0][:, :_FEW]
    except RunError:  # for the run to report, if it meets such a path
        return np.zeros(0)


def packed_plan(plan: Plan) -> dict[str, Any]:
    """Return all of a plan that defaults or pilots may have decided."""
    settings = {
        "steps": plan.settings.boundaries(),
        "save": plan.schedule.saved,
        "maturities": plan.schedule.maturities,
        "paths": plan.paths,
        "keep": plan.keep,
        "track": plan.settings.tracked(plan.system, plan.paths),
        "fitting_share": plan.settings.fitting_share,
    }
    return {"mesh": refinable(plan.model), "settings": settings}


def unpacked_plan(model: Model, settings: Settings, how: Execution, data: dict[str, Any]) -> Plan:
    """Return the plan that `packed_plan` described."""
    share = settings.fitting_share
    if settings.initial is not None:
        # Initial curves are given on the model's own mesh.
        settings = Plan(model, settings).settings
    settings = replace(settings, **data["settings"])
    if any(not np.array_equal(vertices, data["mesh"][axis]) for axis, vertices in refinable(model).items()):
        model = model.on(with_vertices(model.space, data["mesh"]))
    return Plan(model, settings if settings.fitting_share == share else refitted(model, settings, how))

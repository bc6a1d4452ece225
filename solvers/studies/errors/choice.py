"""The mesh and the steps that were chosen for a run, with their errors, as a checkpoint keeps them."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from hbeta.errors import InputError
from solvers.engine.errors import RunError
from solvers.engine.execute import Execution
from solvers.engine.limits import require_room
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.equation.model import Model
from solvers.studies.errors.differences import PartError
from solvers.studies.errors.estimate import ErrorEstimate
from solvers.studies.errors.first_guess import first_guess, left_free
from solvers.studies.errors.goals import Goal
from solvers.studies.errors.meshes import refinable, with_vertices
from solvers.studies.errors.prices import Prices
from solvers.studies.errors.refine import refine
from solvers.studies.exercise.fitting import refitted


@dataclass(frozen=True)
class Choice:
    """The `plan` to run, and its `errors` if they were measured. `free` are the parts that could be refined.

    `limit` is the one at which error control stopped, if any. `failure` says why nothing could be measured.
    """

    plan: Plan
    free: tuple[str, ...] = ()
    errors: ErrorEstimate | None = None
    limit: str | None = None
    failure: str | None = None

    def packed(self) -> dict[str, Any]:
        errors = self.errors and asdict(self.errors)
        facts = {"free": self.free, "limit": self.limit, "failure": self.failure}
        return {"plan": packed_plan(self.plan), "errors": errors, **facts}

    @classmethod
    def unpacked(cls, model: Model, settings: Settings, how: Execution, data: dict[str, Any]) -> "Choice":
        """Return it from what `packed` gave, for the model and settings as they were asked for."""
        if errors := data["errors"]:
            parts = {name: PartError(**part) for name, part in errors["parts"].items()}
            errors = ErrorEstimate(**errors | {"parts": parts})
        plan = unpacked_plan(model, settings, how, data["plan"])
        return cls(plan, tuple(data["free"]), errors, data["limit"], data["failure"])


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


def choose(model: Model, settings: Settings, measures: bool, how: Execution) -> Choice:
    """Return the choice of the defaults. With `measures`, errors are measured even if nothing is left to choose."""
    plan = first_guess(model, settings)
    free = left_free(model, settings)
    if not (free or measures) or not plan.reads:
        return Choice(plan, free)
    require_room(plan, how.threads, how.out)
    return aimed_at(plan, Goal(free), how)


def aimed_at(plan: Plan, goal: Goal, how: Execution) -> Choice:
    """Return the choice that a goal leads to from this plan."""
    try:
        found = refine(plan, Prices(plan, how), goal, how)
    except (RunError, InputError, MemoryError) as error:
        if goal.large:
            raise
        # If the fault is the case's own, the run itself will say so.
        return Choice(plan, goal.free, failure=str(error))
    return Choice(found.plan, goal.free, found.errors, found.limit)

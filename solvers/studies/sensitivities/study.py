"""Chooses a method for each sensitivity, measures its error from the steps and the mesh, and runs them all."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse.linalg import spsolve

from hbeta.arrays import Array
from hbeta.errors import InputError, choice, within
from solvers.adjoint.steps import NoAdjointError
from solvers.engine.assemble import Outcome
from solvers.engine.errors import RunError
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.engine.tally import Moments
from solvers.equation.model import Model, as_data, listed
from solvers.equation.sensitivity import CURVE, Sensitivity
from solvers.studies.batches import Paths, on_this_machine
from solvers.studies.sensitivities.inputs import Inputs, OnMesh, Parameter, Readers, inputs_of
from solvers.studies.sensitivities.levels import Errors, refined
from solvers.studies.sensitivities.methods import Adjoint, Differences, Probes, with_a_step
from solvers.studies.sensitivities.outcome import Found, with_sensitivities
from solvers.studies.sensitivities.points import Point
from solvers.studies.sensitivities.sums import Job, Rung
from solvers.studies.sensitivities.sweeps import tracing_of

_NOT_FINITE = "the derivative along some path is not finite"


def checked(given: Any, model: Model, settings: Settings) -> tuple[Sensitivity, ...]:
    """Before the run, so that a slip costs no time."""
    asked, readers = listed(given, Sensitivity, "sensitivities"), Readers(Point(model, settings))
    taken = [quantity.name for quantity in settings.estimates]
    targets = list(taken)
    for sensitivity in asked:
        with within(f"sensitivity {sensitivity.name!r}"):
            if sensitivity.name in taken:
                raise InputError("its name is that of an estimate, a price or another sensitivity. Rename it.")
            taken.append(sensitivity.name)
            choice(sensitivity.of, "of", targets)
            if sensitivity.to == CURVE and sensitivity.order == 1 and CURVE not in model._given_parameters:
                continue
            if isinstance(inputs := inputs_of(sensitivity, model), Parameter) and not readers.reads(inputs):
                raise InputError(
                    f"nothing reads the parameter {inputs.word}, so its derivative would be zero. Use it in a formula, "
                    "or check the name."
                )
    return asked


class Study:
    """`free` are the parts of the discretisation that nobody chose, which it may refine for itself."""

    def __init__(self, plan: Plan, asked: Sequence[Sensitivity], free: Sequence[str], how: Execution) -> None:
        model, names = plan.model._with_curve(plan.model.curve), {sensitivity.of for sensitivity in asked}
        model._struck_on = plan.model
        lean: dict[str, Any] = {"save": 1, "maturities": [], "keep": 0, "focus": None, "paths": plan.paths}
        lean["estimates"] = [quantity for quantity in plan.settings.estimates if quantity.name in names]
        self._base = Point(model, dataclasses.replace(plan.settings, **lean, steps=plan.schedule.grid, increments=None))
        self._run = self._base if plan.given is None else Point(model, dataclasses.replace(plan.settings, **lean))
        self._asked, self._free, self._how, self._probes = asked, free, how, Probes(plan.paths)
        shared: dict[Any, Inputs] = {}
        self._inputs = {}
        for own in asked:
            key = (own.to, own.along if isinstance(own.along, str | float | int) else id(own.along))
            self._inputs[own.name] = shared[key] = shared.get(key) or inputs_of(own, model)
        #: The functions of the space itself, from whose derivatives the gradient in H_beta follows.
        self._basis = None if model.surface else OnMesh(model.space, np.eye(model.space.size))
        #: Why a sensitivity has no adjoint.
        self._reasons = {own.name: "that was asked for" for own in asked if own.method == "differences"}
        refitted = {own.name for own in lean["estimates"] if own._refits(1)}
        self._reasons |= {own.name: "its regressions move with the inputs" for own in asked if own.of in refitted}
        self._stepped: dict[Differences, Differences] = {}
        self._prepare()

    def _pilot(self, rungs: Sequence[Rung], share: float) -> Moments:
        paths = 2 ** int(np.log2(np.clip(share * self._probes.paths, 16384 * share, 65536 * share)))
        own = Paths(paths if self._base.plan.system.random else 1)
        return Job(self._base, rungs, own).means(on_this_machine(self._how.options.threads))

    def _adjoints(self) -> dict[str, Adjoint]:
        """Of all that can have one. It notes why each other cannot."""
        for target in dict.fromkeys(own.of for own in self._asked if own.name not in self._reasons):
            try:
                tracing_of(self._base, [target])
            except NoAdjointError as error:
                self._reasons = {own.name: str(error) for own in self._asked if own.of == target} | self._reasons
        open_ = [own for own in self._asked if own.name not in self._reasons]
        targets = tuple(dict.fromkeys(own.of for own in open_))
        families = tuple(dict.fromkeys(self._inputs[own.name] for own in open_))
        if self._basis and any(own.to == CURVE for own in open_):
            families += (self._basis,)
        found = {own.name: Adjoint(own.of, self._inputs[own.name], targets, families) for own in open_}
        for name, method in list(found.items()):
            try:
                method.rungs(self._probes, self._base)
            except (NoAdjointError, InputError) as error:
                self._reasons[name] = str(error).rstrip(".")
                del found[name]
        return found

    def _methods(self) -> dict[str, Adjoint | Differences]:
        adjoints, methods = self._adjoints(), dict[str, Adjoint | Differences]()
        for own in self._asked:
            methods[own.name] = adjoints.get(own.name) or Differences(own.of, self._inputs[own.name], own.order)
            if own.order == 2 and own.name in adjoints:
                try:
                    methods[own.name] = self._with_a_step(own, Differences(own.of, self._inputs[own.name], 2, True))
                    continue
                except NoAdjointError as error:
                    self._reasons[own.name] = str(error)
            if own.name in self._reasons:
                methods[own.name] = self._with_a_step(own, Differences(own.of, self._inputs[own.name], own.order))
        return methods

    def _with_a_step(self, own: Sensitivity, method: Differences) -> Differences:
        if method not in self._stepped:
            with within(f"sensitivity {own.name!r}"):
                found = with_a_step(method, self._probes, self._base, lambda rungs: self._pilot(rungs, 1 / 8))
            self._stepped[method] = found
        return self._stepped[method]

    def _prepare(self) -> None:
        self._chosen = methods = self._methods()
        self._used, self._errors = level, _ = self._level(methods)
        self._groups = [method.rungs(self._probes, level) for method in methods.values()]
        ladders = (own.name for own in self._asked if own.to == CURVE and self._basis)
        adjoints = {name: method for name, method in methods.items() if isinstance(method, Adjoint)}
        self._with_gradient = [name for name in ladders if name in adjoints]
        for name in self._with_gradient:
            assert self._basis
            self._groups.append(dataclasses.replace(adjoints[name], inputs=self._basis).rungs(self._probes, level))
        rungs = [rung for group in self._groups for rung in group]
        facts = [as_data(self._asked), [[part.weight for part in rung] for rung in rungs]]
        at_rest = [self._probes.sweep(level, own.targets, own.families) for own in adjoints.values()]
        self.job = Job(self._run, rungs, None, facts, at_rest[0] if at_rest and level is self._base else None)

    def added_to(self, outcome: Outcome) -> Outcome:
        found, methods, errors = self.job.means(self._how, outcome.sums), self._chosen, self._errors
        ends = np.cumsum([len(group) for group in self._groups])[:-1]
        parts = [dataclasses.replace(found, moments=own) for own in np.split(found.moments, ends)]
        broken = [name for name, own in zip(methods, parts) if not np.isfinite(own.moments).all()]
        if set(broken) - set(self._reasons):
            self._reasons = dict.fromkeys(broken, _NOT_FINITE) | self._reasons
            self._prepare()
            return self.added_to(outcome)
        gradients = {name: self._gradient(own.mean) for name, own in zip(self._with_gradient, parts[len(methods) :])}
        results = [
            Found(own, methods[own.name], moments, errors.of(own.name) if errors else None, gradients.get(own.name))
            for own, moments in zip(self._asked, parts)
        ]
        notes = self._notes(methods, self._used)
        return with_sensitivities(outcome, results, notes, errors.warnings(results) if errors else [])

    def _gradient(self, by_function: Array) -> Array:
        return np.asarray(spsolve(self._base.model.space.gram().tocsc(), by_function))

    def _level(self, methods: dict[str, Adjoint | Differences]) -> tuple[Point, Errors | None]:
        if not (self._base.settings.discretisation or self._free):
            return self._base, None
        # If the fault is the case's own, the run itself has said so.
        with suppress(RunError, InputError, NoAdjointError, MemoryError):
            level, errors = refined(self._base, methods, self._probes, self._free, self._pilot)
            return level, errors if self._base.settings.discretisation else None
        return self._base, None

    def _notes(self, methods: dict[str, Adjoint | Differences], level: Point) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for name, reason in self._reasons.items():
            by_reason.setdefault(reason, []).append(repr(name))
        notes = [
            f"{', '.join(names)}: by differences on the same paths, since {why}." for why, names in by_reason.items()
        ]
        if level is not self._base:
            notes.append(
                f"The sensitivities needed finer defaults: {len(level.plan.schedule.grid) - 1:,} steps and "
                f"{level.model.space.size:,} unknowns."
            )
        return notes

"""Chooses a method for each sensitivity, measures its error from the steps and the mesh, and runs them all."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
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
from solvers.engine.request import digest_of
from solvers.engine.settings import Settings
from solvers.engine.tally import Moments
from solvers.equation.model import Model, as_data, listed
from solvers.equation.sensitivity import CURVE, Sensitivity
from solvers.studies.batches import Paths
from solvers.studies.errors.goals import power_of_two
from solvers.studies.errors.refine import Choice, refine
from solvers.studies.errors.stored import remembered
from solvers.studies.sensitivities.errors import DerivativeGoal, Derivatives, entries_of, error_warnings
from solvers.studies.sensitivities.inputs import Inputs, OnMesh, Parameter, Readers, inputs_of
from solvers.studies.sensitivities.methods import RULES_OF_THE_ADJOINT, Adjoint, Differences, ensemble_of_differences
from solvers.studies.sensitivities.outcome import Found, with_sensitivities
from solvers.studies.sensitivities.points import Point
from solvers.studies.sensitivities.probes import Probes
from solvers.studies.sensitivities.single_paths import path_warnings
from solvers.studies.sensitivities.step_size import against_half_the_step, checked_on_the_run, narrowed, with_a_step
from solvers.studies.sensitivities.sums import Job, Rung
from solvers.studies.sensitivities.sweeps import tracing_of

_NOT_FINITE = "the derivative along some path is not finite"
#: What a group of a job's rungs is for: the sensitivity itself, its gradient in H_beta, or the check of its step.
_RUNGS, _GRADIENT, _STEP = "rungs", "gradient", "step"
_MOST_NARROWINGS = 2
#: The least and the most paths on which the step of a difference is chosen.
_PATHS_OF_STEPS = (2048, 8192)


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
        model = plan.model._replaced(_struck_on=plan.model)
        names = {sensitivity.of for sensitivity in asked}
        lean: dict[str, Any] = {"save": 1, "maturities": [], "keep": 0, "focus": None, "paths": plan.paths}
        settings = dataclasses.replace(plan.settings, **lean)
        on_its_grid = dataclasses.replace(settings, steps=plan.schedule.grid, increments=None)
        self._base = Point(model, on_its_grid).only(names)
        #: The run's own paths are drawn from this.
        self._run = self._base if plan.given is None else Point(model, settings).only(names)
        self._asked, self._free, self._how = asked, free, how
        shared: dict[Any, Inputs] = {}
        self._inputs = {}
        for own in asked:
            key = (own.to, own.along if isinstance(own.along, str | float | int) else id(own.along))
            self._inputs[own.name] = shared[key] = shared.get(key) or inputs_of(own, model)
        names_of_inputs = {inputs: name for name, inputs in reversed(self._inputs.items())}
        self._probes = Probes(self._base, plan.paths, how, names_of_inputs)
        #: The functions of the space itself, from whose derivatives the gradient in H_beta follows.
        self._basis = None if model.surface else OnMesh(model.space, np.eye(model.space.size))
        #: Why a sensitivity has no adjoint.
        self._reasons = {own.name: "that was asked for" for own in asked if own.method == "differences"}
        refitted = {name for name, quantity in self._base.estimates.items() if quantity._moves_with_its_fits}
        self._reasons |= {own.name: "its regressions move with the inputs" for own in asked if own.of in refitted}
        self._stepped: dict[Differences, Differences] = {}
        self._prepare()

    def _pilot_of_steps(self, rungs: Sequence[Rung]) -> Moments:
        paths = power_of_two(np.clip(self._probes.paths / 8, *_PATHS_OF_STEPS))
        own = Paths(paths if self._base.plan.system.random else 1)
        return Job(self._base, rungs, own).means(self._how.for_pilots)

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
        basis = self._basis if any(own.to == CURVE for own in open_) else None
        found = {own.name: Adjoint(own.of, self._inputs[own.name], targets, families, basis) for own in open_}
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
            if own.order == 1 and own.name in adjoints:
                methods[own.name] = adjoints[own.name]
                continue
            if own.name in adjoints:
                try:
                    methods[own.name] = self._differences(own, of_adjoint=True)
                    continue
                except NoAdjointError as error:
                    self._reasons[own.name] = str(error)
            methods[own.name] = self._differences(own, of_adjoint=False)
        return methods

    def _differences(self, own: Sensitivity, of_adjoint: bool) -> Differences:
        ensemble = ensemble_of_differences(self._base.estimates[own.of], own.order)
        method = Differences(own.of, self._inputs[own.name], own.order, of_adjoint, ensemble)
        if method not in self._stepped:
            with within(f"sensitivity {own.name!r}"):
                self._stepped[method] = self._how.store.chosen(
                    f"step of {self._stored_name([own])}, {'of the adjoint' if of_adjoint else 'of values'}",
                    lambda: with_a_step(method, self._probes, self._base, self._pilot_of_steps),
                    lambda found: {key: getattr(found, key) for key in ("step", "central", "bias", "confirmed")},
                    lambda data: dataclasses.replace(method, **data),
                )
        return self._stepped[method]

    def _prepare(self) -> None:
        """Choose the methods, the mesh and the steps, and make the job that runs them."""
        self._chosen = self._methods()
        self._used, self._choice = self._level(self._chosen)
        self._make_job()

    def _make_job(self) -> None:
        methods, level, probes = self._chosen, self._used, self._probes
        adjoints = {name: method for name, method in methods.items() if isinstance(method, Adjoint)}
        #: By a sensitivity's name and what they are for.
        self._groups = {(name, _RUNGS): method.rungs(probes, level) for name, method in methods.items()}
        for own in self._asked:
            method = methods[own.name]
            if isinstance(method, Differences):
                self._groups[own.name, _STEP] = against_half_the_step(method, probes, level)
            elif own.to == CURVE and self._basis:
                self._groups[own.name, _GRADIENT] = dataclasses.replace(method, inputs=self._basis).rungs(probes, level)
        rungs = [rung for group in self._groups.values() for rung in group]
        facts = [as_data(self._asked), [[part.weight for part in rung] for rung in rungs]]
        if probes.regressed:
            # Sums that a checkpoint holds from other fits must not be continued.
            facts.append([getattr(method, "ensemble", RULES_OF_THE_ADJOINT) for method in methods.values()])
        at_rest = [own.sweep(probes, level) for own in adjoints.values()]
        self.job = Job(self._run, rungs, None, facts, at_rest[0] if at_rest and level is self._base else None)

    def _run_job(self, outcome: Outcome) -> dict[tuple[str, str], Moments]:
        found = self.job.means(self._how, outcome.sums)
        ends = np.cumsum([len(group) for group in self._groups.values()])[:-1]
        by_group = {}
        for (name, use), moments in zip(self._groups, np.split(found.moments, ends)):
            method, replicates = self._chosen[name], found.replicates
            if isinstance(method, Differences) and method.ensemble.fits > 1:
                # Scrambles that share a fit count as one.
                replicates = min(replicates, method.ensemble.fits)
            by_group[name, use] = Moments(moments, found.counts, replicates)
        return by_group

    def _settled(self, outcome: Outcome) -> dict[tuple[str, str], Moments]:
        """Run the job, and again if an adjoint was not finite or a difference's step proved too wide."""
        narrowings = 0
        while True:
            found = self._run_job(outcome)
            broken = [name for name in self._chosen if not np.isfinite(found[name, _RUNGS].moments).all()]
            if set(broken) - set(self._reasons):
                self._reasons = dict.fromkeys(broken, _NOT_FINITE) | self._reasons
                self._prepare()
                continue
            differences = {name: own for name, own in self._chosen.items() if isinstance(own, Differences)}
            judged = {name: checked_on_the_run(own, found[name, _STEP]) for name, own in differences.items()}
            too_wide = [name for name, own in differences.items() if own.confirmed and not judged[name].confirmed]
            if not too_wide or narrowings == _MOST_NARROWINGS:
                self._chosen |= judged
                return found
            narrowings += 1
            self._chosen |= {name: narrowed(differences[name]) for name in too_wide}
            self._make_job()

    def added_to(self, outcome: Outcome) -> Outcome:
        found = self._settled(outcome)
        errors = self._choice.errors if self._base.settings.discretisation else None
        results, warnings = [], []
        for own in self._asked:
            method, by_function = self._chosen[own.name], found.get((own.name, _GRADIENT))
            measured = [errors.stated[k] for k in entries_of(errors, own.name)] if errors else None
            gradient = self._gradient(by_function.mean) if by_function else None
            results.append(Found(own, method, found[own.name, _RUNGS], measured, gradient))
            warnings += results[-1].step_warnings()
            warnings += error_warnings(own.name, method, found[own.name, _RUNGS], self._choice) if errors else []
            # A path that fails there is one that the run itself did not meet.
            with suppress(RunError, InputError):
                warnings += path_warnings(own.name, method, self._probes, self._used)
        if self._choice.failure and self._base.settings.discretisation:
            warnings.append(f"The sensitivities' other errors are unknown. On a finer level: {self._choice.failure}")
        return with_sensitivities(outcome, results, self._notes(self._used), warnings)

    def _gradient(self, by_function: Array) -> Array:
        return np.asarray(spsolve(self._base.model.space.gram().tocsc(), by_function))

    def _stored_name(self, asked: Sequence[Sensitivity]) -> str:
        """A run may be resumed with other sensitivities, or with these on other paths than a tolerance began with."""
        return f"{', '.join(own.name for own in asked)} {digest_of([as_data(asked), self._probes.paths])}"

    def _level(self, methods: dict[str, Adjoint | Differences]) -> tuple[Point, Choice]:
        """Return the point on the mesh and the steps that the sensitivities need, and the choice with their errors."""
        base = self._base
        if not (base.settings.discretisation or self._free):
            return base, Choice(base.plan)
        derivatives = Derivatives(base, methods, self._probes)
        goal = DerivativeGoal(tuple(self._free), methods)
        name = f"plan of {self._stored_name(self._asked)}, {len(self._reasons)} by differences"
        choose = partial(refine, base.plan, derivatives, goal, self._how)
        choice = remembered(name, choose, base.model, base.settings, self._how)
        refined = choice.plan.work != base.plan.work
        return derivatives.point(choice.plan) if refined else base, choice

    def _notes(self, level: Point) -> list[str]:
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

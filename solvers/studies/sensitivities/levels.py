"""Each sensitivity's error from the steps and the mesh, against finer ones on the same few paths."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from hbeta.arrays import Array
from solvers.engine.tally import Moments, jackknife
from solvers.studies.discretisation import ALARM, gain
from solvers.studies.pilot import MOST_WORK
from solvers.studies.refinement import reference_grid, reference_space, refinable
from solvers.studies.sensitivities.methods import Adjoint, Differences
from solvers.studies.sensitivities.outcome import Found, Measured
from solvers.studies.sensitivities.points import Point
from solvers.studies.sensitivities.probes import Probes
from solvers.studies.sensitivities.sums import Rung

#: An error matters if it passes this share of a ladder's largest rung, and moves the price by ALARM over a unit.
_SHARE, _MOST_ROUNDS = 0.005, 3


def _matters(method: Adjoint | Differences, size: Array, mean: Array, stderr: Array) -> bool:
    units = np.abs(method.inputs.units) ** getattr(method, "order", 1)
    return bool(((size > np.maximum(stderr, _SHARE * np.abs(mean).max())) & (size * units > ALARM / 2)).any())


@dataclass
class Errors:
    """By sensitivity and part, (rungs,): the errors that stand out of their noise, and those that do not."""

    clear: dict[str, dict[str, Array]]
    unclear: dict[str, Array]
    #: The parts whose error matters, and whether more paths might show one that does.
    coarse: set[str] = field(default_factory=set)
    doubtful: bool = False

    def of(self, name: str) -> Measured:
        return Measured(np.sum(list(self.clear[name].values()), axis=0), self.unclear[name])

    def warnings(self, results: Sequence[Found]) -> list[str]:
        found = []
        for own in results:
            name, size = own.asked.name, self.of(own.asked.name).clear
            if _matters(own.method, size, own.moments.mean, np.nan_to_num(own.moments.stderr)):
                part = max(self.clear[name], key=lambda part, name=name: self.clear[name][part].max())  # type: ignore[misc]
                remedy = (
                    "the steps. Raise [time] steps" if part == "time" else f"the mesh. Add vertices to [space] {part}"
                )
                found.append(f"{name!r} has a discretisation error of up to {size.max():.2g}, mostly from {remedy}.")
        return found


Pilot: TypeAlias = Callable[[Sequence[Rung], float], Moments]
Methods: TypeAlias = Mapping[str, Adjoint | Differences]


def _measured(
    level: Point, finer: dict[str, Point], methods: Methods, probes: Probes, pilot: Pilot, share: float
) -> Errors:
    levels = [level, *finer.values()]
    rungs = [rung for method in methods.values() for rung in method.rungs(probes, level)]
    # Finer levels give no gradient, whose many inputs can take most of a sweep's set-up.
    lean = [replace(method, basis=None) if isinstance(method, Adjoint) else method for method in methods.values()]
    rungs += [rung for own in finer.values() for method in lean for rung in method.rungs(probes, own)]
    found = pilot(rungs, share)
    mean = np.nan_to_num(found.mean).reshape(len(levels), -1)
    samples = np.nan_to_num(found.left_out()).reshape(*mean.shape, -1)
    stderr = jackknife(samples[0]) * np.sqrt(min(found.counts.sum() / probes.paths, 1))
    sizes = np.array([gain(level.plan, part) for part in finer])[:, None] * np.abs(mean[1:] - mean[0])
    stands_out = np.abs(mean[1:] - mean[0]) > 3 * jackknife(samples[1:] - samples[0])
    errors, first = Errors({}, {}), 0
    for name, method in methods.items():
        own = slice(first, first := first + len(method.inputs.units))
        errors.clear[name] = dict(zip(finer, (sizes * stands_out)[:, own]))
        errors.unclear[name] = (sizes * ~stands_out)[:, own].sum(axis=0)
        for part, size in errors.clear[name].items():
            errors.coarse |= {part} if _matters(method, 2 * size, mean[0, own], stderr[own]) else set()
        # The noise of differences hardly falls with more paths, so those are not tried.
        if isinstance(method, Adjoint) and _matters(method, errors.unclear[name] / 2, mean[0, own], 2 * stderr[own]):
            errors.doubtful = True
    return errors


def refined(level: Point, methods: Methods, probes: Probes, free: Sequence[str], pilot: Pilot) -> tuple[Point, Errors]:
    """The `free` parts are halved while their error matters. The pilot runs on a share of the run's paths."""
    for left in reversed(range(_MOST_ROUNDS + 1)):
        plan = level.plan
        finer = {"time": level.on(grid=reference_grid(plan))}
        finer |= {axis: level.on(reference_space(plan, (axis,))) for axis in refinable(level.model)}
        errors = _measured(level, finer, methods, probes, pilot, 1 / 32)
        if errors.doubtful:
            errors = _measured(level, finer, methods, probes, pilot, 1 / 8)
        coarse = [part for part in free if part in errors.coarse]
        if not coarse or not left or plan.work * 2 ** len(coarse) > MOST_WORK:
            break
        axes = tuple(part for part in coarse if part != "time")
        space = reference_space(plan, axes) if axes else None
        level = level.on(space, reference_grid(plan) if "time" in coarse else None)
    return level, errors

"""Each estimate's error from the steps and the mesh, measured against finer ones on the same few paths."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array
from solvers.engine.execute import Execution
from solvers.engine.plan import Plan
from solvers.engine.settings import DEFAULT_PATHS
from solvers.engine.tally import jackknife
from solvers.studies.batches import Paths
from solvers.studies.errors.meshes import reference_grid, reference_space, refinable
from solvers.studies.legacy.hierarchy import Hierarchy

#: The defaults aim under the first, and a run warns over the second, unless its standard error is larger still.
AIM, ALARM = 3e-5, 5e-5
#: The share of a run's paths that is used at first, and the least and the most of them.
_SHARE, _LEAST, _MOST = 1 / 64, 64, 4096
#: A part this small decides nothing, so it is not weighed against its noise.
_SLIGHT = 1e-5


def gain(plan: Plan, part: str) -> float:
    """From a difference to the coarser level's error. Where the input is rough, only order 1 is relied on."""
    order = plan.scheme.weak_order if part == "time" else plan.model.space.degree
    return float(1 / (1 - 2.0 ** -(min(order, 1) if plan.system.features.rough else order)))


@dataclass(frozen=True)
class Measured:
    """Arrays over the estimates `names`. `errors` and their `noise` are by part: time, maturity and perhaps eta."""

    names: list[str]
    errors: dict[str, Array]
    noise: dict[str, Array]
    #: A low guess at the standard errors of the whole run.
    stderrs: Array
    paths: int
    #: The parts for which more paths might show an error that matters, or show that one is only noise.
    unclear: list[str]

    def size(self, part: str) -> Array:
        """A default that falls on one level and not on the other is noise, so an error must stand out to count."""
        size = np.abs(self.errors[part])
        return np.where(size > 2.5 * self.noise[part], size, np.minimum(size, _SLIGHT))

    @property
    def total(self) -> Array:
        return np.asarray(sum(map(self.size, self.errors)))


def measure(base: Plan, threads: int | None, chooses: bool) -> Measured:
    """A pilot that `chooses` needs a finer answer than a warning does, and takes twice the paths."""
    hierarchy, parts = Hierarchy(base), ["time", *refinable(base.model)]
    hierarchy.add(base.model, reference_grid(base))
    for axis in parts[1:]:
        hierarchy.add(base.model.on(reference_space(base, (axis,))), hierarchy.grid)
    finer, axes = dict(zip(parts, hierarchy.levels[1:])), len(parts) - 1
    least = np.clip(base.paths // 8, _LEAST, 4 * _LEAST // axes)
    wanted = np.clip(_SHARE * base.paths * (2 if chooses else 1) / axes, least, _MOST)
    paths = 2 ** int(np.log2(wanted)) if base.system.random else 1
    found, most = _measured(hierarchy, parts, paths, threads), min(base.paths, DEFAULT_PATHS)
    while found.unclear and found.paths < (most := max(most, _to_confirm(found, base))):
        hierarchy.levels[1:] = [finer[part] for part in found.unclear]
        more = _measured(hierarchy, found.unclear, min(8 * found.paths, most), threads)
        found = dataclasses.replace(more, errors=found.errors | more.errors, noise=found.noise | more.noise)
    return found


def of_the_mesh(base: Plan, threads: int | None, paths: int) -> dict[str, Array]:
    """By axis, each estimate's error, or 0 where that does not stand out of its noise."""
    hierarchy, axes = Hierarchy(base), list(refinable(base.model))
    for axis in axes:
        hierarchy.add(base.model.on(reference_space(base, (axis,))), hierarchy.grid)
    found = _measured(hierarchy, axes, paths, threads)
    return {axis: np.abs(found.errors[axis]) * (np.abs(found.errors[axis]) > 2.5 * found.noise[axis]) for axis in axes}


def _to_confirm(found: Measured, base: Plan) -> int:
    """An alarm that barely stands out of its noise is worth up to a quarter of the run's paths."""
    alarming = any((found.size(part) > ALARM).any() for part in found.unclear)
    return 2 ** int(np.log2(max(base.paths // 4, 1))) if alarming else 0


def _measured(hierarchy: Hierarchy, parts: list[str], paths: int, threads: int | None) -> Measured:
    base, share = hierarchy.base, paths / hierarchy.base.paths
    hierarchy.run(Execution(threads), own=Paths(paths))
    means, samples = hierarchy.values.mean, hierarchy.values.left_out()
    # The error of Sobol points falls like the root of their number at worst, and like their number at best.
    high = np.nan_to_num(jackknife(samples[0])) * np.sqrt(share)
    low = high * min(np.sqrt(share), 1)
    if base.settings.sequence != "sobol" or base.given is not None:
        high = np.nan_to_num(hierarchy.values.sd[0]) / np.sqrt(base.paths)
        low = 0.7 * high
    errors, noise, unclear = {}, {}, []
    for level, part in enumerate(parts, 1):
        gaps = gain(base, part) * (samples[0] - samples[level])
        errors[part], noise[part] = gain(base, part) * (means[0] - means[level]), np.nan_to_num(jackknife(gaps))
        size = np.abs(errors[part])
        matters = (size > np.maximum(low, AIM)) | (size + 2 * noise[part] > ALARM + 2 * high)
        if (matters & (size < 4 * noise[part]) & _widespread(gaps)).any():
            unclear.append(part)
    return Measured(list(base.schedule.legs), errors, noise, low, paths, unclear)


def _widespread(samples: Array) -> Array:
    """Whether most scrambles share in the scatter. That of one or two stray defaults is not worth more paths."""
    typical = np.median(np.abs(samples - np.median(samples, axis=-1, keepdims=True)), axis=-1)
    return np.asarray(typical > 0.1 * samples.std(axis=-1))

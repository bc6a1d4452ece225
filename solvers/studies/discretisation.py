"""Each estimate's error from the steps and the mesh, measured against finer ones on the same few paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.engine.settings import Settings
from solvers.engine.simulation import Simulation
from solvers.engine.tally import jackknife
from solvers.models.model import Model
from solvers.studies.ladder import Ladder
from solvers.studies.refinement import reference_grid, reference_space, refinable

#: The defaults aim under the first, and a run warns over the second, unless its standard error is larger still.
AIM, ALARM = 3e-5, 5e-5
#: The share of a run's paths that is used, and the least and the most of them.
_SHARE, _LEAST, _MOST = 1 / 32, 256, 4096
#: A part this small decides nothing, so it is not weighed against its noise.
_SLIGHT = 1e-5


def gain(simulation: Simulation, part: str) -> float:
    """From a difference to the coarser level's error. Where the input is rough, only order 1 is relied on."""
    order = simulation.scheme.weak_order if part == "time" else simulation.model.space.degree
    return float(1 / (1 - 2.0 ** -(min(order, 1) if simulation.system.features.rough else order)))


@dataclass(frozen=True)
class Measured:
    """Arrays over the estimates `names`. `errors` and their `noise` are by part: time, maturity and perhaps eta."""

    names: list[str]
    errors: dict[str, Array]
    noise: dict[str, Array]
    #: A low guess at the standard errors of the whole run.
    stderrs: Array
    paths: int

    def size(self, part: str) -> Array:
        """A default that falls on one level and not on the other is noise. So an error counts as it stands out."""
        size = np.abs(self.errors[part])
        clear = size - (2.5 * self.noise[part]) ** 2 / np.maximum(size, 1e-300)
        return np.asarray(np.maximum(clear, np.minimum(size, _SLIGHT)))

    @property
    def total(self) -> Array:
        return np.asarray(sum(map(self.size, self.errors)))

    @property
    def unclear(self) -> bool:
        """Whether noise hides an error that would matter."""
        seen = sum(np.sqrt(np.maximum(error**2 - self.noise[part] ** 2, 0)) for part, error in self.errors.items())
        limit = np.maximum(self.stderrs, AIM)
        return bool(((seen > 1.5 * limit) & (self.total < limit)).any())

    def to_json(self) -> dict[str, Any]:
        parts = {part: self.errors[part] for part in self.errors} | {f"{p}_noise": n for p, n in self.noise.items()}
        by_name = {name: {key: values[k] for key, values in parts.items()} for k, name in enumerate(self.names)}
        return {"paths": self.paths, "parts": by_name}


def lean(model: Model, settings: Settings) -> Simulation:
    return Simulation(model, settings, lean=True)


def measure(base: Simulation, threads: int | None) -> Measured:
    ladder, parts = Ladder(base), ["time", *refinable(base.model)]
    ladder.add(base.model, reference_grid(base))
    for axis in parts[1:]:
        ladder.add(base.model.on(reference_space(base, (axis,))), ladder.grid)
    share = _SHARE / (len(parts) - 1)
    paths = int(np.clip(2 ** np.floor(np.log2(share * base.paths)), _LEAST, _MOST)) if base.system.random else 1
    found = _measured(ladder, parts, paths, threads)
    return _measured(ladder, parts, 4 * paths, threads) if found.unclear else found


def _measured(ladder: Ladder, parts: list[str], paths: int, threads: int | None) -> Measured:
    base = ladder.base
    ladder.run(threads, None, own_paths=paths)
    means, samples = ladder.values.mean, ladder.values.left_out()
    errors, noise = {}, {}
    for level, part in enumerate(parts, 1):
        errors[part] = gain(base, part) * (means[0] - means[level])
        noise[part] = gain(base, part) * np.nan_to_num(jackknife(samples[0] - samples[level]))
    if base.settings.sequence == "sobol" and base.given is None:
        # At best, the error of Sobol points falls in proportion to their number.
        stderrs = jackknife(samples[0]) * min(paths / base.paths, (paths / base.paths) ** 0.5)
    else:
        stderrs = 0.7 * ladder.values.sd[0] / np.sqrt(base.paths)
    return Measured(list(base.agenda.legs), errors, noise, np.nan_to_num(stderrs), paths)

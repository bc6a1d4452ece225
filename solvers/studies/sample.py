"""Paths of their own, on which regressions are fitted."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.engine.executors import on_threads
from solvers.engine.plan import Plan
from solvers.engine.sampling import batch_size
from solvers.engine.settings import DEFAULT_PATHS, Settings
from solvers.engine.stepping import payoffs_on
from solvers.equation.estimate import Kept, Leg, Quantity
from solvers.equation.model import Model
from solvers.noise.noise import Noise
from solvers.studies.batches import Paths, shared_sampler
from solvers.studies.errors.first_guess import first_guess
from solvers.studies.errors.meshes import divided

#: The least and the most paths, and the most numbers that are held of them (400 MB).
_LEAST, _MOST, _MOST_NUMBERS = 4096, 32768, 50_000_000
#: Added to the run's seed, far past those of users, pilots and the dual bound.
_OWN_SEEDS = 2**64
_SEEDS_APART = 2**96
_LEAST_STEPS = 4


@dataclasses.dataclass
class Readings(Quantity):
    name: str
    wanted: list[Leg]
    kept: Sequence[Kept] = ()

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        return self.wanted

    def _kept(self, model: Model, horizon: float) -> list[Kept]:
        return list(self.kept)


def fitting_paths(settings: Settings) -> int:
    """Return the paths on which a regression is fitted, if memory allows: about as many as the run has."""
    return int(settings.fitting_share * 2 ** int(np.log2(np.clip(settings.paths or DEFAULT_PATHS, _LEAST, _MOST))))


class Sampling:
    """Draws the `readings` on a `share` as many paths as the run has.

    The paths follow from the run's seed, and are none of its own. They take a few steps at least up to the date
    `spread_by`. After only one, the bank account, the variables and the curve are all functions of the same shock.
    A fit to such paths cannot tell them apart, and is far off on finer steps, where they differ.
    """

    def __init__(
        self, model: Model, settings: Settings, readings: Readings, share: float = 1, spread_by: float = 0
    ) -> None:
        lean: dict[str, Any] = {"estimates": [readings], "maturities": [], "save": 1, "keep": 0, "focus": None}
        if settings.increments is not None:
            lean |= {"increments": None, "steps": settings.boundaries()}
        self._plan = first_guess(model, dataclasses.replace(settings, **lean))
        grid = self._plan.schedule.grid
        early = grid[1:] <= spread_by * (1 + 1e-9)
        if 0 < early.sum() < _LEAST_STEPS:
            finer = divided(grid, np.where(early, _LEAST_STEPS, 1))
            self._plan = Plan(self._plan.model, dataclasses.replace(self._plan.settings, steps=finer))
        wanted = share * min(fitting_paths(settings), max(_MOST_NUMBERS // len(readings.wanted), _LEAST))
        self._count = 2 ** int(np.log2(wanted)) if self._plan.system.random else 1

    def drawn(self, threads: int | None, number: int = 0, replicates: int = 1) -> Array:
        """Return a sample, (legs, paths). Samples with different numbers are independent."""
        plan = self._plan
        seed = plan.settings.seed + _OWN_SEEDS + number * _SEEDS_APART
        sampler = shared_sampler(plan, [plan], Paths(self._count, seed, replicates=replicates))
        size = batch_size(plan)

        def batch(first: int) -> Array:
            noise = Noise(sampler, first, min(size, self._count - first))
            return payoffs_on(plan, noise)[0][:, : noise.count]

        return np.hstack(list(on_threads(batch, range(0, self._count, size), threads)))

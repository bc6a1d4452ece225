"""Paths of their own, on which regressions are fitted."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from hbeta.arrays import Array
from solvers.engine.executors import on_threads
from solvers.engine.sampling import batch_size
from solvers.engine.settings import DEFAULT_PATHS, Settings
from solvers.engine.stepping import payoffs_on
from solvers.equation.estimate import Kept, Leg, Quantity
from solvers.equation.model import Model
from solvers.noise.noise import Noise
from solvers.studies.batches import Paths, shared_sampler
from solvers.studies.pilot import first_guess

#: The least and the most paths, and the most numbers that are held of them (400 MB).
_LEAST, _MOST, _MOST_NUMBERS = 4096, 32768, 50_000_000


@dataclasses.dataclass
class Readings(Quantity):
    name: str
    wanted: list[Leg]
    kept: Sequence[Kept] = ()

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        return self.wanted

    def _kept(self, model: Model, horizon: float) -> list[Kept]:
        return list(self.kept)


def sampled(
    model: Model, settings: Settings, readings: Readings, threads: int | None, share: float = 1, replicates: int = 1
) -> Array:
    """(legs, paths). On a `share` as many paths as the run has. They follow from its seed, and are none of its own."""
    own: dict[str, object] = {"estimates": [readings], "maturities": [], "save": 1, "keep": 0, "focus": None}
    if settings.increments is not None:
        own |= {"increments": None, "steps": settings.boundaries()}
    plan = first_guess(model, dataclasses.replace(settings, **own))  # type: ignore[arg-type]
    most = min(_MOST, max(_MOST_NUMBERS // len(readings.wanted), _LEAST))
    count = (
        2 ** int(np.log2(share * np.clip(settings.paths or DEFAULT_PATHS, _LEAST, most))) if plan.system.random else 1
    )
    sampler, size = (
        shared_sampler(plan, [plan], Paths(count, settings.seed + 2**64, replicates=replicates)),
        batch_size(plan),
    )

    def batch(first: int) -> Array:
        noise = Noise(sampler, first, min(size, count - first))
        return payoffs_on(plan, noise)[0][:, : noise.count]

    return np.hstack(list(on_threads(batch, range(0, count, size), threads)))

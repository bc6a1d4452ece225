"""What the scatter of the scrambles cannot show: outcomes too rare for them to differ on, and heavy tails."""

from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.engine.errors import RunError
from solvers.engine.simulation import Simulation
from solvers.engine.stepping import payoffs_on
from solvers.noise.noise import Noise, Sampler

_REMOTE, _FAR_NORMAL = 1e-9, 6.0
#: An event's mark is the second draw of its own stream, or the first of another.
_BESIDE_REMOTE = ((1e-4, 0.15), (1 - 1e-4, 0.85))
#: Past this `heaviness`, 95% intervals cover under about 90%.
HEAVY = 1.3
_TRIALS = np.linspace(0.01, 4, 21)


class _Draws(NamedTuple):
    """One path's uniforms: the first two of one stream, and all those of the other streams."""

    stream: str = ""
    first: float = 0.5
    second: float = 0.5
    others: float = 0.5

    def of(self, stream: str) -> tuple[float, float, float]:
        return (self.first, self.second, 0.5) if stream == self.stream else (self.others, 0.5, 0.5)


class _Forced(Noise):
    """Paths with chosen draws. `normals` are the ends of their Brownian motions."""

    def __init__(self, sampler: Sampler, draws: list[_Draws], normals: Array) -> None:
        super().__init__(sampler, 0, len(draws), normals)
        self._draws = draws + [_Draws()] * (self.size - len(draws))

    def uniform(self, stream: str, counter: int | Array, among: Array | None = None) -> Array:
        columns = np.arange(self.size)[self.columns]
        table = np.array([draws.of(stream) for draws in self._draws])
        return np.asarray(table[columns if among is None else columns[among], np.minimum(counter, 2).astype(int)])


class Tails:
    """`sample` holds the legs of the first paths: (paths, legs)."""

    def __init__(self, simulation: Simulation, sample: Array) -> None:
        self._simulation, self._sample = simulation, sample
        self._random = simulation.plan.system.random and simulation.plan.paths > 1
        self._stratified = len(simulation.sampler.table) > 0 and simulation.plan.paths > simulation.sampler.replicates

    def floor(self, leg: int, stderr: float) -> float:
        """The least standard error that can be claimed, with the sign of the rare outcome, or 0 if `stderr` is more.

        Sobol points spread an event so evenly that every scramble may count it equally often, while its chance is
        known only to a path or two. An outcome that no path met may still have the chance of one path.
        """
        if not self._random:
            return 0.0
        values, paths = self._sample[:, leg], self._simulation.plan.paths
        floor = self._unmet(leg) / paths
        if self._stratified and 2 * np.ptp(values) / paths > stderr:
            ordered = np.sort(values)
            at = int(np.diff(ordered).argmax())
            step = (ordered[at + 1] - ordered[at]) * (1 if 2 * at > len(values) else -1)
            floor = max(floor, 2 * step / paths, key=abs)
        return floor if abs(floor) > stderr else 0.0

    def _unmet(self, leg: int) -> float:
        """How much a remote outcome would change a path's value, if the sample holds nothing like it."""
        values = self._sample[:, leg]
        rounding = 1e-12 * np.abs(values).max()
        constant = np.ptp(values) <= rounding
        if not (constant or self._simulation.plan.system.streams) or self._probed is None:
            return 0.0
        middle, near, remote, far = (part[leg] for part in self._probed)
        unmoved = np.abs(near - middle).max(axis=1, initial=0) <= rounding
        outcomes = np.append(remote, far) if constant else remote[unmoved].ravel()
        outcomes = outcomes[(outcomes < values.min() - rounding) | (outcomes > values.max() + rounding)]
        return float(max(outcomes - middle, key=abs, default=0.0))

    @cached_property
    def _probed(self) -> tuple[Array, Array, Array, Array] | None:
        """The legs on the median path; by stream, on draws that a run meets and on remote ones; and far out in W."""
        simulation, rare = self._simulation, min(4 / self._simulation.plan.paths, 0.25)
        streams, factors = list(simulation.plan.system.streams), simulation.sampler.factors
        pairs: list[tuple[float, ...]] = [(rare,), (1 - rare,)]
        pairs += [(first, *rest) for first in (_REMOTE, 1 - _REMOTE) for rest in _BESIDE_REMOTE]
        draws = [_Draws(), *(_Draws(stream, *pair) for stream in streams for pair in pairs)]
        moved = min(factors, 8)
        normals = np.zeros((moved, len(draws) + 2 * moved))
        normals[:, len(draws) :] = _FAR_NORMAL * np.hstack([np.eye(moved), -np.eye(moved)])
        sampler = Sampler(simulation.plan.times, factors, {}, seed=0, paths=1, sobol=False, replicates=1)
        try:
            found, _ = payoffs_on(simulation.plan, _Forced(sampler, draws + [_Draws()] * 2 * moved, normals))
        except (RunError, InputError):
            return None
        by_stream = found[:, 1 : len(draws)].reshape(len(found), len(streams), len(pairs))
        return found[:, 0], by_stream[..., :2], by_stream[..., 2:], found[:, len(draws) : normals.shape[1]]

    def warnings(self, name: str, leg: int, stderr: float) -> list[str]:
        values, paths = self._sample[:, leg], self._simulation.plan.paths
        if not self._random:
            return []
        if np.ptp(values) == 0 and self.floor(leg, stderr):
            return [
                f"Every one of {paths:,} paths gives {name!r} the same value, though other outcomes are possible. Its "
                "standard error is what one such path would add. Raise paths."
            ]
        if (spread := heaviness(values[:16_384])) > HEAVY:
            return [
                f"{name!r} has a heavy tail, like that of exp({spread:.1f} Z) for a normal Z. A few paths carry much "
                "of its mean, and its 95% interval covers less often than that. Raise paths, and compare several seeds."
            ]
        return []


def heaviness(values: Array) -> float:
    """The s of the lognormal exp(s Z) whose tail has the shape of the heavier one here. A normal tail has 0.

    It compares the means of three bands. A tail that has atoms or a gap, as a default makes, does not count.
    """
    ordered, found = np.sort(values), [0.0]
    for tail in (ordered[::-1], -ordered):
        gaps = -np.diff(tail[: len(tail) // 3])
        count = int(np.argmin(np.append(gaps, 0) > 0))
        inner = gaps[_band_ends(count)[0] : count]
        if count >= 100 and inner.max() <= 0.35 * inner.sum():
            found.append(float(np.interp(_band_ratio(tail[:count]), _of_lognormals(count, len(tail)), _TRIALS)))
    return max(found)


def _band_ends(count: int) -> list[int]:
    return [max(count // 300, 2), count // 25, count // 5, count]


def _band_ratio(tail: Array) -> Array:
    far, middle, near = (tail[..., a:b].mean(axis=-1) for a, b in pairwise(_band_ends(tail.shape[-1])))
    return np.asarray((far - middle) / (middle - near))


@lru_cache(maxsize=32)
def _of_lognormals(count: int, paths: int) -> Array:
    return _band_ratio(np.exp(-_TRIALS[:, None] * ndtri((np.arange(count) + 0.5) / paths)))

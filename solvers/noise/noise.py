"""The noise of one batch of paths."""

from __future__ import annotations

import copy
import hashlib
from bisect import bisect_left
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.memory import aligned, padded, scratch
from solvers.noise.bridge import Bridge, reflect
from solvers.noise.uniforms import directions, fill_random, fill_sobol

Drawn = TypeVar("Drawn")


class Sampler:
    """Lays out the random numbers of a run.

    `times` are all the times at which a Brownian motion is read. `streams` names the other sources of randomness,
    each with the number of its first draws that take Sobol dimensions. `given` is (times, increments) from the user.
    `rates` are those at which the variance grows between the times, if they differ.
    """

    def __init__(
        self,
        times: Array,
        factors: int,
        streams: Mapping[str, int],
        *,
        seed: int,
        paths: int,
        sobol: bool,
        replicates: int,
        given: tuple[Array, Array] | None = None,
        rates: Array | None = None,
    ) -> None:
        self.times, self.factors, self.seed, self.replicates, self.given = times, factors, seed, replicates, given
        self.paths = paths
        self._times: list[float] = times.tolist()
        self.known = [0] if given is None else [self.position(t) for t in given[0]]
        self.bridge = Bridge(times, self.known, rates)
        #: The unit normals of the planes in which the first Brownian draws are reflected.
        self.mirrors = np.zeros((0, 0))
        leading = streams if sobol else {}
        # The ends of the Brownian motions matter most, then the first jumps and events, then the bridge.
        starts = factors + np.cumsum([0, *leading.values()])
        self.leading = {name: np.arange(a, b) for name, a, b in zip(leading, starts, starts[1:])}
        self.brownian = np.arange(len(self.bridge.order) * factors)
        self.brownian[factors:] += starts[-1] - factors
        self.table = directions(len(self.brownian) + int(starts[-1]) if sobol else 0, padded(paths) // replicates)

    def position(self, time: float) -> int:
        return bisect_left(self._times, time - 1e-11 * self._times[-1])

    def key(self, stream: str) -> int:
        return int.from_bytes(hashlib.sha256(f"{self.seed} {stream}".encode()).digest()[:8]) >> 1

    def fill(self, out: Array, dimensions: Array, first: int) -> Array:
        """Uniforms in these rising dimensions. Those past the end of Sobol's table are pseudo-random."""
        quasi = int(np.searchsorted(dimensions, len(self.table)))
        if quasi:
            fill_sobol(out[:quasi], self.table, dimensions[:quasi], self.key("sobol"), first, self.replicates)
        if quasi < len(out):
            columns = np.tile(np.arange(out.shape[1]), len(out) - quasi)
            counters = np.repeat(dimensions[quasi:], out.shape[1])
            fill_random(out[quasi:].reshape(-1), self.key("padding"), first, columns, counters, np.empty((0, 0)))
        return out


class Noise:
    """The draws of `count` paths from path number `first`, padded to whole vectors.

    Its Brownian paths live in this thread's work space, so a thread holds one Noise at a time. With `normals`, their
    first draws are these, and their others zero.
    """

    def __init__(self, sampler: Sampler, first: int, count: int, normals: Array | None = None) -> None:
        self.sampler, self.first, self.count, self.size = sampler, first, count, padded(count)
        #: Which of the batch's paths this is about; `select` narrows it.
        self.columns: slice | Array = slice(None)
        #: For paths that branch off others: the noise of those, the time, and the one that each path comes from.
        self.parents: tuple[Noise, float, Array] | None = None
        self._drawn: dict[object, Any] = {}
        self._path = scratch("brownian", len(sampler.times), sampler.factors, self.size)
        self._path[sampler.known] = 0
        if sampler.given is not None:
            given = sampler.given[1][first : first + count]
            self._path[sampler.known[1:], :, : len(given)] = given.cumsum(axis=1).transpose(1, 2, 0)
        if len(sampler.brownian) and normals is not None:
            draws = np.zeros((len(sampler.brownian), self.size))
            draws[: len(normals), :count] = normals
            sampler.bridge.fill(self._path, draws, len(draws))
        elif len(sampler.brownian):
            uniforms = scratch("uniforms", len(sampler.brownian), self.size)
            sampler.fill(uniforms, sampler.brownian, first)
            if len(sampler.mirrors):
                reflect(uniforms, sampler.mirrors, sampler.mirrors @ sampler.mirrors.T)
            sampler.bridge.fill(self._path, uniforms, sampler.mirrors.shape[1])

    def anew(self) -> Noise:
        """The same draws for a model with other laws, which must make its own jumps of them."""
        other = copy.copy(self)
        other._drawn = {}
        return other

    def select(self, columns: Array | slice) -> Noise:
        """The same noise, seen by some of the batch's paths."""
        part = copy.copy(self)
        part.columns = columns
        return part

    def brownian(self, start: float, end: float, factors: slice | Array) -> Array:
        """The increments, (factors, paths)."""
        at = self.sampler.position
        increments = self._path[at(end), factors] - self._path[at(start), factors]
        return increments if isinstance(self.columns, slice) else increments.take(self.columns, axis=1)

    def uniform(self, stream: str, counter: int | Array, among: Array | None = None) -> Array:
        """Draw number `counter` of a stream, for each path or for those `among` them."""
        columns = np.arange(self.size)[self.columns]
        columns = columns if among is None else columns[among]
        counters, out = np.empty(len(columns), dtype=np.int64), np.empty(len(columns))
        counters[:] = counter
        key, leading = self.once(stream, lambda whole: whole._leading(stream))
        fill_random(out, key, self.first, np.ascontiguousarray(columns), counters, leading)
        return out

    def _leading(self, stream: str) -> tuple[int, Array]:
        """A stream's key, and those of its first draws that are Sobol points."""
        dimensions = self.sampler.leading.get(stream, np.empty(0))
        draws = self.sampler.fill(aligned(len(dimensions), self.size), dimensions, self.first)
        return self.sampler.key(f"stream {stream}"), draws

    def generator(self, stream: str) -> np.random.Generator:
        """NumPy's generator for this batch and stream."""
        return np.random.default_rng([self.sampler.key(f"generator {stream}"), self.first])

    def once(self, key: object, draw: Callable[[Noise], Drawn]) -> Drawn:
        """What `draw` makes of the whole batch's noise, kept for every later step and level."""
        if key not in self._drawn:
            self._drawn[key] = draw(self.select(slice(None)))
        return self._drawn[key]  # type: ignore[no-any-return]

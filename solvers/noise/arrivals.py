"""Jumps of a whole batch, drawn once, so that every time grid sees the same ones."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.noise.levy_bridges import Draw
from solvers.noise.noise import Noise

MAX_ARRIVALS = 5000


class Events(NamedTuple):
    """In order of time."""

    paths: Array
    times: Array
    marks: Array


class Arrivals:
    """A marked Poisson process up to the horizon."""

    def __init__(self, name: str, intensity: float, horizon: float, quantile: Callable[[Array], Array]) -> None:
        self._name, self._horizon, self._quantile = name, horizon, quantile
        if (mean := intensity * horizon) > MAX_ARRIVALS:
            raise InputError(
                f"a path would have {mean:,.0f} jumps, over the limit {MAX_ARRIVALS:,}. Lower the intensity, raise the "
                "cutoff, or use a diffusion."
            )
        self._below = special.pdtr(np.arange(mean + 10 * np.sqrt(mean) + 20), mean)
        early = int(min(mean + 2 * np.sqrt(mean) + 1, 8))
        self.streams = {f"{name} count": 1, f"{name} marks": early, f"{name} times": early}

    def _draw(self, noise: Noise) -> Events:
        counts = np.searchsorted(self._below, noise.uniform(f"{self._name} count", 0))
        paths = np.repeat(np.arange(noise.size), counts)
        turns = np.arange(len(paths)) - np.repeat(np.cumsum(counts) - counts, counts)
        times, marks = (noise.uniform(f"{self._name} {part}", turns, paths) for part in ("times", "marks"))
        order = np.argsort(times)
        own = Events(paths[order], self._horizon * times[order], self._quantile(marks[order]))
        return self._after_parents(own, *noise.parents) if noise.parents else own

    def _after_parents(self, own: Events, noise: Noise, time: float, parents: Array) -> Events:
        """Up to the branching, a path has had its parent's events."""
        theirs, order = self.within(noise, 0, time), np.argsort(parents, kind="stable")
        first, last = (np.searchsorted(parents[order], theirs.paths, side) for side in ("left", "right"))
        which = np.repeat(np.arange(len(first)), last - first)
        children = order[first[which] + np.arange(len(which)) - np.searchsorted(which, which)]
        earlier = children, theirs.times[which], theirs.marks[which]
        return Events(*(np.append(old, new[own.times > time]) for old, new in zip(earlier, own)))

    def within(self, noise: Noise, start: float, end: float) -> Events:
        """Paths are numbered as in the whole batch."""
        events = noise.once(("arrivals", self._name), self._draw)
        first, last = events.times.searchsorted((start, end), side="right")
        return Events(events.paths[first:last], events.times[first:last], events.marks[first:last])

    def total(self, noise: Noise, start: float, end: float, of: Callable[[Array], Array]) -> Array:
        """The sum of a function of the marks, for each path."""
        events = self.within(noise, start, end)
        return np.bincount(events.paths, of(events.marks), noise.size).astype(float)[noise.columns]

    def rounds(self, noise: Noise, start: float, end: float) -> list[Events]:
        """Each path's first jump, then each one's second, and so on. Paths are numbered as the noise selects them."""
        events = self.within(noise, start, end)
        if not isinstance(noise.columns, slice):
            place = np.full(noise.size, -1)
            place[noise.columns[::-1]] = np.arange(len(noise.columns))[::-1]
            events = Events(*(part[place[events.paths] >= 0] for part in events._replace(paths=place[events.paths])))
        order = np.argsort(events.paths, kind="stable")
        paths = events.paths[order]
        turns = np.arange(len(paths)) - np.searchsorted(paths, paths)
        return [Events(*(part[order[turns == k]] for part in events)) for k in range(turns.max(initial=-1) + 1)]


class Increments:
    """A Levy process, drawn exactly between all the times at which any level reads it."""

    def __init__(
        self,
        name: str,
        draw: Callable[[np.random.Generator, Array], Array],
        bridged: Callable[[Draw, np.random.Generator, Array], Array] | None,
    ) -> None:
        self._name, self._increments, self._bridged = name, draw, bridged
        self.streams = {name: 16 if bridged else 0}

    def drop_bridge(self) -> None:
        self._bridged = None
        self.streams = {self._name: 0}

    def _draw(self, noise: Noise) -> Array:
        if self._bridged:
            return self._bridged(partial(noise.uniform, self._name), noise.generator(self._name), noise.sampler.times)
        lengths = np.repeat(np.diff(noise.sampler.times)[:, None], noise.size, axis=1)
        return np.vstack([np.zeros(noise.size), self._increments(noise.generator(self._name), lengths).cumsum(axis=0)])

    def total(self, noise: Noise, start: float, end: float, of: Callable[[Array], Array]) -> Array:
        """`of` must be linear."""
        path, at = noise.once(("increments", self._name), self._draw), noise.sampler.position
        return of((path[at(end)] - path[at(start)])[noise.columns])

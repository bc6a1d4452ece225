"""Running totals of batches."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.access import load, store
from solvers.compiled.cache import kernel
from solvers.compiled.lanes import WIDTH, splat, where

#: Paths are summed in this many groups, by their number. Checkpoints hold those sums, so it is part of their format.
GROUPS = 32
assert GROUPS == WIDTH, "add_moments gives each group one lane"
#: Along their last axis, moments hold each group's sum, then the sum of squares, then the origin of both.
SQUARES, ORIGIN, MOMENTS = GROUPS, GROUPS + 1, GROUPS + 2


@kernel
def add_moments(values: Array, count: int, fresh: bool, moments: Array) -> None:
    """Adds the first `count` paths of each row. Sums are taken from the first value, so a constant stays exact."""
    lanes, squares = np.empty(WIDTH), np.empty(WIDTH)
    for lane in range(WIDTH):
        lanes[lane] = lane
    for row in range(len(values)):
        if fresh:
            moments[row, ORIGIN] = values[row, 0]
        total, square = load(moments, row, 0), splat(0.0)
        for p in range(0, count, WIDTH):
            gap = where(load(lanes, 0) < count - p, load(values, row, p) - moments[row, ORIGIN], 0.0)
            total, square = total + gap, square + gap * gap
        store(moments, row, 0, total)
        store(squares, 0, square)
        for lane in range(WIDTH):
            moments[row, SQUARES] += squares[lane]


@kernel
def raise_maxima(values: Array, count: int, maxima: Array) -> None:
    for row in range(len(values)):
        top = maxima[row]
        for path in range(count):
            top = max(top, abs(values[row, path]))
        maxima[row] = top


def group_counts(count: int) -> Array:
    return np.asarray((count + GROUPS - 1 - np.arange(GROUPS)) // GROUPS, dtype=float)


def group_sums(values: Array) -> Array:
    """The sum in each group of a batch's first paths, which have these values."""
    return np.bincount(np.arange(len(values)) % GROUPS, values, GROUPS)


@dataclass
class Moments:
    """Reads a tally's moments. Groups that share a scramble form one replicate."""

    moments: Array
    counts: Array
    replicates: int

    @property
    def _offset(self) -> Array:
        return np.asarray(self.moments[..., :GROUPS].sum(axis=-1) / self.counts.sum())

    @property
    def mean(self) -> Array:
        return np.asarray(self.moments[..., -1] + self._offset)

    @property
    def sd(self) -> Array:
        count = self.counts.sum()
        squares = np.maximum(self.moments[..., SQUARES] - count * self._offset**2, 0)
        return np.asarray(np.sqrt(squares / (count - 1)) if count > 1 else squares * np.nan)

    def left_out(self) -> Array:
        """The means with each replicate left out in turn, along the last axis: the jackknife's samples."""
        counts = self.counts.reshape(-1, self.replicates).sum(axis=0)
        sums = self.moments[..., :GROUPS].reshape(*self.moments.shape[:-1], GROUPS // self.replicates, self.replicates)
        sums = sums.sum(axis=-2)
        if not counts.all():
            sums, counts = sums[..., counts > 0], counts[counts > 0]
        if len(counts) == 1:
            return np.asarray(sums * np.nan)
        return np.asarray(self.moments[..., -1:] + (sums.sum(axis=-1, keepdims=True) - sums) / (counts.sum() - counts))

    @property
    def stderr(self) -> Array:
        return jackknife(self.left_out())


def _earlier(old: Array, new: Array) -> Array:
    return new if new[0] < old[0] else old


def _pooled(old: Array, new: Array, counts: Array) -> Array:
    """Moments about the old origin. `counts` are those of the new ones."""
    gap = new[..., ORIGIN] - old[..., ORIGIN]
    old[..., SQUARES] += new[..., SQUARES] + gap * (2 * new[..., :GROUPS].sum(axis=-1) + gap * counts.sum())
    old[..., :GROUPS] += new[..., :GROUPS] + gap[..., None] * counts
    return old


@dataclass
class Tally:
    """Named arrays, by how two of them merge.

    `earliest` are records that start with a time. `by_path` and `by_run` are moments, whose counts are the sums "paths"
    and "runs": a mirrored path makes two runs.
    """

    sums: dict[str, Array] = field(default_factory=dict)
    minima: dict[str, Array] = field(default_factory=dict)
    maxima: dict[str, Array] = field(default_factory=dict)
    earliest: dict[str, Array] = field(default_factory=dict)
    by_path: dict[str, Array] = field(default_factory=dict)
    by_run: dict[str, Array] = field(default_factory=dict)

    def add(self, batch: "Tally") -> None:
        """Rounding depends on the order, so batches must come in a fixed one."""
        _merge(self.sums, batch.sums, np.add)
        _merge(self.minima, batch.minima, np.minimum)
        _merge(self.maxima, batch.maxima, np.maximum)
        _merge(self.earliest, batch.earliest, _earlier)
        _merge(self.by_path, batch.by_path, lambda old, new: _pooled(old, new, batch.sums["paths"]))
        _merge(self.by_run, batch.by_run, lambda old, new: _pooled(old, new, batch.sums["runs"]))

    def over_paths(self, name: str, replicates: int) -> Moments:
        return Moments(self.by_path[name], self.sums["paths"], replicates)

    def over_runs(self, name: str, replicates: int) -> Moments:
        return Moments(self.by_run[name], self.sums["runs"], replicates)


def _merge(total: dict[str, Array], batch: dict[str, Array], rule: Callable[[Array, Array], Array]) -> None:
    for name, new in batch.items():
        total[name] = rule(total[name], new) if name in total else new


def jackknife(samples: Array) -> Array:
    """The standard error from leave-one-out values along the last axis."""
    return np.asarray(np.sqrt((samples.shape[-1] - 1) * (samples - samples[..., :1]).var(axis=-1)))

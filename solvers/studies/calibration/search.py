"""Finds the parameters: from several starts on the frozen approximation, then on that as corrected by simulation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.engine.errors import RunError
from solvers.studies.batches import Paths
from solvers.studies.calibration.book import Book
from solvers.studies.calibration.free import Free
from solvers.studies.calibration.frozen import Frozen
from solvers.studies.calibration.simulated import CurveMovedError, Simulated

#: In basis points for a large move: a pull to the start, which settles what the quotes leave open.
_PULL = 0.003
#: The search ends when a step promises less than this many basis points, or this share of the error.
_SLIGHT, _SLIGHT_SHARE = 0.003, 0.005
#: The share of a large move over which simulated prices are differenced.
_STEP = 0.02


@dataclass
class Correction:
    """What simulation adds to the frozen volatilities near x: `offset`, and its `slopes`, (quotes, parameters)."""

    x: Array
    offset: Array
    slopes: Array

    def at(self, x: Array) -> Array:
        return np.asarray(self.offset + self.slopes @ (x - self.x))


class Search:
    """`best` is the best x so far, which an interruption keeps."""

    def __init__(self, book: Book, free: Free, frozen: Frozen, smoothing: float, tell: Callable[[str], None]) -> None:
        self._book, self._free, self._frozen, self._tell = book, free, frozen, tell
        self.roots = 1e4 * np.sqrt(book.weights / book.weights.sum())
        rough, constant = free.roughness()
        weight, pull = smoothing / np.sqrt(max(len(rough), 1)), np.diag(_PULL / free.scales)
        self._penalty, self._constant = (
            np.vstack([weight * rough, pull]),
            np.append(weight * constant, -pull @ free.start),
        )
        self.best, self.rounds = free.start, 0
        self._correction = Correction(
            free.start, np.zeros(len(book.market)), np.zeros((len(book.market), len(free.start)))
        )

    def _residuals(self, x: Array, volatilities: Array) -> Array:
        return np.append(self.roots * (volatilities - self._book.market), self._penalty @ x + self._constant)

    def _size(self, x: Array, volatilities: Array) -> float:
        return float(np.nan_to_num(np.linalg.norm(self._residuals(x, volatilities)), nan=np.inf))

    def _corrected(self, x: Array) -> Array:
        return np.asarray(self._frozen(x) + self._correction.at(x))

    def jacobian(self, x: Array) -> Array:
        """Of the weighted residuals in basis points, and then of the penalties."""
        return np.vstack([self.roots[:, None] * (self._frozen.jacobian(x) + self._correction.slopes), self._penalty])

    def _descend(self, x: Array, tries: int, stiffness: Array | float = 0.0) -> Array:
        from scipy.optimize import least_squares

        free, springs = self._free, np.diag(stiffness + 0 * x)
        with np.errstate(all="ignore"):
            found = least_squares(
                lambda y: np.append(self._residuals(y, self._corrected(y)), springs @ (y - x)),
                x,
                lambda y: np.vstack([self.jacobian(y), springs]),
                (free.low, free.high),
                x_scale=free.scales,
                ftol=1e-5,
                max_nfev=tries,
            )
        return np.asarray(found.x)

    def roughly(self, starts: int) -> None:
        """The first start is the user's. Only the better starts are followed to their end."""
        free, random = self._free, np.random.default_rng(0)
        seen = np.linalg.norm(
            self._frozen.jacobian(free.start + 0.01 * free.scales * (free.start < free.high / 2)), axis=0
        )
        seen = seen * free.scales > 1e-7
        width = free.scales * seen * np.where(np.isin(free.owners, free.tables), 0.2, 1)
        low, high = np.maximum(free.start - width, free.low), np.minimum(free.start + width, free.high)
        tried = [free.start, *(random.uniform(low, high) for _ in range(starts - 1 if seen.any() else 0))]
        tried = [x for x in tried if np.isfinite(self._frozen(x)).all()]
        for tries, kept in ((15, 3), (200, 1)):
            for k, x in enumerate(tried):
                self._tell(f"from start {k + 1} of {len(tried)}; about {self._rough_size(self.best):.3g} bp so far")
                tried[k] = self._descend(x, tries)
                self.best = min(self.best, tried[k], key=self._rough_size)
            tried = sorted(tried, key=self._rough_size)[:kept]

    def _rough_size(self, x: Array) -> float:
        return self._size(x, self._frozen(x))

    def closely(self, simulated: Simulated, paths: Paths, most: int, trusted: bool) -> bool:
        """Whether it converged. A `trusted` approximation needs no slopes for the parameters that it sees."""
        x, free = self.best, self._free
        values, noise = simulated(x, paths)
        gaps = np.sum((self.roots * (values - self._frozen(x))) ** 2)
        stale = np.linalg.norm(self._frozen.jacobian(x), axis=0) == 0 if trusted else np.ones(len(x), dtype=bool)
        # Where the approximation is nearer the truth than the paths are, correcting it would only fit their noise.
        share = 1.0 if stale.any() else float(np.clip(1 - 2 * np.nansum((self.roots * noise) ** 2) / gaps, 0, 1))
        few = replace(paths, count=max(paths.count // 16, min(paths.count, 1024)), most=paths.count)
        damping, idle = 0.01, 0
        for self.rounds in range(1, most + 1):
            self._correction = replace(self._correction, x=x, offset=share * (values - self._frozen(x)))
            size = self._size(x, self._corrected(x))
            self._tell(f"by simulation, round {self.rounds}; {size:.3g} bp so far")
            stale = self._refresh(simulated, x, stale, few) if stale.any() else stale
            whole = np.linalg.norm(self.jacobian(x), axis=0)
            unsure = np.linalg.norm(self.roots[:, None] * self._correction.slopes, axis=0) + 0.02 * whole
            while True:
                trial = self._descend(x, 50, np.sqrt(damping) * np.maximum(unsure, 0.1 * size / free.scales))
                promised = size - self._size(trial, self._corrected(trial))
                if promised < max(_SLIGHT, _SLIGHT_SHARE * size):
                    return True
                found = self._tried(simulated, trial, paths)
                gained = size - self._size(trial, self._frozen(trial) + share * (found - self._frozen(trial)))
                damping *= 0.2 if gained > 0.6 * promised else 1 if gained > 0.2 * promised else 6
                if gained > 0:
                    break
            self.best, x, values = trial, trial, found
            # Slopes from a few paths go on promising what all the paths do not give.
            if (idle := (idle + 1) * (gained < max(_SLIGHT, 2 * _SLIGHT_SHARE * size))) == 2:
                return True
        return False

    def _tried(self, simulated: Simulated, x: Array, paths: Paths) -> Array:
        try:
            return np.asarray(simulated.several([x], paths)[0])
        except CurveMovedError:
            raise
        except (InputError, RunError):
            return self._book.market * np.nan

    def _refresh(self, simulated: Simulated, x: Array, stale: Array, paths: Paths) -> Array:
        """Measures these parameters' slopes, and returns those whose slopes matter enough to be measured again."""
        columns = np.flatnonzero(stale)
        steps = np.array([self._free.step(x, k, _STEP) for k in columns.tolist()])
        xs = [x, *(x + steps[:, None] * np.eye(len(x))[columns])]
        try:
            found = simulated.several(xs, paths)
        except (InputError, RunError):
            # At the edge of what the model allows. The other side may do.
            found = np.array([self._tried(simulated, own, paths) for own in xs])
            for k in np.flatnonzero(np.isnan(found[1:, 0])):
                steps[k], xs[k + 1] = -steps[k], 2 * x - xs[k + 1]
                found[k + 1] = self._tried(simulated, xs[k + 1], paths)
        gaps = found - [self._frozen(own) for own in xs]
        self._correction.slopes[:, columns] = np.nan_to_num((gaps[1:] - gaps[0]).T / steps)
        own = np.linalg.norm(self.roots[:, None] * self._correction.slopes, axis=0)
        return np.asarray(own >= 0.05 * np.linalg.norm(self.jacobian(x)[: len(self.roots)], axis=0))

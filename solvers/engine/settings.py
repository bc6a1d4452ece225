"""What a run is asked to do, checked, with defaults filled in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, real, reals, truth, whole
from solvers.engine.options import Numerics
from solvers.engine.schemes import scheme_of
from solvers.equation.estimate import Quantity
from solvers.equation.model import listed
from solvers.equation.system import System
from solvers.equation.written import with_numbers
from solvers.flows.survey import usual_steps
from solvers.formulas.parse import Parameters
from solvers.noise.uniforms import MAX_REPLICATES

MAX_STEPS, MAX_PATHS, MAX_HORIZON = 200_000, 2**32, 1000
DEFAULT_PATHS, DEFAULT_KEEP, DEFAULT_SAVES = 2**14, 8, 10
DEFAULT_TRACK, TRACKED_UNKNOWNS = 2, 128


@dataclass(frozen=True)
class Settings(Numerics):
    #: Whether prices go without control variates and weights. Given increments turn this on. It stays on in the
    #: settings of a finer level, which has none of its own and must price the same legs.
    _uncorrected: bool = field(default=False, kw_only=True)
    #: The streams of random numbers of all the runs that share their paths with this one, as those of a sweep do.
    shared_streams: Mapping[str, int] | None = field(default=None, kw_only=True)
    #: Regressions are fitted on so many times their usual paths. A tolerance may raise it.
    fitting_share: int = field(default=1, kw_only=True)

    @classmethod
    def of(cls, options: Numerics, **further: Any) -> Self:
        return cls(**{each.name: getattr(options, each.name) for each in fields(Numerics)}, **further)

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "horizon": real(self.horizon, "horizon", least=1e-9, most=MAX_HORIZON),
            "seed": whole(self.seed, "seed", 0, 2**63 - 1),
            "sequence": choice(self.sequence, "sequence", ("sobol", "random")),
            "replicates": whole(self.replicates, "replicates", 2, MAX_REPLICATES),
            "estimates": listed(self.estimates, Quantity, "estimates"),
            "_uncorrected": self._uncorrected or self.increments is not None,
        }
        scheme_of(self.scheme)
        truth(self.discretisation, "discretisation")
        truth(self.reduce_variance, "reduce_variance")
        if MAX_REPLICATES % checked["replicates"]:
            raise InputError(f"replicates is {self.replicates}; choose from 2, 4, 8, 16 and 32.")
        names = [getattr(quantity, "name", None) for quantity in checked["estimates"]]
        for k, name in enumerate(names):
            if not isinstance(name, str) or not name.strip() or not name.isprintable() or name in names[:k]:
                raise InputError(f"The estimate name {brief(name)} is empty, unprintable or used twice. Rename it.")
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    @property
    def corrects(self) -> bool:
        """Whether prices take control variates and survival weights."""
        return self.reduce_variance and not self._uncorrected

    def under(self, parameters: Parameters) -> Settings:
        """Return them with the estimates' terms filled in, where those are formulas in the parameters."""
        return replace(self, estimates=[with_numbers(quantity, parameters) for quantity in self.estimates])

    def boundaries(self) -> Array:
        """The steps as asked for, before any dates are added."""
        if self.steps is None and self.increments is not None and np.ndim(self.increments) > 1:
            return np.linspace(0, self.horizon, np.shape(self.increments)[1] + 1)
        if self.steps is None:
            return np.linspace(0, self.horizon, usual_steps(self.horizon) + 1)
        if not isinstance(self.steps, Sequence | np.ndarray) or isinstance(self.steps, str):
            return np.linspace(0, self.horizon, whole(self.steps, "steps", 1, MAX_STEPS) + 1)
        times = self._times(self.steps, "steps")
        return with_dates(np.array([0, self.horizon]), times)

    def _times(self, given: Any, what: str) -> Array:
        times = reals(given, what)
        if not 0 < len(times) <= MAX_STEPS + 1:
            raise InputError(f"{what} lists {len(times):,} times; give from 1 to {MAX_STEPS:,}.")
        if len(late := np.flatnonzero(np.diff(times) <= 0)):
            raise InputError(f"{what} has {times[late[0] + 1]:g} after {times[late[0]]:g}; list times in rising order.")
        if times[0] < 0 or times[-1] > self.horizon * (1 + 1e-9):
            outside = times[0] if times[0] < 0 else times[-1]
            raise InputError(
                f"{what} has the time {outside:g}; times must lie between 0 and the horizon {self.horizon:g}."
            )
        return times

    def listed_saves(self) -> Array | None:
        return self._times(self.save, "save") if isinstance(self.save, Sequence | np.ndarray) else None

    def saved(self, grid: Array, around_events: Array) -> Array:
        """The step boundaries at which outputs and diagnostics are saved. The horizon is always one.

        By default they are round times of the `grid`, and the times `around_events`.
        """
        wanted = _round_times(grid) if self.save is None else self.listed_saves()
        if wanted is None:
            count = DEFAULT_SAVES if self.save is None else whole(self.save, "save", 1, MAX_STEPS)
            wanted = np.linspace(0, self.horizon, count + 1)
        on_grid = nearest(grid, np.append(wanted, self.horizon))
        return np.union1d(on_grid, around_events if self.save is None else [])

    def cells_of_margin(self, system: System) -> float:
        """How many cells the default maturities stay clear of the kink that moves in from the mesh's end."""
        # Where today's curve is carried exactly, only its change meets that end.
        return 0.5 if system.today.exact else 1.5

    @property
    def checks_priced_dates(self) -> bool:
        """Whether the martingale check also covers the dates that the estimates read."""
        return True

    def given(self, system: System) -> tuple[Array, Array] | None:
        """The user's Brownian increments, with the times between which they run."""
        if self.increments is None:
            return None
        times, factors = self.boundaries(), system.motions
        increments = np.asarray(self.increments)
        increments = increments[..., None] if increments.ndim == 2 and factors == 1 else increments
        shape = (len(increments) if self.paths is None and increments.ndim else self.paths, len(times) - 1, factors)
        if increments.shape != shape:
            raise InputError(f"increments has the shape {increments.shape}; (paths, steps, factors) is {shape} here.")
        return times, reals(increments, "increments", 3)

    def path_count(self, system: System) -> int:
        if system.starts is None:
            return self._path_count(system)
        count = system.starts.shape[1]
        paths = count if self.paths is None and self.increments is None else self._path_count(system)
        if paths % count:
            raise InputError(
                f"There are {paths:,} paths and {count:,} initial curves. Give a multiple, so that each has as many."
            )
        return paths

    def _path_count(self, system: System) -> int:
        if self.paths is None and self.increments is not None:
            return whole(len(self.increments), "The number of paths in increments", 1, MAX_PATHS)
        default = DEFAULT_PATHS if system.random else 1
        return default if self.paths is None else whole(self.paths, "paths", 1, MAX_PATHS)

    def tracked(self, system: System, paths: int) -> int:
        """On how many paths the Lipschitz constants are followed. Their cost grows as the cube of the unknowns."""
        if self.track is not None:
            return whole(self.track, "track", 0, paths)
        return min(DEFAULT_TRACK, paths) if system.layout.nodes <= TRACKED_UNKNOWNS else 0

    def kept(self, paths: int) -> int:
        return min(DEFAULT_KEEP, paths) if self.keep is None else whole(self.keep, "keep", 0, paths)


def _round_times(grid: Array) -> Array | None:
    """About ten of the grid's own times, at a round interval, if it has such."""
    horizon, found = grid[-1], []
    for interval in np.outer([1, 1.25, 2, 2.5, 5, 10 / 12], 10.0 ** np.arange(-3, 3)).ravel():
        if 4 <= horizon / interval <= 16:
            times = interval * np.arange(int(horizon / interval + 1e-9) + 1)
            found += [times] if np.abs(nearest(grid, times) - times).max() < 1e-9 * horizon else []
    return min(found, key=lambda times: abs(np.log(len(times) / 10)), default=None)


def nearest(grid: Array, times: Any) -> Array:
    return np.asarray(grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, times)])


def with_dates(grid: Array, dates: Any) -> Array:
    """The grid with these dates added, but for those that it holds to within rounding."""
    dates, slack = np.sort(dates, axis=None), 1e-9 * grid[-1]
    if not (new := np.abs(nearest(grid, dates) - dates) > slack).any():
        return grid.astype(float)
    return np.union1d(grid, dates[new & (np.diff(dates, prepend=-np.inf) > slack)])

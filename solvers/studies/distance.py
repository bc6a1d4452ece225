"""The distance between states in different spaces, on a window of maturities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hbeta import Space
from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.element import MAX_DEGREE, gauss
from hbeta.errors import InputError
from solvers.compiled.linear import Rows
from solvers.compiled.memory import plain
from solvers.engine.plan import Plan
from solvers.flows.state import State
from solvers.formulas.parse import Coefficient, Words, parse
from solvers.formulas.tree import value
from solvers.noise.noise import Noise
from solvers.studies.errors.meshes import halved


class Reading(NamedTuple):
    """Coordinates whose squares sum to the squared H_beta norm, and values: (levels or curves, points, paths).

    Below each path's `floor`, a surface's levels do not count.
    """

    norm: Array
    values: Array
    floor: Array | None = None


class Probe:
    """Reads a space's functions at points that all levels share, so that they can be subtracted.

    With `from_the_top`, the norm in eta takes its one value at the last level, which no loss kills.
    """

    def __init__(self, space: Space, finest: Space, window: float, from_the_top: bool = False) -> None:
        self._along, _ = _readers(space.maturity, finest.maturity, window, 0.0)
        self._across = None
        if space.eta and finest.eta:
            anchor = finest.eta.end if from_the_top else finest.eta.start
            self._across, self._levels = _readers(space.eta, finest.eta, finest.eta.end, anchor)

    def __call__(self, curves: Array, floor: Array | None = None) -> Reading:
        norm, values = (rows(curves) for rows in self._along)
        if self._across:
            norm, values = self._across[0].across(norm), self._across[1].across(values)
        return Reading(norm, values, floor)

    def squared_distances(self, first: Reading, second: Reading) -> Array:
        """In H_beta and in the sup norm, for each path."""
        norm = np.einsum("ikp,ikp->ip", *[first.norm - second.norm] * 2)
        values = np.abs(first.values - second.values).max(axis=1)
        if floors := [own.floor for own in (first, second) if own.floor is not None]:
            norm, values = (
                own * (at[:, None] >= np.max(floors, axis=0)) for own, at in zip((norm, values), self._levels)
            )
        return np.array([norm.sum(axis=0), values.max(axis=0) ** 2])


def _readers(axis: Axis, finest: Axis, end: float, anchor: float) -> tuple[tuple[Rows, Rows], tuple[Array, Array]]:
    """For the norm and for the values, and where each of their rows reads."""
    ends = np.append(finest.vertices[finest.vertices < end], end)
    at, weights = gauss(finest.degree + 2)
    points = (ends[:-1, None] + np.diff(ends)[:, None] * at).ravel()
    roots = np.sqrt(np.outer(np.diff(ends), weights).ravel() * np.exp(axis.beta * points))
    norm = sparse.vstack([axis.values(anchor), sparse.diags_array(roots) @ axis.slopes(points)], format="csr")
    return (Rows(norm), Rows(axis.values(np.append(points, ends)))), (
        np.append(anchor, points),
        np.append(points, ends),
    )


@dataclass(frozen=True)
class Distances:
    """Compares each level with the one before it or, with `to_first`, with level 0. A `solution` takes their place."""

    window: float
    solution: Coefficient | None = field(default=None, repr=False)
    to_first: bool = False
    #: The solution as it is shown, by which a checkpoint knows it.
    named: str = ""

    def __call__(self, levels: Sequence[Plan]) -> Callable[[Noise], Callable[[int, State], Array]]:
        finest, living = levels[0 if self.to_first else -1].model.space, levels[0].system.lowest_living
        if self.solution is not None:
            axes = {axis.name: halved(axis.vertices) for axis in (finest.maturity, finest.eta) if axis}
            finest = finest.replace(degree=MAX_DEGREE, eta_degree=MAX_DEGREE, **axes)
            true_curves = _exact_curves(levels[0], finest, self.solution)
        shared = Probe(finest, finest, self.window, bool(living))
        probes = [Probe(level.model.space, finest, self.window, bool(living)) for level in levels]

        def compare(noise: Noise) -> Callable[[int, State], Array]:
            reference = [] if self.solution is None else [shared(true_curves(noise))]

            def measure(k: int, state: State) -> Array:
                mine = probes[k](state.curves[levels[k].system.tracked.rows], state[living].copy() if living else None)
                squares = shared.squared_distances(mine, reference[0]) if reference else np.zeros((2, noise.size))
                if self.solution is None and not (self.to_first and reference):
                    reference[:] = [mine]
                return squares

            return measure

        return compare


def _exact_curves(base: Plan, space: Space, solution: Coefficient) -> Callable[[Noise], Array]:
    system, horizon = base.system, base.settings.horizon
    if len(system.tracked.labels) > 1:
        raise InputError("An exact solution is one curve or surface, and this model has several curves. Leave it out.")
    motions = [f"W{k + 1}" for k in range(system.motions)]
    words = ["t", "x", "eta", *motions] if space.eta else ["t", "x", *motions]
    if callable(solution):
        words += ["times", "brownian"]
    tree = parse(solution, Words(words, {}, base.model._parameters), "solution")
    fixed = {"t": horizon, "x": space.maturity.nodes[:, None], "eta": space.eta and space.eta.nodes[:, None, None]}

    def curves(noise: Noise) -> Array:
        path = np.array([noise.brownian(0, t, slice(None)) for t in noise.sampler.times])
        values = value(tree, times=noise.sampler.times, brownian=path, **fixed, **dict(zip(motions, path[-1])))
        if not np.isfinite(values).all():
            raise InputError("The exact solution is not finite on the whole mesh. Check its formula.")
        return plain(values, (space.eta.size if space.eta else 1, space.maturity.size, noise.size))

    return curves

"""Local Lipschitz constants: the largest singular value of a Jacobian between two Gram norms."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import splu

from hbeta.arrays import Array
from hbeta.axis import Axis
from solvers.compiled.linear import Rows
from solvers.equation.system import Driver, System
from solvers.flows.state import State

PARTS = ("diffusion", "jumps", "drift")
#: Up to this many unknowns the whole Jacobian is formed.
MOST_DIRECTIONS = 1200


class Norms:
    """Coordinates of the tracked curves whose squares sum to a squared norm."""

    def __init__(self, system: System) -> None:
        space, axis = system.tracked.space, system.layout.axis
        self.rows, self.size = system.tracked.rows, system.tracked.rows.stop * axis.size
        self._axis, self._across = axis, space.eta
        self._roots = [Rows(axis.root), Rows(Axis("maturity", axis.vertices, axis.degree, space.beta_prime, True).root)]
        self._root_across = Rows(space.eta.root) if space.eta else None

    def coordinates(self, curves: Array, prime: bool) -> Array:
        """In H_beta, or with `prime` in H_beta'."""
        along = self._roots[prime](curves[self.rows])
        return (self._root_across.across(along) if self._root_across else along).reshape(self.size, -1)

    def functions(self, coordinates: Array) -> Array:
        """The way back, in H_beta."""
        grid = coordinates.reshape(self.rows.stop, self._axis.size, -1)
        for k, axis in ((1, self._axis), (0, self._across)):
            if axis:
                turned = np.moveaxis(grid, k, 0)
                grid = np.moveaxis(
                    splu(axis.root.tocsc()).solve(turned.reshape(axis.size, -1)).reshape(turned.shape), 0, k
                )
        return grid


def sizes(driver: Driver, state: State, t: float) -> Iterator[tuple[float, Array]]:
    """A driver's jump for each mark of its rule, with the mark's weight."""
    fields = [(field.scope.rows, field.at(t)) for field in driver.fields]
    scale = max(driver.intensity.number(state, t)[0], 0) if driver.intensity else 1
    for z, weight in zip(*driver.marks()) if driver.marks else ():
        curves = np.zeros(state.curves.shape)
        for rows, field in fields:
            curves[rows] = field(state, None, z)
        yield scale * weight, curves


class Lipschitz:
    """Volatility and jumps map H_beta to H_beta', summed in squares over factors and marks.

    The drift maps H_beta to itself. With fewer `directions` than unknowns the constants are lower bounds.
    """

    def __init__(self, system: System, directions: int = MOST_DIRECTIONS) -> None:
        self._system, self.norms = system, Norms(system)
        self.exact = self.norms.size <= directions
        self._count = self.norms.size if self.exact else min(directions, 256, max(2**20 // self.norms.size, 16))

    @cached_property
    def _directions(self) -> Array:
        size = self.norms.size
        if self.exact:
            return self.norms.functions(np.eye(size))
        # The first direction moves the level of every curve, which most coefficients feel most.
        drawn = np.random.default_rng(0).standard_normal((size, self._count))
        drawn[:, 0] = self.norms.coordinates(np.ones((self.norms.rows.stop, self._system.layout.axis.size, 32)), False)[
            :, 0
        ]
        return self.norms.functions(np.linalg.qr(drawn)[0])

    def __call__(self, column: Array, t: float) -> Array:
        """The constant of each of PARTS at one path's state. It is infinite where a coefficient is undefined nearby."""
        system, count = self._system, self._count
        state = State.repeat(system.layout, column, 2 * count)
        scale = max(float(np.abs(state.curves[..., 0]).max()), 1e-2)
        steps = 1e-6 * scale / np.abs(self._directions).max(axis=(0, 1))
        state.curves[self.norms.rows, :, :count] += steps * self._directions
        state.curves[self.norms.rows, :, count : 2 * count] -= steps * self._directions

        def largest(maps: Iterable[Array], prime: bool) -> float:
            gram = np.zeros((count, count))
            for curves in maps:
                curves[..., :count] -= curves[..., count : 2 * count]
                jacobian = self.norms.coordinates(curves, prime)[:, :count] / (2 * steps)
                gram += jacobian.T @ jacobian
            if not np.isfinite(gram).all():
                return math.inf
            return math.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0)) if gram.any() else 0.0

        def jumps() -> Iterator[Array]:
            for driver in system.drivers:
                if not all(field.steady for field in driver.fields):
                    yield from (math.sqrt(weight) * curves for weight, curves in sizes(driver, state, t))

        with np.errstate(all="ignore"):
            return np.array(
                [
                    largest(system.volatilities(state, t), True),
                    largest(jumps(), True),
                    largest([system.drift(state, t, steady=False).curves], False),
                ]
            )


def over_balls(
    system: System, at_start: Array, radii: tuple[float, ...] = (0.01, 0.1, 1.0, 10.0)
) -> list[dict[str, float]]:
    """The largest constants at six points on each sphere about the initial state, and inside it: lower bounds."""
    constants = Lipschitz(system, 128)
    norms, t = constants.norms, 1e-9 * system.horizon
    start = system.start().curves[norms.rows]
    drawn = np.random.default_rng(0).standard_normal((norms.size, start.shape[2]))
    rays = [ray for ray in (np.ones(start.shape), start, np.ascontiguousarray(norms.functions(drawn))) if ray.any()]
    units = [ray[..., 0].ravel() / np.linalg.norm(norms.coordinates(ray, False)[:, 0]) for ray in rays]
    found, largest = [], at_start
    for radius in radii:
        for move in (sign * radius * unit for unit in units for sign in (1, -1)):
            column = system.initial.copy()
            column[: norms.size] += move
            largest = np.maximum(largest, constants(column, t))
        found.append({"radius": radius, **dict(zip(PARTS, largest))})
    return found

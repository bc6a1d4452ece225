"""A random field, given by its correlation, as a sum of factors (Karhunen-Loeve)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hbeta.arrays import Array
from hbeta.element import gauss
from hbeta.errors import InputError

MOST_FACTORS = 64
#: Quadrature points on a curve, and along the two axes of a surface.
_POINTS, _ON_A_SURFACE = 256, (48, 24)
#: Maturities, and on a surface levels of eta, which broadcast together.
Place: TypeAlias = tuple[Array, ...]


@dataclass(frozen=True)
class Expansion:
    """`profiles` are functions of a place whose products sum to the correlation, but for 1 - `share` of the variance.

    A function's values at `points`, times `loadings`, are its coefficients in the profiles. The inner product has the
    `weights`.
    """

    profiles: list[Callable[..., Array]]
    share: float
    rough: bool
    points: Place
    weights: Array
    loadings: Array


def _quadrature(end: float, span: tuple[float, float] | None) -> tuple[Place, Array]:
    if span is None:
        points, weights = gauss(_POINTS)
        return (end * points,), weights
    (x, along), (eta, across) = map(gauss, _ON_A_SURFACE)
    grid = np.meshgrid(end * x, span[0] + (span[1] - span[0]) * eta)
    return tuple(axis.ravel() for axis in grid), np.outer(across, along).ravel()


def expand(
    correlation: Callable[..., Any],
    end: float,
    span: tuple[float, float] | None,
    variance: Callable[..., Array],
    share: float,
) -> Expansion:
    """Eigenfunctions in L2 weighted by the variance, by Nystrom's method on points that ignore the mesh.

    So every mesh to the same end gets the same factors, as a convergence study needs. The correlation takes (x, y) or,
    with a `span` of eta, (x, y, eta, eta2).
    """
    points, weights = _quadrature(end, span)

    def between(one: Place, other: Place) -> Array:
        arguments = [axis for pair in zip(one, other) for axis in pair]
        return np.broadcast_to(correlation(*arguments), np.broadcast_shapes(*map(np.shape, arguments)))

    matrix = between(tuple(axis[:, None] for axis in points), points)
    _require_correlation(matrix, points)
    density = variance(*points)
    # The floor keeps maturities whose volatility is small today, and may grow, from being left out.
    root = np.sqrt(weights * (density + 0.05 * (weights @ density) + 1e-100))
    sizes, vectors = (part[..., ::-1] for part in np.linalg.eigh(root[:, None] * matrix * root))
    if sizes[-1] < -1e-8 * sizes[0]:
        raise InputError(
            f"the correlation is not positive semidefinite on [0, {end:g}] (it has an eigenvalue of "
            f"{sizes[-1] / sizes[0]:.2g} times the largest), so no random field has it. Try exp(-((x - y)/4)**2)."
        )
    kept = np.cumsum(sizes) / sizes.sum()
    count = min(int(np.argmax(np.append(kept, 1) >= share)) + 1, MOST_FACTORS, int((sizes > 1e-13 * sizes[0]).sum()))

    loadings = [root * vectors[:, k] * np.copysign(1 / np.sqrt(sizes[k]), vectors[0, k]) for k in range(count)]
    last: list[tuple[Any, Array]] = [(None, matrix)]

    def with_points(*place: Array) -> Array:
        """Every profile is asked at the same places in turn."""
        key, (known, found) = [(np.shape(axis), np.asarray(axis).tobytes()) for axis in place], last[0]
        if key != known:
            found = between(tuple(np.asarray(axis)[..., None] for axis in place), points)
            last[0] = key, found
        return found

    def profile(loading: Array) -> Callable[..., Array]:
        return lambda *place: with_points(*place) @ loading

    # A smooth kernel leaves its diagonal like the square of the distance, a kinked one like the distance.
    lengths = (end,) if span is None else (end, span[1] - span[0])
    near, far = (
        np.abs(1 - between(points, tuple(axis + step * length for axis, length in zip(points, lengths)))).max()
        for step in (1e-6, 1e-5)
    )
    rough = bool(near > 1e-13 + far / 70)
    return Expansion(list(map(profile, loadings)), float(kept[count - 1]), rough, points, root**2, np.array(loadings))


def _require_correlation(matrix: Array, points: Place) -> None:
    same, swapped = ("x = y", "x and y") if len(points) == 1 else ("x = y and eta = eta2", "(x, eta) and (y, eta2)")
    faults = {
        "finite": ~np.isfinite(matrix),
        f"1 where {same} (put its scale in the volatility)": np.diag(np.abs(np.diag(matrix) - 1) > 1e-9),
        f"the same when {swapped} are swapped": ~np.isclose(matrix, matrix.T, rtol=0, atol=1e-9),
    }
    for rule, broken in faults.items():
        if broken.any():
            i, j = np.argwhere(broken)[0]
            values = [axis[k] for axis in points for k in (i, j)]
            place = ", ".join(f"{word} = {at:.4g}" for word, at in zip(("x", "y", "eta", "eta2"), values))
            raise InputError(f"the correlation is {matrix[i, j]:.6g} at {place}; it must be {rule}.")

"""Migration rates from a published one-year transition matrix."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, reals
from solvers.models.credit.terms import Generator

MAX_RATINGS = 30
#: A matrix that the nearest generator misses by more than this is more likely misread than real.
LARGEST_MISS = 0.03


def nearest_generator(probabilities: Any, names: Sequence[str] | None = None) -> Generator:
    """The generator whose one-year matrix is nearest in least squares.

    Rows are the ratings, and the last column is default; a row for default may be left out.
    Rows add to 1, or all to 100.
    """
    return generator_of(probabilities, names, 1.0)


def generator_of(probabilities: Any, names: Sequence[str] | None, years: float) -> Generator:
    """From the probabilities over that many years."""
    from scipy.linalg import expm, logm
    from scipy.optimize import least_squares

    given = reals(probabilities, "The transition matrix", 2).clip(-1e6, 1e6)
    count = given.shape[1] - 1
    if not 1 <= count <= MAX_RATINGS or len(given) not in (count, count + 1):
        raise InputError(
            f"The transition matrix is {len(given)} by {count + 1}. Give a row for each of up to {MAX_RATINGS} "
            "ratings, and one more column, for default. Title a column of withdrawn ratings NR, in a file."
        )
    given = given / (100 if abs(given.sum(axis=1).mean() - 100) < 5 else 1)
    if (bad := (np.abs(given.sum(axis=1) - 1) > 0.002) | (given.min(axis=1) < 0)).any():
        k = int(bad.argmax())
        raise InputError(
            f"Row {k + 1} of the transition matrix is {brief(given[k].tolist())}, which adds to {given[k].sum():.5g}. "
            "Give probabilities that add to 1."
        )
    if count > 1 and given[count - 1, count - 1] > 0.9999:
        raise InputError(
            "The last two states of the transition matrix are never left, so either could be default. In a file, "
            "title them D and NR."
        )
    if len(given) > count and given[count, count] < 0.998:
        raise InputError(
            "The last state of the transition matrix can be left, so it is not default. Add a last column for default."
        )
    target, free = np.vstack([given[:count], np.eye(count + 1)[-1]]), ~np.eye(count, count + 1, dtype=bool)

    def generator(rates: Array) -> Array:
        matrix = np.zeros(target.shape)
        matrix[:count][free] = rates
        return np.asarray(matrix - np.diag(matrix.sum(axis=1)))

    with warnings.catch_warnings(action="ignore"):
        start = np.nan_to_num(np.real(logm(target)))[:count][free].clip(1e-6, 10)
    found = least_squares(
        lambda rates: (expm(generator(rates)) - target)[:count].ravel(),
        start,
        bounds=(0, np.inf),
        gtol=1e-13,
        max_nfev=60,
    )
    matrix = generator(np.where(found.x < 1e-9, 0, found.x))
    labels = tuple(names[:count]) if names else tuple(str(k) for k in range(1, count + 1))
    misses = np.abs(expm(matrix) - target)
    if misses.max() > LARGEST_MISS:
        row, column = np.unravel_index(misses.argmax(), misses.shape)
        raise InputError(
            f"No migration rates give this matrix: the nearest miss the probability from {labels[row]} to "
            f"{[*labels, 'default'][column]} by {misses.max():.2g}. Check that the columns are in the order of the "
            "rows, with default last, or label both."
        )
    rates = matrix[:count, :count] * ~np.eye(count, dtype=bool)
    return Generator(rates / years, matrix[:count, count] / years, labels, float(misses.max()), (), years * target)

"""The constants of the inequalities behind the existence theory, for a finite-element space."""

import math
from typing import NamedTuple

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.element import gauss
from hbeta.errors import InputError
from hbeta.space import Space

MAX_NODES = 1500


class Constant(NamedTuple):
    """`discrete` is the best constant in the space if `exact`, and else a lower bound on it from a search.

    `bound` holds in all of H_beta.
    """

    discrete: float
    bound: float
    exact: bool


def constants(space: Space) -> dict[str, Constant]:
    """Four inequalities, with the bounds of Tappe's appendix.

    embedding: sup|h| <= C |h|. The bound is 1 + 1/sqrt(beta), and the sharp value sqrt(1 + 1/beta).
    integral: |I h|_beta <= C |h|_beta' for curves that vanish at the last vertex.
    product: |g h| <= C |g| |h|. The paper names no constant; the product rule gives twice the embedding's.
    exponential: |exp h| <= (1 + |h|) exp(C |h|), with the embedding's bound.

    On a surface the embedding and the product multiply along the two axes, and the integral is as for curves. The
    mixed derivative of exp h holds a product of slopes, so the exponential's bound is twice the embedding's.
    """
    if max(axis.size for axis in (space.maturity, space.eta) if axis) > MAX_NODES:
        raise InputError(f"The constants are for at most {MAX_NODES} nodes on an axis, not for {space!r}.")
    sup = 1 + 1 / math.sqrt(space.beta)
    embedding, product, exponential = _along(space.maturity, space.beta_prime)
    of_exponential = sup
    if space.eta:
        across, width = _along(space.eta, 0), 1 + math.sqrt(space.eta.end - space.eta.start)
        embedding, product, exponential = embedding * across[0], product * across[1], max(exponential, across[2])
        sup *= width
        of_exponential = 2 * sup
    integral = _integral(space, *_quadrature(space.maturity, space.beta_prime))
    return {
        "embedding": Constant(embedding, sup, True),
        "product": Constant(product, (4 if space.eta else 2) * sup, False),
        "integral": Constant(integral, 1 / math.sqrt(space.beta_prime * (space.beta_prime - space.beta)), True),
        "exponential": Constant(exponential, of_exponential, False),
    }


def _quadrature(axis: Axis, beta_prime: float) -> tuple[Array, Array]:
    """Points, and the roots of their weights in the norm."""
    at, weights = gauss(2 * axis.degree + 8 + int(beta_prime * axis.widths.max()))
    x = axis.inside(at)
    return x, np.sqrt(np.outer(axis.widths, weights).ravel() * np.exp(axis.beta * x))[:, None]


def _along(axis: Axis, beta_prime: float) -> tuple[float, float, float]:
    """The discrete constants of the embedding, the product and the exponential."""
    basis, (x, roots) = np.linalg.inv(axis.root.toarray()), _quadrature(axis, beta_prime)
    # Orthonormal functions: their first values, their values at the points, and their weighted slopes.
    first, values, slopes = basis[0], axis.values(x) @ basis, roots * (axis.slopes(x) @ basis)
    return (
        float(np.linalg.norm(np.vstack([values, basis]), axis=1).max()),
        _product(first, values, slopes, basis[-1]),
        _exponential(first, values, slopes, basis[axis.unknowns[:, -1]]),
    )


def _integral(space: Space, x: Array, roots: Array) -> float:
    from scipy.linalg import null_space

    axis = Axis("maturity", space.maturity.vertices, space.degree, space.beta_prime, tail=True)
    basis = np.linalg.inv(axis.root.toarray())
    vanishing = basis @ null_space(basis[-1:] / np.linalg.norm(basis[-1]))
    return float(np.linalg.norm(roots * (axis.values(x) @ vanishing), 2))


def _product(first: Array, values: Array, slopes: Array, start: Array) -> float:
    """Alternates between the two factors; each turn is an exact eigenvalue problem."""
    g, best = start / np.linalg.norm(start), 0.0
    for _ in range(12):
        times_g = np.vstack([(first @ g) * first, (values @ g)[:, None] * slopes + (slopes @ g)[:, None] * values])
        sizes, vectors = np.linalg.eigh(times_g.T @ times_g)
        g, best = vectors[:, -1], max(best, math.sqrt(sizes[-1]))
    return best


def _exponential(first: Array, values: Array, slopes: Array, peaks: Array) -> float:
    """Along the functions that are highest at a vertex for their norm."""
    rays, best = (peaks / np.linalg.norm(peaks, axis=1, keepdims=True)).T, 0.0
    for size in np.geomspace(0.1, 100, 13) / np.abs(values @ rays).max():
        h = size * rays
        norms = np.sqrt(np.exp(2 * first @ h) + ((np.exp(values @ h) * (slopes @ h)) ** 2).sum(axis=0))
        best = max(best, float(np.log(norms.max() / (1 + size)) / size))
    return best

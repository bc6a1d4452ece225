"""The shift and its generator, along one axis."""

from scipy import sparse

from hbeta.arrays import Sparse
from hbeta.axis import Axis


def shift(axis: Axis, dt: float) -> Sparse:
    """The projection of the exact shift. Splitting cells at the shifted vertices makes the moments exact."""
    if dt == 0:
        return sparse.eye_array(axis.size, format="csr")
    points, projector = axis.projector(axis.degree, breaks=axis.vertices - dt)
    return projector @ axis.values(points + dt)


def generator(axis: Axis) -> Sparse:
    """The derivative of `shift` at dt = 0: upwind discontinuous Galerkin for the slope."""
    points, projector = axis.projector(axis.degree)
    return projector @ axis.slopes(points)

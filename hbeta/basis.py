"""The finite elements of H_beta on a mesh, and the operators on their coefficients."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from hbeta import operators
from hbeta.arrays import Array, Sparse
from hbeta.axis import Axis
from hbeta.element import MAX_DEGREE
from hbeta.errors import InputError, real, whole
from hbeta.mesh import vertices_of

if TYPE_CHECKING:
    from hbeta.integration import Integration

MAX_UNKNOWNS = 4_000_000


class Basis:
    """One axis for curves, and the tensor product of two for surfaces."""

    def __init__(
        self, maturity: Any, degree: int, beta: float, eta: Any, beta_prime: float | None, eta_degree: int | None
    ) -> None:
        self.degree = whole(degree, "degree", 1, MAX_DEGREE)
        self.beta = real(beta, "beta", above=0)
        self.beta_prime = 1.5 * self.beta if beta_prime is None else real(beta_prime, "beta_prime", above=self.beta)
        vertices = vertices_of(maturity, "maturity")
        if vertices[0] != 0:
            raise InputError(f"maturity starts at {vertices[0]:g}; add the vertex 0, where the short rate is read.")
        if self.beta_prime * vertices[-1] > 600:
            raise InputError(
                f"The weight exp(beta x) overflows with beta = {self.beta:g} and maturities to {vertices[-1]:g}. "
                "Maturities are in years; lower beta or shorten the mesh."
            )
        self.maturity = Axis("maturity", vertices, self.degree, self.beta, tail=True)
        across = self.degree if eta_degree is None else whole(eta_degree, "eta_degree", 1, MAX_DEGREE)
        self.eta = None if eta is None else Axis("eta", vertices_of(eta, "eta"), across, 0.0, tail=False)
        self.size = self.maturity.size * (self.eta.size if self.eta else 1)
        if self.size > MAX_UNKNOWNS:
            raise InputError(f"The space has {self.size:,} unknowns, over the limit {MAX_UNKNOWNS:,}. Use fewer cells.")

    @property
    def nodes(self) -> Array:
        """Where the coefficients are values: the maturities or, on a surface, a row of those and a row of eta."""
        if self.eta is None:
            return self.maturity.nodes.copy()
        return np.reshape(np.meshgrid(self.maturity.nodes, self.eta.nodes), (2, -1))

    def _signature(self) -> list[Any]:
        return [(axis.vertices.tobytes(), axis.degree, axis.beta) for axis in (self.maturity, self.eta) if axis]

    def gram(self) -> Sparse:
        """G, with a'Gb the inner product of the functions whose coefficients are a and b."""
        if self.eta is None:
            return self.maturity.gram.copy()
        return sparse.kron(self.eta.gram, self.maturity.gram, format="csr")

    def generator(self) -> Sparse:
        """The derivative in maturity, as the generator of `shift`."""
        return self._on_every_curve(operators.generator(self.maturity))

    def shift(self, dt: float) -> Sparse:
        """h -> the projection of h(. + dt). Stable for any dt."""
        return self._on_every_curve(operators.shift(self.maturity, real(dt, "dt", least=0)))

    def integration(self) -> "Integration":
        """h -> its integral from maturity 0, at the nodes: a SciPy LinearOperator with two sparse `factors`."""
        from hbeta.integration import Integration

        return Integration(self.maturity, self.size // self.maturity.size)

    def _on_every_curve(self, matrix: Sparse) -> Sparse:
        return matrix if self.eta is None else sparse.kron(sparse.eye_array(self.eta.size), matrix, format="csr")

    def __repr__(self) -> str:
        axes = [f"{a.name} [{a.start:g}, {a.end:g}] in {a.cells} cells" for a in (self.maturity, self.eta) if a]
        return f"Space({', '.join(axes)}, degree {self.degree}, beta {self.beta:g})"

"""H_beta for curves and for (maturity, eta) surfaces."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from hbeta import operators
from hbeta.arrays import Array, Sparse
from hbeta.axis import Axis
from hbeta.element import MAX_DEGREE
from hbeta.errors import InputError, brief, choice, real, reals, whole
from hbeta.function import Function
from hbeta.mesh import tensor_axes, vertices_of

MAX_UNKNOWNS = 4_000_000


class Space:
    """Continuous piecewise polynomials in H_beta, constant past the last maturity.

    Curves have |h|^2 = h(0)^2 + int h'(x)^2 exp(beta x) dx. Surfaces have the tensor product of that norm with
    g(eta_0)^2 + int g'^2, which holds the mixed derivative. An axis is a list of vertices or a scikit-fem line mesh.
    `beta_prime` weights the smaller space in which volatilities must lie. `initial` says how a run carries today's
    curve: "exact", as it was given, or "projected", by plain transport of its projection.
    """

    #: The axes that nobody chose, which a run may therefore refine.
    _free: frozenset[str] = frozenset()

    def __init__(self, maturity: Any, degree: int = 3, beta: float = 0.1, eta: Any = None, *,
                 beta_prime: float | None = None, eta_degree: int | None = None,
                 initial: str = "exact") -> None:  # fmt: skip
        self.initial = choice(initial, "initial", ("exact", "projected"))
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

    @classmethod
    def from_mesh(cls, mesh: Any, degree: int = 3, beta: float = 0.1) -> Space:
        """From a scikit-fem mesh: of lines for curves, or of rectangles in (maturity, eta) for surfaces."""
        if not hasattr(mesh, "p") or mesh.p.shape[0] == 1:
            return cls(mesh, degree, beta)
        if mesh.p.shape[0] != 2:
            raise InputError(f"The mesh is a {type(mesh).__name__}; give a mesh of lines or of rectangles.")
        maturity, eta = tensor_axes(mesh.p.T, mesh.t.T, "The mesh")
        return cls(maturity, degree, beta, eta)

    def replace(self, **changes: Any) -> Space:
        """A space like this one, but for the arguments given."""
        kept: dict[str, Any] = {"maturity": self.maturity.vertices, "degree": self.degree, "beta": self.beta}
        kept["initial"] = self.initial
        if "beta" not in changes:
            kept["beta_prime"] = self.beta_prime
        if self.eta:
            kept |= {"eta": self.eta.vertices, "eta_degree": self.eta.degree}
        return Space(**kept | changes)._freeing(self._free - set(changes))

    def _freeing(self, axes: Iterable[str]) -> Space:
        self._free = frozenset(axes)
        return self

    def function(self, coefficients: Any) -> Function:
        """The function with these values at the nodes."""
        values = reals(coefficients, "coefficients")
        if len(values) != self.size:
            raise InputError(f"There are {len(values)} coefficients; this space needs {self.size}.")
        return Function(self, values)

    def project(self, f: Callable[..., Any]) -> Function:
        """The projection of a vectorised f(x) or f(x, eta).

        It keeps the values at the vertices and, from degree 2, each cell's integral, hence the bond prices there.
        """
        if not callable(f):
            raise InputError(f"project takes a function such as lambda x: 0.03 + 0*x, not {brief(f)}.")
        known = f.space if isinstance(f, Function) else None
        x, along = self.maturity.projector(self.degree + 9, known.maturity.vertices if known else None)
        if self.eta is None:
            return Function(self, along @ _sample(f, x), f)
        eta, across = self.eta.projector(self.eta.degree + 5, known.eta.vertices if known and known.eta else None)
        return Function(self, (across @ _sample(f, *np.meshgrid(x, eta)) @ along.T).ravel(), f)

    def own(self, u: Function) -> Function:
        """u itself, once it is known to belong to this space."""
        if not isinstance(u, Function) or u.space._signature() != self._signature():
            raise InputError(f"{brief(u, 200)} is not a function of {self!r}. Bring it in with space.project(u).")
        return u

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

    def multiplication(self, u: Function | Callable[..., Any]) -> Sparse:
        """h -> the projection of u h. A plain function u is projected first."""
        u = self.own(u) if isinstance(u, Function) else self.project(u)
        x, projector = self.maturity.projector(3 * self.degree // 2)
        values = self.maturity.values(x)
        if self.eta:
            eta, across = self.eta.projector(3 * self.eta.degree // 2)
            projector, values = sparse.kron(across, projector), sparse.kron(self.eta.values(eta), values)
        return sparse.csr_array(projector @ sparse.diags_array(values @ u.coefficients) @ values)

    def integration(self) -> operators.Integration:
        """h -> its integral from maturity 0, at the nodes. Supports `@`; `.factors` are its two sparse parts."""
        return operators.Integration(self.maturity, self.size // self.maturity.size)

    def _on_every_curve(self, matrix: Sparse) -> Sparse:
        return matrix if self.eta is None else sparse.kron(sparse.eye_array(self.eta.size), matrix, format="csr")

    def __repr__(self) -> str:
        axes = [f"{a.name} [{a.start:g}, {a.end:g}] in {a.cells} cells" for a in (self.maturity, self.eta) if a]
        return f"Space({', '.join(axes)}, degree {self.degree}, beta {self.beta:g})"


def _sample(f: Callable[..., Any], *points: Array) -> Array:
    call = "f(x)" if len(points) == 1 else "f(x, eta)"
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(f(*map(np.copy, points)), dtype=float), points[0].shape)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"The function must take arrays as {call} and give a number for each: {error}") from error
    if not np.isfinite(values).all():
        at = tuple(np.argwhere(~np.isfinite(values))[0])
        where = ", ".join(f"{name} = {axis[at]:g}" for name, axis in zip(("x", "eta"), points))
        raise InputError(f"The function is {values[at]} at {where}; it must be finite on the whole mesh.")
    return values

"""H_beta for curves and for (maturity, eta) surfaces, and the functions in it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hbeta.arrays import Array, Sparse
from hbeta.basis import Basis
from hbeta.errors import InputError, brief, choice, reals
from hbeta.mesh import tensor_axes
from hbeta.piecewise import Piecewise


class Space(Basis):
    """Continuous piecewise polynomials in H_beta, constant past the last maturity.

    Curves have |h|^2 = h(0)^2 + int h'(x)^2 exp(beta x) dx. Surfaces have the tensor product of that norm with
    g(eta_0)^2 + int g'^2, which holds the mixed derivative. An axis is a list of vertices or a scikit-fem line mesh.
    `beta_prime` weights the smaller space in which volatilities must lie. `initial` says how a run carries today's
    curve: "exact", as it was given, or "projected", by plain transport of its projection.
    """

    #: The axes that nobody chose, which a run may therefore refine.
    _free: frozenset[str] = frozenset()

    def __init__(
        self,
        maturity: Any,
        degree: int = 3,
        beta: float = 0.1,
        eta: Any = None,
        *,
        beta_prime: float | None = None,
        eta_degree: int | None = None,
        initial: str = "exact",
    ) -> None:
        self.initial = choice(initial, "initial", ("exact", "projected"))
        super().__init__(maturity, degree, beta, eta, beta_prime, eta_degree)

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

    def multiplication(self, u: Function | Callable[..., Any]) -> Sparse:
        """h -> the projection of u h. A plain function u is projected first."""
        u = self.own(u) if isinstance(u, Function) else self.project(u)
        x, projector = self.maturity.projector(3 * self.degree // 2)
        values = self.maturity.values(x)
        if self.eta:
            eta, across = self.eta.projector(3 * self.eta.degree // 2)
            projector, values = sparse.kron(across, projector), sparse.kron(self.eta.values(eta), values)
        return sparse.csr_array(projector @ sparse.diags_array(values @ u.coefficients) @ values)


@dataclass(frozen=True, eq=False)
class Combination:
    """The source of a sum of functions: `terms` are weights, each with a function."""

    terms: tuple[tuple[float, Function], ...]

    def __call__(self, *points: Array) -> Any:
        return sum(weight * np.asarray(term._given(*points)) for weight, term in self.terms)


class Function(Piecewise):
    """Made by `Space.project` and `Space.function`. `coefficients` are the values at the nodes, maturity fastest."""

    space: Space

    def __init__(self, space: Space, coefficients: Array, source: Callable[..., Any] | None = None) -> None:
        super().__init__(space, coefficients)
        self._source = source

    @property
    def _given(self) -> Callable[..., Any]:
        """What the user gave, of which the coefficients may be only a projection."""
        return self if self._source is None else self._source

    def _true_to_source(self) -> bool:
        """False if the source works on this mesh alone, or has changed, as a lambda that reads a loop's variable."""
        if self._source is None or isinstance(self._source, Function):
            return True
        if isinstance(self._source, Combination):
            return all(term._true_to_source() for _, term in self._source.terms)
        axes = [axis for axis in (self.space.maturity, self.space.eta) if axis]
        few = [axis.start + (axis.end - axis.start) / n * np.arange(1, n) for axis, n in zip(axes, (12, 4))]
        elsewhere = np.meshgrid(*few) if len(few) > 1 else few
        try:
            with np.errstate(all="ignore"):
                np.broadcast_to(self._source(*elsewhere), elsewhere[0].shape)
            gaps = np.abs(self.space.project(self._source).coefficients - self.coefficients)
            return bool((gaps <= 1e-12 + 1e-9 * np.abs(self.coefficients)).all())
        except Exception:
            return False

    def inner(self, other: Function) -> float:
        """The H_beta inner product."""
        return float(np.vdot(self._whitened(), self.space.own(other)._whitened()))

    def on(self, space: Space) -> Function:
        """The same curve in another space. One made by `project` is projected afresh from its source."""
        if space is self.space:
            return self
        other, projected = copy.copy(self), space.project(self._given)
        other.space, other.coefficients, other._source = space, projected.coefficients, projected._source
        return other

    def _combined(self, *terms: tuple[float, Function]) -> Function:
        plain = self.space.function(sum(weight * self.space.own(term).coefficients for weight, term in terms))
        if all(term._source is None for _, term in terms):
            return plain
        weights: dict[Function, float] = {}
        for weight, term in terms:
            for share, leaf in term._source.terms if isinstance(term._source, Combination) else [(1.0, term)]:
                weights[leaf] = weights.get(leaf, 0.0) + weight * share
        # Parts that lie in the space join into one, so that a loop of sums does not pile them up.
        own = [leaf for leaf in weights if leaf._source is None and leaf.space is self.space]
        if len(own) > 1:
            weights[self._combined(*((weights.pop(leaf), leaf) for leaf in own))] = 1.0
        source = Combination(tuple((weight, leaf) for leaf, weight in weights.items()))
        return Function(self.space, plain.coefficients, source)

    def __add__(self, other: Function) -> Function:
        return self._combined((1.0, self), (1.0, other))

    def __sub__(self, other: Function) -> Function:
        return self._combined((1.0, self), (-1.0, other))

    def _projected(self, f: Callable[..., Any]) -> Function:
        return self.space.function(self.space.project(f).coefficients)

    def __mul__(self, other: Function | float) -> Function:
        """A product of two functions is projected into the space."""
        if not isinstance(other, Function):
            return self._combined((float(other), self))
        return self.space.function(self.space.multiplication(self) @ self.space.own(other).coefficients)

    __rmul__ = __mul__

    def _as_divisor(self) -> Function:
        low, high = self.minimum(), -(-self).minimum()
        if low <= 0 <= high:
            raise InputError(f"The divisor runs from {low:.3g} to {high:.3g}, so it reaches zero. Keep it to one side.")
        return self

    def __truediv__(self, other: Function | float) -> Function:
        if not isinstance(other, Function):
            return self * (1 / float(other))
        divisor = self.space.own(other)._as_divisor()
        return self._projected(lambda *points: self(*points) / divisor(*points))

    def __rtruediv__(self, number: float) -> Function:
        divisor = self._as_divisor()
        return self._projected(lambda *points: float(number) / divisor(*points))

    def __neg__(self) -> Function:
        return self * -1

    def __repr__(self) -> str:
        return f"<Function of norm {self.norm():.6g} in {self.space!r}>"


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

"""The space as a library: SciPy operators, products, constants on surfaces, and models and paths as functions."""

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, svds
from support import curve, degrees, forward, meshes

from hbeta import InputError, Space, constants
from solvers import CreditModel, Diffusion, Jumps, News, RatesModel, Rating, Result, SpdeModel, forward_curve, solve

SURFACE = Space([0, 1, 3, 8], 3, eta=[0, 0.4, 2], eta_degree=2)


@given(meshes, degrees)
def test_the_integral_is_a_scipy_operator(mesh, degree):
    space = Space(mesh, degree, eta=[0, 1] if degree % 2 else None)
    integral, gram = space.integration(), space.gram()
    dense, ones = integral.toarray(), np.ones(space.size)
    assert isinstance(integral, LinearOperator)
    assert integral @ ones == pytest.approx(np.atleast_2d(space.nodes)[0])
    assert integral.T @ ones == pytest.approx(dense.T @ ones)
    assert np.allclose(gram @ integral, gram @ dense) and np.allclose(dense @ integral, dense @ dense)
    assert np.allclose((integral @ integral) @ ones, dense @ dense @ ones)
    assert np.allclose(integral @ sparse.eye_array(space.size), dense)


def test_its_largest_singular_value():
    integral = curve().space.integration()
    assert svds(integral, 1)[1][0] == pytest.approx(np.linalg.norm(integral.toarray(), 2))


def test_products_and_quotients():
    u, v = SURFACE.project(lambda x, eta: 1 + x * eta), SURFACE.project(lambda x, eta: 2 + x**2)
    x, eta = SURFACE.nodes
    assert (u * v).coefficients == pytest.approx((1 + x * eta) * (2 + x**2))
    assert (u * v / v).coefficients == pytest.approx(u.coefficients)
    assert ((1 / v)(1.0, 0.4), (v / 2)(1.0, 0.4)) == pytest.approx((1 / 3, 1.5))
    with pytest.raises(InputError, match="reaches zero"):
        u / (v - 3 * u)


def test_constants_on_a_surface_bound_its_functions():
    found, root = constants(SURFACE), np.linalg.cholesky(np.linalg.inv(SURFACE.gram().toarray()))
    assert found["embedding"].discrete == pytest.approx(np.linalg.norm(root, axis=1).max(), rel=1e-3)
    assert all(own.discrete <= own.bound for own in found.values())
    rng = np.random.default_rng(0)
    for _ in range(5):
        g, h = (SURFACE.function(root @ rng.standard_normal(SURFACE.size)) for _ in range(2))
        assert (g * h).norm() <= found["product"].bound * g.norm() * h.norm()


def test_the_derived_drift_and_the_factors_at_a_state():
    u, x = curve().space.project(lambda x: 0.05 + 0 * x), np.array([0.0, 1, 5, 10])
    jumps = Jumps("atoms", "0.01*z", intensity=2, values=[1], weights=[1])
    model = RatesModel(curve(), [Diffusion("0.2*t*exp(-0.1*x)*h", price_of_risk="rate(1)"), Diffusion(0.01)], [jumps])
    sigma = 0.02 * np.exp(-0.1 * x)
    exact = sigma * (0.05 + (0.02 - sigma) / 0.1) + 1e-4 * x - 0.02 * np.exp(-0.01 * x)
    assert model.drift(u, t=2)(x) == pytest.approx(exact, abs=1e-8)
    assert [factor(5.0) for factor in model.volatility(u, 2)] == pytest.approx([sigma[2], 0.01])
    assert SpdeModel(curve(), drift="-2*h").drift(u)(3.0) == pytest.approx(-0.1)


def test_a_credit_models_drift_is_a_list_that_holds_the_news():
    model = CreditModel(
        curve(), ratings=[Rating("x", spread="0.3")], news=News(2, {"law": "exponential", "mean": 1}, 0.1)
    )
    riskfree, risky = model.drift(model.curve)
    assert (riskfree(1.0), risky(1.0)) == pytest.approx((0, 2 * np.expm1(-0.1) / np.e), abs=1e-6)


def test_a_kept_path_as_functions(tmp_path):
    result = solve(
        RatesModel(curve(), [Diffusion("0.01*exp(-0.1*x)")]), 1, paths=64, maturities=[2], out=tmp_path / "r.nc"
    )
    path = Result.load(tmp_path / "r.nc").functions(3)
    assert path[0.0](2.0) == pytest.approx(forward(2))
    assert [u(2.0) for u in path.values()] == pytest.approx(result.dataset.forward[3, :, 0].values, abs=1e-7)
    with pytest.raises(InputError, match="from 0 to 7"):
        result.functions(8)
    surface = solve(SpdeModel(forward_curve("x*eta", SURFACE)), 1).functions()[1.0]
    assert surface(1.0, 0.5) == pytest.approx(1)

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, sparse
from support import degrees, forward, meshes

from hbeta import InputError, Space, graded

UNEVEN = np.array([0, 0.7, 1.1, 2.9, 4, 7.5, 12])


def halved(vertices, times):
    return np.interp(np.arange((len(vertices) - 1) * 2**times + 1) / 2**times, np.arange(len(vertices)), vertices)


def test_norm_of_a_curve():
    u = Space(graded(80, 40, 2), 6, 0.15).project(lambda x: 0.04 - 0.02 * np.exp(-0.4 * x))
    assert u.norm() == pytest.approx(np.sqrt(0.02**2 + 0.008**2 / 0.65), rel=1e-11)
    assert u.coefficients @ u.space.gram() @ u.coefficients == pytest.approx(u.norm() ** 2, rel=1e-7)


def test_norm_of_a_surface_holds_the_mixed_derivative():
    space = Space(graded(60, 30, 2), 5, 0.2, eta=[0.5, 0.8, 1.7, 2])
    u = space.project(lambda x, eta: 0.3 + np.exp(-0.6 * x) * eta**2)
    along, across = 0.36 / 1.0, 4 * (2**3 - 0.5**3) / 3
    exact = 0.55**2 + along * 0.5**4 + across + along * across
    assert u.norm() ** 2 == pytest.approx(exact, rel=1e-9)
    assert u.coefficients @ space.gram() @ u.coefficients == pytest.approx(exact, rel=1e-6)
    assert u(1.3, [0.6, 1.9]) == pytest.approx(0.3 + np.exp(-0.78) * np.array([0.36, 3.61]))


@pytest.mark.parametrize("degree", range(1, 7))
def test_projection_has_order_p(degree):
    errors = []
    for times in (1, 2, 3):
        u = Space(halved(UNEVEN, times), degree, 0.3).project(lambda x: np.sin(0.9 * x))
        at, weights = np.polynomial.legendre.leggauss(12)
        x, w = u.space.maturity.inside((at + 1) / 2), np.outer(u.space.maturity.widths, weights / 2).ravel()
        errors.append(np.sqrt(w @ ((u.slope(x) - 0.9 * np.cos(0.9 * x)) ** 2 * np.exp(0.3 * x))))
    assert -np.polyfit(range(3), np.log2(errors), 1)[0] == pytest.approx(degree, abs=0.2)
    assert errors[-1] < 2 * 0.15 ** (degree - 1)


def test_projection_keeps_bond_prices_at_vertices():
    u = Space(UNEVEN, 2).project(forward)
    assert u.integral(UNEVEN) == pytest.approx([integrate.quad(forward, 0, x)[0] for x in UNEVEN], abs=1e-14)
    assert u.integral(15) == pytest.approx(u.integral(12) + 3 * forward(12))


@given(meshes, degrees, st.floats(0.05, 0.6), st.floats(0.01, 3))
def test_powers_of_the_shift_keep_the_semigroups_bound(mesh, degree, beta, dt):
    space = Space(mesh, degree, beta)
    root, shift = space.maturity.root.toarray(), space.shift(dt).toarray()
    for power in (1, 3, 20, 200):
        bound = linalg.norm(root @ np.linalg.matrix_power(shift, power) @ linalg.inv(root), 2)
        assert 1 - 1e-6 <= bound <= np.sqrt(1 + 1 / beta) * (1 + 1e-6)


def test_the_embedding_constant_is_sharp():
    space = Space(graded(70, 50), 4, 0.3)
    largest = np.sqrt(np.diag(linalg.inv(space.gram().toarray())).max())
    assert largest == pytest.approx(np.sqrt(1 + 1 / 0.3), rel=1e-4)
    extremal = space.project(lambda x: 1 + (1 - np.exp(-0.3 * x)) / 0.3)
    assert extremal(70) / extremal.norm() == pytest.approx(np.sqrt(1 + 1 / 0.3), rel=1e-8)


@given(meshes, degrees)
def test_the_generator_is_the_slope_of_the_shift(mesh, degree):
    space = Space(mesh, degree)
    quotient = (space.shift(1e-8) - sparse.eye_array(space.size)) / 1e-8
    assert abs(quotient - space.generator()).max() < 1e-3 * abs(space.generator()).max()


@given(meshes, degrees, st.floats(0, 5))
def test_the_shift_projects_the_exact_shift(mesh, degree, dt):
    space = Space(mesh, degree)
    u = space.function(np.random.default_rng(1).normal(size=space.size))
    moved = space.function(space.shift(dt) @ u.coefficients)
    assert moved(mesh) == pytest.approx(u(mesh + dt), abs=1e-10)
    if degree > 1:
        assert moved.integral(mesh) == pytest.approx(u.integral(mesh + dt) - u.integral(dt), abs=1e-10)


@pytest.mark.parametrize("eta", [None, [0, 0.3, 1.2]])
def test_multiplication_and_integration(eta):
    space = Space(UNEVEN, 3, eta=eta)
    u, v = (space.function(c) for c in np.random.default_rng(2).normal(size=(2, space.size)))
    product = space.project(lambda *at: u(*at) * v(*at))
    assert space.multiplication(u) @ v.coefficients == pytest.approx(product.coefficients, abs=1e-12)
    square = space.project(lambda x, eta=1: eta * x**2)
    cube = space.project(lambda x, eta=1: eta * x**3 / 3)
    assert space.integration() @ square.coefficients == pytest.approx(cube.coefficients, abs=1e-10)
    pieces, difference = space.integration().factors
    assert difference @ cube.coefficients == pytest.approx(pieces @ square.coefficients, abs=1e-10)


def test_operators_have_entries_linear_in_the_mesh():
    space = Space(graded(30, 20_000, 1.5), 3)
    matrices = [space.gram(), space.generator(), space.shift(0.37), space.multiplication(forward)]
    for matrix in [*matrices, *space.integration().factors]:
        assert isinstance(matrix, sparse.sparray)
        assert matrix.nnz < 10 * space.size


@given(meshes, degrees, st.integers(0, 99))
def test_minimum_between_nodes(mesh, degree, seed):
    space = Space(mesh, degree)
    u = space.function(np.random.default_rng(seed).normal(size=space.size))
    sampled = u(np.append(space.maturity.inside(np.linspace(0, 1, 4000)), mesh)).min()
    assert sampled - 1e-4 <= u.minimum() <= sampled + 1e-12
    assert u(u.argmin()) == pytest.approx(u.minimum(), abs=1e-11)


def test_minimum_of_a_surface():
    u = Space([0, 1, 3], 2, eta=[0, 1]).project(lambda x, eta: (x - 1.7) ** 2 + (eta - 0.3) ** 2 - 0.01)
    assert u.coefficients.min() > 0
    assert u.minimum() == pytest.approx(-0.01, abs=1e-12)
    assert u.argmin() == pytest.approx((1.7, 0.3), abs=1e-6)
    assert u.plot().get_ylabel() == "eta"


def test_skfem_meshes_in_any_order():
    refined = skfem.MeshLine(np.array([0.0, 1, 4])).refined(1)
    assert Space(refined).maturity.vertices.tolist() == [0, 0.5, 1, 2.5, 4]
    surface = Space.from_mesh(skfem.MeshQuad.init_tensor(np.array([0.0, 2, 5]), np.array([0, 0.3, 1])).refined(1))
    assert surface.eta.vertices == pytest.approx([0, 0.15, 0.3, 0.65, 1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Space([0, 2, 1]), "not sorted: vertex 1 follows 2"),
        (lambda: Space([0, 1, 1, 2]), "repeats the vertex 1"),
        (lambda: Space([0, np.nan]), "nan at position 2"),
        (lambda: Space([1, 2]), "add the vertex 0"),
        (lambda: Space([0, 1], degree=7), "from 1 to 6"),
        (lambda: Space([0, 1], beta=0), "above 0"),
        (lambda: Space([0, 10950]), "overflows"),
        (lambda: Space(skfem.MeshLine(np.array([0.0, 2, 1]))), "folded"),
        (lambda: Space.from_mesh(skfem.MeshTri()), "triangles"),
        (lambda: Space([0, 1]).project(lambda x: 1 / x), "inf at x = 0"),
        (lambda: Space([0, 1]).project(forward)(-1), "off the mesh"),
        (lambda: Space([0, 1]).function([1, 2]), "needs 4"),
        (lambda: Space([0, 1]).project(forward) + Space([0, 2]).project(forward), "not a function of"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()

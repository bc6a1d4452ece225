"""The range of meshes in which the shift keeps the semigroup's bound, and the warning outside it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg
from support import degrees, forward

from hbeta import Space
from solvers import Diffusion, RatesModel, solve
from solvers.engine.stability import STABLE_WIDTHS, stability_warnings
from solvers.market.default_mesh import default_space

WIDE = [0, 1, 5, 15, 30]
#: Each cell's width as a share of the limit. The limit itself is drawn often, since breaches begin there.
shares = st.lists(st.one_of(st.just(1.0), st.floats(0.01, 1)), min_size=1, max_size=6)


def largest_norm(space, dt):
    """Of the shift's powers 1, 2, 3, 4, 5, 8, 9, ..., until all of a curve has passed, over the semigroup's bound."""
    root = space.maturity.root.toarray()
    shift = root @ space.shift(dt).toarray() @ linalg.inv(root)
    power = shift
    largest = 0.0
    for _ in range(int(np.log2(4 * space.maturity.end / dt)) + 2):
        largest = max(largest, linalg.norm(power, 2), linalg.norm(power @ shift, 2))
        power = power @ power
    return largest / np.sqrt(1 + 1 / space.beta)


def keeps_the_bound(shares, degree, log_beta, log_step):
    beta = 10**log_beta
    widths = np.array(shares) * STABLE_WIDTHS[degree] / beta
    space = Space(np.cumsum([0, *widths]), degree, beta)
    assert not stability_warnings(space.maturity)
    assert largest_norm(space, widths.max() * 10**log_step) <= 1 + 1e-6


IN_RANGE = (shares, degrees, st.floats(-1.3, 2.3), st.floats(-3.5, 0.3))


@given(*IN_RANGE)
def test_powers_of_the_shift_keep_the_bound_within_the_range(shares, degree, log_beta, log_step):
    keeps_the_bound(shares, degree, log_beta, log_step)


@pytest.mark.slow
@settings(max_examples=3000)
@given(*IN_RANGE)
def test_the_same_on_many_more_meshes(shares, degree, log_beta, log_step):
    keeps_the_bound(shares, degree, log_beta, log_step)


@pytest.mark.parametrize("degree", range(2, 7))
def test_the_bound_breaks_at_twice_the_limit(degree):
    width = 2 * STABLE_WIDTHS[degree] / 50
    assert largest_norm(Space(width * np.array([0, 1, 2, 2.1]), degree, 50), width / 500) > 1.001


def test_a_run_warns_outside_the_range_and_its_remedies_work():
    assert max(largest_norm(Space(WIDE, 3, 1), dt) for dt in (0.01, 0.1, 1)) > 2

    def run(mesh, beta):
        model = RatesModel(Space(mesh, 3, beta).project(forward), [Diffusion("0.01*exp(-0.8*x)")])
        return solve(model, 1, 4, 64, maturities=[1], track=0)

    wide, lower = run(WIDE, 1), run(WIDE, 0.26)
    assert "within 4 years, or lower beta to 0.26." in wide.warnings[0]
    assert not lower.warnings
    assert not run(np.arange(0, 33, 4), 1).warnings
    assert np.array_equal(wide.dataset.forward, lower.dataset.forward)


@pytest.mark.parametrize("reach", [1, 30, 150, 900])
def test_default_meshes_are_within_the_range_at_any_degree(reach):
    assert not stability_warnings(default_space(reach).replace(degree=6).maturity)

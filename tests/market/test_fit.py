import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg
from support import discount, forward, published

from hbeta import Space
from solvers import InputError, Quotes, fit_curve, read_quotes
from solvers.market.fit import Fitter
from solvers.market.history import read_history
from solvers.market.sparse_fit import SparseFitter

TENORS = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])


def par_yields(bond, maturities, period=0.5):
    def one(end):
        if end <= period:
            return (1 / bond(end) - 1) / end
        return (1 - bond(end)) / (period * bond(np.arange(period, end + 1e-9, period)).sum())

    return np.array([one(end) for end in maturities])


@given(st.floats(-0.02, 0.15), st.integers(0, 99))
def test_par_quotes_are_repriced(level, seed):
    quotes = level + np.random.default_rng(seed).normal(0, 0.001, len(TENORS)).cumsum()
    curve = fit_curve(Quotes(TENORS, quotes, "par"))
    assert par_yields(lambda x: np.exp(-curve.integral(x)), TENORS) == pytest.approx(quotes, abs=1e-10)


def test_no_smoother_curve_reprices_the_quotes():
    curve = fit_curve(Quotes(TENORS, -np.log(discount(TENORS)) / TENORS, "zero"))
    axis = curve.space.maturity
    unseen = linalg.null_space(axis.integrals(TENORS))
    at, weights = np.polynomial.legendre.leggauss(4)
    slopes, weights = axis.slopes(axis.inside((at + 1) / 2)), np.outer(axis.widths, weights / 2).ravel()
    assert (weights * (slopes @ curve.coefficients)) @ (slopes @ unseen) == pytest.approx(0, abs=1e-10)


X = np.arange(1.0, 21)
ZERO = -np.log(discount(X)) / X


@pytest.mark.parametrize(
    ("values", "quote", "compounding"),
    [
        (ZERO, "zero", None),
        (np.expm1(ZERO), "zero", "annual"),
        (4 * np.expm1(ZERO / 4), "zero", 4),
        (np.expm1(ZERO * X) / X, "zero", "simple"),
        (discount(X), "discount", None),
        (forward(X), "forward", None),
        (par_yields(discount, X, 1), "par", "annual"),
        (2 * np.expm1(forward(X) / 2), "forward", "semiannual"),
    ],
)
def test_every_kind_of_quote_gives_the_same_curve(values, quote, compounding):
    assert fit_curve(Quotes(X, values, quote, compounding))(X[4:15]) == pytest.approx(forward(X[4:15]), abs=1e-5)


def test_a_coarse_mesh_is_refused_with_its_residuals_unless_smoothed():
    quotes = Quotes(["1M", "2M", "3M", "6M", "1Y", "5Y"], [4.2, 4.3, 4.0, 3.8, 3.7, 3.9], "par", units="percent")
    with pytest.raises(InputError, match=r"too coarse.* bp at 0.167y"):
        fit_curve(quotes, Space([0, 10], 2))
    smooth = fit_curve(quotes, smoothing=5)
    assert np.sqrt(np.mean(smooth.residuals**2)) == pytest.approx(5e-4, rel=0.01)
    assert smooth.norm() < fit_curve(quotes).norm()


def test_percent_typed_as_decimals_is_refused():
    with pytest.raises(InputError, match="set units"):
        Quotes([1, 2], [3.6, 3.7], "par")


def test_a_quantlib_curve():
    flat = ql.FlatForward(ql.Date(2, 1, 2025), 0.03, ql.Actual365Fixed())
    assert fit_curve(Quotes.from_quantlib(flat, ["6M", 5, 10]))([0, 7]) == pytest.approx(0.03)


@pytest.mark.slow
def test_every_day_of_the_treasurys_history_fits_without_wild_forwards():
    history = read_history(published("ust_par_1990_2023_two_digit_years.csv"))
    days = np.flatnonzero(np.isfinite(history.values).any(axis=1))
    assert (len(days), history.days[0].year, history.days[-1].year) == (8506, 1990, 2023)
    for day in days:
        curve = fit_curve(quotes := history.row(day))
        assert max(quotes.values.min() - 0.04, -0.01) < curve.coefficients.min()
        assert curve.coefficients.max() < quotes.values.max() + 0.04


@pytest.mark.parametrize("quote", ["zero", "par"])
def test_the_feds_zero_and_par_columns_give_its_own_forward_rates(quote):
    file = published("fed_gsw_feds200628_tail_2024.csv")
    curve, own = fit_curve(read_quotes(file, quote=quote)), read_quotes(file, quote="forward")
    assert curve(own.maturities[2:25]) == pytest.approx(own.values[2:25], abs=1e-4)


@pytest.mark.parametrize("allowed", [0, 1e-4])
@pytest.mark.parametrize(("quote", "frequency"), [("zero", np.inf), ("forward", np.inf), ("par", 2), ("par", np.inf)])
def test_the_sparse_fit_is_the_dense_one(quote, frequency, allowed):
    x = np.linspace(0, 1, 40) ** 1.5 * 30
    targets = forward(x) + np.random.default_rng(0).normal(0, 2e-4, len(x))
    terms = Space(x).maturity, x, quote, frequency
    sparse, dense = (kind(*terms)(targets, allowed) for kind in (SparseFitter, Fitter))
    assert sparse[0] == pytest.approx(dense[0], abs=5e-6 if allowed else 1e-9)


def test_the_most_quotes_are_repriced():
    x = np.linspace(0.015, 30, 2000)
    curve = fit_curve(Quotes(x, discount(x), "discount"))
    assert curve(x[50:-50]) == pytest.approx(forward(x[50:-50]), abs=1e-7)


def test_continuous_coupons():
    yields = [(1 - discount(end)) / integrate.quad(discount, 0, end)[0] for end in X]
    assert fit_curve(Quotes(X, yields, "par", "continuous"))(X[4:15]) == pytest.approx(forward(X[4:15]), abs=1e-5)

"""What a proof could overlook: a mark inside an integral, a law's far tail, a quadrature's error, a solver's error."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from hbeta import Space
from solvers import Diffusion, Jumps, RatesModel, ScheduledJumps, SpdeModel, Variable, check, forward_curve
from solvers.conditions import effort
from solvers.conditions.positivity import positivity

SPACE = Space([0, 1, 2, 5, 10, 20])
FLAT = forward_curve("0.03", SPACE)
BOUNDED = Diffusion("0.2*exp(-x)*tanh(h)")
#: Enough to find each false verdict that these tests are about.
WORK = 60_000


def verdict(model, horizon=2):
    with effort.limited(WORK):
        return positivity(model.system(horizon))["positivity"]["verdict"]


def scheduled(law, size, variables=(), **options):
    return RatesModel(FLAT, scheduled_jumps=[ScheduledJumps([1], law, size, **options)], variables=variables)


def test_a_mark_inside_an_integral_is_still_a_mark():
    assert verdict(scheduled("normal", "0.1*exp(-x)*I(z*exp(-x))", mean=0, sd=1)) == "fails"


@pytest.mark.parametrize(("rate", "expected"), [(1, "holds"), (2, "fails"), (3, "fails")])
def test_only_equal_integrals_cancel(rate, expected):
    volatility = Diffusion("0.3*exp(-0.2*x)*(I(exp(a*x)) - I(exp(b*x)))")
    assert verdict(RatesModel(FLAT, [volatility], parameters={"a": -1, "b": -rate})) == expected


def test_a_price_of_risk_can_move_the_shift_past_the_laws_table():
    # The tilted marks have the mean e**3, so the shift takes 110% of the rate.
    size = "0.055*exp(-x)*tanh(h)*z"
    assert verdict(scheduled(stats.poisson(1), size, price_of_risk="-3*z")) != "holds"
    assert verdict(scheduled(stats.poisson(1), size)) == "holds"


@pytest.mark.parametrize(("share", "expected"), [(0.99999, "fails"), (1.00001, "holds")])
def test_the_mean_of_a_narrow_size(share, expected):
    mean = quad(lambda z: np.exp(-(((z - 0.5) / 0.02) ** 2) - z) / z**0.5, 0.3, 0.7, epsrel=1e-12)[0]
    size = "0.001*exp(-x)*z*exp(-((z - 0.5)/0.02)**2)"
    jumps = Jumps("density", size, density="where(z > 0, exp(-z)/abs(z)**1.5, 0)")
    assert verdict(SpdeModel(FLAT, jumps=[jumps], drift=f"{share * mean}*0.001*exp(-x)")) == expected


def test_a_python_drift_must_pay_for_the_small_jumps():
    jumps = Jumps("gamma", "0.01*exp(-x)*z", shape=1, rate=5)
    assert verdict(SpdeModel(FLAT, jumps=[jumps], drift=lambda h: -0.5 * h)) == "fails"


@pytest.mark.parametrize("drift", ["-1/v", "where(v > 0.5, -100, 100)"])
def test_a_drift_that_no_solver_can_follow_ends(drift):
    assert verdict(RatesModel(FLAT, [BOUNDED], variables=[Variable("v", 1, drift)])) == "holds"


def with_variables(volatility, *variables):
    return RatesModel(FLAT, [Diffusion(volatility)], variables=variables)


#: Each stays nonnegative, though a careless search finds a witness.
WITHOUT_WITNESS = {
    "a limit that is never met": with_variables("exp(-x)*max(0.02 - v, 0)", Variable("v", 0.04, "50*(0.02 - v)")),
    "values of different times": with_variables(
        "0.01*exp(-x)*max(v, 0)*max(1 - u, 0)",
        Variable("u", 0, "1"),
        Variable("v", 0, volatility=["0", "max(t - 1, 0)"]),
    ),
    "a jump that the shift takes back": scheduled(
        "uniform", lambda x, h, z: np.exp(-x) * (0.01 + 0.1 * z * np.tanh(h)), low=0, high=1
    ),
    "a variable in the price of risk": scheduled(
        "uniform", "1.5*exp(-x)*tanh(h)*z", [Variable("v", -5, "10")], price_of_risk="5*tanh(v)*z", low=0, high=1
    ),
}


@pytest.mark.parametrize("name", WITHOUT_WITNESS)
def test_no_false_witness(name):
    assert verdict(WITHOUT_WITNESS[name]) != "fails"


@pytest.mark.parametrize(
    ("law", "size", "expected"),
    [
        (stats.pareto(20), "z", "fails"),
        (stats.lognorm(0.25), "z", "fails"),
        (stats.lognorm(0.25), "log(z)", "holds"),
        (stats.pareto(20), "tanh(z)", "holds"),
        (stats.gamma(0.5), "z", "holds"),
        (stats.norm(), "0.2*z*z", "holds"),
    ],
)
def test_exponential_moments_past_the_laws_table(law, size, expected):
    found = check(RatesModel(FLAT, jumps=[Jumps(law, f"0.01*exp(-x)*{size}", intensity=1)]), 2)
    assert found.existence["coefficients"][0]["exponential_moment"] == expected


@pytest.mark.parametrize("place", [15, 20, 25])
def test_a_step_of_todays_curve_is_flagged_on_any_mesh(place):
    model = RatesModel(forward_curve(f"0.03 + 0.001*(x > {place})", SPACE), [BOUNDED])
    (flag,) = check(model, 2).existence["flags"]
    assert f"steps at maturity {place}" in flag


def test_a_formula_that_overflows_far_out_has_no_step_there():
    model = RatesModel(forward_curve("0.03 + 0.01/(1 + exp(0.5*x))**2*exp(0.5*x)", SPACE), [BOUNDED])
    assert check(model, 2).existence["flags"] == []

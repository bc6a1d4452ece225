import itertools
import time

import pytest
from support import CASES, ROOT, answer, command, curve, means, slow_among

from hbeta import Space
from solvers import (
    Case,
    CreditModel,
    Diffusion,
    Jumps,
    LossModel,
    News,
    RatesModel,
    Rating,
    RiskyDate,
    SpdeModel,
    Variable,
    check,
    forward_curve,
)
from solvers.conditions import effort

FAULTS = ROOT / "tests" / "faults"
CAPPED = "0.2*exp(-0.2*x)*h/sqrt(1 + (h/0.2)**2)"
SPREAD = "exp(-0.2*x)*(h - riskfree)"


def test_a_wild_price_of_risk_is_flagged_twice():
    grows, steps = Case.load(FAULTS / "wild-price-of-risk.toml").check().existence["flags"]
    assert "power 2, where 1/2 is allowed (Tappe (5.5))" in grows
    assert "not Lipschitz (Tappe (5.3))" in steps


def issuer(**terms):
    return CreditModel(curve(), ratings=[Rating("x", spread="0.3")], **terms)


def jumping(**terms):
    return RatesModel(curve(), jumps=[Jumps("normal", "0.001*z*exp(-x)", **{"intensity": 1} | terms, mean=0, sd=1)])


TERMS = {
    "theta": (lambda f: RatesModel(curve(), [Diffusion(0, f)]), "tanh(rate(0))", "rate(0)"),
    "phi": (lambda f: jumping(price_of_risk=f), "0.1*z*tanh(rate(0))", "z*rate(0)"),
    "intensity": (lambda f: jumping(intensity=f), "9*max(rate(0), 0)", "exp(rate(0))"),
    "variable drift": (lambda f: RatesModel(curve(), variables=[Variable("v", 1, f)]), "rate(0) - v", "v**2"),
    "variable volatility": (lambda f: RatesModel(curve(), variables=[Variable("v", 1, 0, [f])]), "sqrt(v)", "v > 2"),
    "own drift": (lambda f: SpdeModel(curve(), drift=f), f"{CAPPED}*I({CAPPED}) - h", "h*I(exp(-x)*h)"),
    "news": (lambda f: issuer(news=News(f, {"law": "exponential", "mean": 1}, 0.1)), "abs(rate(0))", "rate(0)**2"),
    "weight": (lambda f: issuer(risky_dates=[RiskyDate(1, 0.1, [f])]), "0.2*g", "g**2"),
    "default": (lambda f: issuer(price_of_risk=f), "-tanh(rate(0))", "-rate(0)"),
}


@pytest.mark.parametrize("term", TERMS)
def test_each_kind_of_coefficient_is_checked(term):
    make, tame, wild = TERMS[term]
    assert check(make(tame), 1).existence["flags"] == []
    (flag,) = check(make(wild), 1).existence["flags"]
    assert wild in flag


def test_the_cap_grows_along_oscillating_curves_and_is_not_flagged():
    found = check(RatesModel(curve(), [Diffusion(CAPPED), Diffusion("exp(-0.2*x)*tanh(rate(0))")]), 1).existence
    assert [(own["growth"], own["growth_oscillating"]) for own in found["coefficients"]] == [(0, 1), (0, 0)]
    assert found["flags"] == []
    assert "drift still grows only linearly" in found["notes"][0]


def test_levels_that_cross_fail_and_the_run_names_the_cause():
    done = command("check", FAULTS / "levels-cross.toml")
    assert done.exit_code == 1
    assert "does not vanish where the gap is zero (condition 1, Schmidt and Tappe (41))" in " ".join(
        done.stdout.split()
    )
    result = Case.load(FAULTS / "levels-cross.toml").solve(paths=256, maturities=[])
    assert "The cause is the model: diffusion 1" in result.diagnostics["negative_loss_rate"]["cause"]
    assert any("The cause is the model" in warning for warning in result.warnings)


def losses(volatility, contagion=None, forward="0.03 + 0.1*(1 - eta)**2"):
    surface = forward_curve(forward, Space([0, 2, 5, 9], 2, eta=[0, 0.3, 1]))
    return LossModel(surface, [Diffusion(volatility)], contagion=contagion)


def rated(first, second):
    ratings = [Rating("A", spread="0.01", volatility=[first]), Rating("B", spread="0.012", volatility=[second])]
    return CreditModel(curve([0, 2, 5, 9], 2), [Diffusion(0)], ratings=ratings)


ORDERS = {
    "alike": (lambda: losses(f"0.3*{SPREAD}", f"2*z*{SPREAD}"), "holds"),
    "by level": (lambda: losses(f"eta*{SPREAD}"), "fails"),
    "a function": (lambda: losses(lambda eta, h, riskfree: 0.3 * eta * (h - riskfree)), "fails"),
    "a function alike": (lambda: losses(lambda h, riskfree: 0.1 * (h - riskfree)), "undecided"),
    "contagion by level": (lambda: losses(0, f"z*eta*{SPREAD}"), "fails"),
    "ratings alike": (lambda: rated(f"0.5*{SPREAD}", f"0.5*{SPREAD}"), "holds"),
    "ratings apart": (lambda: rated(f"0.1*{SPREAD}", f"0.6*{SPREAD}"), "fails"),
    "on the gap": (
        lambda: rated(f"0.1*{SPREAD}", "exp(-0.2*x)*(0.1*(rate(x, 'A') - riskfree) + h - rate(x, 'A'))"),
        None,
    ),
    "the drift": (lambda: rated(f"0.5*{SPREAD}", f"0.5*{SPREAD} - 2*exp(-0.2*x)*(h - rate(x, 'A'))"), "fails"),
}


@pytest.mark.parametrize("name", slow_among(ORDERS, "on the gap", "the drift"))
def test_order_verdicts(name):
    make, verdict = ORDERS[name]
    found = check(make(), 1)
    assert found.summary["order"]["verdict"] in ([verdict] if verdict else ["holds", "undecided"])
    assert len(found.plot().axes) >= 1


def test_runs_agree_with_the_verdict_on_ratings():
    kept, crossed = (means(ORDERS[name][0](), 2, paths=512) for name in ("ratings alike", "ratings apart"))
    assert kept.diagnostics["curves_out_of_order"]["share"] == 0
    assert crossed.diagnostics["curves_out_of_order"]["share"] > 0.2


def test_a_surface_that_starts_out_of_order_is_the_cause():
    model = losses(0, forward="0.03 + 0.1*(1 - eta)*(0.2 + eta)")
    assert "today's curves" in means(model, 1, paths=64).diagnostics["negative_loss_rate"]["cause"]


def test_a_witness_quotes_the_size_that_gave_it():
    jumps = Jumps("exponential", "0.1*z*exp(-x)*h", large_size="-2*h*exp(-x)", intensity=1, mean=1)
    found = check(RatesModel(curve(), jumps=[jumps]), 1)
    (failure,) = (own for own in found.positivity["conditions"] if own["verdict"] == "fails")
    assert failure["of"] == "jumps 1 large_size '-2*h*exp(-x)'"
    assert "fails: jumps 1 large_size '-2*h*exp(-x)' can take the rate below zero (condition 2, Tappe" in str(found)


def test_a_search_is_told_of_and_stops_when_its_work_is_spent():
    told, hard = [], "0.1*exp(-0.2*x)*((h + sin(x))**2 - 1 + cos(x)**2)"
    model = RatesModel(curve(), [Diffusion(hard)])
    found = check(model, 1, progress=told.append, effort=1e-6)
    assert "--effort" in found.positivity["conditions"][0]["searched"]
    assert told[0].startswith("diffusion 1 volatility")
    assert check(model, 1).positivity["verdict"] == "holds"
    # A proof that needs no search is still made.
    assert answer("check", CASES / "local-vol.toml", "--effort", 1e-6)["positivity"]["verdict"] == "holds"


def test_a_slow_machine_gives_the_same_verdict(monkeypatch):
    """Each reading of a clock is an hour later than the last."""
    hours = itertools.count(0, 3600)
    model = RatesModel(curve(), jumps=[Jumps("uniform", "z*x*exp(1 - x)*h", intensity=1, low=-0.9, high=0.9)])
    for clock in ("monotonic", "perf_counter", "time"):
        monkeypatch.setattr(time, clock, lambda: next(hours))
    assert check(model, 1).positivity["verdict"] == "holds"


def test_a_library_that_would_not_return_is_stopped():
    def endless():
        while True:
            (lambda: None)()

    with effort.limited(100):
        assert effort.within_limit(endless) is False

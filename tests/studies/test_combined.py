"""Sensitivities and default losses where features meet, against independent values."""

import json

import numpy as np
import pytest
from hull_white import Bermudan
from scipy.special import ndtr
from support import FORWARD, ROOT, agrees, curve, discount, means, slow_among

from solvers import (
    BermudanSwaption,
    Bond,
    Cap,
    Case,
    CreditModel,
    DefaultLoss,
    Diffusion,
    Estimate,
    Exposure,
    Name,
    Projection,
    RatesModel,
    Rating,
    RiskyBond,
    RiskyDate,
    ScheduledJumps,
    Sensitivity,
    Swap,
    Swaption,
    forward_curve,
    solve,
)
from solvers.studies.exercise import fitting
from solvers.studies.sensitivities import methods

COMBINED = ROOT / "tests" / "combined"
EXPECTED = json.loads((COMBINED / "expected.json").read_text())
FACTOR = [Diffusion("0.011*exp(-0.1*x)")]


@pytest.mark.parametrize("name", slow_among(EXPECTED, "risky-callable"))
def test_the_cases_at_their_defaults(name):
    result = Case.load(COMBINED / f"{name}.toml").solve(maturities=[], track=0)
    for estimate, expected in EXPECTED[name].items():
        value = result.estimates[estimate]
        stated = min(value.discretisation, expected.get("stated", 0))
        assert agrees(value, expected["value"], expected["bias"] + stated), (estimate, value)
        assert value.stderr <= expected["stderr"]
    assert bool(result.warnings) == any("stated" in expected for expected in EXPECTED[name].values())


@pytest.mark.parametrize("projection", [FORWARD, f"{FORWARD} + 0.005"], ids=["no spread", "flat spread"])
def test_two_curves_keep_the_adjoint(projection):
    """A swap's amounts are then zero, or equal to each other, and move apart with the curve."""
    model = RatesModel(curve(), FACTOR, projection=Projection(projection, 0.5))
    prices = Swaption("option", 1, 2, 0.04), Swap("swap", 3, 0.04), Exposure("exposure", ["swap"], [0.75])
    asked = [
        Sensitivity(f"{of} by {method}", of, along="1 + x/3", method=method)
        for of in ("option", "exposure")
        for method in ("auto", "differences")
    ]
    found = means(model, 1, *prices, steps=4, paths=1024, sensitivities=asked).estimates
    for of in ("option", "exposure"):
        assert found[f"{of} by auto"].method == "adjoint"
        assert found[f"{of} by auto"].mean == pytest.approx(found[f"{of} by differences"].mean, rel=0.02)


def ladder_misses(last, seeds, **options):
    """The errors of a Bermudan's rungs over its standard errors, (seeds, rungs), against a grid."""
    dates = list(range(1, last + 1))
    model = RatesModel(forward_curve(FORWARD), FACTOR)
    truth = Bermudan(dates, last + 1, 0.046, 0.011, 0.1).ladder(discount, model.space.maturity.vertices)
    asked = {"estimates": [BermudanSwaption("b", dates, last + 1, 0.046)], "maturities": [], "track": 0}
    asked |= {"sensitivities": [Sensitivity("ladder", "b", "curve")], **options}
    ladders = [solve(model, last, seed=seed, **asked).ladders["ladder"] for seed in seeds]
    rungs = np.abs(truth) > 1e-6
    return np.array([(ladder.mean - truth)[rungs] / ladder.stderr[rungs] for ladder in ladders])


def test_a_ladders_error_includes_that_of_the_rule(monkeypatch):
    small = {"steps": 10, "discretisation": False}
    assert np.abs(ladder_misses(5, [0], **small)).max() < 4
    monkeypatch.setattr(methods, "RULES_OF_THE_ADJOINT", fitting.ONE_FIT)
    assert np.abs(ladder_misses(5, range(2), **small)).max() > 4


@pytest.mark.slow
@pytest.mark.parametrize("last", [3, 9])
def test_a_ladders_intervals_cover(last):
    covered = np.mean(np.abs(ladder_misses(last, range(40))) < 2.04)
    print(f"{covered:.1%} of the intervals cover")
    assert 0.9 < covered < 0.995


@pytest.mark.slow
def test_an_exposures_delta_includes_the_error_of_its_regression():
    prices = Swaption("option", 3, 3, 0.046), Swap("swap", 6, 0.046, start=3)
    exposure, asked = Exposure("e", {"option": 1, "swap": -0.5}, [1, 2]), Sensitivity("delta", "e", along=1)
    model = RatesModel(curve(), FACTOR)
    runs = [means(model, 3, *prices, exposure, steps=6, seed=seed, sensitivities=[asked]) for seed in range(12)]
    deltas = [run.estimates["delta"] for run in runs]
    assert np.std([delta.mean for delta in deltas], ddof=1) < 2 * np.mean([delta.stderr for delta in deltas])


def sd_of_log_bond(expiry, years):
    return 0.011 * -np.expm1(-0.1 * years) / 0.1 * np.sqrt(-np.expm1(-0.2 * expiry) / 0.2)


def test_a_difference_does_not_step_over_a_narrow_peak():
    """Far to either side of a butterfly the price is 0, so wide central differences agree on a slope of 0."""
    butterfly = Estimate("p", 0.25, "deflator*max(0.002 - abs(bond(1) - k), 0)")
    forward, sd = discount(1.25) / discount(0.25), sd_of_log_bond(0.25, 1)
    model = RatesModel(curve(), FACTOR, parameters={"k": forward + 0.004})
    asked = Sensitivity("slope", "p", "k", method="differences")
    found = means(model, 0.25, butterfly, steps=4, sensitivities=[asked], discretisation=True).estimates["slope"]
    strikes = forward + 0.004 + np.array([-0.002, 0, 0.002])
    truth = -discount(0.25) * ndtr(np.log(forward / strikes) / sd - sd / 2) @ [1, -2, 1]
    assert agrees(found, truth, found.discretisation)
    assert found.stderr + found.discretisation < 0.03 * abs(truth)


def test_a_difference_across_a_jump_says_that_it_did_not_settle():
    """A bond that is a day longer than five years has one more coupon."""
    model = RatesModel(curve(), parameters={"years": 5})
    result = means(model, 1, Bond("p", "years", 0.04), paths=None, sensitivities=[Sensitivity("s", "p", "years")])
    assert "'s' did not settle" in result.warnings[-1]


def issuer(**terms):
    return CreditModel(curve(), FACTOR, ratings=[Rating("A", spread="0.12")], **terms)


def test_a_default_loss_is_the_same_under_a_price_of_default_risk():
    trades = Swap("swap", 5, 0.04), RiskyBond("own bond", 4, 0.05)
    losses = [DefaultLoss(f"loss on {trade.name}", [trade.name], [1, 2]) for trade in trades]
    recovery = {"recovery": "treasury", "recovered": 0.1}
    neutral, real = (
        means(issuer(**recovery, price_of_risk=price), 2, *trades, *losses, steps=8).estimates for price in (None, -0.8)
    )
    for loss in losses:
        assert agrees(real[loss.name], neutral[loss.name].mean, 4 * neutral[loss.name].stderr)
        assert real[loss.name].stderr < 0.02 * real[loss.name].mean


@pytest.mark.parametrize(("maturity", "horizon"), [(1.1, 2), (1, 1.9)])
def test_a_payment_between_the_dates_of_a_default_loss(maturity, horizon):
    model = CreditModel(curve(), ratings=[Rating("A", spread="0.05")])
    found = means(model, horizon, Bond("bond", maturity), DefaultLoss("loss", ["bond"]), paths=64).estimates["loss"]
    assert found.mean == pytest.approx(discount(maturity) * -np.expm1(-0.05 * maturity), rel=1e-6)


def test_a_default_on_a_risky_date_meets_the_jump_of_that_date():
    jump = ScheduledJumps([1], "normal", "0.01*z", mean=0, sd=1)
    terms = {"ratings": [Rating("A", spread="0")], "risky_dates": [RiskyDate(1, 0.2)], "scheduled_jumps": [jump]}
    prices = Swap("swap", 5, start=2), Swaption("option", 2, 3), DefaultLoss("loss", ["swap"], [2])
    found = means(CreditModel(curve(), **terms), 2, *prices, steps=4).estimates
    assert agrees(found["loss"], found["option"].mean * -np.expm1(-0.2))
    assert found["loss"].stderr < 0.03 * found["loss"].mean


def test_a_regression_on_the_bank_account_holds_on_finer_steps():
    """Its first date is one step away, and the run measures its error on finer ones."""
    prices = Cap("cap", 0.5, 1, overnight=True), Exposure("e", ["cap"], [1 / 12])
    result = means(RatesModel(curve(), FACTOR), 1, *prices, steps=None, paths=4096, discretisation=True)
    found = result.estimates
    assert found["e"].mean == pytest.approx(found["cap"].mean, rel=0.01)
    assert abs(found["e"].mean - found["cap"].mean) < found["e"].discretisation + 3 * found["cap"].stderr
    assert max(abs(result.summary["discretisation"]["parts"]["e"][part]) for part in ("time", "maturity")) < 2e-5


@pytest.mark.parametrize("level", [0.032, 0.033])
def test_an_exposure_at_the_money_takes_the_mean_of_its_two_slopes(level):
    asked = [Sensitivity(of + " delta", of, along=1) for of in ("swap", "e")]
    model = RatesModel(forward_curve(str(level)), FACTOR)
    result = means(model, 1, Swap("swap", 5), Exposure("e", ["swap"], [0]), steps=2, paths=64, sensitivities=asked)
    assert result.estimates["e delta"].mean == pytest.approx(result.estimates["swap delta"].mean / 2, rel=1e-6)
    assert [warning[:30] for warning in result.warnings if "kink" in warning] == ["'e delta' is taken at a kink: "]


def test_a_swap_on_given_increments_has_its_error_measured():
    increments = np.random.default_rng(0).normal(0, 0.5, (256, 4, 1))
    prices = [Swap("swap", 5, 0.03), Exposure("e", ["swap"])]
    found = solve(RatesModel(curve(), FACTOR), 1, increments=increments, estimates=prices, maturities=[], track=0)
    assert found.estimates["e"].discretisation < 1e-4


def test_a_counterpartys_own_bond_is_worth_only_its_recovery_at_default():
    found = means(issuer(), 2, RiskyBond("bond", 4), DefaultLoss("loss", ["bond"]), steps=8, paths=512)
    assert found.estimates["loss"].mean == 0


def test_contagion_widens_the_trades_spread_before_the_loss_is_taken():
    """The counterparty's default adds 0.05 to the spread of the bond's issuer, whose own is constant until then."""
    names = [Name("dealer", spread="0.1"), Name("firm", spread="0.02", contagion={"dealer": "0.05"})]
    model = CreditModel(forward_curve("0.03"), names=names)
    bond, loss = RiskyBond("bond", 3, issuer="firm"), DefaultLoss("loss", ["bond"], [1], issuer="dealer")
    # The same loss, paid at the horizon: a bond that is held from the default on keeps its deflated mean.
    held = "deflator*(1 - alive('dealer'))*risky_bond(2, 'firm')"
    found = means(model, 1, bond, loss, held, steps=16).estimates
    assert agrees(found["loss"], found[held].mean, 4 * found[held].stderr)
    assert found["loss"].stderr < 0.01 * found["loss"].mean


@pytest.mark.parametrize(("dates", "warns"), [([1, 2], False), ([0.995, 1.5], False), ([1, 2.0027], True)])
def test_a_date_that_just_misses_a_period(dates, warns):
    warnings = means(RatesModel(curve(), FACTOR), 2.1, BermudanSwaption("b", dates, 5), steps=2, paths=64).warnings
    assert any("2.0027 is 0.99 days after 2." in warning for warning in warnings) == warns
    assert any("just after the start" in warning for warning in warnings) == warns

import numpy as np
import pytest
import QuantLib as ql
from breakages import drop_the_drift, stop_transport
from support import agrees, curve, discount

from solvers import Bond, BondOption, Cap, Diffusion, Floor, InputError, RatesModel, Swaption, solve

TODAY, COUNT = ql.Date(15, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis)
HULL_WHITE = [Diffusion("0.01*exp(-0.1*x)")]
G2 = [Diffusion("0.01*exp(-0.1*x) - 0.6*0.008*exp(-0.5*x)"), Diffusion("0.8*0.008*exp(-0.5*x)")]


@pytest.fixture
def market():
    ql.Settings.instance().evaluationDate = TODAY
    dates = [TODAY + ql.Period(month, ql.Months) for month in range(241)]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, discount(np.arange(241) / 12).tolist(), COUNT))


def quantlib_swaption(market, engine):
    plain = (ql.NullCalendar(), ql.Unadjusted)
    index = ql.IborIndex("rate", ql.Period("1Y"), 0, ql.USDCurrency(), *plain, False, COUNT, market)
    start = TODAY + ql.Period("2Y")
    dates = ql.Schedule(
        start, start + ql.Period("5Y"), ql.Period("1Y"), *plain, plain[1], ql.DateGeneration.Forward, False
    )
    swap = ql.VanillaSwap(ql.Swap.Payer, 1, dates, 0.05, COUNT, dates, index, 0, COUNT)
    swaption = ql.Swaption(swap, ql.EuropeanExercise(start))
    swaption.setPricingEngine(engine)
    return swaption.NPV()


@pytest.mark.parametrize("name", ["hull-white", "g2"])
def test_options_agree_with_quantlib(market, name):
    if name == "g2":
        theirs = ql.G2(market, 0.1, 0.01, 0.5, 0.008, -0.6)
        engine = ql.G2SwaptionEngine(theirs, 7, 64)
    else:
        theirs = ql.HullWhite(market, 0.1, 0.01)
        engine = ql.JamshidianSwaptionEngine(theirs)
    prices = [Swaption("swaption", 2, 5, 0.05), Cap("cap", 0.5, 2.5, 0.04, 0.5), Floor("floor", 0.5, 2.5, 0.04, 0.5)]
    model = RatesModel(curve(), G2 if name == "g2" else HULL_WHITE)
    found = solve(model, 2, 16, 2**15, estimates=[*prices, BondOption("put", 2, 7, 0.78, "put")]).estimates
    assert agrees(found["swaption"], quantlib_swaption(market, engine), 2e-6)
    assert agrees(found["put"], theirs.discountBondOption(ql.Option.Put, 0.78, 2, 7), 2e-6)
    for key, side in {"cap": ql.Option.Put, "floor": ql.Option.Call}.items():
        wanted = sum(1.02 * theirs.discountBondOption(side, 1 / 1.02, t, t + 0.5) for t in (0.5, 1, 1.5, 2))
        assert agrees(found[key], wanted, 2e-6)
    volatility = ql.QuoteHandle(ql.SimpleQuote(found["swaption"].details["normal_volatility"].mean))
    repriced = quantlib_swaption(market, ql.BachelierSwaptionEngine(market, volatility, COUNT))
    assert repriced == pytest.approx(found["swaption"].mean, rel=1e-4)


def coupon_bond_reprices(reduce_variance):
    """Whether a run gives a bond with coupons before and after the horizon its price on today's curve."""
    model = RatesModel(curve(), HULL_WHITE)
    result = solve(model, 2, estimates=[Bond("bond", 4.3, 0.06, 0.5)], reduce_variance=reduce_variance)
    return agrees(result.estimates["bond"], 0.03 * discount(np.arange(0.3, 4.4, 0.5)).sum() + discount(4.3), 1e-5)


@pytest.mark.parametrize("reduce_variance", [False, True], ids=["plain", "corrected"])
def test_a_coupon_bond_is_worth_its_discounted_payments(reduce_variance):
    """The plain mean tests the simulation. The corrected price is today's by construction, and tests the payments."""
    assert coupon_bond_reprices(reduce_variance)


@pytest.mark.parametrize("breakage", [drop_the_drift, stop_transport])
def test_the_plain_coupon_bond_shows_a_broken_simulation(breakage, monkeypatch):
    """The check above must be able to fail, which it cannot if a control variate reaches the plain mean."""
    breakage(monkeypatch)
    assert not coupon_bond_reprices(reduce_variance=False)


@pytest.mark.parametrize(
    ("price", "reason"),
    [
        (Swaption("a", 2, 5, 4.5), "must be at most 1"),
        (Swaption("a", 2, 5, type="pay"), "Did you mean 'payer'"),
        (Cap("a", 0, 1.1), "whole number"),
        (BondOption("a", 3, 5, 0.9), "Raise the horizon"),
    ],
)
def test_bad_terms(price, reason):
    with pytest.raises(InputError, match=reason):
        solve(RatesModel(curve(), HULL_WHITE), 2, estimates=[price])

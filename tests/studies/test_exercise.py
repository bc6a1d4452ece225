"""Early exercise and exposures, against QuantLib and against identities."""

import numpy as np
import pytest
import QuantLib as ql
from support import LOOPBACK, agrees, curve, discount, means, slow_among, stop_at

from benchmarks.exercise import DATES, END, quantlibs
from solvers import (
    Bermudan,
    BermudanSwaption,
    Bond,
    CallableBond,
    Cap,
    Case,
    CreditDefaultSwap,
    CreditModel,
    DefaultLoss,
    Diffusion,
    Estimate,
    Exposure,
    InputError,
    Jumps,
    News,
    Projection,
    PuttableBond,
    RatesModel,
    Rating,
    Result,
    RiskyBond,
    RiskyCallableBond,
    Sensitivity,
    Swap,
    Swaption,
    Variable,
    converge,
    forward_curve,
)
from solvers.studies.exercise import fitting

FACTOR = [Diffusion("sigma*exp(-0.1*x)")]
SHORT = [0.5, 1, 1.5, 2]


def hull_white(**more):
    return RatesModel(curve(), FACTOR, parameters={"sigma": 0.011}, **more)


def finite_differences(strike, side, sigma=0.011, shift=0.0):
    theirs, swaption = quantlibs(strike, side, lambda x: discount(x) * np.exp(-shift * x))
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(theirs, 0.1, sigma), 400, 600))
    return swaption.NPV()


def test_quantlib_at_three_strikes():
    terms = [(strike, side) for strike in (0.03, 0.046, 0.06) for side in ("payer", "receiver")]
    rights = [BermudanSwaption(str(own), DATES, END, *own) for own in terms]
    found = means(hull_white(), 9, *rights, steps=18, paths=2**15).estimates
    for own, value in zip(terms, found.values()):
        assert agrees(value, truth := finite_differences(*own), 3e-5), own
        assert not agrees(value.details["largest_european"], truth, 3e-5)


def test_the_dual_bound_is_close_and_shows_a_bad_rule(monkeypatch):
    right, truth = BermudanSwaption("b", DATES, END, 0.046, upper=True), finite_differences(0.046, "payer")
    assert means(hull_white(), 9, right, steps=9, paths=8192).estimates["b"].details["gap"].mean < 1e-4
    good = fitting._near_the_boundary
    monkeypatch.setattr(
        fitting, "_near_the_boundary", lambda b, terms, values, gain: good(b, terms, 0.7 * values, gain)
    )
    found = means(hull_white(), 9, right, steps=9, paths=8192)
    lower, upper = found.estimates["b"], found.estimates["b"].details["upper"]
    assert lower.mean + 4 * lower.stderr < truth < upper.mean + 3 * upper.stderr
    assert "bp apart" in found.warnings[-1]


def test_one_date_is_the_european_on_two_curves():
    model = hull_white(projection=Projection("0.05", 0.5))
    found = means(model, 2, BermudanSwaption("b", [2], 7, 0.05, upper=True), Swaption("e", 2, 5, 0.05), paths=512)
    assert found.estimates["b"].mean == pytest.approx(found.estimates["e"].mean, rel=1e-12)
    assert found.estimates["b"].details["gap"].mean == 0


def test_bonds_are_swaptions_and_any_payoff_is_too():
    prices = [
        CallableBond("call", 3, SHORT, 0.04, 0.5, upper=True),
        PuttableBond("put", 3, SHORT, 0.04, 0.5),
        Bond("bond", 3, 0.04, 0.5),
        *(BermudanSwaption(side, SHORT, 3, 0.04, side, 0.5) for side in ("payer", "receiver")),
        Bermudan("formula", SHORT, "1 - bond(3 - t) - 0.04*annuity(3 - t, 0.5)"),
    ]
    found = means(hull_white(), 2, *prices, steps=4, paths=4096).estimates
    price = {name: value.mean for name, value in found.items()}
    assert price["call"] == pytest.approx(price["bond"] - price["receiver"], abs=2e-5)
    assert price["put"] == pytest.approx(price["bond"] + price["payer"], abs=2e-5)
    assert price["formula"] == pytest.approx(price["payer"], abs=2e-5)
    assert found["call"].details["lower"].mean <= price["call"]


def test_a_put_on_a_stock():
    """Longstaff and Schwartz's first example, with ten dates, against a lattice."""
    stock = Variable("s", 36, "0.06*s", ["0.2*s"])
    right = Bermudan("put", np.arange(1, 11) / 10, "40 - s", upper=True)
    found = means(RatesModel(forward_curve("0.06"), variables=[stock]), 1, right, steps=10, paths=2**15).estimates[
        "put"
    ]
    up, steps = np.exp(0.2 / np.sqrt(2000)), 2000
    chance, values = (np.exp(0.06 / steps) - 1 / up) / (up - 1 / up), np.zeros(steps + 1)
    for k in range(steps, 0, -1):
        values = np.maximum(values, 40 - 36 * up ** np.arange(-k, k + 1, 2)) if k % 200 == 0 else values
        values = np.exp(-0.06 / steps) * (chance * values[1:] + (1 - chance) * values[:-1])
    assert agrees(found, values[0], 0.003)
    assert found.details["gap"].mean < 0.005


def test_without_noise_the_best_date_is_taken():
    found = means(RatesModel(curve()), 2, Bermudan("b", [0, *SHORT], "1 - (t - 1.1)**2", upper=True), paths=None)
    assert found.estimates["b"].mean == pytest.approx(0.99 * discount(1))
    assert found.profiles["b"]["chance"] == [0, 0, 1, 0, 0]


def issuer(**terms):
    rating = Rating("A", spread="0.05", recovered=0.4, volatility=["0.012*exp(-0.1*x)", "0.01"])
    return CreditModel(curve(), FACTOR, ratings=[rating], parameters={"sigma": 0.011}, **terms)


EVENTS = {
    "jumps": lambda: hull_white(jumps=[Jumps("normal", "0.01*z", intensity=1, mean=0, sd=1)]),
    "self-exciting": lambda: hull_white(
        jumps=[Jumps("normal", "0.01*z", intensity="0.5 + n", mean=0, sd=1)],
        variables=[Variable("n", 0, "-n", jumps=[1])],
    ),
    "default": lambda: issuer(recovery="market-value"),
    "write-down": lambda: issuer(recovery="write-down"),
    "news": lambda: issuer(recovery="market-value", news=News(1, {"law": "exponential", "mean": 1}, 0.03)),
}


@pytest.mark.parametrize("name", slow_among(EVENTS, "self-exciting", "write-down"))
def test_branches_know_their_past_and_not_their_future(name):
    """If they did otherwise, the bounds would lie far apart."""
    model = EVENTS[name]()
    kind = RiskyCallableBond if model.kind == "credit" else CallableBond
    right = kind("b", 4, SHORT, 0.095 if model.kind == "credit" else 0.04, 0.5, upper=True)
    found = means(model, 2, right, steps=4, paths=8192).estimates["b"].details
    assert found["option"].mean > found["largest_european"].mean > 0.003
    assert found["gap"].mean < 0.02 * found["option"].mean


def test_delta_vega_and_a_ladder():
    asked = [Sensitivity("delta", "b", along=1), Sensitivity("vega", "b", "sigma"), Sensitivity("ladder", "b", "curve")]
    found = means(hull_white(), 9, BermudanSwaption("b", DATES, END, 0.046), steps=18, sensitivities=asked)
    up, down = (finite_differences(0.046, "payer", shift=by) for by in (2e-4, -2e-4))
    assert agrees(delta := found.estimates["delta"], (up - down) / 4e-4, 0.01)
    up, down = (finite_differences(0.046, "payer", sigma) for sigma in (0.0115, 0.0105))
    assert agrees(vega := found.estimates["vega"], (up - down) / 0.001, 0.02)
    assert vega.method == "adjoint"
    assert found.ladders["ladder"].total.mean == pytest.approx(delta.mean)


@pytest.mark.slow
def test_gamma_fits_the_rule_again():
    asked = [Sensitivity("gamma", "b", along=1, order=2)]
    found = means(hull_white(), 9, BermudanSwaption("b", DATES, END, 0.046), steps=18, paths=2**16, sensitivities=asked)
    up, here, down = (finite_differences(0.046, "payer", shift=by) for by in (1e-3, 0, -1e-3))
    gamma = found.estimates["gamma"]
    assert gamma.mean == pytest.approx((up - 2 * here + down) / 1e-6, abs=3 * gamma.stderr)
    assert gamma.stderr < 0.1 * gamma.mean


def test_a_swaps_expected_exposure_is_the_swaption():
    model = hull_white(projection=Projection("0.042", 0.5))
    options = [Swaption(str(t), t, 6 - t, 0.04) for t in (1, 2)]
    found = means(model, 2, Swap("swap", 6, 0.04), Exposure("e", ["swap"], [0, 1, 2]), *options, paths=1024)
    expected = [max(found.estimates["swap"].mean, 0), *(found.estimates[own.name].mean for own in options)]
    assert found.profiles["e"]["expected"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("overnight", [False, True])
def test_a_swap_between_its_dates_is_a_martingale(overnight):
    """Far in the money its exposure is its value, whose discounted mean moves only when a coupon is paid."""
    swap = Swap("swap", 3, -0.2, start=0.5, period=1.25, overnight=overnight)
    found = means(hull_white(), 2, swap, Exposure("e", {"swap": 2}, [0.2, 0.5, 0.9, 1.7, 1.75, 2]))
    expected = found.profiles["e"]["expected"]
    assert expected[:4] == pytest.approx([2 * found.estimates["swap"].mean] * 4, abs=3e-5)
    assert expected[4:] == pytest.approx([2 * (discount(1.75) - 0.75 * discount(3))] * 2, abs=3e-5)


def test_options_keep_their_value_and_net():
    trades = [
        Swaption("payer", 2, 3, 0.045),
        Swaption("receiver", 2, 3, 0.045, "receiver"),
        Swap("swap", 5, 0.045, start=2),
    ]
    trades += [Cap("cap", 1, 2.5, 0.04, 0.5), BermudanSwaption("b", [1, 2], 5, 0.04)]
    sets = [Exposure(f"of {own}", [own], [0, 0.5, 1.2]) for own in ("payer", "cap", "b")]
    sets.append(Exposure("flat", {"payer": 1, "receiver": -1, "swap": -1}, [0.5, 1.9, 2]))
    found = means(hull_white(), 2, *trades, *sets)
    for own in ("payer", "cap"):
        assert found.profiles[f"of {own}"]["expected"] == pytest.approx([found.estimates[own].mean] * 3, abs=5e-5)
    assert found.profiles["of b"]["expected"][:2] == pytest.approx([found.estimates["b"].mean] * 2, abs=2e-4)
    assert max(found.profiles["flat"]["expected"]) < 1e-4


@pytest.mark.parametrize("weighted", [True, False])
def test_the_loss_from_a_default(weighted):
    """The spread does not move, so the loss is a sum of options on the swap, weighted by the chances of default."""
    model = CreditModel(
        curve(),
        [Diffusion("0.01")],
        ratings=[Rating("A", spread="s", recovered=0.4)],
        recovery="market-value",
        parameters={"s": 0.12},
    )
    forward_swap = "bond(1) - bond(5) - 0.04*(annuity(5, 1) - bond(1))"
    options = [Estimate("early", 0.5, f"deflator*max({forward_swap}, 0)"), Swaption("late", 1.5, 4, 0.04)]
    loss = DefaultLoss("loss", ["swap"], [1, 2])
    swap = Swap("swap", 5.5, 0.04, start=1.5)
    found = means(model, 2, swap, loss, *options, steps=4, paths=2**16, reduce_variance=weighted).estimates
    truth = 0.6 * -np.diff(np.exp(-0.2 * np.arange(3))) @ [found[own.name].mean for own in options]
    assert agrees(found["loss"], truth)
    assert found["loss"].stderr < 0.01 * truth


@pytest.mark.slow
def test_an_exposures_vega_moves_its_regression():
    asked = [Sensitivity(f"vega of {own}", own, "sigma") for own in ("option", "e")]
    found = means(
        hull_white(), 2, Swaption("option", 2, 3), Exposure("e", ["option"], [1]), steps=4, sensitivities=asked
    )
    assert found.estimates["vega of e"].mean == pytest.approx(found.estimates["vega of option"].mean, rel=0.01)


@pytest.mark.parametrize(
    ("price", "message"),
    [
        (BermudanSwaption("b", [1, 2, 1.5], 5), "1.5 after 2; list dates in rising order"),
        (BermudanSwaption("b", [1, 3], 5), "read at 3, after the horizon 2"),
        (BermudanSwaption("b", [1, 2], 2.5), "leaves no whole period"),
        (BermudanSwaption("b", [], 5), "has 0 dates"),
        (CallableBond("b", 2, [1, 2]), "matures at 2"),
        (CallableBond("b", 5, [1, 2], strike=100), "notional of 1"),
        (Bermudan("b", [1], "bond(1", upper=True), "payoff"),
        (Bermudan("b", [1], "bond(1)", upper="yes"), "true or false"),
        (Exposure("e", ["bonds"]), "Did you mean 'bond'"),
        (Exposure("e", ["cds"]), "has no future value"),
        (Exposure("e", ["bond"], [1, 3]), "after the horizon"),
    ],
)
def test_bad_terms(price, message):
    with pytest.raises(InputError, match=message):
        means(issuer(recovery="treasury"), 2, RiskyBond("bond", 3), CreditDefaultSwap("cds", 2), price)


def numbers(result):
    return result.summary["estimates"], result.profiles


def example():
    return Case.example("bermudan", {"sampling.paths": 6000, "time.steps": 4, "output.track": 0})


@pytest.fixture(scope="module")
def unbroken():
    return example().solve(threads=1)


def test_threads_and_resume_give_the_same_bits(unbroken, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        example().solve(out=tmp_path / "r.nc", progress=stop_at(1, KeyboardInterrupt()))
    assert "Resumed after 1 batches." in example().solve(out=tmp_path / "r.nc", resume=True, threads=2).summary["notes"]
    assert numbers(stored := Result.load(tmp_path / "r.nc")) == numbers(unbroken)
    assert len(stored.plot("profiles", tmp_path / "p.png").axes) == 3


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits(unbroken):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as cluster:
        assert numbers(example().solve(client=cluster.scheduler_address)) == numbers(unbroken)


@pytest.mark.slow
def test_a_study_and_a_sweep():
    right = BermudanSwaption("b", [1, 2], 5)
    assert converge(hull_white(), 2, 2, levels=2, paths=512, estimates=[right]).summary["levels"]
    low, high = example().sweep("sigma", [0.005, 0.01], paths=512).summary["estimates"]["payer"]["mean"]
    assert high > 1.5 * low

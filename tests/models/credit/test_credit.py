import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from support import CASES, agrees, answer, curve, discount, means, published, slow_among

from solvers import (
    Case,
    CreditDefaultSwap,
    CreditModel,
    Diffusion,
    FirstToDefault,
    InputError,
    Jumps,
    Name,
    Rating,
    RiskyBond,
    RiskyBondOption,
    RiskyDate,
    RunError,
    ScheduledJumps,
    check,
    nearest_generator,
    read_transitions,
)
from solvers.models.credit import system as credit_model
from solvers.models.credit.flows import coupling, news, risky_dates

RATES = [Diffusion("0.01*exp(-0.1*x)")]


def run(model, horizon, *estimates, steps=16, paths=2**15, **options):
    return means(model, horizon, *estimates, steps=steps, paths=paths, **options)


def shared(name, **changes):
    return Case.load(
        CASES / f"{name}.toml", {"sampling.paths": 2**15, "time.steps": 16, "output.maturities": []} | changes
    )


def infectious():
    names = [
        Name("a", 0.4, "0.06", contagion="0.1*exp(-0.3*x)"),
        Name("b", 0.2, "0.1 + 0.002*x", contagion={"a": "exp(-0.3*x)*(h - riskfree)"}),
    ]
    return CreditModel(curve(), RATES, names=names, recovery="market-value")


def without_news_drift(monkeypatch):
    start = news.Announcements.__init__
    monkeypatch.setattr(
        news.Announcements, "__init__", lambda self, *args: start(self, *args) or setattr(self, "_cost", 0.0)
    )


def without_weight_drift(monkeypatch):
    def only_noise(dates, volatilities):
        couple = risky_dates.moving_weights(dates, volatilities)
        return lambda state, t, drift, volatility: couple(state, t, drift.copy(), volatility)

    monkeypatch.setattr(credit_model, "moving_weights", only_noise)


DRIFTS = {
    "treasury": (
        lambda: shared("default-treasury").model,
        lambda patch: patch.setattr(coupling, "_exchanging", lambda *_: None),
    ),
    "migration": (
        lambda: shared("ratings-market-value").model,
        lambda patch: patch.setattr(coupling, "_exchanging", lambda *_: None),
    ),
    "risky date": (lambda: shared("risky-date").model, without_weight_drift),
    "news": (lambda: shared("news").model, without_news_drift),
    "names": (infectious, lambda patch: patch.setattr(coupling, "compensate", lambda *_: None)),
}


@pytest.mark.parametrize("term", slow_among(DRIFTS, "migration", "risky date", "news", "names"))
def test_each_drift_term_is_needed(term, monkeypatch):
    """The martingale check passes with the whole drift, and fails once this term of it is dropped."""
    model, drop = DRIFTS[term]
    assert run(model(), 2).diagnostics["martingale"]["passed"]
    drop(monkeypatch)
    assert not run(model(), 2).diagnostics["martingale"]["passed"]


@pytest.mark.slow
def test_the_step_in_the_curves_drift_keeps_long_bonds_fair():
    rating = Rating("issuer", spread="0.15", volatility=["0.02*exp(-0.05*x)"])
    dates = [RiskyDate(2.5, 0.3, ["0.4*g"]), RiskyDate(3, 0.2, ["0.3*g", "0.2*g"])]
    found = run(
        CreditModel(curve(), RATES, ratings=[rating], risky_dates=dates), 2, "deflator*risky_bond(6)", paths=2**15
    )
    (value,) = found.estimates.values()
    assert value.stderr < 2e-4
    assert agrees(value, discount(8) * np.exp(-1.2 - 0.5), 2e-5)


def test_random_write_downs():
    model = CreditModel(
        curve(), RATES, ratings=[Rating("x", spread="0.2")], recovery="write-down", write_down=stats.beta(2, 3)
    )
    found = run(model, 3, "face", "face**2", "alive", "deflator*risky_bond(2)", steps=3).estimates.values()
    events = 3 * 0.2 / 0.4
    exact = np.exp(-0.6), np.exp(-events * (1 - 0.4)), np.exp(-events), discount(5) * np.exp(-1)
    assert all(agrees(value, wanted, 1e-5) for value, wanted in zip(found, exact))


def test_market_value_is_recovered_in_cash():
    model = CreditModel(curve(), ratings=[Rating("x", 0.4, "0.3")], recovery="market-value")
    square = run(model, 2, "(1 - alive)*(deflator*risky_bond(3))**2", steps=2).estimates
    # Given a default at s, the deflated recovery is 0.4 discount(5) exp(-0.3 (5 - s)); s has the rate 0.5.
    assert agrees(*square.values(), (0.4 * discount(5)) ** 2 * np.exp(-3) * 0.5 * np.expm1(0.2) / 0.1, 1e-7)


def test_two_names_against_their_markov_chain():
    a, b, rise = 0.1, 0.15, 0.4

    def spread(x):
        alone, after = np.exp(-(a + b) * x), a / (a - rise) * np.exp(-(b + rise) * x)
        return ((a + b) * alone * (1 - a / (a - rise)) + (b + rise) * after) / (alone * (1 - a / (a - rise)) + after)

    names = [Name("a", spread=a), Name("b", spread=spread, contagion={"a": f"{b + rise} - (h - riskfree)"})]
    swap = FirstToDefault("swap", 3, recovered=0.4)
    found = run(CreditModel(curve(), names=names), 3, "defaults == 2", "alive('b')", swap, steps=24).estimates
    chances = expm(3 * np.array([[-a - b, a, b, 0], [0, -b - rise, 0, b + rise], [0, 0, -a, a], [0, 0, 0, 0]]))[0]
    assert agrees(found["defaults == 2"], chances[3], 2e-4)
    assert agrees(found["alive('b')"], chances[:2].sum(), 2e-4)
    assert agrees(found["swap"].details["par_spread"], 0.6 * (a + b), 1e-3)


@pytest.mark.slow
def test_seven_ratings_simulate_to_their_generator():
    generator = read_transitions(published("rating_jlt1997_one_year.csv"))
    assert 1e-5 < generator.distance < 1e-3
    model = CreditModel(curve(), RATES, migration=generator, recovery="treasury", recovered=0.3)
    formulas = [f"rated('{k}', '{i}')" for i in generator.names for k in generator.names]
    result = run(model, 3, *formulas, steps=24)
    exact = expm(3 * (generator.rates - np.diag(generator.rates.sum(axis=1) + generator.default_rates)))
    found = np.reshape([value.mean for value in result.estimates.values()], (7, 7))
    assert (np.abs(found - exact) < 2e-4 + 4 * np.sqrt(exact * (1 - exact) / 2**15)).all()
    assert result.diagnostics["martingale"]["passed"]


def test_a_true_generator_is_found_again(tmp_path):
    matrix = expm(np.array([[-0.2, 0.15, 0.05], [0.1, -0.4, 0.3], [0, 0, 0]]))
    rows = [f"{label};" + ";".join(f"{100 * p:.6f}" for p in row) for label, row in zip(("A", "B"), matrix)]
    (tmp_path / "m.csv").write_text("\n".join(["from;A;B;D", *rows]))
    found = read_transitions(tmp_path / "m.csv")
    assert found.names == ("A", "B")
    assert [*found.rates.ravel(), *found.default_rates] == pytest.approx([0, 0.15, 0.1, 0, 0.05, 0.3], abs=1e-6)
    with pytest.raises(InputError, match="adds to 0.9"):
        nearest_generator([[0.8, 0.05, 0.05], [0.1, 0.8, 0.1]])


@pytest.mark.parametrize("reduce_variance", [False, True], ids=["drawn", "weighted"])
def test_a_default_swap_agrees_with_quantlib(reduce_variance):
    """Weighting by the chance of survival cancels the defaults that are drawn, so those need a run of their own."""
    ql = pytest.importorskip("QuantLib")
    today, count = ql.Date(15, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    dates, x = [today + ql.Period(k, ql.Months) for k in range(0, 64)], np.arange(64) / 12
    rates = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, discount(x).tolist(), count))
    survival = np.exp(-(0.03 * x + 0.002 * x**2) / 0.6).tolist()
    hazard = ql.DefaultProbabilityTermStructureHandle(
        ql.SurvivalProbabilityCurve(dates, survival, count, ql.NullCalendar())
    )
    schedule = ql.Schedule(dates[:61:3])
    swap = ql.CreditDefaultSwap(
        ql.Protection.Buyer,
        1,
        0.01,
        schedule,
        ql.Unadjusted,
        count,
        True,
        True,
        today,
        ql.FaceValueClaim(),
        count,
        False,
    )
    swap.setPricingEngine(ql.MidPointCdsEngine(hazard, 0.4, rates))
    model = CreditModel(curve(), ratings=[Rating("x", 0.4, "0.03 + 0.004*x")], recovery="market-value")
    found = run(model, 5, CreditDefaultSwap("cds", 5, 0.01), steps=20, reduce_variance=reduce_variance).estimates["cds"]
    assert agrees(found, swap.NPV(), 3e-5)
    assert agrees(found.details["par_spread"], swap.fairSpread(), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("reduce_variance", [False, True], ids=["plain", "corrected"])
def test_risky_bonds_and_options_on_shared_fields_and_jumps(reduce_variance):
    """A risky bond keeps today's price, and its options their parity. Only the plain means test the paths."""
    field = Diffusion("0.008*exp(-0.1*x)", correlation="exp(-((x - y)/8)**2)", share=0.99)
    jumps = Jumps("exponential", "0.01*z*exp(-0.3*x)", intensity=1, mean=0.5)
    rating = Rating("x", 0.3, "0.05", jumps=["z*exp(-0.3*x)*(0.01 + 0.3*(h - riskfree))"])
    meeting = ScheduledJumps([1], "normal", "0.002*z*exp(-x)", mean=0, sd=1)
    model = CreditModel(
        curve(), [field], [jumps], [meeting], ratings=[rating], recovery="market-value", risky_dates=[RiskyDate(1, 0.1)]
    )
    options = [RiskyBondOption(side, 2, 4, 0.8, side) for side in ("call", "put")]
    found = run(model, 2, RiskyBond("bond", 4, 0.05), *options, paths=2**13, reduce_variance=reduce_variance).estimates
    zeros = discount(np.arange(1, 5)) * np.exp(-0.05 * np.arange(1, 5) - 0.1)
    assert agrees(found["bond"], 0.05 * zeros.sum() + zeros[-1], 1e-4)
    parity = found["call"].mean - found["put"].mean - zeros[-1] + 0.8 * discount(2)
    assert abs(parity) < 4 * (found["call"].stderr + found["put"].stderr)


def test_migration_that_reads_time_and_the_state():
    changes = {
        "credit.migration": [[0, "0.05*t + 3*rate(0, 'B')"], ["0.05", 0]],
        "rating.1.spread": "0.05",
        "rating.2.spread": "0.07",
    }
    assert shared("ratings-market-value", **changes).solve().diagnostics["martingale"]["passed"]


def test_negative_default_rates_and_the_treasury_blow_up_are_reported():
    gaussian = CreditModel(curve(), ratings=[Rating("x", spread="0.002", volatility=["0.01*exp(-0.1*x)"])])
    result = run(gaussian, 2, paths=512)
    assert result.diagnostics["negative_default_rate"]["share"] > 0.3
    assert any("taken as zero" in warning for warning in result.warnings)
    assert check(gaussian, 2).summary["spreads"]["verdict"] == "fails"
    with pytest.raises(RunError, match="treasury recovery"):
        shared("default-treasury", **{"rating.1.spread": "0.15", "time.horizon": 5}).solve()


def test_check_and_converge():
    found = check(shared("default-treasury").model, 2).summary
    assert (found["positivity"]["verdict"], found["spreads"]["verdict"]) == ("fails", "holds")
    assert found["lipschitz"]["drift"] > 0
    study = answer(
        "converge",
        CASES / "ratings-treasury.toml",
        "--levels",
        3,
        "--set",
        "sampling.paths=256",
        "--set",
        "time.steps=2",
    )
    assert study["strong"]["order"] > 0.8


def test_an_absurd_spread_is_refused_and_does_not_hang():
    with pytest.raises(InputError, match="as decimals"):
        run(CreditModel(curve(), ratings=[Rating("x", 0.4, 1e9)], recovery="write-down"), 1, paths=32)


def test_a_weight_beyond_certain_default_is_judged_by_the_issuers_own_rating():
    ratings = [Rating("A", 0.1, "0.01"), Rating("B", 0.8, "0.02")]
    for start, warned in (("A", False), ("B", True)):
        model = CreditModel(
            curve(), ratings=ratings, recovery="write-down", start=start, risky_dates=[RiskyDate(1, 0.5)]
        )
        assert any("certain default" in warning for warning in run(model, 2, paths=64).warnings) == warned

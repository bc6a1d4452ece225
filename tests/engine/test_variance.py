"""Less noise, the same means, and errors that still cover."""

import numpy as np
import pytest
from scipy import stats
from support import ROOT, agrees, curve, discount, means, slow_among

from solvers import (
    Bond,
    BondOption,
    Case,
    CreditDefaultSwap,
    CreditModel,
    Diffusion,
    Estimate,
    FirstToDefault,
    InputError,
    Name,
    RatesModel,
    Rating,
    RiskyBondOption,
    SpdeModel,
)
from solvers.noise import levy, uniforms

SPEED = ["diffusion", "levy", "risky-option", "swap", "tranche"]
LEAN = {"maturities": [], "save": 1, "track": 0, "discretisation": False}


def assert_steadier(plain, steady, times):
    assert abs(plain.mean - steady.mean) < 4 * np.hypot(plain.stderr, steady.stderr)
    assert steady.stderr < plain.stderr / times


def both(model, horizon, wanted, **options):
    runs = (means(model, horizon, wanted, reduce_variance=own, **options) for own in (False, True))
    return [run.estimates[wanted.name] for run in runs]


@pytest.mark.parametrize(("name", "times"), list(zip(SPEED, (1.5, 8, 2, 20, 100))))
def test_the_same_price_with_less_noise(name, times):
    case = Case.load(ROOT / "benchmarks" / "cases" / f"{name}.toml", {"time.steps": 12})
    paths = 1024 if name == "tranche" else 8192
    plain, steady = (case.solve(paths=paths, reduce_variance=own, **LEAN) for own in (False, True))
    assert_steadier(plain.estimates["price"], steady.estimates["price"], times)


@pytest.mark.slow
@pytest.mark.parametrize("name", SPEED[:4])
def test_intervals_cover(name):
    case = Case.load(ROOT / "benchmarks" / "cases" / f"{name}.toml", {"time.steps": 8})
    truth = case.solve(paths=2**20, seed=999, **LEAN).estimates["price"].mean
    intervals = np.array([case.solve(seed=seed, **LEAN).estimates["price"].interval for seed in range(200)])
    print(name, covered := np.mean((intervals[:, 0] < truth) & (truth < intervals[:, 1])))
    assert covered >= 0.9


def issuer(recovery, **more):
    rating = Rating(
        "A", spread="0.06*exp(-0.2*x)", recovered=0.4, volatility=["0.01", "0.3*exp(-0.2*x)*(h - riskfree)"]
    )
    return CreditModel(curve(), [Diffusion("0.01")], ratings=[rating], recovery=recovery, **more)


@pytest.mark.parametrize("recovery", slow_among(["market-value", "treasury", "zero"], "zero"))
def test_a_put_that_pays_at_default(recovery):
    assert_steadier(*both(issuer(recovery), 2, RiskyBondOption("put", 2, 4, 0.8, "put"), steps=8), 3)


def test_controls_are_fitted_where_defaults_move_the_curves():
    names = [Name(own, spread="0.04", recovered=0.4, contagion="0.03*exp(-0.3*x)") for own in "ab"]
    model = CreditModel(curve(), [Diffusion("0.01")], names=names, recovery="market-value")
    assert_steadier(*both(model, 2, CreditDefaultSwap("cds", 2, period=1), steps=8), 3)
    plain, steady = both(model, 2, FirstToDefault("first", 2, period=1), steps=8)
    assert_steadier(plain, steady, 0.7)


def test_only_an_estimate_that_asks_gets_controls():
    """The claim is its own control, so the one that asks has today's price. Only the plain one tests the paths."""
    of = "deflator*risky_bond(3)"
    wanted = Estimate("plain", 2, of), Estimate("asks", 2, of, controls=True)
    found = means(issuer("treasury"), 2, *wanted, steps=8)
    today = discount(5) * np.exp(0.3 * np.expm1(-1))
    assert agrees(found.estimates["asks"], today, 1e-7)
    assert agrees(found.estimates["plain"], today, 1e-7)
    assert found.estimates["asks"].stderr < found.estimates["plain"].stderr / 100
    quantiles = found.dataset.estimate_quantile
    assert quantiles.sel(estimate="asks").values == pytest.approx(quantiles.sel(estimate="plain").values)


def test_the_martingale_check_and_the_kept_paths_are_left_alone():
    runs = [
        means(issuer("zero"), 2, own, steps=4, paths=256, maturities=[1])
        for own in (CreditDefaultSwap("s", 2, period=2), "alive")
    ]
    assert set(np.unique(runs[0].dataset.defaulted)) <= {0, 1}
    assert all(run.diagnostics["martingale"]["stderrs"] for run in runs)


@pytest.mark.parametrize(
    "model",
    [SpdeModel(curve(), [Diffusion(0.01)], drift="0.01"), RatesModel(curve(), [Diffusion(0.01, "0.5/sqrt(gop)")])],
)
def test_no_price_is_taken_as_known_where_it_need_not_be(model):
    assert means(model, 2, Bond("bond", 3), paths=256).estimates["bond"].stderr > 1e-7
    with pytest.raises(InputError, match="need not keep their means"):
        means(model, 2, Estimate("e", 2, "deflator", controls=True))


def test_variance_that_lies_in_a_short_period():
    model = RatesModel(curve(), [Diffusion("0.001 + 0.08*(t > 0.61)*(t < 0.7)")])
    options = {"steps": 64, "paths": 4096}
    assert_steadier(*both(model, 2, BondOption("call", 2, 5, 0.87), **options), 2)
    # A digital has no gradient to turn toward, so this is the bridge's gain alone.
    assert_steadier(*both(model, 2, Estimate("digital", 2, "bond(3) > 0.87"), **options), 2)


def test_runs_that_differ_a_little_keep_their_paths():
    models = [RatesModel(curve(), [Diffusion(f"0.2*exp(-{a}*x)*h")]) for a in (0.1 - 1e-6, 0.1, 0.1 + 1e-6)]
    low, middle, high = (means(own, 2, BondOption("c", 2, 5, 0.87), paths=2048).estimates["c"].mean for own in models)
    assert high - middle == pytest.approx(middle - low, rel=1e-3)


@pytest.mark.parametrize("law", [levy.nig(2, 0.5, 2), levy.nig(30, -10, 0.05), levy.variance_gamma(0.3, 0.5, -0.2)])
def test_a_bridged_levy_process_has_the_law_of_its_increments(law):
    times, random = np.array([0, 0.03, 0.4, 0.8, 0.9, 2]), np.random.default_rng(3)
    steps = np.diff(law.bridged(lambda k: random.random(20_000), random, times), axis=0)
    direct = law.increments(random, np.repeat(np.diff(times)[:, None], 20_000, axis=1))
    assert min(stats.ks_2samp(*np.round(pair, 12)).pvalue for pair in zip(steps, direct)) > 1e-3
    assert np.abs(stats.spearmanr(np.abs(steps).T).statistic - np.eye(5)).max() < 0.03


def test_the_direction_numbers_are_scipys():
    table = np.zeros((400, 18), dtype=np.uint32)
    assert (uniforms._from_polynomials(table) == uniforms._from_sequence(table.copy())).all()

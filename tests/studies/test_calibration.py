"""Known parameters are found again, and fits are confirmed by prices that the package did not make."""

import json
import tomllib

import numpy as np
import pytest
import QuantLib as ql
from support import FORWARD, answer, command, discount, means, published

from benchmarks.calibration import helpers_of
from solvers import (
    Cap,
    Case,
    Diffusion,
    InputError,
    Projection,
    RatesModel,
    Swaption,
    Variable,
    Volatilities,
    calibrate,
    forward_curve,
)

GRID = np.array([(expiry, tenor) for expiry in (1, 2, 4) for tenor in (1, 3, 8)], dtype=float)
QUICK = {"paths": 4096, "starts": 2}


def hull_white(sigma=0.005, a=0.4, **more):
    return RatesModel(
        forward_curve(FORWARD), [Diffusion("sigma*exp(-a*x)")], parameters={"sigma": sigma, "a": a}, **more
    )


@pytest.fixture(scope="module")
def quantlibs():
    curve, helpers = helpers_of(discount, [(*own, 0.01) for own in GRID])
    for helper in helpers:
        helper.setPricingEngine(ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.07, 0.011)))
    return np.array([0.01 * helper.modelValue() / helper.marketValue() for helper in helpers])


def test_hull_white_from_quantlibs_prices(quantlibs):
    found = calibrate(hull_white(), Volatilities(*GRID.T, quantlibs))
    assert found.converged
    assert found.parameters == pytest.approx({"sigma": 0.011, "a": 0.07}, rel=0.01)
    assert found.rms_bp < 0.2
    assert not found.summary["undetermined"] + found.summary["on_bound"] + found.warnings


def test_shifted_black_quotes_are_the_same_prices(quantlibs):
    annuities = np.array([discount(expiry + np.arange(1, tenor + 1)).sum() for expiry, tenor in GRID])
    rates, prices = (discount(GRID[:, 0]) - discount(GRID.sum(axis=1))) / annuities, quantlibs * np.sqrt(GRID[:, 0])
    deviations = [
        ql.blackFormulaImpliedStdDev(ql.Option.Call, rate, rate, price / np.sqrt(2 * np.pi), 1, 0.02, 0.2, 1e-12)
        for rate, price in zip(rates, prices)
    ]
    quotes = Volatilities(*GRID.T, deviations / np.sqrt(GRID[:, 0]), "black", shift=0.02)
    assert calibrate(hull_white(), quotes, **QUICK).quotes().market.tolist() == pytest.approx(1e4 * quantlibs)
    with pytest.raises(InputError, match="1Y x 1Y -500 bp is impossible: a Black volatility needs"):
        calibrate(hull_white(), Volatilities([1], [1], [0.3], "black", offset_bp=-500))


def own_quotes(model, prices, horizon, **options):
    found = means(model, horizon, *prices, **options).estimates
    return [value.details["normal_volatility"].mean for value in found.values()]


def test_caps_and_swaptions_on_two_curves():
    projection = Projection(f"{FORWARD} + 0.01", 0.5)
    prices = [
        Cap("a", 0.5, 2, 0.05, 0.5, day_count=1.1),
        Cap("b", 0.5, 3, "atm", 0.5, day_count=1.1),
        Swaption("c", 2, 6),
    ]
    values = own_quotes(hull_white(0.012, 0.15, projection=projection), prices, 3, steps=24, paths=2**16)
    caps = Volatilities(tenor=[2, 3], values=values[:2], strike=[0.05, "atm"], day_count=1.1)
    found = calibrate(hull_white(projection=projection), Volatilities([2], [6], values[2:]), caps)
    assert found.parameters == pytest.approx({"sigma": 0.012, "a": 0.15}, rel=0.01)


def smile_of(make, truth, start, bounds, **options):
    terms = np.array([(expiry, tenor, k) for expiry in (0.5, 2) for tenor in (1, 5) for k in (0.03, 0.042, 0.055)])
    prices = [Swaption(str(own), *own, "payer" if own[2] > 0.04 else "receiver") for own in terms.tolist()]
    values = own_quotes(make(truth), prices, 2, paths=2**18, seed=5)
    quotes = Volatilities(terms[:, 0], terms[:, 1], values, strike=terms[:, 2])
    return calibrate(make(start), quotes, bounds=bounds, **options)


def test_a_stochastic_volatility_with_correlation():
    def make(parameters):
        variance = Variable("v", 1, "0.8*(1 - v)", ["rho*xi*sqrt(v)", "sqrt(1 - rho**2)*xi*sqrt(v)"])
        factor = Diffusion("sigma*exp(-a*x)*sqrt(v)")
        return RatesModel(forward_curve(FORWARD), [factor], parameters=parameters, variables=[variance])

    truth, start = {"sigma": 0.012, "a": 0.1, "rho": -0.45, "xi": 0.9}, {"sigma": 0.008, "a": 0.3, "rho": 0, "xi": 0.4}
    found = smile_of(make, truth, start, {"rho": [-0.95, 0.95], "xi": [0, 2]})
    assert found.converged
    assert found.parameters == pytest.approx(truth, rel=0.05)


@pytest.mark.slow
def test_a_local_volatility():
    def make(parameters):
        return RatesModel(forward_curve(FORWARD), [Diffusion("exp(-a*x)*(s + b*(h - 0.04))")], parameters=parameters)

    truth = {"s": 0.011, "a": 0.12, "b": 0.15}
    assert smile_of(make, truth, {"s": 0.005, "a": 0.3, "b": 0}, {}).parameters == pytest.approx(truth, rel=0.03)


@pytest.mark.slow
def test_the_law_of_jumps(tmp_path):
    text = (
        f'[parameters]\nsigma = 0.006\nm = 0.008\n[curve]\nforward = "{FORWARD}"\n[[diffusion]]\nvolatility = "sigma"\n'
    )
    text += '[[jumps]]\nlaw = "exponential"\nintensity = 0.7\nmean = "m"\nsize = "z*exp(-0.2*x)"\n[time]\nhorizon = 1\n'
    (file := tmp_path / "c.toml").write_text(text)
    strikes = [0.035, 0.042, 0.05, 0.06]
    values = own_quotes(Case.load(file).model, [Swaption(str(k), 1, 2, k) for k in strikes], 1, paths=2**18)
    quotes = {"expiry": [1] * 4, "tenor": [2] * 4, "values": values, "strike": strikes}
    changes = {"parameters.sigma": 0.01, "parameters.m": 0.003, "calibration.swaptions": quotes}
    assert Case.load(file, changes).calibrate().parameters == pytest.approx({"sigma": 0.006, "m": 0.008}, rel=0.03)


def test_quotes_left_out_are_those_of_fitting_again(quantlibs):
    values = quantlibs + 4e-4 * np.eye(9)[2]
    whole = calibrate(hull_white(), Volatilities(*GRID.T, values), paths=2**15, starts=1).quotes()
    without = calibrate(hull_white(), Volatilities(*GRID.T, values, weight=1 - np.eye(9)[2]), starts=1).quotes()
    assert whole.left_out[2] == pytest.approx(without.model[2] - without.market[2], abs=0.15)
    assert abs(whole.left_out[2]) > abs(whole.model[2] - whole.market[2]) + 0.3


def test_bounds_open_directions_and_smoothing(quantlibs):
    table = {"at": [0, 1, 2, 6], "values": [0.01] * 4, "between": "step"}
    model = RatesModel(forward_curve(FORWARD), [Diffusion("s(t)*exp(-a*x)")], parameters={"s": table, "a": 0.3})
    quotes = Volatilities(*GRID.T, quantlibs * np.where(GRID[:, 0] == 2, 1.1, 1))
    rough = calibrate(model, quotes, bounds={"a": [0.2, 1]}, **QUICK)
    assert (rough.summary["on_bound"], rough.summary["undetermined"]) == (["a"], ["s(6)"])
    smooth = calibrate(model, quotes, bounds={"a": [0.2, 1]}, smoothing=100, **QUICK)
    assert np.ptp(smooth.parameters["s"]) < np.ptp(rough.parameters["s"]) / 3


def test_arbitrage_among_strikes_is_named():
    quotes = Volatilities([1] * 3, [5] * 3, [80, 95, 80], offset_bp=[-25, 0, 25])
    assert any("allow arbitrage" in warning for warning in calibrate(hull_white(), quotes, **QUICK).warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"free": ["sigmaa"]}, "Did you mean 'sigma'"),
        ({"free": "sigma"}, "give a list"),
        ({"bounds": {"a": [0.5, 1]}}, "starts at 0.4, outside"),
        ({"bounds": {"a": [1, 0]}}, r"give \[low, high\]"),
        ({"bounds": {"a": 1}}, r"give \[low, high\]"),
    ],
)
def test_bad_requests(keys, message):
    with pytest.raises(InputError, match=message):
        calibrate(hull_white(), Volatilities([1], [1], [80]), **keys)


@pytest.fixture
def files(tmp_path, monkeypatch, quantlibs):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fits").mkdir()
    rows = "".join(f"{x},{discount(x):.12f}\n" for x in range(1, 13))
    (tmp_path / "curve.csv").write_text(f"maturity,discount factor\n{rows}")
    rows = "".join(f"{expiry},{tenor},{1e4 * value:.3f}\n" for (expiry, tenor), value in zip(GRID, quantlibs))
    (tmp_path / "vols.csv").write_text(f"expiry,tenor,vol (bp)\n{rows}")
    return "calibrate", "--curve", "curve.csv", "--swaptions", "vols.csv", "--set", "sampling.paths=4096"


def test_two_files_give_a_case_that_runs(files, quantlibs, tmp_path):
    found = answer(*files, "--out", "fits/fitted.toml", "--plot", "fit.png")
    assert found["rms_bp"] < 1
    with (tmp_path / "fits/fitted.toml").open("a") as case:
        case.write('\n[[price]]\ninstrument = "swaption"\nexpiry = 2\ntenor = 3\n')
    priced = answer("run", "fits/fitted.toml")["estimates"]["swaption"]["normal_volatility"]
    assert priced["mean"] == pytest.approx(quantlibs[4], abs=1e-4)
    assert answer("calibrate", "fits/fitted.toml")["rms_bp"] < 1


def test_a_fit_that_does_not_converge_exits_with_1(files):
    words = ["--set", 'diffusion=[{volatility="0.01*exp(-0.1*x)*v"}]', "--set", "parameters.k=2.5"]
    words += ["--set", 'variable=[{name="v", start=1, drift="-k*v"}]', "--set", "calibration.rounds=1"]
    done = command(*files, *words, "--json")
    assert done.exit_code == 1
    assert "did not converge" in json.loads(done.stdout)["warnings"][0]


def test_ctrl_c_keeps_the_best_fit_so_far(files, monkeypatch, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("solvers.studies.calibration.study.Simulated", interrupt)
    done = command(*files, "--out", "fitted.toml", "--plot", "fit.png")
    assert done.exit_code == 130
    assert "interrupted" in done.stdout
    assert tomllib.loads((tmp_path / "fitted.toml").read_text())["parameters"]["b1"] != 0


def independently(found):
    """The normal volatilities of two humps, from exact Gaussian bonds on pseudo-random paths."""
    p, knots, bonds = found.parameters, [0, 1, 2, 5, 10, 15], found.model.discount
    normals = np.random.default_rng(1).standard_normal((4, 500_000))
    normals -= normals.mean(axis=1, keepdims=True)
    normals = np.linalg.solve(np.linalg.cholesky(np.cov(normals)), normals)
    for quote in found.summary["quotes"]:
        expiry, dates = quote["expiry"], quote["expiry"] + np.arange(quote["tenor"] + 1)
        t, loadings = (np.arange(40 * expiry) + 0.5) / 40, []
        for k in "12":
            a, b, c, d, x = *(p[word + k] for word in "abcd"), dates[:, None] - t
            scale = np.array(p[f"g{k}"])[np.searchsorted(knots, t) - 1]
            integrals = d * x - scale * np.exp(-c * x) * ((a + b * x) / c + b / c**2)
            loadings.append((integrals[1:] - integrals[0]) / np.sqrt(40))
        left, sizes, _ = np.linalg.svd(np.hstack(loadings), full_matrices=False)
        root = (left * sizes)[:, :4]
        amounts = bonds(dates[1:]) * (quote["strike"] + (dates[1:] == dates[-1]))
        fixed = amounts @ np.exp(root @ normals[: root.shape[1]] - (root**2).sum(axis=1)[:, None] / 2)
        yield 1e4 * np.abs(bonds(dates[:1]) - fixed).mean() / 2 / bonds(dates[1:]).sum() * np.sqrt(2 * np.pi / expiry)


@pytest.mark.slow
@pytest.mark.parametrize(("market", "most"), [("eur_2016", 1.0), ("chf_2016", 2.5)])
def test_real_quotes(market, most):
    files = {"curve": f"{market}_curve.csv", "calibration.swaptions": f"{market}_swaptions.csv"}
    changes = {f"{key}.file": str(published(name)) for key, name in files.items()}
    found = Case.load(published("../calibration/eur.toml"), changes).calibrate()
    misses = np.array(list(independently(found))) - found.quotes().market
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(found.rms_bp, abs=0.08)
    assert found.rms_bp < most


@pytest.mark.slow
def test_a_real_smile():
    curve, smile = published("usd_2026_curve.csv"), published("usd_2026_smile.csv")
    assert answer("calibrate", "--curve", curve, "--set", "curve.units=decimal", "--swaptions", smile)["rms_bp"] < 1.75

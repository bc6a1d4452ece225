import numpy as np
import pytest
import xarray
from scipy import integrate
from support import MESH, agrees, curve, discount, forward

from hbeta import Space
from solvers import Diffusion, Estimate, InputError, RatesModel, Result, RunError, solve
from solvers.flows import diffusion

BOND = [Estimate("bond", 2, "deflator * bond(5)")]
GAUSSIAN = RatesModel(curve(), [Diffusion("0.015*exp(-0.1*x)")])


@pytest.mark.parametrize(
    "volatility",
    [
        "0.02*exp(-0.1*x)*(1 + 0.5*sin(3*t))",
        "0.4*exp(-0.1*x - 0.2*t)*tanh(h/0.3)*0.3",
        "0.1*exp(-0.1*x)*sqrt(0.001 + rate(2)**2 + rate(x + 0.5)**2)*3",
        lambda x, h: 0.3 * np.exp(-0.1 * x) * h.mean(axis=0),
    ],
)
def test_discounted_bonds_are_martingales(volatility):
    result = solve(RatesModel(curve(), [Diffusion(volatility)]), 2, 16, 2**13, estimates=BOND)
    assert agrees(result.estimates["bond"], discount(7), 1e-5)
    assert result.diagnostics["martingale"]["passed"]


def test_the_martingale_check_fails_without_the_drift(monkeypatch):
    monkeypatch.setattr(diffusion, "integrate_table", lambda axis, table: 0 * table)
    result = solve(GAUSSIAN, 2, 16, 2**13, estimates=BOND)
    assert not agrees(result.estimates["bond"], discount(7), 1e-4)
    assert result.diagnostics["martingale"]["stderrs"] > 20
    assert "martingale check fails" in result.warnings[0]


def test_a_time_dependent_volatility_gives_the_right_variance():
    model = RatesModel(curve(), [Diffusion("0.01*exp(-0.1*x)*where(t < 0.5, 2, t)")])
    variance = (
        1e-4 * integrate.quad(lambda t: np.exp(-0.2 * (2 - t)) * (2 if t < 0.5 else t) ** 2, 0, 2, points=[0.5])[0]
    )
    assert float(solve(model, 2, 32).dataset.forward_sd[-1, 0]) == pytest.approx(np.sqrt(variance), rel=2e-3)


def test_a_python_function_and_its_formula_take_the_same_paths():
    models = [
        RatesModel(curve(), [Diffusion(v)]) for v in ("0.3*exp(-0.1*x)*h", lambda x, h: 0.3 * np.exp(-0.1 * x) * h)
    ]
    fused, general = (solve(model, 1, 8, 64, keep=64).dataset.forward for model in models)
    assert float(abs(fused - general).max()) < 1e-13
    by_function = solve(
        models[0], 2, 4, 64, estimates=[*BOND, Estimate("f", 2, lambda deflator, bond: deflator * bond(5))]
    )
    assert by_function.estimates["f"] == by_function.estimates["bond"]


def test_many_local_factors_act_as_their_sum():
    split = RatesModel(curve(), [Diffusion(f"{0.3 / np.sqrt(6)}*exp(-0.1*x)*h")] * 6)
    steps = np.random.default_rng(0).normal(0, np.sqrt(1 / 8), (40, 8, 6))
    whole = RatesModel(curve(), [Diffusion("0.3*exp(-0.1*x)*h")])
    one = solve(whole, 1, increments=steps.sum(axis=2) / np.sqrt(6)).dataset.forward
    assert float(abs(solve(split, 1, increments=steps).dataset.forward - one).max()) < 1e-14


def test_own_increments_drive_the_exact_solution():
    steps = np.random.default_rng(0).normal(0, 0.5, (5, 4))
    model = RatesModel(Space([0, 3, 9, 30]).project(lambda x: 0.02 + 0.001 * x), [Diffusion(0.01)])
    rates = solve(model, 1, increments=steps, save=[0.3]).dataset.forward.sel(maturity=0, time=1)
    assert rates.values == pytest.approx(0.021 + 0.5e-4 + 0.01 * steps.sum(axis=1), abs=1e-6)


def test_numbers_ignore_threads_and_what_is_saved():
    one = solve(GAUSSIAN, 2, 8, 9000, estimates=BOND, threads=1)
    assert one.dataset.equals(solve(GAUSSIAN, 2, 8, 9000, estimates=BOND, threads=3).dataset)
    assert one.estimates == solve(GAUSSIAN, 2, 8, 9000, estimates=BOND, save=1, keep=0).estimates
    assert one.estimates != solve(GAUSSIAN, 2, 8, 9000, seed=1, estimates=BOND).estimates


@pytest.mark.parametrize("paths", [2, 37, 2500])
def test_statistics_are_those_of_the_kept_paths(paths):
    result = solve(GAUSSIAN, 2, 4, paths, sequence="random", keep=paths, estimates=[Estimate("r", 2, "rate(1)")])
    data = result.dataset
    assert data.bond_mean.values == pytest.approx(data.bond.mean("path").values)
    assert data.bank_sd.values == pytest.approx(data.bank.std("path", ddof=1).values, abs=1e-14)
    assert result.estimates["r"].stderr == pytest.approx(
        float(data.forward[:, -1].sel(maturity=1).std(ddof=1)) / np.sqrt(paths)
    )
    assert np.exp(-data.zero * data.maturity).transpose(*data.bond.dims).values == pytest.approx(data.bond.values)


def test_the_minimum_and_norm_are_those_of_the_curve():
    dip = Space([0, 2, 5, 9], 3).project(lambda x: 0.001 * (x - 3.2) ** 2 - 1e-5)
    result = solve(RatesModel(dip), 0.1, estimates=[Estimate("low", 0, "minimum"), Estimate("norm", 0, "norm")])
    assert dip.coefficients.min() > 0
    assert result.estimates["low"].mean == pytest.approx(-1e-5, abs=1e-14)
    assert result.estimates["norm"].mean == pytest.approx(dip.norm())
    assert result.estimates["low"].stderr is None
    assert result.diagnostics["share_below_zero"] == 1
    assert result.diagnostics["first_negative"]["maturity"] == pytest.approx(3.2, abs=1e-5)


def test_the_share_below_zero_counts_paths():
    result = solve(GAUSSIAN, 2, 1, 2**13, estimates=[Estimate("below", 2, "minimum < 0")], scheme="lie")
    assert 0.001 < result.estimates["below"].mean <= result.diagnostics["share_below_zero"] < 0.3


def test_negative_rates():
    model = RatesModel(Space(MESH).project(lambda x: forward(x) - 0.06), GAUSSIAN.diffusion)
    assert agrees(solve(model, 2, estimates=BOND).estimates["bond"], discount(7) * np.exp(0.42), 1e-5)


@pytest.mark.parametrize(
    ("volatility", "cause"), [("2*h", "grows as fast as the rate"), ("0.5*sqrt(h)", r"sqrt\(max\(h, 0\)\)")]
)
def test_a_blow_up_is_reported_with_its_time_and_cause(volatility, cause):
    with pytest.raises(RunError, match=rf"paths blew up.* at t = \d.*{cause}"):
        solve(RatesModel(curve(), [Diffusion(volatility)]), 5, 20, 500)


def test_an_undefined_estimate_is_not_averaged():
    with pytest.raises(RunError, match="'log' is nan at t = 2"):
        solve(GAUSSIAN, 2, estimates=[Estimate("log", 2, "log(rate(0))")])


@pytest.mark.parametrize(("x", "word"), [(5, None), (16, "near"), (19, "past")])
def test_reading_near_the_end_warns(x, word):
    warnings = solve(GAUSSIAN, 2, paths=64, estimates=[Estimate("far", 2, f"bond({x})")]).warnings
    assert [f"{word} the mesh's end" in warning for warning in warnings] == [True] * bool(word)


def test_random_fields_are_checked():
    def run(correlation):
        return solve(RatesModel(curve(), [Diffusion("0.01*exp(-0.1*x)", correlation=correlation)]), 1, 2, 32)

    assert any("outside H_beta" in warning for warning in run("exp(-0.2*abs(x - y))").warnings)
    assert not run("(1 + abs(x - y)/3)*exp(-abs(x - y)/3)").warnings
    for wrong, why in [
        ("2 + 0*x", "1 where x = y"),
        ("exp(y - x)", "swapped"),
        ("abs(x - y) < 3", "not positive semidefinite"),
    ]:
        with pytest.raises(InputError, match=why):
            run(wrong)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps is 0"),
        ({"steps": [0, 1.5, 1]}, "rising order"),
        ({"paths": 2.5}, "paths is 2.5"),
        ({"scheme": "strng"}, "Did you mean 'strang'"),
        ({"estimates": BOND * 2}, "used twice"),
        ({"estimates": [Estimate("a", 3, "1")]}, "after the horizon"),
        ({"keep": 9, "paths": 4}, "keep is 9"),
        ({"estimates": [Estimate("a", 1, "annuity(1, 0.3)")]}, "whole number"),
        ({"seed": -1}, "seed is -1"),
        ({"estimates": [Estimate("a", 1, "bond(bank)")]}, "different from path to path"),
        ({"estimates": [Estimate("a", 1, "bond(-1)")]}, "off the mesh"),
        ({"increments": np.zeros((3, 4, 2))}, "shape"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(GAUSSIAN, 2, **options)


def test_results_round_trip_and_open_in_plain_xarray(tmp_path):
    result = solve(GAUSSIAN, 2, 4, 64, seed=7, estimates=BOND)
    result.save(tmp_path / "r.nc")
    data = xarray.load_dataset(tmp_path / "r.nc")
    assert (data.attrs["seed"], data.attrs["format_version"]) == (7, 1)
    assert "0.015*exp" in data.attrs["case"]
    assert data.forward.dims == ("path", "time", "maturity")
    again = Result.load(tmp_path / "r.nc")
    assert again.estimates == result.estimates
    assert again.dataset.equals(result.dataset)
    assert len(again.plot().axes) >= 6


def test_a_failed_write_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError("No space left on device")

    (tmp_path / "r.nc").write_text("earlier")
    monkeypatch.setattr(xarray.Dataset, "to_netcdf", fail)
    with pytest.raises(OSError, match="No space"):
        solve(GAUSSIAN, 1, 2, 4).save(tmp_path / "r.nc")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]

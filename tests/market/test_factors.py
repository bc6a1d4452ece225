import numpy as np
import pandas
import pytest
from support import answer, command, forward, published

from solvers import Case, InputError, estimate_factors

X = np.array([0, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20])
AT = np.array([1, 2, 5, 10])


def volatility(x):
    return np.array([0.01 * np.exp(-0.05 * x), 0.006 * (1 - 0.2 * x) * np.exp(-0.15 * x)])


def history(days=1500, proportional=False, theta=0.0):
    """Forward rates on business days, moved along fixed maturity dates."""
    dates = pandas.bdate_range("2010-01-04", periods=days).delete([40, 41, 300, *range(700, 760)])
    times, due = (dates - dates[0]).days.to_numpy() / 365.25, np.linspace(0, 30, 6001)
    f, rng, rows = forward(due), np.random.default_rng(3), []
    for t, dt in zip(times, np.diff(times, append=times[-1])):
        rows.append(np.interp(t + X, due, f))
        sigma = volatility(np.maximum(due - t, 0)) * (20 * f if proportional else 1)
        shocks = np.sqrt(dt) * rng.standard_normal(2) + [theta * dt, 0]
        f = f + shocks @ sigma + dt * (sigma * (sigma * (due > t)).cumsum(axis=1) * 0.005).sum(axis=0)
    frame = pandas.DataFrame(rows, dates, X).rename_axis("date")
    frame.iloc[100:130, 4] = np.nan
    return frame


@pytest.mark.parametrize(("moves", "norm"), [("absolute", "l2"), ("absolute", "hbeta"), ("proportional", "l2")])
def test_the_true_volatility_is_recovered(moves, norm):
    relative = moves == "proportional"
    found = estimate_factors(
        history(proportional=relative), 2, quote="forward", units="decimal", moves=moves, norm=norm
    )
    own, true = found.volatility(AT), volatility(AT) * (20 if relative else 1)
    # Factors are known only up to a rotation, so their covariances are compared.
    scale = np.outer(*[np.linalg.norm(true, axis=0)] * 2)
    assert (np.abs(own.T @ own - true.T @ true) / scale).max() < 4 * 2 * found.at()["relative_stderr"]
    assert sum(found.explained) > 0.98
    assert any("long gap" in note for note in found.at()["notes"])


def test_the_price_of_risk_and_the_case_file(tmp_path):
    found = estimate_factors(history(theta=-4), 2, quote="forward", units="decimal")
    assert np.linalg.norm(found.price_of_risk) == pytest.approx(4, abs=4 * found.at()["price_of_risk_stderr"])
    assert found.price_of_risk[0] < -2
    found.save(tmp_path / "case.toml")
    case = Case.load(tmp_path / "case.toml")
    assert case.check().existence["flags"] == []
    assert case.solve(paths=1024).diagnostics["martingale"]["passed"]


def test_what_cannot_be_estimated_says_why():
    frame = history(900)
    with pytest.raises(InputError, match="longer history"):
        estimate_factors(frame, quote="forward", units="decimal", end="2010-01-08")
    with pytest.raises(InputError, match="too near zero"):
        estimate_factors(frame - 0.03, quote="forward", units="decimal", moves="proportional")


@pytest.mark.parametrize(
    "words",
    ["boe_hjm_data.csv --quote forward --units percent", "ust_par_1990_2023_two_digit_years.csv --start 2020-01-01"],
)
@pytest.mark.slow
def test_from_a_published_file_to_a_report(words, tmp_path):
    name, *options = words.split()
    options += ["--at", "1,2,5", "--out", tmp_path / "c.toml", "--plot", tmp_path / "f.png"]
    found = answer("factors", published(name), *options)
    assert sum(found["explained"]) > 0.8
    assert 0.002 < found["volatility"][0][2] < 0.02
    assert (
        answer("run", tmp_path / "c.toml", "--set", "sampling.paths=512", "--out", tmp_path / "r.nc")["warnings"] == []
    )
    assert command("report", tmp_path / "r.nc").exit_code == 0
    assert "Positivity of rates: fails" in (tmp_path / "r.html").read_text()

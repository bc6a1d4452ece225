"""Calibration to caps on a compounded rate, against the closed form in the Hull-White model."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from solvers import Case, InputError, RatesModel, Volatilities, calibrate, forward_curve

CASE = Path(__file__).parents[1] / "market" / "volatility_tables" / "overnight-caps.toml"
S, A, RATE, STRIKE, PERIOD = 0.01, 0.05, 0.04, 0.04, 0.25
TENORS = [1, 2, 3, 5]


def closed_form(start, end):
    """The cap's normal volatility in bp, to each period's end. The growth over a period is lognormal."""
    starts = np.arange(start, end - 1e-9, PERIOD)
    ends = starts + PERIOD
    loading = (1 - np.exp(-A * PERIOD)) / A
    before = loading**2 * (1 - np.exp(-2 * A * starts)) / (2 * A)
    during = (PERIOD - 2 * loading + (1 - np.exp(-2 * A * PERIOD)) / (2 * A)) / A**2
    deviations = S * np.sqrt(before + during)
    growth = np.exp(RATE * PERIOD)
    face = 1 + STRIKE * PERIOD
    d = np.log(growth / face) / deviations + deviations / 2
    prices = growth * norm.cdf(d) - face * norm.cdf(d - deviations)

    def excess(volatility):
        spreads = volatility * PERIOD * np.sqrt(ends)
        gain = growth - face
        return np.exp(-RATE * ends) @ (gain * norm.cdf(gain / spreads) + spreads * norm.pdf(gain / spreads) - prices)

    return 1e4 * brentq(excess, 1e-4, 0.1)


def fit(**keys):
    changes = {f"calibration.caps.{key}": value for key, value in keys.items()}
    return Case.load(CASE, changes | {"parameters.s": 0.007, "parameters.a": 0.1}).calibrate(paths=4096, starts=1)


def test_the_fit_recovers_the_model_only_with_the_right_convention():
    values = [closed_form(0, tenor) for tenor in TENORS]
    found = fit(values=values)
    assert found.parameters["s"] == pytest.approx(S, rel=0.005)
    assert found.parameters["a"] == pytest.approx(A, abs=0.004)
    assert any("overnight rate" in note and "first included" in note for note in found.summary["notes"])
    control = fit(values=values, overnight=False)
    assert control.parameters["s"] < 0.9 * S
    assert any("on a term rate" in note for note in control.summary["notes"])


def test_caps_that_start_after_their_first_period():
    """The values in the case file are those of such caps."""
    written = Case.load(CASE)._source[0]["calibration"]["caps"]["values"]
    assert written == pytest.approx([closed_form(PERIOD, tenor) for tenor in TENORS], abs=1e-3)
    found = fit(expiry=[PERIOD] * len(TENORS), tenor=[tenor - PERIOD for tenor in TENORS])
    assert found.parameters["s"] == pytest.approx(S, rel=0.005)
    assert found.parameters["a"] == pytest.approx(A, abs=0.004)


def test_swaptions_cannot_be_overnight():
    with pytest.raises(InputError, match="only caps"):
        calibrate(RatesModel(forward_curve("0.03")), Volatilities([1], [2], [90], overnight=True))

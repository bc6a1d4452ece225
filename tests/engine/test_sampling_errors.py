"""Standard errors that the scrambles alone would understate."""

import numpy as np
import pytest
from support import ROOT, agrees, answer, curve

from hbeta import Space
from solvers import (
    Bond,
    BondOption,
    CreditDefaultSwap,
    CreditModel,
    Diffusion,
    Estimate,
    Jumps,
    RatesModel,
    Rating,
    RiskyBond,
    forward_curve,
    solve,
)

LEAN = {"maturities": [], "track": 0, "save": 1, "discretisation": False, "reduce_variance": False}


def issuer(spread, diffusion=()):
    return CreditModel(curve(), diffusion, ratings=[Rating("A", spread=spread)])


def test_intervals_cover_a_rare_default_that_every_scramble_counts_alike():
    """Each of the 32 scrambles has 64 paths, and so nearly always two defaults."""
    chance = 2.03 / 64
    model, wanted = (
        issuer(float(-np.log1p(-chance))),
        [Estimate("default", 1, "1 - alive"), CreditDefaultSwap("cds", 1, period=1)],
    )
    found = [solve(model, 1, 1, 2048, seed, estimates=wanted, **LEAN).estimates for seed in range(20)]
    assert any(own["default"].mean == pytest.approx(2 / 64) for own in found)
    assert sum(own["default"].interval[0] < chance < own["default"].interval[1] for own in found) >= 19
    assert min(own["cds"].details["par_spread"].stderr for own in found) > 1e-4


@pytest.mark.parametrize(
    ("model", "wanted"),
    [
        (issuer(1e-6), Estimate("rare", 1, "1 - alive")),
        (issuer(1e-6, [Diffusion("1e-4")]), RiskyBond("rare", 2)),
        (RatesModel(curve(), jumps=[Jumps("normal", "0.01*z", intensity=1e-6, mean=0, sd=1)]), Bond("rare", 3)),
        (RatesModel(curve(), [Diffusion("0.01")]), Estimate("rare", 1, "rate(0) > 0.09")),
    ],
)
def test_an_outcome_that_no_path_met_leaves_an_error(model, wanted):
    assert 1e-6 < solve(model, 1, 2, 1024, estimates=[wanted], **LEAN).estimates["rare"].stderr < 2e-3


def test_what_is_certain_has_no_error():
    wanted = [Bond("bond", 3), Estimate("today", 0, "risky_bond(2)")]
    result = solve(issuer(0.02), 1, 2, 1024, estimates=wanted, **LEAN | {"reduce_variance": True})
    assert [value.stderr for value in result.estimates.values()] == [0, 0]
    assert not result.warnings


@pytest.mark.parametrize(("volatility", "heavy"), [("0.01*exp(-0.01*x)", True), ("0.01*exp(-0.1*x)", False)])
def test_a_heavy_tail_is_warned_of(volatility, heavy):
    model = RatesModel(forward_curve("0.03", Space([0, 2, 5, 10, 20, 35, 50, 60, 70])), [Diffusion(volatility)])
    result = solve(model, 50, 50, estimates=[Bond("long", 50)], **LEAN)
    assert any("heavy tail" in warning for warning in result.warnings) == heavy
    assert heavy or agrees(result.estimates["long"], np.exp(-1.5))


def test_an_implied_volatility_that_rounding_decides_is_null():
    found = answer("run", ROOT / "tests" / "faults" / "no-time-value.toml")["estimates"]
    assert found["at the money"]["normal_volatility"]["mean"] == pytest.approx(2.74e-6, rel=0.02)
    assert found["in the money"]["normal_volatility"] == {"mean": None, "stderr": None, "interval": None}
    certain = solve(RatesModel(curve()), 1, estimates=[BondOption("call", 1, 3, 0.7)])
    assert np.isnan(certain.estimates["call"].details["normal_volatility"].mean)

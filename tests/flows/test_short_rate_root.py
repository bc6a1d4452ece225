"""A volatility that is a root of the short rate, against the closed forms of Cox, Ingersoll and Ross."""

import pytest
from known_prices import Cir
from support import agrees, fair, means

from hbeta import Space
from solvers import CreditModel, Diffusion, Estimate, RatesModel, Rating, RunError, Sensitivity, forward_curve
from solvers.flows import scaled

#: Feller's ratio is 0.15, so the rate is often at zero.
NEAR_ZERO = Cir(0.2, 0.06, 0.4, 0.02)
FORWARD, SHAPE = NEAR_ZERO.formulas()
SPACE = Space([0, 0.5, 1, 2, 4, 6, 9, 13])
CALL = Estimate("call", 2, "deflator*max(bond(3) - 0.92, 0)")
TRUE = NEAR_ZERO.call(2, 5, 0.92)


def rates(root="sqrt(max(rate(0), 0))", shift=0, **terms):
    return RatesModel(forward_curve(f"{FORWARD} + {shift}", SPACE), [Diffusion(f"{SHAPE}*{root}", **terms)])


@pytest.mark.parametrize("root", ["sqrt(max(rate(0), 0))", "abs(rate(0))**0.5", "sqrt(4*max(0, zero(0)))/2"])
def test_the_rate_stays_at_or_above_zero_and_the_price_is_close(root):
    result = means(rates(root), 2, CALL)
    assert agrees(result.estimates["call"], TRUE, 1.5e-4)
    assert result.diagnostics["share_below_zero"] == 0


def test_the_plain_step_is_far_off(monkeypatch):
    monkeypatch.setattr(scaled, "short_rate_root", lambda factor: None)
    assert not agrees(means(rates(), 2, CALL).estimates["call"], TRUE, 1.5e-4)


@pytest.mark.parametrize("price_of_risk", [0.3, "1.5*sqrt(max(rate(0), 0))"])
def test_a_price_of_risk_moves_no_price(price_of_risk):
    result = means(rates(price_of_risk=price_of_risk), 2, CALL, "rate(0)", steps=32)
    assert agrees(result.estimates["call"], TRUE, 3e-4)
    assert fair(result)
    assert result.estimates["rate(0)"].mean > 1.2 * means(rates(), 2, "rate(0)").estimates["rate(0)"].mean


def test_a_shifted_rate_stops_at_its_own_floor():
    result = means(rates("sqrt(max(rate(0) + 0.01, 0))", shift=-0.01), 2, "deflator*bond(3)")
    assert result.diagnostics["lowest_rate"] == pytest.approx(-0.01, abs=1e-9)
    assert fair(result)


def test_a_short_spread_takes_the_same_step():
    """Survival is then the bond price of that model."""
    spread = f"{SHAPE}*sqrt(max(rate(0) - zero(0), 0))"
    model = CreditModel(forward_curve("0.03", SPACE), ratings=[Rating("A", spread=FORWARD, volatility=[spread])])
    result = means(model, 2, Estimate("call", 2, "exp(0.06)*deflator*alive*max(exp(0.09)*risky_bond(3) - 0.92, 0)"))
    assert agrees(result.estimates["call"], TRUE, 1.5e-4)
    assert not result.warnings


def test_a_root_without_a_guard_is_still_undefined_below_zero():
    factors = [Diffusion(f"{SHAPE}*sqrt(rate(0))"), Diffusion("0.02*exp(-x)")]
    with pytest.raises(RunError):
        means(RatesModel(forward_curve(FORWARD, SPACE), factors), 2, CALL, paths=256)


def test_the_adjoint_agrees_with_differences():
    model = RatesModel(rates().curve, [Diffusion(f"s*{SHAPE}*sqrt(max(rate(0), 0))")], parameters={"s": 0.9})
    asked = [Sensitivity(method, "call", "s", method=method) for method in ("auto", "differences")]
    found = means(model, 2, CALL, sensitivities=asked).estimates
    assert agrees(found["auto"], found["differences"].mean, 4 * found["differences"].stderr)

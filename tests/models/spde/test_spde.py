import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from support import agrees, curve, forward, means

from hbeta import Space
from solvers import (
    Diffusion,
    Estimate,
    InputError,
    Jumps,
    RatesModel,
    ScheduledJumps,
    SpdeModel,
    check,
    converge,
    forward_curve,
    solve,
)

SIGMA = "0.3*exp(-0.1*x)*h/sqrt(1 + (h/0.2)**2)"


@pytest.mark.parametrize("scheme", ["strang", "lie", "ninomiya-victoir", "positive"])
@pytest.mark.parametrize("sigma", [SIGMA, "0.3*exp(-0.1*x)*tanh(h)*(1 + rate(0))"])
def test_the_no_arbitrage_drift_written_out_gives_the_rates_model(sigma, scheme):
    noise, bond = [Diffusion(sigma)], "deflator*bond(8)"
    models = (
        RatesModel(curve(), noise),
        SpdeModel(curve(), noise, drift=f"{sigma}*I({sigma})"),
        SpdeModel(curve(), noise),
    )
    derived, written, none = (means(m, 2, bond, paths=1024, scheme=scheme).estimates[bond].mean for m in models)
    assert written == pytest.approx(derived, abs=1e-4 if scheme in ("lie", "positive") else 1e-5)
    assert none > derived + 2e-3


@settings(max_examples=6)
@given(st.sampled_from([1, 3]), st.floats(-1, 1))
@pytest.mark.slow
def test_integrals_are_exact_for_polynomials(degree, slope):
    field = SpdeModel(forward_curve(f"1 + {slope}*x", Space([0, 0.3, 1, 2.5], degree)), drift="I(h) + 2*I(1)").system(1)
    x = field.layout.axis.nodes
    assert field.fields[0].at(0)(field.start())[0, :, 0] == pytest.approx(3 * x + slope * x**2 / 2, abs=1e-12)


def test_a_drift_reads_a_stepped_curve_as_it_passes():
    model = SpdeModel(forward_curve("0.02 + 0.03*(x > 0.37)", Space([0, 5, 10, 20, 30])), drift="rate(0)")
    exact = 0.05 + 0.02 * np.expm1(1) + 0.03 * np.expm1(0.63)
    assert means(model, 1, "rate(15)", steps=32, paths=1).estimates["rate(15)"].mean == pytest.approx(exact, abs=2e-5)


def test_an_integrand_that_steps_between_nodes_keeps_its_integral():
    model = SpdeModel(forward_curve(0, Space([0, 5, 10, 20, 30])), drift="0.01*I((x > 1.1)*(x < 1.3))")
    assert means(model, 0.5, "rate(12)", paths=1).estimates["rate(12)"].mean == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.parametrize("pull", [0.5, 60])
@pytest.mark.slow
def test_a_stepped_pull_at_the_defaults(pull):
    model = SpdeModel(forward_curve(forward), [Diffusion("0.01")], drift=f"{pull}*(t > 0.43)*(0.02 - h)")
    found = solve(
        model,
        1,
        paths=2048,
        estimates=[Estimate("mean", 1, "rate(2)"), Estimate("square", 1, "1e2*rate(2)**2")],
        maturities=[],
    )
    kept = np.exp(-0.57 * pull)
    mean = 0.02 + (forward(3) - 0.02) * kept
    assert agrees(found.estimates["mean"], mean, 3e-5)
    assert agrees(found.estimates["square"], 1e2 * mean**2 + 1e-2 * (0.43 * kept**2 + (1 - kept**2) / 2 / pull), 5e-5)
    assert found.diagnostics["martingale"] is None


def test_jumps_are_not_compensated_but_for_infinitely_many_small_ones():
    jumps = [
        Jumps("exponential", "0.01*z", intensity=2, mean=0.5),
        Jumps("tempered-stable", "0.01*z", c=1, g=1, m=3, y=0.5),
    ]
    dated = ScheduledJumps([0.5], "atoms", "0.003*z", values=[1], weights=[1])
    large = quad(lambda z: (np.exp(-3 * z) - np.exp(-z)) / z**0.5, 1, 60)[0]
    found = means(SpdeModel(curve(), [], jumps, [dated]), 1, "rate(1)", steps=2).estimates["rate(1)"]
    assert agrees(found, forward(2) + 0.013 + 0.01 * large, 1e-5)


def test_a_surface_is_solved_saved_and_drawn(tmp_path):
    surface = forward_curve("0.02 + 0.01*eta", Space([0, 5, 10], 2, eta=[-1, 0, 2]))
    model = SpdeModel(surface, [Diffusion("0.01*eta")], drift="rate(x, 0) - h")
    found = solve(model, 1, 16, 1024, estimates=[Estimate("e", 1, "rate(1, 2)")])
    assert agrees(found.estimates["e"], 0.02 + 0.02 / np.e, 1e-5)
    assert found.plot().axes[0].get_title() == "Mean surface at t = 1"
    found.report(tmp_path / "r.html")
    assert "Martingale" not in (tmp_path / "r.html").read_text(encoding="utf-8") + str(found)


@pytest.mark.parametrize(
    ("drift", "size", "verdict"),
    [
        ("0.5*(0.02 - h)", "0.01*z", "holds"),
        (f"{SIGMA}*I({SIGMA})", "0", "holds"),
        ("0.5*(0.02 - h) - 0.011*exp(-x)", "0", "fails"),
        ("rate(0) - h", "-0.01*z", "fails"),
        ("-0.1*I(h)", "0", "fails"),
        ("0.1*I(h)", "0", "holds"),
        (lambda h, rate: h - rate(0), "0", "fails"),
    ],
)
def test_positivity_asks_for_a_drift_that_does_not_point_down(drift, size, verdict):
    model = SpdeModel(curve(), [Diffusion(SIGMA)], [Jumps("exponential", size, intensity=1, mean=1)], drift=drift)
    found = check(model, 1)
    assert found.summary["positivity"]["verdict"] == verdict
    assert verdict in str(found)


def test_the_lipschitz_constant_of_a_linear_drift():
    assert check(SpdeModel(curve(), drift="-0.6*h"), 1).summary["lipschitz"]["drift"] == pytest.approx(0.6)


@pytest.mark.slow
def test_weak_order_two_with_the_drift_around_the_diffusion():
    model = SpdeModel(curve(), [Diffusion("0.6*exp(-0.1*x)*h")], drift="0.02 - 0.2*h - 0.05*tanh(10*h)**2")
    study = converge(model, 2, steps=4, paths=2**17, levels=4, estimates=[Estimate("e", 2, "rate(1)")])
    assert study.summary["weak"]["e"]["order"] > 1.8


def test_a_price_of_risk_is_refused():
    with pytest.raises(InputError, match="write its term into the drift"):
        SpdeModel(curve(), [Diffusion("0.01", price_of_risk=0.2)])

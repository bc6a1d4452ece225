"""Breaks and bumps are found, in formulas and in Python functions, and nothing between two samples is lost."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import ndtr
from support import MESH, agrees, curve, degrees, discount, meshes

from hbeta import Space
from solvers import BondOption, Diffusion, Estimate, Jumps, LossModel, MortalityModel, RatesModel, forward_curve, solve
from solvers.formulas.bounds import bounds
from solvers.formulas.breaks import Line
from solvers.formulas.parse import parse, variables
from solvers.formulas.tree import value

LEAN = {"maturities": [], "track": 0, "save": 1}


def line(formula, variable="x", end=20):
    return Line(parse(formula, variables("t", "x", "h"), ""), variable, 0, end, {})


@pytest.mark.parametrize(
    ("formula", "breaks"),
    [
        ("where(x < 1, 2, 3)*h", [1]),
        ("abs(x - 3.3) < 1e-4", [3.2999, 3.3, 3.3001]),
        ("(x - 2)**2 < 1e-6", [1.999, 2.001]),
        ("floor(x/7) + min(exp(x), exp(2))", [2, 7, 14]),
        ("sign(x - 1/3) + max(h, 0.01)", [1 / 3]),
        ("exp(-0.3*x)*x/(1 + x)", []),
        (lambda x, h: h * np.where(x < 1 / 3, 1, 2) + 1e-4 * (abs(x - 5) < 0.004), [1 / 3, 4.996, 5.004]),
    ],
)
def test_breaks(formula, breaks):
    assert line(formula).breaks == pytest.approx(breaks, abs=1e-10)


@pytest.mark.parametrize(
    "formula",
    [
        "exp(-((x - 3.317)/1e-3)**2)",
        "1/(1 + (1e4*(x - 3.317))**2) + exp(-x)",
        "tanh((x - 3.316)*1e4) - tanh((x - 3.318)*1e4)",
    ],
)
def test_bounds_find_a_smooth_bump(formula):
    assert np.abs(line(formula).bends(np.array([0.0, 20])) - 3.317).min() < 2e-3
    assert not len(line("exp(-0.1*x)*x/(3 + x)").bends(np.array(MESH, dtype=float)))


@given(
    st.sampled_from(
        [
            "exp(x)/(t - 0.3)",
            "sin(3*x)*cos(t) + tan(x)",
            "abs(x)**t - x**3",
            "(x - t)**2 + x**-2",
            "tanh(x)*log(t) + sqrt(x)",
            "where(x > t, cosh(x), floor(t)) + (x == t)",
        ]
    ),
    st.lists(st.floats(-9, 9).map(lambda x: round(x, 3)), min_size=6, max_size=6),
)
def test_bounds_hold(formula, numbers):
    tree, (x, t) = parse(formula, variables("t", "x"), ""), np.sort(np.reshape(numbers, (2, 3)))
    (low, high), found = bounds(tree, {"x": (x[0], x[2]), "t": (t[0], t[2])}), value(tree, x=x[1], t=t[1])
    assert not np.isfinite(found) or low - 1e-12 * abs(found) <= found <= high + 1e-12 * abs(found)


@given(meshes, degrees, st.floats(0.01, 0.95), st.booleans())
def test_a_table_keeps_the_integral_of_a_bump(mesh, degree, share, travels):
    at, place = float(share * mesh[-1]), "x + t - 0.5" if travels else "x"
    volatility = f"0.01*h + 0.3*h*({place} > {at})*({place} < {at + 0.002})"
    system = RatesModel(forward_curve("1", Space(mesh, degree)), [Diffusion(volatility)]).system(1)
    table = system.fields[0].at(0.5)(system.start())[0, :, 0]
    assert system.tracked.space.function(table).integral(mesh[-1]) == pytest.approx(0.01 * mesh[-1] + 6e-4)


def call(variance):
    sd, near, far = np.sqrt(variance), discount(1), discount(6)
    d = np.log(far / (0.8 * near)) / sd + sd / 2
    return far * ndtr(d) - 0.8 * near * ndtr(d - sd)


@pytest.mark.parametrize(
    ("volatility", "level"),
    [
        ("0.008 + 0.04*(t > 0.51)*(t < 0.53)", lambda t: 0.008 + 0.04 * (0.51 < t < 0.53)),
        (lambda t: 0.048 if 0.51 < t < 0.53 else 0.008, lambda t: 0.008 + 0.04 * (0.51 < t < 0.53)),
        ("0.008 + 0.05*exp(-((t - 0.52)/0.004)**2)", lambda t: 0.008 + 0.05 * np.exp(-(((t - 0.52) / 0.004) ** 2))),
    ],
)
def test_a_week_between_the_users_steps(volatility, level):
    result = solve(RatesModel(curve(), [Diffusion(volatility)]), 1, 2, estimates=[BondOption("c", 1, 6, 0.8)], **LEAN)
    variance = 25 * quad(lambda t: level(t) ** 2, 0, 1, points=[0.51, 0.52, 0.53])[0]
    assert agrees(result.estimates["c"], call(variance), 2e-5)
    assert not agrees(result.estimates["c"], call(25 * 0.008**2), 2e-4)
    assert any("values of t from 0 to 1" in note for note in result.summary["notes"]) == callable(volatility)


@pytest.mark.parametrize(
    "volatility",
    [
        "0.008 + 0.5*(abs(t + x - 3.6) < 0.02)",
        "where(abs(t + x - 3.6) < 0.02, 0.508*(1 + 0*tanh(h)), 0.008 + 0*bank)",
        lambda t, x: 0.008 + 0.5 * (abs(t + x - 3.6) < 0.02),
    ],
)
def test_a_bump_that_travels_between_the_nodes(volatility):
    model = RatesModel(curve(), [Diffusion(volatility)])
    result = solve(model, 1, 8, estimates=[BondOption("c", 1, 6, 0.8)], **LEAN)
    found = result.estimates["c"]
    assert result.summary["settings"]["space"]["maturity"] == MESH
    assert agrees(found, call(0.06**2), 5e-5 + 1.5 * found.discretisation)
    assert found.discretisation < 0.2 * (call(0.06**2) - call(0.04**2))


def test_a_function_written_for_the_nodes_still_runs_and_says_so():
    table = 0.01 * np.exp(-0.1 * curve().space.maturity.nodes)[:, None]
    model = RatesModel(curve(), [Diffusion(lambda x: table + 0 * x)])
    result = solve(model, 1, 4, 256, estimates=[BondOption("c", 1, 6, 0.8)], **LEAN)
    assert result.estimates["c"].discretisation is None
    assert "could not be measured" in result.warnings[0]
    assert any("not in x" in note for note in result.summary["notes"])


@pytest.mark.parametrize(
    "jumps",
    [
        {"law": "density", "density": "(abs(z) < 0.5) + 500*(abs(z - 2.2) < 0.001)", "size": "0.01*(z > 2)*z/2.2"},
        {"law": "density", "density": "564.18958*exp(-((z - 2.2)/0.001)**2)", "size": "0.01*z/2.2"},
        {"law": "density", "density": lambda z: 50.0 * (abs(z - 2.2) < 0.01), "size": "0.01*z/2.2"},
        {"law": "uniform", "low": 0, "high": 1, "intensity": 500, "size": "0.01*(abs(z - 0.3217) < 0.001)"},
    ],
)
def test_a_narrow_range_of_marks_is_drawn_and_paid_for(jumps):
    """Each has one jump of 1% a year."""
    wanted = [
        Estimate("square", 1, "rate(0)**2"),
        Estimate("mean", 1, "rate(0)"),
        Estimate("bond", 1, "deflator*bond(3)"),
    ]
    found = solve(RatesModel(curve(), jumps=[Jumps(**jumps)]), 1, 4, 2**12, estimates=wanted, **LEAN).estimates
    assert found["square"].mean - found["mean"].mean ** 2 == pytest.approx(1e-4, rel=0.1)
    assert agrees(found["bond"], discount(4), 1e-5)


def test_contagion_that_steps_in_the_size_of_the_loss():
    surface = forward_curve("0.03 + 0.5*(1 - eta)", Space([0, 1, 3, 8], eta=[0, 0.2, 0.4, 0.6, 0.8, 1]))
    model = LossModel(surface, contagion="2*(z > 0.31)*(z < 0.35)*exp(-0.3*x)*(h - riskfree)")
    result = solve(
        model, 1, 8, 2**13, estimates=[Estimate("b", 1, "deflator*bond(2, 0.6)")], discretisation=False, **LEAN
    )
    assert agrees(result.estimates["b"], np.exp(-3 * 0.23), 2e-4)
    assert result.estimates["b"].stderr < 1e-3


def test_a_step_in_eta_between_the_users_nodes_is_measured():
    model = MortalityModel(
        forward_curve("0.02", Space([0, 3, 12], eta=[50, 80])), [Diffusion("0.01*(abs(eta - 66) < 1)")]
    )
    result = solve(model, 2, 4, 1024, estimates=[Estimate("c", 2, "max(survival(3, 66) - 0.9, 0)")], **LEAN)
    assert any("Add vertices to [space] eta" in warning for warning in result.warnings)

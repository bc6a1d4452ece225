import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from support import CASES, MESH, answer, command, curve, degrees, discount, meshes

from hbeta import Space, constants
from solvers import (
    Case,
    Diffusion,
    InputError,
    Jumps,
    RatesModel,
    ScheduledJumps,
    check,
    forward_curve,
    solve,
)
from solvers.formulas.intervals import Enclosure, Interval, exact
from solvers.formulas.parse import parse
from solvers.formulas.tree import name, value

CAPPED = "h/sqrt(1 + (h/0.2)**2)"
NORMAL = {"law": "normal", "intensity": 0.7, "mean": 0, "sd": 0.3}
UP = {"law": "exponential", "intensity": 0.7, "mean": 0.3}


def atoms(*values):
    return {"law": "atoms", "intensity": 0.7, "values": values, "weights": [1 / len(values)] * len(values)}


# The law of the jumps (None for a diffusion), the coefficient, and the verdict.
TABLE = [
    (None, "0.01*exp(-0.1*x)", "fails"),
    (None, "0.2*exp(-0.1*x)*h", "holds"),
    (None, f"0.2*exp(-0.1*x)*{CAPPED}", "holds"),
    (None, "0.2*exp(-0.1*x)*rate(0)", "fails"),
    (None, "0.2*exp(-0.1*x)*rate(x)", "holds"),
    (None, "0.2*exp(-0.1*x)*h*rate(0)/(0.01 + rate(2))", "holds"),
    (None, "0.05*sqrt(h)*exp(-0.1*x)", "holds"),
    (None, "0.1*min(h, rate(1))*exp(-x)", "holds"),
    (None, "0.1*max(h, rate(1))*exp(-x)", "fails"),
    (None, "0.01*(1 - exp(-20*h))*exp(-x)", "holds"),
    (None, "0.2*(h + 1e-13)*exp(-x)", "fails"),
    (None, "0.2*h + 1e-9*exp(-((x - 3.3 - 0.0171)/1e-4)**2)", "fails"),
    (None, "0.2*h + 0.01*(abs(x*x - 11) < 1e-6)", "fails"),
    (None, "0.2*h + 0.01*max(t*t - 24.99, 0)", "fails"),
    (None, "0.2*h + 0.01*max(t - 5.01, 0)", "holds"),
    (None, "0.2*h + 0.01*(x > 900)", "fails"),
    (None, "(h + 0.1)**2*exp(-2*x) - (0.1*exp(-x))**2", "holds"),
    (None, "0.1*(h - rate(0))*exp(-x)", "fails"),
    (UP, "0.02*z*exp(-0.3*x)", "fails"),
    (UP, "z*h*exp(-0.3*x)", "holds"),
    (UP, "-z*h*exp(-0.3*x)/40", "fails"),
    (NORMAL, "0.01*z*h*exp(-0.3*x)", "fails"),
    (NORMAL, "(exp(z*exp(-0.3*x)) - 1)*h", "holds"),
    (NORMAL, f"tanh(z)*exp(-0.3*x)*{CAPPED}", "holds"),
    (NORMAL, "max(z, -1)*min(h, 0.1)*exp(-x)", "holds"),
    (NORMAL, "max(z, -1)*0.1*tanh(h/0.1)*exp(-x)", "holds"),
    (NORMAL, "max(0.01*z*h, -h)*exp(-x)", "holds"),
    (NORMAL, "z/(1 + abs(z))*h*exp(-x)", "holds"),
    (NORMAL, "z*h*exp(-x)/sqrt(1 + z**2)", "holds"),
    (NORMAL, "1.01*z*h*exp(-x)/sqrt(1 + z**2)", "fails"),
    (atoms(-1.5, 0.5), "z*h*exp(-0.3*x)", "fails"),
    (atoms(-10, 1), "0.1*z*h*exp(-0.3*x)", "holds"),
    (atoms(-10.000001, 1), "0.1*z*h*exp(-0.3*x)", "fails"),
    (atoms(-2, 0.5), "z*h*x*exp(-x)", "holds"),
    (atoms(-1, 1), "z*h*(1 - 0.35*x)*exp(-0.25*x)", "holds"),
    (atoms(-2.72, 0.5), "z*h*x*exp(-x)", "fails"),
    (atoms(-0.01, 0.01), "z*sqrt(h)*exp(-x)", "fails"),
    ({"law": "density", "density": "(z >= -1.05)*exp(-3*abs(z))/abs(z)"}, "z*h*exp(-x)", "fails"),
    ({"law": "density", "density": "(z >= -1)*exp(-3*abs(z))/abs(z)"}, "z*h*exp(-x)", "holds"),
    ({"law": "gamma", "shape": 2, "rate": 9}, "z*h*exp(-x)", "holds"),
    ({"law": "nig", "alpha": 30, "beta": -3, "delta": 0.3}, "z*h*exp(-x)", "fails"),
]


def model_of(law, coefficient, price=None, start=None):
    if law is None:
        return RatesModel(start or curve(), [Diffusion(coefficient, price)])
    return RatesModel(
        start or curve(), jumps=[Jumps(size=coefficient, price_of_risk=price and f"{price}*tanh(z)", **law)]
    )


def witnesses(found):
    return [(c["condition"], c["witness"]) for c in found.positivity["conditions"] if c["verdict"] == "fails"]


@pytest.mark.parametrize(("law", "coefficient", "verdict"), TABLE, ids=[row[1] for row in TABLE])
def test_verdicts_and_their_witnesses(law, coefficient, verdict):
    found = check(model_of(law, coefficient), 5)
    assert found.positivity["verdict"] == verdict
    assert bool(witnesses(found)) == (verdict == "fails")
    for condition, witness in witnesses(found):
        rate = lambda x, w=witness: value(parse(w["forward"], RatesModel.words, ""), x=x)  # noqa: E731
        x, tree = witness["maturity"], parse(coefficient, RatesModel.words.plus("z"), "")
        change = value(tree, t=witness["time"], x=x, z=witness["mark"], h=rate(x), rate=rate)
        assert 0 <= witness["time"] <= 5
        assert min(witness["curve"]["value"]) >= 0
        assert rate(x) + change < 0 if condition == 2 else (rate(x) == 0 and change != 0)


@pytest.mark.parametrize("row", [0, 2, 18, 23])
def test_prices_of_risk_play_no_part(row):
    law, coefficient, verdict = TABLE[row]
    assert check(model_of(law, coefficient, "(-0.4 + rate(0))"), 5).positivity["verdict"] == verdict


@pytest.mark.parametrize("row", [0, 3, 18, 30])
def test_a_simulation_from_the_witness_goes_negative(row):
    law, coefficient, _ = TABLE[row]
    start = forward_curve(witnesses(check(model_of(law, coefficient), 5))[0][1]["forward"], Space(MESH))
    diagnostics = solve(model_of(law, coefficient, start=start), 1, paths=512).diagnostics
    assert diagnostics["lowest_rate"] < -1e-3
    assert diagnostics["first_negative"]["cause"] == "model"


@pytest.mark.parametrize(
    ("function", "verdict"),
    [
        (lambda x, h: 0.2 * h * np.exp(-x), "undecided"),
        (lambda x, rate: 0.2 * rate(0) * np.exp(-x), "fails"),
        (lambda t, x, h: 0.2 * h + 1e-9 * (t > 4.9) * (abs(x - 3.4) < 0.01), "fails"),
    ],
)
def test_a_python_function_never_holds(function, verdict):
    assert check(model_of(None, function), 5).positivity["verdict"] == verdict


@pytest.mark.parametrize(("values", "verdict"), [([-0.4, 0.5], "holds"), ([-1.5, 1.5], "fails")])
def test_scheduled_jumps_count_their_shift(values, verdict):
    jumps = ScheduledJumps([1], "atoms", "z*h*exp(-0.1*x)", values=values, weights=[0.5, 0.5])
    assert check(RatesModel(curve(), scheduled_jumps=[jumps]), 2).positivity["verdict"] == verdict


@given(
    st.sampled_from(
        [
            "exp(x)/(h - 0.3)",
            "sin(3*x)*cos(h)",
            "h*x/(0.5 + 2*abs(x))",
            "x/sqrt(h*h + (x/3)**2)",
            "x/(h + x/0.3)",
            "abs(x)**h - x**3",
            "tanh(x)*log(abs(h))",
            "where(x > h, cosh(x), floor(h))",
        ]
    ),
    st.lists(st.floats(-9, 9).map(lambda x: round(x, 5)), min_size=6, max_size=6),
)
def test_enclosures_hold(formula, numbers):
    tree, (x, h) = parse(formula, RatesModel.words, ""), np.sort(np.reshape(numbers, (2, 3)))
    box = {name(word): Interval(exact(ends[0]), exact(ends[2])) for word, ends in (("x", x), ("h", h))}
    (low, high), found = Enclosure(tree, box).bounds, value(tree, x=x[1], h=h[1])
    assert not np.isfinite(found) or low - 1e-12 * abs(found) <= found <= high + 1e-12 * abs(found)


def psi_norm(decay, beta, end=60):
    return math.sqrt(1 + quad(lambda x: decay**2 * math.exp((beta - 2 * decay) * x), 0, end)[0])


def test_lipschitz_constants_have_their_closed_forms():
    start = curve([0, 0.5, 1, 2, 3, 5, 7, 10, 13, 16, 20, 25, 30, 40, 60], 4)
    found = check(model_of(None, "0.2*rate(0)*exp(-0.3*x)", start=start), 1)
    assert found.lipschitz["diffusion"] == pytest.approx(0.2 * psi_norm(0.3, 0.15), rel=1e-3)
    assert found.existence["hilbert_schmidt"] == pytest.approx(0.02 * 0.2 * psi_norm(0.3, 0.15), rel=1e-3)
    slope = quad(lambda x: (2 * math.exp(-0.6 * x) - math.exp(-0.3 * x)) ** 2 * math.exp(0.1 * x), 0, 60)[0]
    assert found.lipschitz["drift"] == pytest.approx(2 * 0.02 * 0.04 * math.sqrt(slope), rel=1e-3)
    found = check(model_of(UP, "0.2*z*rate(2)*exp(-0.3*x)", start=start), 1)
    reading = math.sqrt(1 + (1 - math.exp(-0.2)) / 0.1)
    assert found.lipschitz["jumps"] == pytest.approx(
        0.2 * psi_norm(0.3, 0.15) * reading * math.sqrt(0.7 * 0.18), rel=1e-3
    )
    radii = [ball["drift"] for ball in found.lipschitz["balls"][:2]]
    assert radii == sorted(radii)


@pytest.mark.parametrize(
    ("volatility", "flag", "beta"),
    [
        (f"0.2*x*exp(-0.3*x)*{CAPPED}", None, 0.6),
        ("0.2*h*exp(-0.3*x)", "grows like", 0.6),
        ("0.05*sqrt(h)*exp(-0.3*x)", "not Lipschitz", 0.6),
        ("0.2*min(h, 0.1)*exp(-0.3*x)", "not twice differentiable", 0.6),
        ("0.01*exp(-0.05*x)", "only for beta' under 0.1", 0.1),
        ("0.01/(1 + x)", "only for beta' under 0", 0),
        ("0.01 + 0.01*exp(-x)", "does not vanish", -1),
        ("0.01*exp(-x*x)", None, None),
    ],
)
def test_existence_conditions(volatility, flag, beta):
    found = check(model_of(None, volatility), 1).existence
    assert [flag in text for text in found["flags"]] == [True] * bool(flag)
    assert found["coefficients"][0]["largest_beta"] == pytest.approx(beta, abs=2e-3)


@given(meshes, degrees, st.floats(0.02, 0.5))
def test_discrete_constants_stay_under_the_bounds(mesh, degree, beta):
    assert all(0 <= constant.discrete <= constant.bound for constant in constants(Space(mesh, degree, beta)).values())


def test_the_embedding_constant_is_sharp():
    assert constants(Space(np.linspace(0, 150, 40), 4, 0.1))["embedding"].discrete == pytest.approx(
        math.sqrt(11), rel=1e-5
    )


@given(meshes, degrees, st.integers(1, 6), st.floats(0, 6), st.floats(0.3, 9))
def test_the_positive_scheme_is_never_negative(mesh, degree, steps, start, waves):
    initial = forward_curve(f"0.05*max(sin({waves}*(x - {start})), 0)", Space(mesh, degree))
    jumps = Jumps(size=f"z*exp(-0.1*x)*{CAPPED}", **atoms(-1, 0.8))
    model = RatesModel(initial, [Diffusion(f"0.9*exp(-0.1*x)*{CAPPED}")], [jumps])
    diagnostics = solve(model, 3, steps, 64, scheme="positive", maturities=[], track=0).diagnostics
    assert diagnostics["lowest_rate"] >= 0


def test_the_positive_scheme_has_its_declared_orders():
    study = Case.load(CASES / "local-vol.toml", {"time.steps": 3, "time.scheme": "positive"}).converge(levels=4)
    assert study.strong["order"] > 0.35
    assert study.weak["swaption"]["order"] > 0.6
    assert study.levels[-1]["weak"]["bond"]["mean"] == pytest.approx(discount(15), abs=3e-4)


def test_runs_blame_the_discretisation_and_report_the_limiter():
    case = Case.load(CASES / "zero-floor.toml", {"sampling.paths": 256})
    assert case.solve(scheme="strang").diagnostics["first_negative"]["cause"] == "discretisation"
    diagnostics = case.solve().diagnostics
    assert diagnostics["first_negative"] is None
    assert 1e-6 < diagnostics["limiter_added"]["mean"] < 1e-3
    assert diagnostics["lipschitz"]["diffusion"][0] > 0


def test_the_positive_scheme_is_refused_where_it_would_hide_the_model():
    with pytest.raises(InputError, match="would hide"):
        solve(model_of(None, "0.01*exp(-x)"), 1, scheme="positive")
    with pytest.raises(InputError, match="initial curve falls"):
        solve(model_of(None, "0.1*h", start=forward_curve("0.01*x - 0.01", Space(MESH))), 1, scheme="positive")


def test_the_command(tmp_path):
    assert answer("check", CASES / "local-vol.toml")["positivity"]["verdict"] == "holds"
    done = command("check", CASES / "jump-diffusion.toml", "--plot", tmp_path / "w.png")
    assert done.exit_code == 1
    assert "Positivity of rates: fails" in done.stdout
    assert (tmp_path / "w.png").stat().st_size > 10_000

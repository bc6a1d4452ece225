"""Verdicts are about the equation and not its approximation, and claim only what is known."""

import numpy as np
import pytest
from support import CASES, ROOT, answer, command, curve

from hbeta import Space
from solvers import (
    Case,
    Diffusion,
    InputError,
    Jumps,
    LossModel,
    MortalityModel,
    RatesModel,
    ScheduledJumps,
    SpdeModel,
    Variable,
    check,
    forward_curve,
    solve,
)
from solvers.conditions.positivity import positivity

FAULTS = ROOT / "tests" / "faults"
SIGMA = Diffusion("0.2*exp(-0.2*x)*tanh(h)")
GAMMA = {"law": "gamma", "shape": 1, "rate": 100}


def verdict(model, key="positivity"):
    return positivity(model.system(1))[key]["verdict"]


def failures(found):
    return [own for own in found.positivity["conditions"] if own["verdict"] == "fails"]


@pytest.mark.parametrize("cutoff", [None, 1e-5, 0.003, 1, 2])
def test_the_compensator_is_that_of_all_marks(cutoff):
    case = Case.load(FAULTS / "gamma-jumps.toml", {"jumps.1.cutoff": cutoff} if cutoff else {})
    (found,) = (own for own in positivity(case.model.system(1))["positivity"]["conditions"] if "witness" in own)
    witness = found["witness"]
    assert witness["value"] == pytest.approx(-0.001 * np.exp(-0.2 * witness["maturity"]), rel=1e-5)


def density(power):
    return {"law": "density", "density": f"(z > 0)*1e-4*exp(-100*abs(z))/abs(z)**{power}"}


@pytest.mark.parametrize(
    ("drift", "size", "law", "expected"),
    [
        ("0.0101*exp(-0.2*x)", "z*exp(-0.2*x)", GAMMA, "holds"),
        ("0.011*exp(-0.1*x) - h", "z*exp(-0.2*x)*(1 + h)", GAMMA, "holds"),
        ("0.02*exp(-0.3*x)", "z*exp(-0.2*x)", GAMMA, "fails"),
        ("0.01*exp(-0.2*x)", "z*exp(-0.2*x)", GAMMA, "undecided"),
        ("0", "z*exp(-0.2*x)", GAMMA | {"cutoff": 1}, "fails"),
        ("0.015*exp(-0.2*x)", "z*exp(-0.2*x)", GAMMA | {"intensity": 2}, "fails"),
        # The mean up to the threshold is 0.01 (1 - exp(-1)), whatever the large jumps are.
        ("0.0064*exp(-0.2*x)", "z*exp(-0.2*x)", GAMMA | {"threshold": 0.01, "large_size": "5*z*exp(-x)"}, "holds"),
        ("0.0063*exp(-0.2*x)", "z*exp(-0.2*x)", GAMMA | {"threshold": 0.01}, "fails"),
        # The mean is 1e-4 Gamma(0.05)/100**0.05 = 0.001547, of which 4% lies under 1e-30.
        ("0.00156*exp(-0.2*x)", "z*exp(-0.2*x)", density(1.95), "holds"),
        ("0.00153*exp(-0.2*x)", "z*exp(-0.2*x)", density(1.95), "fails"),
        ("0.00153*exp(-0.2*x)", "(exp(z) - 1)*exp(-0.2*x)", density(1.95), "fails"),
        ("9", "z*exp(-0.2*x)", density(2), "fails"),
        ("9", "(exp(z) - 1)*exp(-0.2*x)", density(2.5), "fails"),
        ("0.001", "z*z*exp(-0.2*x)", density(2.5), "holds"),
        ("0", "z*h*exp(-0.2*x)", density(2.5), "holds"),
        ("9", "tanh(z*exp(-0.2*x))", density(2.5), "undecided"),
        ("9", lambda z, x: z * np.exp(-0.2 * x), GAMMA, "undecided"),
    ],
)
def test_small_jumps_in_the_open_equation(drift, size, law, expected):
    assert verdict(SpdeModel(curve(), jumps=[Jumps(size=size, **law)], drift=drift)) == expected


@pytest.mark.parametrize(("name", "condition"), [("gamma-jumps", "6.2"), ("infinite-variation", "6.1")])
def test_the_positive_scheme_refuses_them(name, condition, tmp_path):
    case = Case.load(FAULTS / f"{name}.toml")
    found = case.check()
    assert [own["reference"] for own in failures(found)] == [f"Tappe ({condition})"]
    assert len(found.plot(tmp_path / "witness.png").axes) == 2
    with pytest.raises(InputError, match="would hide"):
        case.solve(scheme="positive")


def test_a_run_names_the_cutoff_where_its_stand_in_is_the_cause():
    changes = {"equation.drift": "0.0101*exp(-0.2*x)", "jumps.1.cutoff": 0.01, "sampling.paths": 256}
    result = Case.load(FAULTS / "gamma-jumps.toml", changes).solve()
    assert result.diagnostics["first_negative"]["cause"] == "cutoff"
    assert "lower cutoff" in " ".join(str(result).split())
    assert result.diagnostics["share_below_zero"] > 0
    assert result.diagnostics["chance_below_zero"]["mean"] == 0
    failing = Case.load(FAULTS / "gamma-jumps.toml").solve(paths=1024)
    assert failing.diagnostics["first_negative"]["cause"] == "model"


def test_a_singular_price_of_risk_leaves_it_undecided():
    file = FAULTS / "singular-price-of-risk.toml"
    headline = command("check", file).stdout.split("\n- ")[0]
    assert headline.startswith("Positivity of rates: undecided")
    assert "assumptions are flagged" in " ".join(headline.split())
    assert answer("run", file)["diagnostics"]["first_negative"]["cause"] == "undecided"


def test_a_verdict_says_when_it_rests_on_flagged_assumptions():
    plain, flagged = (check(RatesModel(curve(), [own]), 1) for own in (SIGMA, Diffusion("0.2*exp(-0.2*x)*h")))
    assert str(plain).startswith("Positivity of rates: holds; ")
    assert str(flagged).startswith("Positivity of rates: holds, but rests on the theorem's assumptions")
    assert [found.positivity["assumptions_flagged"] for found in (plain, flagged)] == [False, True]


def test_a_run_does_not_blame_the_mesh_under_flagged_assumptions():
    case = Case.load(CASES / "zero-floor.toml", {"diffusion.1.volatility": "0.6*exp(-0.1*x)*h"})
    result = case.solve(scheme="strang", paths=64, discretisation=False)
    assert result.diagnostics["first_negative"]["cause"] == "undecided"
    assert "rest on an assumption that is flagged" in " ".join(str(result).split())


def test_todays_curve_is_read_past_the_mesh():
    falling = forward_curve("0.03 - 0.0029*x", Space([0, 2, 5, 10]))
    assert not check(RatesModel(falling, [SIGMA]), 1).summary["starts_nonnegative"]


def test_a_field_that_moves_levels_apart_moves_their_spreads():
    surface = forward_curve("0.03 + 0.1*(1 - eta)**2", Space([0, 2, 5, 9], 2, eta=[0, 0.3, 1]))
    along, across = "exp(-(x - y)**2/50)", "exp(-(x - y)**2/50 - (eta - eta2)**2)"
    verdicts = [
        verdict(LossModel(surface, [Diffusion("0.01*exp(-0.2*x)", correlation=own, share=0.99)]), "spreads")
        for own in (along, across)
    ]
    assert verdicts == ["holds", "fails"]


def variable(drift=0, volatility=0, start=0.02, name="v", **more):
    return Variable(name, start, drift, ["0", volatility], **more)


@pytest.mark.parametrize(
    ("drift", "variables", "expected"),
    [
        ("0.1*exp(-0.2*x)*I(h) - h", [], "holds"),
        ("-I(-exp(-x)*h*h)", [], "holds"),
        ("I(h - 0.01)", [], "fails"),
        ("v - h", [variable("0.05*v", "0.3*v")], "holds"),
        ("0.0001/v - h", [variable("rate(0)*v", "0.3*v")], "holds"),
        ("v - h", [variable("0.02 - v", "0.01")], "fails"),
        ("v - h", [variable("-0.01", "0.3*v")], "undecided"),
        ("0.03 - v", [variable("0.05*v", "0.3*v")], "fails"),
        ("v - h", [variable("rate(0) - v")], "holds"),
        ("v - 0.02", [variable("0.01")], "holds"),
        ("v - h", [variable("-0.03")], "fails"),
        # It would take two years to get there.
        ("v - h", [variable("-0.01")], "undecided"),
        # The two are one and the same, which a witness must not overlook.
        ("v - w", [variable(0, "0.01"), variable(0, "0.01", name="w")], "undecided"),
        ("v - w", [variable(0, "0.01"), variable(name="w")], "fails"),
        ("v - 0.02*exp(-t)", [variable("-v")], "undecided"),
    ],
)
def test_own_drifts(drift, variables, expected):
    assert verdict(SpdeModel(curve(), [SIGMA], drift=drift, variables=variables)) == expected


@pytest.mark.parametrize(("size", "expected"), [("0.5*z*v", "holds"), ("0.015*z", "fails")])
def test_a_variable_that_jumps(size, expected):
    jumps = [Jumps("atoms", "0", intensity=1, values=[-1, 1], weights=[0.5, 0.5])]
    assert verdict(SpdeModel(curve(), [SIGMA], jumps, drift="v", variables=[variable(jumps=[size])])) == expected


def test_a_witness_gives_its_variables():
    found = check(SpdeModel(curve(), [SIGMA], drift="v - h", variables=[variable("0.02 - v", "0.01")]), 1)
    assert failures(found)[0]["witness"]["variables"] == {"v": -0.02}
    assert "v = -0.02" in " ".join(str(found).split())


def test_jumps_under_a_hump():
    jumps = Jumps("uniform", "z*x*exp(1 - x)*h", intensity=1, low=-0.9, high=0.9)
    assert verdict(RatesModel(curve(), [SIGMA], [jumps])) == "holds"


def two(low, high, chance_of_low=0.5):
    return {"law": "atoms", "values": [low, high], "weights": [chance_of_low, 1 - chance_of_low]}


@pytest.mark.parametrize(
    ("size", "law", "expected"),
    [
        ("z*h*exp(-0.2*x)", two(-0.9, 0.9), "holds"),
        ("-z*h*exp(-0.2*x)", two(-1, 1), "holds"),
        ("z*h*exp(-0.2*x)", two(-1.5, -0.5), "holds"),
        ("z*h*exp(-0.2*x)", two(0, 2, 0.2), "fails"),
        ("z*h*exp(-0.2*x)", {"law": "exponential", "mean": 0.9}, "holds"),
        ("z*h*exp(-0.2*x)", {"law": "exponential", "mean": 1.2}, "fails"),
        ("z*h*exp(-0.2*x)", two(-0.9, 0.9) | {"price_of_risk": "-z"}, "fails"),
        ("z*h*exp(-0.2*x)", two(-0.9, 0.9) | {"price_of_risk": "z"}, "holds"),
        ("0.01*exp(-0.2*x)", two(-1, 1), "holds"),
        ("(0.01 + z*h)*exp(-0.2*x)", two(-0.4, 0.4), "holds"),
        ("0.01*z*exp(-0.2*x)", two(1, 2), "fails"),
    ],
)
def test_scheduled_jumps(size, law, expected):
    """The shift takes the sizes' mean back, so only their scatter counts."""
    model = RatesModel(curve(), scheduled_jumps=[ScheduledJumps([0.1], size=size, **law)])
    assert verdict(model) == expected
    if size.startswith("z*h"):
        lowest = solve(model, 0.1, 1, 1024, maturities=[], track=0).diagnostics["lowest_rate"]
        assert (lowest < 0) == (expected == "fails")


@pytest.mark.parametrize(
    ("volatility", "flag"),
    [
        ("0.01*sqrt(x)*exp(-0.2*x)", "power 0.5 at maturity 0,"),
        ("0.01*((x - 3.3)**2)**0.2*exp(-0.2*x)", "power 0.4 at maturity 3.3,"),
        (lambda x: 0.01 * np.abs(x - 1.7) ** 0.3 * np.exp(-0.2 * x), "power 0.3 at maturity 1.7,"),
        ("0.01*x**0.6*exp(-0.2*x)", None),
        ("0.01*abs(x - 3.3)*exp(-0.2*x)", None),
        ("0.01*tanh(1000*(x - 2))*exp(-0.2*x)", None),
    ],
)
def test_a_volatility_of_infinite_norm(volatility, flag):
    found = check(RatesModel(curve(), [Diffusion(volatility)]), 1).existence
    assert [flag in text for text in found["flags"]] == [True] * bool(flag)
    assert (found["hilbert_schmidt"] is None) == bool(flag)


@pytest.mark.parametrize("name", ["outside-the-space", "rough-field"])
def test_the_norm_on_a_mesh_is_not_given_for_an_infinite_one(name):
    found = Case.load(FAULTS / f"{name}.toml").check()
    assert "norm infinite" in found.existence["flags"][0]
    assert "(beta' = 0.15) is infinite" in str(found)


@pytest.mark.parametrize(
    ("forward", "flag"),
    [
        ("0.04 - 0.02*exp(-0.01*x)", "Take beta under 0.02"),
        ("0.04 - 0.02*exp(-0.05*x)", "decays only like exp(-0.05 x)"),
        ("0.04 - 0.02/(1 + x)", "does not decay exponentially"),
        ("0.03 + 0.001*x", "does not decay exponentially"),
        ("0.03 + 0.01*sqrt(min(x, 9))", "power 0.5 at maturity 0"),
        ("where(x < 2, 0.03, 0.035)", "steps at maturity 2"),
        ("0.04 - 0.02*exp(-0.06*x)", None),
        ("0.04 - 0.02*exp(-0.01*min(x, 100))", None),
        ("0.03", None),
    ],
)
def test_an_initial_curve_of_infinite_norm(forward, flag):
    found = check(RatesModel(forward_curve(forward, curve().space), [SIGMA]), 1).existence
    assert [flag in text for text in found["flags"]] == [True] * bool(flag)
    assert found["starts_in_space"] == (flag is None)


@pytest.mark.parametrize(
    ("size", "law", "holds"),
    [
        ("0.01*z", {"law": "exponential", "mean": 1, "intensity": 1}, True),
        # The drift exists, but C |gamma| / M is 1.6 z, and the law has moments only up to 1.
        ("0.03*z", {"law": "exponential", "mean": 1, "intensity": 1}, False),
        ("0.03*tanh(z)", {"law": "exponential", "mean": 1, "intensity": 1}, True),
        ("0.01*z", {"law": "exponential", "mean": 1, "intensity": 1, "price_of_risk": "0.3*z"}, False),
        ("0.1*z", {"law": "normal", "mean": 0, "sd": 1, "intensity": 1}, True),
        ("0.03*z", {"law": "gamma", "shape": 1, "rate": 1}, False),
        ("0.03*z", {"law": "gamma", "shape": 1, "rate": 2}, True),
        ("1e-4*z", {"law": "density", "density": "(z > 0)/(abs(z)*(1 + abs(z))**6)"}, False),
    ],
)
def test_exponential_moments(size, law, holds):
    found = check(RatesModel(curve(), jumps=[Jumps(size=f"{size}*exp(-0.3*x)", **law)]), 1).existence
    assert found["coefficients"][0]["exponential_moment"] == ("holds" if holds else "fails")
    assert any("(5.11) and (7.3)" in flag for flag in found["flags"]) != holds


@pytest.mark.parametrize(
    ("noise", "flag"),
    [
        ({"diffusion": [SIGMA]}, None),
        ({"diffusion": [Diffusion("0.01*exp(-0.2*x)*(1 + h*h)**0.2")]}, "with the curve, and on a surface"),
        ({"jumps": [Jumps("normal", "1e-3*z*exp(-x)", intensity=1, mean=0, sd=1)]}, "with the mark, and on a surface"),
        ({"jumps": [Jumps("normal", "1e-3*tanh(z)*exp(-x)", intensity=1, mean=0, sd=1)]}, None),
        ({"diffusion": [Diffusion("0.001*exp(-0.2*x)*(eta > 65)")]}, "steps at eta 65"),
    ],
)
def test_what_a_surface_needs(noise, flag):
    surface = forward_curve("0.0003*eta", Space([0, 2, 5, 9], 2, eta=[60, 70]))
    flags = check(MortalityModel(surface, **noise), 1).existence["flags"]
    assert [flag in text for text in flags] == [True] * bool(flag)

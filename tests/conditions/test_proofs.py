"""No verdict "holds" rests on a scan or an analogy."""

import numpy as np
import pytest
from scipy import stats
from support import ROOT, curve

from hbeta import Space
from solvers import (
    Case,
    CreditModel,
    Diffusion,
    Estimate,
    Jumps,
    News,
    RatesModel,
    Rating,
    RiskyDate,
    ScheduledJumps,
    check,
    forward_curve,
    solve,
)
from solvers.conditions.positivity import positivity

CAPPED, SPREAD = "h/sqrt(1 + (h/0.2)**2)", "(h - riskfree)"
BOTH_WAYS = {"law": "atoms", "values": [-0.5, 0.5], "weights": [0.5, 0.5]}


def verdicts(model):
    return {key: found["verdict"] for key, found in positivity(model.system(2)).items()}


def test_a_detached_piece_of_a_density():
    found = Case.load(ROOT / "tests" / "faults" / "false-proof.toml").check().positivity
    assert found["verdict"] == "fails"
    assert found["conditions"][0]["witness"]["mark"] == pytest.approx(-2.2, abs=0.1)


@pytest.mark.parametrize(
    ("law", "verdict"),
    [
        ({"law": "density", "density": "(abs(z) < 0.5) + (abs(z + 31.7) < 1e-6)"}, "fails"),
        ({"law": "density", "density": "(abs(z) < 0.5) + exp(-((z + 2.2)/1e-4)**2)"}, "fails"),
        ({"law": "density", "density": "(abs(z) < 1) + (abs(z - 2.2) < 0.1)"}, "holds"),
        ({"law": "density", "density": "max(0.81 - z*z, 0)"}, "holds"),
        ({"law": "density", "density": lambda z: 1.0 * (abs(z) < 0.5)}, "undecided"),
        ({"law": stats.poisson(0.01, loc=-1), "intensity": 1}, "holds"),
    ],
)
def test_supports(law, verdict):
    assert verdicts(RatesModel(curve(), jumps=[Jumps(size="z*h*exp(-x)", **law)]))["positivity"] == verdict


def test_a_tail_too_thin_to_draw_still_counts():
    jumps = Jumps(stats.poisson(0.5), "-z*h/18", intensity=1)
    assert verdicts(RatesModel(curve(), jumps=[jumps]))["positivity"] == "fails"


def test_the_fourth_condition_fails_and_the_spread_does_go_negative():
    case = Case.load(ROOT / "tests" / "faults" / "spread-goes-negative.toml")
    found = case.check()
    assert [c["condition"] for c in found.summary["spreads"]["conditions"] if c["verdict"] == "fails"] == [4]
    assert "its drift is -" in str(found)
    assert case.solve(paths=1024).estimates["gap"].mean == pytest.approx(-34e-4, abs=3e-4)


def rated(riskfree=(), own=None, table="volatility", spread="0.02", start=None, **more):
    drivers = {"volatility": "diffusion"}.get(table, table)
    return CreditModel(
        start or curve(), ratings=[Rating("A", spread=spread, **{table: own})], **{drivers: riskfree}, **more
    )


@pytest.mark.parametrize(
    ("model", "verdict"),
    [
        (rated([Diffusion("0.01*exp(-x)")]), "holds"),
        (rated([Diffusion("0.01*exp(-x)")], [f"0.01*exp(-x) + 0.3*{SPREAD}"]), "holds"),
        (rated([Diffusion("-0.01*exp(-x)")], [f"-0.01*exp(-x) - 0.3*{SPREAD}"]), "holds"),
        (rated([Diffusion("0.01*exp(-x)")], ["0.01*exp(-x)", f"-0.3*{SPREAD}"]), "holds"),
        (rated([Diffusion("0.2*exp(-x)*h")], ["0.2*exp(-x)*h"]), "holds"),
        (rated([Diffusion(f"0.2*exp(-x)*{CAPPED}")], [f"0.2*exp(-x)*{CAPPED}"]), "holds"),
        (rated([Diffusion("0.2*(1 - x)*exp(-x)*h")], ["0.2*(1 - x)*exp(-x)*h"]), "fails"),
        (rated([Diffusion("0.01", correlation="cos(x - y)")], [f"0.01 + 0.3*{SPREAD}"]), "fails"),
        (rated([Diffusion("0.01", correlation="exp(-(x - y)**2/9)")], [f"0.01 + 0.3*{SPREAD}"]), "holds"),
        (rated([Jumps(size="0.01*z", intensity=1, **BOTH_WAYS)], [f"0.01*z + z*{SPREAD}"], "jumps"), "holds"),
        (rated([Jumps(size="0.01*z", intensity=1, **BOTH_WAYS)], [f"0.01*z - z*{SPREAD}"], "jumps"), "fails"),
        (
            rated([ScheduledJumps([1], size="z/99", **BOTH_WAYS)], [f"z/99 - z*{SPREAD}"], "scheduled_jumps"),
            "fails",
        ),
        (rated(news=News(0.3, {"law": "exponential", "mean": 1.5}, 0.2)), "fails"),
        (rated([Diffusion("0.01")], risky_dates=[RiskyDate(1.5, 0.1, ["-0.3*g"])]), "undecided"),
    ],
)
def test_spreads(model, verdict):
    assert verdicts(model)["spreads"] == verdict


def test_a_proof_assumes_only_what_todays_curves_give():
    follows = [Diffusion("0.2*h")]
    assert verdicts(rated(follows))["positivity"] == "holds"
    assert verdicts(rated(follows, spread="-0.01"))["positivity"] == "fails"
    dips = forward_curve("0.03 - 0.04*(abs(x - 3.3171) < 1e-4)", curve().space)
    assert verdicts(rated(follows, ["0.2*h"], start=dips))["spreads"] == "fails"
    assert not check(RatesModel(dips, follows), 1).summary["starts_nonnegative"]


def test_a_volatility_that_steps_is_outside_the_space():
    found = check(RatesModel(curve(), [Diffusion("where(x < 1, 0.006, 0.011)*exp(-x)")]), 1).existence
    assert found["coefficients"][0]["in_space"] is False
    assert "steps at maturity 1" in found["flags"][0]


def random_issuer(seed):
    """Its spread touches zero at maturity 3, where a drift that points down shows at once."""
    rng = np.random.default_rng(seed)

    def shape():
        return f"{rng.choice([-1, 1, 1])}*{rng.choice(['exp(-0.1*x)', '(1 - 0.6*x)*exp(-0.3*x)', 'x*exp(-0.5*x)'])}"

    lower = f"{shape()}*{rng.choice(['0.02', '0.3*riskfree', '0'])}"
    change = f"0.5*{shape()}*{rng.choice([SPREAD, SPREAD, f'{SPREAD}*(t < 0.6)', '0.01'])}"
    start, spread = forward_curve("0.04", Space(np.linspace(0, 8, 17), 4)), "0.05*(x - 3)**2*exp(-0.5*x)"
    if rng.random() < 0.5:
        return rated([Diffusion(lower)], [f"{lower} + {change}"], spread=spread, start=start)
    jumps = [Jumps(size=f"z*{lower}", intensity=3, **BOTH_WAYS)]
    return rated(jumps, [f"z*{lower} + z*{change}"], "jumps", spread, start)


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(16), range(16, 200)], ids=["few", "many"])
def test_random_models_that_hold_stay_nonnegative(seeds):
    lowest = {"holds": [], "fails": [], "undecided": []}
    for seed in seeds:
        model = random_issuer(seed)
        wanted = [Estimate("below", 1, "min(rate(2, 'A') - rate(2), 0)")]
        found = solve(model, 1, 16, 64, estimates=wanted, maturities=[], track=0, save=1, discretisation=False)
        lowest[verdicts(model)["spreads"]].append(found.estimates["below"].mean)
    assert len(lowest["holds"]) >= len(seeds) / 5
    assert min(lowest["holds"]) > -1e-5
    assert min(lowest["fails"]) < -3e-4

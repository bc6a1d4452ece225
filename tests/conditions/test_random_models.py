"""Verdicts on random models, against simulations of them."""

from functools import cache

import numpy as np
import pytest
from random_models import HORIZON, draw

from hbeta import Space
from solvers import solve
from solvers.conditions import effort
from solvers.conditions.positivity import positivity

LEAN = {"maturities": [], "track": 0, "save": 1, "discretisation": False}
MANY = pytest.param(range(200), marks=pytest.mark.slow, id="many")
FEW = pytest.param(range(4), id="few")
#: What the mesh and the stand-in for small jumps may take a rate under zero.
UNDERSHOOT = 2e-4


@cache
def found(seed):
    with effort.limited():
        return positivity(draw(seed).model().system(HORIZON))["positivity"]


def with_verdict(verdict, seeds):
    return [seed for seed in seeds if found(seed)["verdict"] == verdict]


@pytest.mark.slow
def test_few_are_undecided():
    undecided = with_verdict("undecided", range(200))
    print(f"undecided: {undecided}")
    assert len(undecided) < 0.03 * 200


@pytest.mark.parametrize("seeds", [FEW, MANY])
def test_models_that_hold_stay_nonnegative(seeds):
    holding = with_verdict("holds", seeds)
    assert len(holding) >= len(seeds) / 4
    lowest = {seed: solve(draw(seed).model(), HORIZON, 32, 128, **LEAN).diagnostics["lowest_rate"] for seed in holding}
    assert {seed: rate for seed, rate in lowest.items() if rate < -UNDERSHOOT} == {}


def lowest_from(condition, drawn):
    """Just after the witness's time, on a fine mesh with a vertex at each knot of its curve."""
    witness = condition["witness"]
    if condition["condition"] == 2:  # its mark may be too rare for a run to meet
        drawn = drawn.always_with(witness["mark"])
    knots = [witness["maturity"], *witness["curve"]["maturity"]]
    vertices = np.unique(np.round([*np.linspace(0, 1.5 * max(knots) + 1, 25), *knots], 9))
    model = drawn.model(witness["forward"], Space(vertices, 2), witness.get("variables", {}).get("v"))
    horizon = witness["time"] or 0.02
    return solve(model, horizon, 4, 1024, **LEAN).diagnostics["lowest_rate"]


@pytest.mark.parametrize("seeds", [FEW, MANY])
def test_a_run_from_each_witness_goes_negative(seeds):
    failing = with_verdict("fails", seeds)
    assert len(failing) >= len(seeds) / 4
    stayed = [
        (seed, condition["condition"])
        for seed in failing
        for condition in found(seed)["conditions"]
        if condition["verdict"] == "fails" and not lowest_from(condition, draw(seed)) < -1e-9
    ]
    assert stayed == []

"""The acceptance cases, each against a value from an independent source."""

import json

import pytest
from breakages import draw_no_defaults, drop_the_drift, stop_transport
from support import CASES, ROOT, agrees, slow_among

from solvers import Case

EXPECTED = json.loads((CASES / "expected.json").read_text())


@pytest.mark.parametrize(
    "name",
    slow_among(
        EXPECTED,
        "loss-option",
        "loss-contagion",
        "ratings-treasury",
        "positive-jumps",
        "loss-pool",
        "levy-tempered",
        "own-integral",
    ),
)
def test_case(name):
    case = Case.load(CASES / f"{name}.toml")
    # The largest cases run a part of their paths, and their allowed standard error grows to match.
    paths = case.settings.get("paths", 1)
    used = min(paths, 2**15 if "credit" in case.text or 'intensity = "' in case.text else 2**17)
    result = case.solve(paths=used, maturities=[], save=2, threads=1, discretisation=False)
    for key, wanted in EXPECTED[name].items():
        assert agrees(result.estimates[key], wanted["value"], wanted["bias"]), (key, result.estimates[key])
        assert (result.estimates[key].stderr or 0) <= wanted["stderr"] * (paths / used) ** 0.5


ROUGH = json.loads((ROOT / "tests" / "rough" / "expected.json").read_text())
#: These price bonds, a default swap and a tranche by name. At the defaults, such a price is corrected by a control
#: variate or by the chance of survival, and is then right even where the simulated paths are wrong.
CORRECTED = ["flat-forwards", "year-end", "flat-spreads", "steep-losses"]


def solve_rough(name, **options):
    return Case.load(ROOT / "tests" / "rough" / f"{name}.toml").solve(maturities=[], save=2, threads=1, **options)


def wrong_estimates(name, result):
    """The estimates of a rough case that miss their expected values, by name."""
    return {
        key: result.estimates[key]
        for key, wanted in ROUGH[name].items()
        if not agrees(result.estimates[key], wanted["value"], wanted["bias"])
    }


def assert_as_expected(name, result):
    assert not wrong_estimates(name, result)
    # The error of a rate that reaches zero cannot be shown to be small within the limit on work, and the run says so.
    told = [warning for warning in result.warnings if "discretisation" in warning]
    assert all(name == "low-rate" and "stopped at its limit" in warning for warning in told)
    for key, wanted in ROUGH[name].items():
        assert 0 < result.estimates[key].stderr <= wanted["stderr"]


@pytest.mark.parametrize("name", slow_among(ROUGH, "steep-losses", "low-rate"))
def test_rough_case_at_the_defaults(name):
    """Steps and spikes in the inputs are priced correctly on the mesh and steps that the run chooses."""
    assert_as_expected(name, solve_rough(name))


@pytest.mark.parametrize("name", slow_among(CORRECTED, "steep-losses"))
def test_rough_case_as_a_plain_mean(name):
    """Without their corrections, the prices come from the simulated paths alone, and so test those."""
    assert_as_expected(name, solve_rough(name, reduce_variance=False))


@pytest.mark.parametrize(
    ("name", "breakage"),
    [
        ("flat-forwards", drop_the_drift),
        ("flat-forwards", stop_transport),
        ("year-end", drop_the_drift),
        ("year-end", stop_transport),
        ("flat-spreads", draw_no_defaults),
    ],
)
def test_a_plain_mean_shows_a_broken_simulation(name, breakage, monkeypatch):
    """The check above must be able to fail, on every price of the case."""
    breakage(monkeypatch)
    assert wrong_estimates(name, solve_rough(name, reduce_variance=False)).keys() == ROUGH[name].keys()

"""The acceptance cases, each against a value from an independent source."""

import json

import pytest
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


@pytest.mark.parametrize("name", slow_among(ROUGH, "steep-losses", "low-rate"))
def test_rough_case_at_the_defaults(name):
    result = Case.load(ROOT / "tests" / "rough" / f"{name}.toml").solve(maturities=[], save=2, threads=1)
    assert not [warning for warning in result.warnings if "discretisation" in warning]
    for key, wanted in ROUGH[name].items():
        assert agrees(result.estimates[key], wanted["value"], wanted["bias"]), (key, result.estimates[key])
        assert 0 < result.estimates[key].stderr <= wanted["stderr"]

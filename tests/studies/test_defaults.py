"""The pilot's choices, and the discretisation error that every run measures."""

import json

import numpy as np
import pytest
from gaussian import draw
from support import ROOT, agrees, answer, command

from hbeta import Space
from solvers import Bond, Cap, Case, Diffusion, RatesModel, forward_curve, solve
from solvers.studies.errors import goals

ROUGH = ROOT / "tests" / "rough"
TRUE = {
    name: {key: v["value"] for key, v in own.items()}
    for name, own in json.loads((ROUGH / "expected.json").read_text()).items()
}


def silent_misses(seed, longest, folder):
    text, values = draw(seed, longest)
    (folder / "case.toml").write_text(text)
    result = Case.load(folder / "case.toml").solve(maturities=[], threads=1)
    warned = [name for name in values if any(f"{name!r}" in warning for warning in result.warnings)]
    return [
        name for name, value in values.items() if not agrees(result.estimates[name], value, 5e-5) and name not in warned
    ]


@pytest.mark.parametrize("seed", range(1000, 1006))
def test_random_gaussian_models_have_their_closed_forms(seed, tmp_path):
    assert not silent_misses(seed, 2, tmp_path)


def test_a_spike_that_travels_to_a_bond_is_resolved(tmp_path):
    assert not silent_misses(144, 10, tmp_path)


def test_the_choice_depends_on_the_case_alone_and_is_stated():
    case = Case.load(ROUGH / "by-maturity-date.toml", {"sampling.paths": 4096})
    one, two, other = (case.solve(maturities=[], **own) for own in ({"threads": 1}, {"threads": 2}, {"seed": 7}))
    assert one.summary["estimates"] == two.summary["estimates"]
    assert all(one.summary["settings"][key] == other.summary["settings"][key] for key in ("space", "time"))
    assert any(note.startswith("Chosen by a pilot") for note in one.summary["notes"])


def test_the_default_mesh_has_the_breaks_and_a_given_one_stays():
    assert {1, 5} <= set(answer("run", ROUGH / "buckets.toml")["settings"]["space"]["maturity"])
    given = answer("run", ROUGH / "buckets.toml", "--set", "space.maturity=[0, 3, 7, 20]")
    assert given["settings"]["space"]["maturity"] == [0, 3, 7, 20]
    assert "Add vertices to [space] maturity" in " ".join(given["warnings"])


def test_steps_are_graded_toward_an_early_expiry_and_saved_times_stay():
    model = RatesModel(forward_curve("0.03"), [Diffusion("0.1*exp(-8*x)")])
    result = solve(model, 5, estimates=[Cap("cap", 0.25, 0.75)])
    lengths = np.diff(result.summary["settings"]["time"]["steps"])
    assert lengths[0] < 0.04 < 0.12 < lengths[-1]
    assert result.dataset.time.values == pytest.approx(np.linspace(0, 5, 11))


def test_a_mesh_that_nobody_chose_grows_to_what_is_read():
    model = RatesModel(forward_curve("0.03"), [Diffusion("0.01*exp(-0.1*x)")])
    result = solve(model, 1, paths=512, estimates=[Bond("long", 40)])
    assert result.summary["settings"]["space"]["maturity"][-1] > 45
    assert not result.warnings


@pytest.mark.parametrize("steps", [5, 80])
def test_too_few_steps_are_measured_and_warned_of(steps):
    result = Case.load(ROUGH / "fast-reversion.toml").solve(steps=steps, maturities=[])
    found = result.estimates["cap"]
    assert 0.8 < found.discretisation / abs(found.mean - TRUE["fast-reversion"]["cap"]) < 1.4
    assert any(
        "'cap' has a discretisation error" in warning and "[time] steps" in warning for warning in result.warnings
    )


def test_the_measure_can_be_turned_off():
    """The bond is a plain mean, since a corrected one has no discretisation error to measure."""
    plain = ("--set", "sampling.reduce_variance=false")
    words = ("run", ROUGH / "flat-forwards.toml", "--set", "sampling.paths=256", *plain)
    on, off = answer(*words)["estimates"]["bond_2"], answer(*words, "--no-discretisation")["estimates"]["bond_2"]
    assert 0 < on["discretisation"] < 5e-5
    assert off == on | {"discretisation": None}
    assert "discretisation" in command(*words).stdout
    assert command(*words, "--set", "output.discretisation=3").exit_code == 2


def test_refinement_stops_at_the_cap_with_a_warning(monkeypatch):
    monkeypatch.setattr(goals, "LARGEST_PLAN", 1)
    model = RatesModel(forward_curve("0.03"), [Diffusion("0.3*exp(-10*x)")])
    result = solve(model, 2, estimates=[Cap("cap", 0.25, 2)], maturities=[])
    assert any("refined no further" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["event-week", "buckets", "by-maturity-date", "fast-reversion"])
@pytest.mark.parametrize(
    "coarse", [{}, {"time.steps": 4, "space.maturity": [0, 3, 7, 13, 22]}], ids=["default", "coarse"]
)
def test_the_budget_holds(name, coarse):
    result = Case.load(ROUGH / f"{name}.toml", coarse).solve(paths=2048, budget=True, maturities=[], track=0)
    for key, value in TRUE[name].items():
        assert agrees(result.estimates[key], value, result.estimates[key].discretisation), result.summary["budget"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in TRUE if name not in ("steep-losses", "rare-default", "flat-spreads")]
)
def test_the_tolerance_holds(name):
    """The two cases of bonds run as plain means, since a corrected bond would meet any tolerance."""
    bonds = name in ("flat-forwards", "year-end")
    result = Case.load(ROUGH / f"{name}.toml").solve(tolerance=1e-4, maturities=[], track=0, reduce_variance=not bonds)
    assert all(abs(result.estimates[key].mean - value) < 1e-4 for key, value in TRUE[name].items())


def test_a_space_names_its_choices():
    with pytest.raises(ValueError, match="Did you mean 'projected'"):
        Space([0, 1], initial="project")


@pytest.mark.slow
def test_workers_give_the_bits_of_a_run_that_a_pilot_chose():
    case = Case.load(ROOT / "tests" / "formats" / "checkpoint-1-rough.toml", {"sampling.paths": 2**14})
    assert case.solve(workers=2).summary["estimates"] == case.solve(threads=1).summary["estimates"]


def test_a_tolerance_adds_no_paths_that_a_finer_mesh_makes_needless():
    model = RatesModel(forward_curve("0.03", Space([0, 3, 6, 9, 12], degree=1)), [Diffusion("0.02*exp(-x)")])
    options = {"estimates": [Cap("c", 0.25, 1.25, 0.03)], "maturities": [], "track": 0}
    first = solve(model, 1, 16, 1024, budget=True, **options).summary["budget"]["c"]
    limit = 2.5 * first["sampling"]
    found = solve(model, 1, 16, 1024, tolerance=limit, **options).summary
    assert abs(first["space"]) > limit > found["budget"]["c"]["total"]
    assert found["settings"]["sampling"]["paths"] == 1024

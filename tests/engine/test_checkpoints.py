"""A checkpoint holds what was chosen for its run, and those of earlier formats go on with their work."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, curve, stop_at

from solvers import Cap, Case, Diffusion, Estimate, InputError, RatesModel, solve
from solvers.engine import execute
from solvers.flows import diffusion
from solvers.studies import controls
from solvers.studies.errors import refine
from solvers.studies.exercise import fitting
from solvers.studies.sensitivities import study

FORMATS = ROOT / "tests" / "formats"
#: It has a pilot, a rotation, controls, a rule of exercise, an exposure, and sensitivities by both methods.
CHOOSING = FORMATS / "checkpoint-4.toml"
ROUGH = FORMATS / "checkpoint-1-rough.toml"


def interrupt(case, out, batches=1, **options):
    with pytest.raises(KeyboardInterrupt):
        case.solve(out=out, progress=stop_at(batches, KeyboardInterrupt()), **options)


def forbid_choosing(monkeypatch):
    monkeypatch.delattr(refine._Loop, "run")
    monkeypatch.delattr(execute, "choose_draws")
    monkeypatch.delattr(fitting, "_backwards")
    monkeypatch.delattr(controls, "_fitted_amounts")
    monkeypatch.delattr(study, "with_a_step")


def without_times(summary):
    return {key: part for key, part in summary.items() if key not in ("seconds", "notes")}


def test_resuming_chooses_nothing_again(tmp_path, monkeypatch):
    case, out = Case.load(CHOOSING), tmp_path / "r.nc"
    unbroken = case.solve()
    interrupt(case, out)
    forbid_choosing(monkeypatch)
    resumed = case.solve(out=out, resume=True)
    assert resumed.summary["notes"] == ["Resumed after 1 batches.", *unbroken.summary["notes"]]
    assert without_times(resumed.summary) == without_times(unbroken.summary)
    assert os.listdir(tmp_path) == ["r.nc"]


def test_a_checkpoint_of_format_4_resumes(tmp_path, monkeypatch):
    shutil.copytree(FORMATS / "checkpoint-4", tmp_path / "r.nc.checkpoint")
    forbid_choosing(monkeypatch)
    resumed = Case.load(CHOOSING).solve(out=tmp_path / "r.nc", resume=True, sensitivities=())
    assert "Resumed after 1 batches." in resumed.summary["notes"]
    # What the release that wrote it gives for the whole run.
    assert resumed.estimates["right"].mean == pytest.approx(0.012680171025317101, rel=1e-9)


@pytest.mark.slow
def test_a_rule_of_exercise_resumes_on_a_processor_that_rounds_differently(tmp_path):
    case, out = Case.load(CHOOSING), tmp_path / "r.nc"
    interrupt(case, out)
    other = os.environ | {"NUMBA_CPU_NAME": "generic", "OPENBLAS_CORETYPE": "Nehalem", "HBETA_CACHE": str(tmp_path)}
    words = [sys.executable, "-m", "solvers.cli", "run", CHOOSING, "--out", out, "--resume", "--json"]
    resumed = json.loads(subprocess.check_output(words, env=other))
    assert "Resumed after 1 batches." in resumed["notes"]
    assert resumed["estimates"]["right"]["mean"] == pytest.approx(case.solve().estimates["right"].mean, rel=1e-9)


@pytest.mark.parametrize("options", [{"tolerance": 1e-4}, {"tolerance": 1e-4, "multilevel": True}], ids=str)
def test_a_run_to_a_tolerance_resumes_at_any_stage(options, tmp_path):
    case = Case.load(ROUGH, {"sampling.paths": 256})
    told = []
    unbroken = case.solve(progress=lambda *_: told.append(1), **options)
    for stage in (1, len(told) // 2, len(told) - 1):
        out, left = tmp_path / f"{stage}.nc", iter(range(stage - 1, -1, -1))

        def stop(*_, left=left):
            if next(left) == 0:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            case.solve(out=out, progress=stop, **options)
        again = []
        resumed = case.solve(out=out, resume=True, progress=lambda *_, again=again: again.append(1), **options)
        assert without_times(resumed.summary) == without_times(unbroken.summary)
        assert len(again) <= len(told) - stage + 1


def test_batches_of_a_result_that_was_corrected_are_kept_and_not_used(tmp_path, monkeypatch):
    case, out = Case.load(ROUGH), tmp_path / "r.nc"
    with monkeypatch.context() as patch:
        patch.setattr(diffusion, "integrate_table", lambda axis, table: 0 * table)
        interrupt(case, out)
    resumed = case.solve(out=out, resume=True)
    assert "started afresh. The old work is kept in" in resumed.summary["notes"][0]
    assert resumed.estimates == case.solve().estimates
    assert len(list(tmp_path.glob("r.nc.checkpoint/kept/*/totals.npz"))) == 1


def test_a_run_goes_on_without_its_file_of_choices(tmp_path):
    case, out = Case.load(ROUGH), tmp_path / "r.nc"
    interrupt(case, out)
    (file,) = tmp_path.glob("*/*/choices.json")
    file.write_text(file.read_text()[:99])
    assert "Resumed after 1 batches." in case.solve(out=out, resume=True).summary["notes"]


def test_another_curve_or_a_later_format_is_refused(tmp_path):
    out = tmp_path / "r.nc"
    interrupt(Case.load(CHOOSING), out, sensitivities=())
    with pytest.raises(InputError, match="different case"):
        Case.load(CHOOSING, {"curve.forward": "0.04 - 0.02*exp(-0.4*x) + 0.001*(x > 8)"}).solve(out=out, resume=True)
    (file,) = tmp_path.glob("*/*/choices.json")
    file.write_text(file.read_text().replace('"format_version": 4', '"format_version": 5'))
    with pytest.raises(InputError, match="Upgrade"):
        Case.load(CHOOSING).solve(out=out, resume=True)


#: Each was interrupted in the release that wrote format 3. With it are its price there, and the batches that were left.
EARLIER = json.loads((FORMATS / "studies-1.json").read_text())


@pytest.mark.parametrize("name", EARLIER)
def test_the_totals_of_an_earlier_study_resume(name, tmp_path, monkeypatch):
    shutil.copytree(FORMATS / f"studies-1-{name}", tmp_path / "r.json.checkpoint")
    earlier, told = EARLIER[name], []
    options = earlier["options"] | {"out": tmp_path / "r.json", "resume": True, "progress": lambda *_: told.append(1)}
    if name == "converge":
        mean = Case.load(ROUGH).converge(**options).levels[-1]["weak"]["call"]["mean"]
    else:
        result = Case.load(ROUGH).solve(**options)
        mean = result.estimates["call"].mean
        assert "can be too low" in result.warnings[-1]
    assert mean == pytest.approx(earlier["mean"], rel=1e-9)
    assert len(told) == earlier["left"]
    assert os.listdir(tmp_path) == ["r.json"]


def test_a_tolerance_on_several_initial_curves_keeps_its_longest_run(tmp_path):
    starts = [curve() + curve().space.project(lambda x, by=by: by + 0 * x) for by in (-0.01, 0, 0.01)]
    model, told = RatesModel(curve(), [Diffusion("0.01*exp(-0.1*x)")]), []
    options = {"estimates": [Cap("cap", 0.25, 1, 0.03)], "initial": starts, "tolerance": 6e-6, "maturities": []}
    unbroken = solve(model, 1, 4, 96, progress=lambda *both: told.append(both), **options)
    assert told[-1][1] > 2
    with pytest.raises(KeyboardInterrupt):
        solve(model, 1, 4, 96, out=tmp_path / "r.nc", progress=stop_at(told[-2][0], KeyboardInterrupt()), **options)
    resumed = solve(model, 1, 4, 96, out=tmp_path / "r.nc", resume=True, **options)
    assert f"Resumed after {told[-2][0]} batches." in resumed.summary["notes"]
    assert resumed.estimates == unbroken.estimates


def test_the_stored_errors_of_one_function_do_not_serve_another_of_its_name(tmp_path):
    model = RatesModel(curve(), [Diffusion("0.01*exp(-0.1*x)")])
    first, second = (Estimate("e", 1, lambda bank, by=by: by * bank) for by in (1, 100))
    with pytest.raises(KeyboardInterrupt):
        solve(model, 1, estimates=[first], budget=True, out=tmp_path / "r.nc", progress=stop_at(1, KeyboardInterrupt()))
    with pytest.raises(InputError, match="different case"):
        solve(model, 1, estimates=[second], out=tmp_path / "r.nc", resume=True)

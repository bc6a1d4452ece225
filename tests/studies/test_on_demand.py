"""Studies that choose their paths, run anywhere and resume; adaptive meshes; multilevel sampling."""

import json
import re
import tomllib

import numpy as np
import pytest
from support import CASES, LOOPBACK, agrees, answer, command, stop_at

from hbeta import Space
from solvers import Case, Diffusion, Estimate, InputError, LossModel, RatesModel, Result, converge, forward_curve, solve
from solvers.studies import convergence
from solvers.studies.distance import Reading

FAST = "0.02*exp(-4*x) + 0.006*exp(-0.1*x)"
CALL = Estimate("call", 2, "deflator*max(bond(1) - 0.97, 0)")
FILE = CASES / "local-vol.toml"


def fast(space):
    return RatesModel(forward_curve("0.04 - 0.02*exp(-0.4*x)", space), [Diffusion(FAST)])


def without_seconds(study):
    return [{key: item for key, item in level.items() if key != "seconds"} for level in study.levels]


@pytest.mark.parametrize("degree", [1, 2])
def test_the_order_in_eta_under_contagion_is_the_degree_on_the_living_part(degree, monkeypatch):
    space = Space([0, 1, 3, 6], 2, eta=np.linspace(0, 1, 5), eta_degree=degree)
    spread = "exp(-0.3*x)*(h - riskfree)"
    model = LossModel(forward_curve("0.03 + 0.4*(exp(-4*eta) - exp(-4))", space), contagion=f"3*z*{spread}")

    def order():
        return converge(model, 1, 4, refine="eta", levels=3, window=1, paths=256).strong["order"]

    assert order() == pytest.approx(degree, abs=0.15)
    monkeypatch.setattr("solvers.studies.distance.Reading", lambda *parts: Reading(*parts[:2]))
    assert order() < 0.8


def test_a_study_picks_its_paths_or_says_what_to_change(monkeypatch):
    monkeypatch.setattr("solvers.engine.settings.DEFAULT_PATHS", 256)
    model = RatesModel(forward_curve("0.04", Space([0, 5, 10], 2)), [Diffusion("0.5*exp(-0.5*x)*h")])
    wanted = {"estimates": [Estimate("square", 2, "1e3*rate(0)**2")], "steps": 1}
    chosen = converge(model, 2, **wanted)
    assert chosen.summary["settings"]["sampling"]["paths"] > 256
    assert len(chosen.weak["square"]["levels_used"]) == 3
    monkeypatch.setattr(convergence, "MOST_WORK", 1)
    capped = converge(model, 2, **wanted)
    assert any("[sampling] paths" in warning for warning in capped.summary["warnings"])
    assert capped.weak["square"]["interval"] is None


def test_printed_counts_are_those_used_and_two_points_give_no_interval():
    dated = ["--set", "time.steps=3", "--set", "estimate.1.at=1.234", "--set", "sampling.paths=64"]
    assert "in 4 uneven steps" in command("run", FILE, *dated).stdout
    study = command("converge", FILE, "--levels", "3", *dated).stdout
    assert "in 4 uneven steps" in study
    assert re.search(r"95% interval +- +-", study)


def test_the_drawn_slope_is_the_stated_order():
    for refine in ("space", "degree", "adaptive"):
        study = converge(fast(Space(np.arange(0, 13, 1.0), 2)), 2, 8, refine=refine, paths=64)
        figure = study.plot()
        x, y = figure.axes[0].lines[0].get_data()
        assert np.polyfit(np.log(x), np.log(y), 1)[0] == pytest.approx(study.strong["order"])
        assert {"reference slope", "2 standard errors"} <= {own.get_text() for own in figure.legends[0].get_texts()}


def test_an_interrupted_study_resumes(tmp_path):
    case, out = Case.load(FILE, {"sampling.paths": 10_000, "time.steps": 2}), tmp_path / "study.json"
    with pytest.raises(KeyboardInterrupt):
        case.converge(levels=2, out=out, progress=stop_at(2, KeyboardInterrupt()))
    with pytest.raises(InputError, match="different study"):
        case.converge(levels=3, out=out, resume=True)
    told = []
    resumed = case.converge(levels=2, out=out, resume=True, progress=lambda done, total: told.append(done))
    assert told == [3]
    assert without_seconds(resumed) == without_seconds(case.converge(levels=2))
    assert json.loads(out.read_text()) == resumed.summary
    assert [file.name for file in tmp_path.iterdir()] == ["study.json"]


def test_an_interrupted_budget_resumes(tmp_path):
    case, out = Case.load(FILE, {"sampling.paths": 10_000, "time.steps": 2, "output.maturities": []}), tmp_path / "r.nc"
    with pytest.raises(KeyboardInterrupt):
        case.solve(budget=True, out=out, progress=stop_at(2, KeyboardInterrupt()))
    told = []
    resumed = case.solve(budget=True, out=out, resume=True, progress=lambda done, total: told.append(done))
    assert told[0] == 3
    assert resumed.summary["budget"] == case.solve(budget=True).summary["budget"]
    assert [file.name for file in tmp_path.iterdir()] == ["r.nc"]


@pytest.mark.slow
def test_studies_run_on_a_cluster(monkeypatch):
    distributed, case = pytest.importorskip("distributed"), Case.load(FILE, {"sampling.paths": 10_000, "time.steps": 4})
    levels = {"tolerance": 2e-4, "multilevel": True}
    alone = case.converge(levels=2), case.solve(budget=True), case.solve(**levels)
    with distributed.LocalCluster(n_workers=1, **LOOPBACK) as cluster, distributed.Client(cluster) as client:
        assert case.solve(client=client, **levels).estimates == alone[2].estimates
        monkeypatch.delattr("solvers.studies.errors.levels.Hierarchy.batch")
        assert without_seconds(case.converge(levels=2, client=client)) == without_seconds(alone[0])
        assert case.solve(budget=True, client=client).summary["budget"] == alone[1].summary["budget"]


def test_an_adaptive_mesh_needs_a_third_of_the_unknowns():
    model = fast(Space(np.arange(0, 21, 2)))
    uniform = converge(model, 2, 16, refine="space", levels=5, paths=64).levels[3]
    study = converge(model, 2, 16, refine="adaptive", levels=3, paths=64)
    assert study.levels[-1]["strong"]["error"] < uniform["strong"]["error"]
    assert study.levels[-1]["unknowns"] < uniform["unknowns"] / 3
    assert tomllib.loads(str(study).split("case file:")[1])["space"]["maturity"] == study.levels[-1]["maturity"]


@pytest.mark.slow
def test_a_tolerance_adapts_the_mesh():
    found = solve(fast(Space(np.arange(0, 21, 2))), 2, 64, 4096, estimates=[CALL], tolerance=2e-5, maturities=[])
    vertices = np.array(found.summary["settings"]["space"]["maturity"])
    assert vertices[1] < 2 == np.diff(vertices)[-3]
    reference = solve(fast(Space([0, 0.25, 0.5, 1, 2, 4, 8, 20], 5)), 2, 256, 2**14, estimates=[CALL], maturities=[])
    assert agrees(reference.estimates["call"], found.estimates["call"].mean, 2e-5)


@pytest.mark.parametrize(
    ("name", "tolerance"), [("cir", 3e-5), pytest.param("variance-at-zero", 1e-4, marks=pytest.mark.slow)]
)
def test_multilevel_meets_its_tolerance(name, tolerance, tmp_path):
    words = ["run", CASES / f"{name}.toml", "--set", "time.scheme=lie", "--multilevel"]
    found = answer(*words, "--tolerance", tolerance, "--out", tmp_path / "r.nc")
    for key, wanted in json.loads((CASES / "expected.json").read_text())[name].items():
        assert abs(found["estimates"][key]["mean"] - wanted["value"]) < 1.5 * tolerance
    levels, loaded = found["multilevel"]["levels"], Result.load(tmp_path / "r.nc")
    assert sum(level["correction"] for level in levels) == pytest.approx(
        found["estimates"][found["multilevel"]["of"]]["mean"]
    )
    assert all(level["variance"] < levels[0]["variance"] / 10 for level in levels[1:])
    assert loaded.dataset.estimate_mean.values.tolist() == [own["mean"] for own in found["estimates"].values()]
    assert len(loaded.plot("multilevel").axes) == 2
    assert "needs a tolerance" in command(*words).stderr


@pytest.mark.slow
def test_multilevel_intervals_cover_the_exact_price():
    exact = json.loads((CASES / "expected.json").read_text())["cir"]["call"]["value"]
    case = Case.load(CASES / "cir.toml", {"time.scheme": "lie", "time.steps": 4, "output.maturities": []})
    found = [case.solve(seed=seed, tolerance=3e-5, multilevel=True).estimates["call"].mean for seed in range(30)]
    assert sum(abs(mean - exact) < 3e-5 for mean in found) >= 27

"""The numbers do not depend on how a run is carried out, or on how often it is interrupted."""

import copy
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib

import numpy as np
import pytest
import scipy.optimize
import tomli_w
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CASES, LOOPBACK, ROOT, answer, command, curve, stop_at

from solvers import Case, Diffusion, InputError, RatesModel, Result, RunError, solve
from solvers.storage import spool

FILE = CASES / "jump-diffusion.toml"
SMALL = {"sampling.paths": 30_000, "output.keep": 5000, "output.maturities": [0, 2], "output.save": 2}


@pytest.fixture(scope="module")
def unbroken():
    return Case.load(FILE, SMALL).solve(threads=1)


def same(result, other):
    xarray.testing.assert_equal(result.dataset, other.dataset)
    return all(result.summary[key] == other.summary[key] for key in ("estimates", "diagnostics"))


def test_two_threads(unbroken):
    assert same(Case.load(FILE, SMALL).solve(threads=2), unbroken)


@pytest.mark.slow
def test_two_workers_of_which_one_is_killed(unbroken):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert same(Case.load(FILE, SMALL).solve(client=cluster.scheduler_address), unbroken)
        victims, long = list(client.run(os.getpid).values())[:1], SMALL | {"sampling.paths": 400_000}

        def kill(done, total):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)

        assert same(Case.load(FILE, long).solve(client=client, progress=kill), Case.load(FILE, long).solve())
        assert not victims


def test_a_cluster_without_workers_stops_the_run_and_keeps_its_work(tmp_path, monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("HBETA_WORKER_WAIT", "0.5")
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        words = ["run", FILE, "--set", "sampling.paths=64", "--out", tmp_path / "r.nc"]
        done = command(*words, "--scheduler", cluster.scheduler_address)
    assert done.exit_code == 1
    assert "no worker for 0.5 s" in done.stderr
    assert "--resume" in done.stderr
    assert "Waiting up to 0.5 s" in caplog.text


@pytest.mark.parametrize(
    ("example", "optimiser"),
    [pytest.param("tranches", "minimize", marks=pytest.mark.slow), ("ratings", "least_squares")],
)
def test_a_fit_that_moves_in_its_last_digits_is_resumed_as_stored(example, optimiser, tmp_path, monkeypatch):
    small = {"sampling.paths": 96, "time.steps": 2, "output.track": 0, "output.discretisation": False}
    monkeypatch.setattr("solvers.engine.sampling.BATCH_PATHS", 32)
    whole = Case.example(example, small).solve()
    with pytest.raises(KeyboardInterrupt):
        Case.example(example, small).solve(out=tmp_path / "r.nc", progress=stop_at(1, KeyboardInterrupt()))
    original = getattr(scipy.optimize, optimiser)

    def upgraded(*args, **options):
        found = original(*args, **options)
        found.x *= 1 + 1e-6
        return found

    monkeypatch.setattr(scipy.optimize, optimiser, upgraded)
    assert Case.example(example, small).solve().summary["estimates"] != whole.summary["estimates"]
    resumed = Case.example(example, small).solve(out=tmp_path / "r.nc", resume=True)
    assert "Resumed after 1 batches." in resumed.summary["notes"]
    assert same(resumed, whole)


def test_memory_is_refused_before_anything_is_set_up(monkeypatch):
    monkeypatch.setattr("solvers.engine.memory.available", lambda: 2**30)
    monkeypatch.setattr("hbeta.Space.project", None)
    with pytest.raises(InputError, match="Use fewer cells"):
        Case.load(FILE, {"space.maturity": {"to": 30, "cells": 200_000}})


def test_a_kernel_runs_where_numbas_private_parts_have_changed(tmp_path, monkeypatch):
    from numba.core import compiler

    from solvers.compiled.cache import kernel

    monkeypatch.setenv("HBETA_CACHE", str(tmp_path))
    assert kernel(lambda x: x + 1)(1) == 2
    assert len(list(tmp_path.iterdir())) == 1
    for name in ("_rebuild", "_reduce"):
        monkeypatch.delattr(compiler.CompileResult, name)
    assert kernel(lambda x: x + 1)(1) == 2


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_an_interrupted_run_resumes(unbroken, error, tmp_path):
    out = tmp_path / "r.nc"
    with pytest.raises(type(error)):
        Case.load(FILE, SMALL).solve(out=out, progress=stop_at(2, error))
    with pytest.raises(InputError, match="different case"):
        Case.load(FILE, SMALL | {"sampling.seed": 2}).solve(out=out, resume=True)
    resumed = Case.load(FILE, SMALL).solve(out=out, resume=True)
    assert "Resumed after 2 batches." in resumed.summary["notes"]
    assert same(Result.load(out), unbroken)
    assert os.listdir(tmp_path) == ["r.nc"]


@pytest.mark.parametrize("name", ["totals.npz", "forward.bin"])
def test_a_damaged_checkpoint_only_costs_time(unbroken, name, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        Case.load(FILE, SMALL).solve(out=tmp_path / "r.nc", progress=stop_at(3, KeyboardInterrupt()))
    (file,) = tmp_path.glob(f"*/*/{name}")
    file.write_bytes(file.read_bytes()[:999])
    assert same(Case.load(FILE, SMALL).solve(out=tmp_path / "r.nc", resume=True), unbroken)


@pytest.mark.slow
def test_a_killed_run_resumes(tmp_path):
    words = ["run", CASES / "local-vol.toml", "--set", "sampling.paths=500000", "--threads", "1"]
    with subprocess.Popen(
        [sys.executable, "-m", "solvers.cli", *words, "--out", tmp_path / "r.nc"], cwd=ROOT
    ) as process:
        while not list(tmp_path.glob("*/*/totals.npz")) and process.poll() is None:
            time.sleep(0.02)
        time.sleep(0.6)
        process.kill()
    resumed = answer(*words, "--out", tmp_path / "r.nc", "--resume")
    assert any(note.startswith("Resumed") for note in resumed["notes"])
    assert resumed["estimates"] == answer(*words[:-2])["estimates"]


def test_kept_paths_stream_to_disk(unbroken, monkeypatch, tmp_path):
    from solvers.results import netcdf

    monkeypatch.setattr(spool, "IN_MEMORY", 1000)
    monkeypatch.setattr(netcdf, "_SLICE", 50_000)
    Case.load(FILE, SMALL).solve().save(tmp_path / "r.nc")
    assert same(Result.load(tmp_path / "r.nc"), unbroken)


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [
        ("time.steps=10000000", "steps"),
        ("space.degree=7", "degree"),
        ("space.maturity={to=20, cells=100000000}", "cells"),
        ("output={keep=4000000000, save=20, maturities=[0, 1, 2]}", "keep"),
        (f"curve.forward={'x+' * 20_000}1", "characters"),
        ("space.maturity={to=20, cells=1000000}", "cells"),
    ],
)
def test_past_a_limit_the_refusal_says_what_to_change(setting, remedy):
    done = command("run", FILE, "--set", "sampling.paths=4000000000", "--set", setting)
    assert done.exit_code == 2
    assert remedy in done.stderr


def test_a_result_of_format_1_opens_whole(tmp_path):
    result = Result.load(ROOT / "tests" / "formats" / "result-1.nc")
    assert result.dataset.attrs["format_version"] == 1
    assert result.estimates["call"].mean == pytest.approx(0.0145, abs=5e-4)
    assert result.dataset.forward.shape == (2, 3, 3)
    assert result.verdicts.positivity["verdict"] == "fails"
    assert "Martingale check" in str(result)
    result.report(tmp_path / "r.html")
    (tmp_path / "case.toml").write_text(result.case)
    assert Case.load(tmp_path / "case.toml").solve().estimates["call"].mean == pytest.approx(0.0145, abs=5e-4)


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    shutil.copytree(ROOT / "tests" / "formats" / "checkpoint-1", tmp_path / "r.nc.checkpoint")
    case = Case.load(ROOT / "tests" / "formats" / "checkpoint-1.toml")
    resumed = case.solve(out=tmp_path / "r.nc", resume=True)
    assert "Resumed after 2 batches." in resumed.summary["notes"]
    # What the release that wrote it gives for the whole run.
    assert resumed.estimates["call"].mean == pytest.approx(0.012421045210894894, rel=1e-9)
    assert "format 1" in resumed.warnings[0]


def test_a_checkpoint_of_format_1_resumes_with_quotes_and_breaks(tmp_path):
    shutil.copytree(ROOT / "tests" / "formats" / "checkpoint-1-rough", tmp_path / "r.nc.checkpoint")
    resumed = Case.load(ROOT / "tests" / "formats" / "checkpoint-1-rough.toml").solve(
        out=tmp_path / "r.nc", resume=True
    )
    assert "Resumed after 1 batches." in resumed.summary["notes"]
    assert resumed.estimates["call"].mean == pytest.approx(0.010518851653839029, rel=1e-9)


def test_a_checkpoint_of_format_1_is_known_by_its_contents(tmp_path):
    """Another machine may have named its folder otherwise."""
    (stored,) = (ROOT / "tests" / "formats" / "checkpoint-1").iterdir()
    shutil.copytree(stored, tmp_path / "r.nc.checkpoint" / "elsewhere")
    case = Case.load(ROOT / "tests" / "formats" / "checkpoint-1.toml")
    for change in ({"seed": 1}, {"maturities": [2]}, {"paths": 32}):
        with pytest.raises(InputError, match="different case"):
            case.solve(out=tmp_path / "r.nc", resume=True, **change)
    assert "Resumed after 2 batches." in case.solve(out=tmp_path / "r.nc", resume=True).summary["notes"]


@pytest.mark.parametrize("version", [2, 3])
def test_a_checkpoint_of_a_later_format_resumes(version, tmp_path):
    shutil.copytree(ROOT / "tests" / "formats" / f"checkpoint-{version}", tmp_path / "r.nc.checkpoint")
    case = Case.load(ROOT / "tests" / "formats" / "checkpoint-1-rough.toml")
    resumed = case.solve(out=tmp_path / "r.nc", resume=True)
    assert "Resumed after 1 batches." in resumed.summary["notes"]
    whole = case.solve(reduce_variance=version > 2)
    assert resumed.estimates["call"].mean == pytest.approx(whole.estimates["call"].mean, rel=1e-9)


def test_two_functions_of_one_name_do_not_share_a_checkpoint(tmp_path):
    first, second = (RatesModel(curve(), [Diffusion(lambda x, a=a: a * np.exp(-x))]) for a in (0.01, 0.02))
    with pytest.raises(KeyboardInterrupt):
        solve(first, 1, out=tmp_path / "r.nc", progress=stop_at(1, KeyboardInterrupt()))
    with pytest.raises(InputError, match="different case"):
        solve(second, 1, out=tmp_path / "r.nc", resume=True)


def places(data):
    for key, item in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, key
        if isinstance(item, dict | list):
            yield from places(item)


VALUES = st.sampled_from(
    [
        None,
        0,
        -1,
        2,
        0.5,
        1e300,
        1e-300,
        float("nan"),
        True,
        "",
        "x",
        "h",
        "1/0",
        "A",
        [],
        [0],
        [[1, 2]],
        ["x"],
        {},
        {"file": "no"},
        {"law": 1},
    ]
)
TEXTS = [
    file.read_text()
    for folder in (CASES, *sorted(ROOT.glob("solvers/models/*/examples")))
    for file in sorted(folder.glob("*.toml"))
]


@settings(max_examples=150)
@given(text=st.sampled_from(TEXTS), place=st.integers(0, 10_000), value=VALUES)
def test_any_case_gives_a_result_or_a_clear_error(text, place, value, tmp_path_factory):
    case, file = tomllib.loads(text), tmp_path_factory.getbasetemp() / "fuzz.toml"
    every = list(places(case))
    parent, key = every[place % len(every)]
    parent.pop(key) if value is None else parent.__setitem__(key, copy.deepcopy(value))
    file.write_text(tomli_w.dumps(case))
    try:
        said = json.dumps(Case.load(file).solve(paths=32, steps=1, keep=1, track=0).summary, allow_nan=False)
    except (InputError, RunError) as error:
        said = str(error)
    assert said

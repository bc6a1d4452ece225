"""One small case of each thing that needs another process, so that the quick tests cover them all.

Starting a process and compiling its kernels take seconds, so one scenario checks three things at once.
"""

import json
import os
import subprocess
import sys

import pytest
import small_run
from support import ROOT


def start(action, folder):
    """Start `small_run.py` with the kernels that users run, which check no bounds, and a compile cache in `folder`."""
    environment = os.environ | {
        "HBETA_CHECK_BOUNDS": "0",
        "HBETA_CACHE": str(folder / "cache"),
        "PYTHONPATH": str(ROOT),
    }
    words = [sys.executable, small_run.__file__, action, folder / "result.nc"]
    return subprocess.Popen(words, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def test_a_second_process_finishes_a_killed_run_from_the_first_ones_cache(tmp_path):
    """A run is killed after one batch, with no chance to clean up, and a second process resumes it.

    The second must compile nothing, and must end with the very numbers of an unbroken run in this process. Since the
    tests' own kernels check bounds, that also shows that the unchecked kernels compute the same.
    """
    with start("stall", tmp_path) as process:
        first = json.loads(process.stdout.readline())
        process.kill()
    with start("resume", tmp_path) as process:
        second = json.loads(process.stdout.read())

    assert not first["bounds_checked"]
    assert not second["bounds_checked"]

    assert first["compiled"]
    assert second["compiled"] == []

    unbroken = small_run.solve_small_case().summary
    assert "Resumed after 1 batches." in second["summary"]["notes"]
    assert second["summary"]["estimates"] == unbroken["estimates"]
    assert second["summary"]["diagnostics"] == unbroken["diagnostics"]


def test_a_dask_worker_gives_the_numbers_of_a_local_run(monkeypatch):
    """`workers=1` starts a worker process on loopback, to which the model must travel and from which batches return."""
    pytest.importorskip("distributed")
    local = small_run.solve_small_case().summary
    # With this gone, a run that ignored its cluster would fail.
    monkeypatch.delattr("solvers.engine.simulation.Simulation.batch")
    on_worker = small_run.solve_small_case(workers=1).summary
    assert on_worker["estimates"] == local["estimates"]
    assert on_worker["diagnostics"] == local["diagnostics"]

"""Curves, meshes and checks that several tests share."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

from hbeta import Space

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
MESH = [0, 0.5, 1, 2, 3, 5, 7, 10, 13, 16, 20]
FORWARD = "0.04 - 0.02*exp(-0.4*x) + 0.015*x*exp(-0.3*x)"
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}

meshes = st.lists(st.floats(0.05, 4), min_size=1, max_size=8).map(lambda widths: np.cumsum([0, *widths]))
degrees = st.integers(1, 6)


def forward(x):
    return 0.04 - 0.02 * np.exp(-0.4 * x) + 0.015 * x * np.exp(-0.3 * x)


def discount(x):
    hump = (1 - np.exp(-0.3 * x) * (1 + 0.3 * x)) / 0.09
    return np.exp(-(0.04 * x - 0.05 * (1 - np.exp(-0.4 * x)) + 0.015 * hump))


def curve(mesh=MESH, degree=3, beta=0.1):
    return Space(mesh, degree, beta).project(forward)


def agrees(estimate, value, bias=0.0):
    """Within four standard errors, plus an allowance for discretisation."""
    return abs(estimate.mean - value) <= bias + 4 * (estimate.stderr or 0)


def means(model, horizon, *formulas, steps=16, paths=2**14, **options):
    """A lean run, with an estimate at the horizon for each formula, named by it."""
    from solvers import Estimate, solve

    wanted = [Estimate(each, horizon, each) if isinstance(each, str) else each for each in formulas]
    lean = {"maturities": [], "save": 2, "track": 0, "discretisation": False}
    return solve(model, horizon, steps, paths, estimates=wanted, **lean | options)


def fair(result):
    return result.diagnostics["martingale"]["passed"]


def slow_among(names, *slow):
    """Parameters of a test, of which some are left to `make test-slow`."""
    return [pytest.param(name, marks=pytest.mark.slow) if name in slow else name for name in names]


def stop_at(count, error):
    def progress(done, total):
        if done == count:
            raise error

    return progress


def published(name):
    """A publisher's own file. These are not distributed with the project."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the publisher's file {name} is not distributed with the project")
    return path


def command(*words):
    """Runs the command line in this process."""
    from typer.testing import CliRunner

    from solvers.cli import app

    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def answer(*words):
    done = command(*words, "--json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)

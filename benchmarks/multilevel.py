"""Multilevel sampling against one level at the same true error: its finest, with as small a standard error."""

import time
from pathlib import Path

import numpy as np

from benchmarks.problem import LEAN
from solvers import Case

CASES = Path(__file__).parent.parent / "tests" / "cases"
TOLERANCES = {"variance-at-zero": 2e-5, "zero-floor": 2e-5, "mortality": 5e-7}


def timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def largest(result):
    return max(value.stderr for value in result.estimates.values())


def compare(name, tolerance):
    file = CASES / f"{name}.toml"
    case = Case.load(file)
    case.solve(paths=64, **LEAN)
    levels, own = timed(lambda: case.solve(tolerance=tolerance, multilevel=True, **LEAN))
    settings = levels.summary["settings"]
    finest = Case.load(file, {"space": settings["space"], "time.steps": settings["time"]["steps"]})
    tried = []
    while not tried or tried[-1][0] > largest(levels):
        result, seconds = timed(lambda: finest.solve(paths=256 * 2 ** len(tried), **LEAN))
        tried.append((largest(result), seconds))
    plain = np.exp(np.interp(np.log(largest(levels)), *np.log(tried[:-3:-1]).T))
    what = f"{name} to {tolerance:g}, in {len(levels.summary['multilevel']['levels'])} levels"
    return what, f"{own:.1f} s", f"{plain / own:.1f} x as fast as one level"


def run():
    return (compare(name, tolerance) for name, tolerance in TOLERANCES.items())

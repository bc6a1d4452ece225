"""Variance times seconds at the default settings, and the time of a small command, beside the first release."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

RELEASE, HERE = "942ff77", Path(__file__).parent
CASES = sorted((HERE / "cases").glob("*.toml"))
#: Each release runs this in a process of its own. It solves a case for each line that it is sent.
_WORKER = """
import json, sys, time
from solvers import Case
for line in sys.stdin:
    file, seed = json.loads(line)
    started = time.perf_counter()
    found = Case.load(file).solve(seed=seed, threads=1).estimates["price"]
    print(json.dumps([found.mean, found.stderr, time.perf_counter() - started]), flush=True)
"""
#: No price is taken to be surer than this, so that one that is known exactly does not count as infinitely efficient.
_SUREST = 1e-7


def _unpacked(folder):
    archive = folder / "release.tar"
    subprocess.run(["git", "archive", "--output", archive, RELEASE, "hbeta", "solvers"], cwd=HERE.parent, check=True)
    with tarfile.open(archive) as tar:
        tar.extractall(folder, filter="data")
    return folder


def _ask(worker, file, seed):
    worker.stdin.write(json.dumps([str(file), seed]) + "\n")
    worker.stdin.flush()
    return json.loads(worker.stdout.readline())


def efficiency(seeds=6):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([sys.executable, "-c", _WORKER], cwd=_unpacked(Path(folder)), **pipes) as old,
        subprocess.Popen([sys.executable, "-c", _WORKER], cwd=HERE.parent, **pipes) as new,
    ):
        gains = []
        for file in CASES:
            runs = np.array([[_ask(worker, file, seed) for worker in (old, new)] for seed in range(seeds)])
            means, seconds = runs[..., 0].mean(axis=0), runs[1:, :, 2].min(axis=0)
            errors = np.maximum(np.sqrt((runs[..., 1] ** 2).mean(axis=0)), _SUREST)
            gains.append(errors[0] ** 2 * seconds[0] / (errors[1] ** 2 * seconds[1]))
            apart = (means[1] - means[0]) / np.hypot(*errors) * np.sqrt(seeds)
            then, now = (f"{1e4 * error:.2g} bp in {taken:.2f} s" for error, taken in zip(errors, seconds))
            yield f"{file.stem}: was {then}; prices {apart:+.1f} errors apart", now, f"{gains[-1]:,.1f} x"
        yield "geometric mean", "", f"{np.exp(np.mean(np.log(gains))):,.1f} x"


def _command(tree, cache):
    words = ["run", HERE / "cases" / "diffusion.toml", "--set", "sampling.paths=1024", "--json"]
    started, environment = time.perf_counter(), os.environ | {"HBETA_CACHE": str(cache)}
    subprocess.run(
        [sys.executable, "-m", "solvers.cli", *words], cwd=tree, env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - started


def start_up(repeats=5):
    with tempfile.TemporaryDirectory() as name:
        trees = _unpacked(folder := Path(name)), HERE.parent
        subprocess.run([sys.executable, "-m", "compileall", "-q", *(tree / "solvers" for tree in trees)], check=True)
        times = np.array(
            [[_command(tree, folder / f"cache {k}") for k, tree in enumerate(trees)] for _ in range(repeats + 1)]
        )
    for what, (then, now) in (("a first run", times[0]), ("a small command, warm", times[1:].min(axis=0))):
        yield f"{what}: was {then:.2f} s", f"{now:.2f} s", f"{now / then:.2f} of that"

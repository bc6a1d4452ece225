"""Finished work is printed though its files cannot be written."""

import errno
import json
import os

import pytest
from support import command

CASE = """
[parameters]
s = 0.01
[space]
maturity = [0, 1, 2, 4]
[curve]
forward = "0.03"
[[diffusion]]
volatility = "s*exp(-0.1*x)"
[time]
horizon = 1
steps = 2
[sampling]
paths = 64
[[estimate]]
name = "short"
at = 1
of = "rate(0)"
"""
COMMANDS = {
    "a sweep": (["run", "--sweep", "s=0.01,0.02", "--out"], "sweep.csv"),
    "a study": (["converge", "--levels", "2", "--out"], "study.json"),
    "a study's table": (["converge", "--levels", "2", "--table"], "study.csv"),
    "a run": (["run", "--out"], "result.nc"),
}


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE, encoding="utf-8")
    return tmp_path / "case.toml"


def fill_the_disk(monkeypatch, but_for=None):
    """Files fail as they are put in place, except those whose name ends in `but_for`."""
    replace = os.replace

    def failing(draft, target):
        if not (but_for and str(target).endswith(but_for)):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), draft)
        replace(draft, target)

    monkeypatch.setattr(os, "replace", failing)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_numbers_are_printed_and_the_file_is_named(name, case, monkeypatch):
    (verb, *words), file = COMMANDS[name]
    out = case.with_name(file)
    fill_the_disk(monkeypatch, but_for="totals.npz")
    done = command(verb, case, *words, out)
    assert done.exit_code == 1
    assert "short" in done.stdout
    assert "Wrote" not in done.stdout
    assert f"Cannot write {out}: No space left on device." in done.stderr
    assert ("is kept" in done.stderr) == (name == "a run")
    assert not out.exists()

    found = json.loads(command(verb, case, *words, out, "--json").stdout)
    assert str(out) in found["error"]
    assert "short" in json.dumps(found)


def test_a_calibration_is_printed(case, monkeypatch):
    quotes = '[calibration.swaptions]\nexpiry = [1]\ntenor = [2]\nvalues = [80]\nunits = "bp"\n'
    case.write_text(CASE + quotes, encoding="utf-8")
    fitted = command("calibrate", case)
    fill_the_disk(monkeypatch)
    done = command("calibrate", case, "--out", case.with_name("fitted.toml"), "--json")
    assert (fitted.exit_code, done.exit_code) == (0, 1)
    assert "fitted.toml: No space left on device" in done.stderr
    assert json.loads(done.stdout)["parameters"]


def test_factors_are_printed(tmp_path, monkeypatch):
    rows = [f"2024-01-{day:02},{4 + day % 3 / 50},{4.1 + day % 5 / 50}" for day in range(1, 29)]
    (history := tmp_path / "zeros.csv").write_text("\n".join(["Zero rates (%)", "Date,1Y,5Y", *rows]))
    fill_the_disk(monkeypatch)
    done = command("factors", history, "--factors", 1, "--out", tmp_path / "case.toml", "--json")
    assert done.exit_code == 1
    assert "case.toml: No space left on device" in done.stderr
    assert json.loads(done.stdout)["explained"]


def test_no_work_is_said_to_be_kept_without_a_checkpoint(case, monkeypatch):
    fill_the_disk(monkeypatch)
    done = command("run", case, "--out", case.with_name("result.nc"))
    assert done.exit_code == 1
    assert "result.nc.checkpoint" in done.stderr
    assert "kept" not in done.stderr


def test_one_file_that_fails_does_not_stop_the_next(case, monkeypatch):
    fill_the_disk(monkeypatch, but_for=".svg")
    figure = case.with_name("sweep.svg")
    done = command("run", case, "--sweep", "s=0.01,0.02", "--out", case.with_name("sweep.csv"), "--plot", figure)
    assert done.exit_code == 1
    assert f"Wrote {figure}" in done.stdout
    assert figure.exists()

"""No command loses a file, and none is left behind."""

import os
import stat
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import ROOT, answer, command

from solvers import Case, InputError, Result

HISTORY = ROOT / "tests" / "faults" / "year-and-month.csv"
ZERO = ("--quote", "zero", "--units", "percent")
CASE = """
[curve]
file = "yields.csv"
quote = "zero"
units = "percent"
[space]
maturity = { file = "mesh.csv" }
[[diffusion]]
volatility = "0.01*exp(-0.1*x)"
[time]
horizon = 1
steps = 2
[sampling]
paths = 64
[output]
track = 0
discretisation = false
[[estimate]]
name = "債券"
at = 1
of = "bond(2)"
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "case.toml").write_text(CASE, encoding="utf-8")
    (tmp_path / "yields.csv").write_bytes(HISTORY.read_bytes())
    (tmp_path / "mesh.csv").write_text("0\n1\n3\n6\n12\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run case.toml --out yields.csv", "is an input"),
        ("run case.toml --out ./mesh.csv", "is an input"),
        ("run case.toml --out link.nc", "is an input"),
        ("run case.toml --out case.toml", "is an input"),
        ("converge case.toml --table yields.csv", "is an input"),
        ("run case.toml --out notes.txt", "is not a result"),
        ("run case.toml --out kept.nc", "read-only"),
        (f"run case.toml --out {'n' * 300}.nc", "too long"),
    ],
)
def test_nothing_is_overwritten(line, cause, folder):
    (folder / "link.nc").symlink_to("yields.csv")
    (folder / "notes.txt").write_text("mine")
    (folder / "kept.nc").touch(0o444)
    before, done = contents(folder), command(*line.split())
    assert done.exit_code == 2
    assert cause in done.stderr
    assert contents(folder) == before


def test_python_keeps_a_cases_files_too(folder):
    with pytest.raises(InputError, match="is an input"):
        Case.load("case.toml").solve(out="yields.csv")


def test_a_replaced_file_keeps_its_mode(folder):
    (folder / "r.nc").touch()
    (folder / "r.nc").chmod(0o640)
    notes = answer("run", "case.toml", "--out", "r.nc")["notes"]
    assert stat.S_IMODE((folder / "r.nc").stat().st_mode) == 0o640
    assert "Mesh: 5 nodes from 0 to 12 in mesh.csv." in notes


def test_factors_keeps_each_different_case(folder):
    for count in (1, 1, 2):
        answer("factors", "yields.csv", *ZERO, "--factors", count, "--out", "case.toml")
    assert sorted(file.name for file in folder.glob("case*")) == ["case.toml", "case.toml.bak", "case.toml.bak2"]
    assert (folder / "case.toml.bak").read_text(encoding="utf-8") == CASE


def test_a_second_run_on_one_result_is_refused(folder):
    case, refusals = Case.load("case.toml"), []

    def second(done, total):
        with ThreadPoolExecutor(1) as pool:
            refusals.append(pool.submit(case.solve, out="r.nc").exception())

    first = case.solve(out="r.nc", progress=second)
    assert "Another run is writing r.nc" in str(refusals[0])
    assert Result.load("r.nc").estimates == first.estimates == case.solve().estimates
    assert sorted(os.listdir()) == ["case.toml", "mesh.csv", "r.nc", "yields.csv"]


def test_a_killed_writer_leaves_no_lock_and_no_draft(folder):
    script = "from solvers.storage.atomic import replacing\nwith replacing('r.nc') as d: d.touch(); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    with subprocess.Popen([sys.executable, "-u", "-c", script], **pipes) as writer:
        writer.stdout.readline()
        assert "Another run" in command("run", "case.toml", "--out", "r.nc").stderr
        writer.kill()
    answer("run", "case.toml", "--out", "r.nc")
    assert sorted(os.listdir()) == ["case.toml", "mesh.csv", "r.nc", "yields.csv"]


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="open files are listed on Linux")
def test_no_removed_file_stays_open(folder, monkeypatch):
    monkeypatch.setattr("solvers.storage.spool._IN_MEMORY", 100)
    result = Case.load("case.toml").solve(out="r.nc")
    held = [os.path.realpath(f"/proc/self/fd/{number}") for number in os.listdir("/proc/self/fd")]
    assert not [name for name in held if str(folder) in name and "deleted" in name]
    assert result.dataset.forward.equals(Case.load("case.toml").solve().dataset.forward)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse a name that is not Unicode")
@pytest.mark.parametrize("stem", ["n" * 247, pytest.param("国" * 82, marks=pytest.mark.slow), os.fsdecode(b"caf\xe9")])
def test_odd_names(stem, folder):
    (folder / "yields.csv").rename(f"{stem}.csv")
    answer("factors", f"{stem}.csv", *ZERO, "--factors", 1, "--out", f"{stem}.toml")
    with warnings.catch_warnings(action="error", category=UserWarning):
        answer("run", "case.toml", "--set", f"curve.file={stem}.csv", "--out", f"{stem}.nc")
        answer("report", f"{stem}.nc")
    answer("export", f"{stem}.nc", f"{stem}.parquet")
    assert len(list(folder.glob(f"{stem}.*"))) == 5 == len(os.listdir()) - 2


def test_letters_that_no_font_has_give_no_raw_warning(folder):
    with warnings.catch_warnings(action="error", category=UserWarning):
        answer("converge", "case.toml", "--levels", 2, "--plot", "orders.png")
    assert (folder / "orders.png").stat().st_size > 1000

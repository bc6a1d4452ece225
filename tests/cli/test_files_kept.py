"""No command loses a file, and none is left behind."""

import json
import os
import stat
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray
from support import ROOT, answer, command

from solvers import Case, InputError, Result, calibrate, read_volatilities
from solvers.inputs.files import named_files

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
    monkeypatch.setattr("solvers.storage.spool.IN_MEMORY", 100)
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


CURVE = "maturity,zero\n1,3.1\n2,3.3\n5,3.6\n10,3.9\n"
QUOTES = "expiry,tenor,normal vol (bp)\n1,2,90\n1,5,80\n"
# A table is read whatever its name ends in, so these endings let each kind of output aim at a file of the case.
QUOTE_FILES = [f"quotes.{ending}" for ending in ("csv", "png", "json", "html", "nc", "toml")]
QUOTED_CASE = f"""
[curve]
file = 'data\\curve.csv'
quote = "zero"
units = "percent"
[parameters]
size = 0.01
strike = 0.03
[[diffusion]]
volatility = "size*exp(-0.1*x)"
[time]
horizon = 1
steps = 2
[sampling]
paths = 64
[output]
track = 0
discretisation = false
[[price]]
name = "payer"
instrument = "swaption"
expiry = 1
tenor = 2
strike = "strike + size"
[calibration]
swaptions = {QUOTE_FILES}
free = ["size"]
starts = 1
rounds = 1
"""


def write_project(root):
    """A case in cases/, with its files. The folders results/ and elsewhere/ are empty."""
    for name in ("cases/data", "results", "elsewhere"):
        (root / name).mkdir(parents=True)
    (root / "cases/case.toml").write_text(QUOTED_CASE)
    for name in ("data/curve.csv", "a.csv", "b.csv"):
        (root / "cases" / name).write_text(CURVE)
    for name in QUOTE_FILES:
        (root / "cases" / name).write_text(QUOTES)
    return root


@pytest.fixture
def project(tmp_path, monkeypatch):
    root = write_project(tmp_path / "project")
    monkeypatch.chdir(root / "cases")
    return root


def all_contents(root):
    return {file: file.read_bytes() for file in root.rglob("*") if file.is_file()}


def assert_refused(root, *words):
    before = all_contents(root)
    done = command(*words)
    assert done.exit_code == 2, done.output
    assert "is an input" in done.stderr
    assert all_contents(root) == before


@pytest.mark.parametrize(
    ("tables", "names"),
    [
        ({"calibration": {"swaptions": "a", "caps": {"file": "b", "quote": "normal"}}}, "a b"),
        ({"calibration": {"caps": ["a", {"file": "b"}], "free": ["size"]}}, "a b"),
        ({"curve": {"file": ["a", "data\\b"]}, "projection": {"file": "c"}}, "a data/b c"),
        ({"space": {"maturity": {"file": "a"}, "eta": {"file": "b"}}}, "a b"),
        ({"model": "credit", "credit": {"transitions": {"file": "a"}}}, "a"),
        ({"model": "loss", "tranches": [{"file": "a"}, {"file": "b"}]}, "a b"),
        ({"model": "mortality", "curve": {"file": "a", "sheet": "women"}}, "a"),
        ({"curve.file.2": "a", "calibration.caps.1": "b", "tranches.1": {"file": "c"}}, "a b c"),
        ({"title": "a", "curve": {"file": 3}, "calibration": "b"}, ""),
    ],
)
def test_each_way_to_name_a_file(tables, names, tmp_path):
    assert set(named_files(tables, tmp_path)) == {tmp_path / name for name in names.split()}


@pytest.mark.parametrize(
    "line",
    [
        "run case.toml --out quotes.nc",
        "run case.toml --plot quotes.png",
        "run case.toml --sweep size=0.01,0.02 --out quotes.csv",
        "run case.toml --sweep size=0.01,0.02 --plot quotes.png",
        "run case.toml --sweep curve.file=a.csv,b.csv --out b.csv",
        "run case.toml --sweep curve.file=a.csv,b.csv --out data/curve.csv",
        "run ../cases/case.toml --sweep calibration.caps=a.csv,b.csv --out b.csv",
        'run case.toml --sweep projection={file="a.csv"},{file="b.csv"} --out b.csv',
        "converge case.toml --table quotes.csv",
        "converge case.toml --plot quotes.png",
        "converge case.toml --out quotes.json",
        "converge case.toml --set curve.file=a.csv --table data/curve.csv",
        "converge case.toml --set calibration.caps=a.csv --table a.csv",
        "converge case.toml --set calibration.caps.file=*.csv --table b.csv",
        "check case.toml --plot quotes.png",
        "calibrate case.toml --out case.toml",
        "calibrate case.toml --out quotes.toml",
        "calibrate case.toml --plot quotes.png",
    ],
)
def test_a_named_file_is_refused_before_the_work(line, project, monkeypatch):
    for work in ("solve", "sweep", "converge", "check", "calibrate"):
        monkeypatch.delattr(Case, work)
    assert_refused(project, *line.split())


@pytest.mark.parametrize("overridden", ["curve.png", "quotes.png"])
def test_calibrate_keeps_a_file_that_its_flags_override(overridden, project):
    Path("curve.png").write_text(CURVE)
    Path("short.toml").write_text(
        'curve = { file = "curve.png", units = "percent" }\ncalibration.swaptions.file = "quotes.png"\n'
    )
    flags = ("--curve", "a.csv", "--swaptions", "quotes.csv")
    assert_refused(project, "calibrate", "short.toml", *flags, "--plot", overridden)


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """The folder of a case, and each kind of object that Python makes from that case."""
    root = write_project(tmp_path_factory.mktemp("project"))
    case = Case.load(root / "cases/case.toml")
    result = case.solve(out=root / "results/r.nc")
    loaded = Result.load(root / "results/r.nc")
    quotes = read_volatilities(root / "cases/quotes.csv")
    return root / "cases", {
        "case": case,
        "result": result,
        "loaded": loaded,
        "loaded verdicts": loaded.verdicts,
        "verdicts": case.check(),
        "sweep": case.sweep("curve.file", ["a.csv", "b.csv"]),
        "study": case.converge(levels=2),
        "fit": case.calibrate(),
        "fit of the model": calibrate(case.model, swaptions=quotes, free=["size"], paths=64, starts=1, rounds=1),
    }


@pytest.mark.parametrize(
    ("kind", "method", "keyword", "name"),
    [
        ("case", "solve", "out", "quotes.nc"),
        ("case", "converge", "out", "quotes.json"),
        ("result", "save", "path", "case.toml"),
        ("result", "export", "path", "quotes.csv"),
        ("result", "report", "path", "quotes.html"),
        ("result", "plot", "file", "quotes.png"),
        ("loaded", "save", "path", "data/curve.csv"),
        ("loaded", "report", "path", "case.toml"),
        ("loaded verdicts", "plot", "file", "quotes.png"),
        ("verdicts", "plot", "file", "quotes.png"),
        ("sweep", "save", "path", "b.csv"),
        ("sweep", "save", "path", "case.toml"),
        ("sweep", "plot", "file", "quotes.png"),
        ("study", "save", "path", "quotes.csv"),
        ("study", "plot", "file", "quotes.png"),
        ("fit", "save", "path", "case.toml"),
        ("fit", "plot", "file", "quotes.png"),
        ("fit of the model", "plot", "file", "case.toml"),
    ],
)
def test_python_refuses_a_named_file(kind, method, keyword, name, outcomes):
    case_folder, objects = outcomes
    before = all_contents(case_folder)
    with pytest.raises(InputError, match="is an input"):
        getattr(objects[kind], method)(**{keyword: case_folder / name})
    assert all_contents(case_folder) == before


def test_a_result_knows_its_files_from_any_folder_and_after_a_move(project, monkeypatch):
    monkeypatch.chdir(project / "elsewhere")
    summary = answer("run", "../cases/case.toml", "--set", "curve.file=a.csv", "--out", "../results/r.nc")
    assert project.parent.name not in json.dumps(summary)
    for name in ("a.csv", "data/curve.csv", "quotes.csv"):
        assert_refused(project, "export", "../results/r.nc", f"../cases/{name}")
    assert_refused(project, "report", "../results/r.nc", "--out", "../cases/quotes.html")

    monkeypatch.chdir(project.parent)
    Path("alone.nc").write_bytes((project / "results/r.nc").read_bytes())
    assert_refused(project, "export", "alone.nc", "project/cases/a.csv")

    moved = project.rename(project.with_name("moved"))
    assert_refused(moved, "export", "moved/results/r.nc", "moved/cases/a.csv")
    Result.load("moved/results/r.nc").save("moved/copy.nc")
    assert_refused(moved, "export", "moved/copy.nc", "moved/cases/a.csv")


def test_a_result_without_the_attribute_falls_back_on_its_text(project, monkeypatch):
    answer("run", "case.toml", "--out", "r.nc")
    dataset = xarray.load_dataset("r.nc")
    del dataset.attrs["case_files"]
    for name in ("old.nc", "../results/old.nc"):
        dataset.to_netcdf(name, engine="h5netcdf")
    assert_refused(project, "export", "../results/old.nc", "data/curve.csv")
    monkeypatch.chdir(project / "elsewhere")
    assert_refused(project, "export", "../cases/old.nc", "../cases/quotes.csv")
    answer("export", "../cases/old.nc", "../cases/b.csv")


def test_earlier_outputs_are_still_replaced(project, monkeypatch):
    monkeypatch.chdir(project / "results")
    for seed in (1, 2):
        answer("run", "../cases/case.toml", "--set", f"sampling.seed={seed}", "--out", "r.nc")
        # The case has a file of this name too, but in its own folder.
        answer("export", "r.nc", "quotes.csv")
    Result.load("r.nc").save("r.nc")
    assert Result.load("r.nc").dataset.attrs["seed"] == 2

import json
import os
import subprocess
import sys

import pytest
import xarray
from support import CASES, answer, command

HULL_WHITE = (CASES / "hull-white.toml").read_text()


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_run_writes_nothing_unless_asked(tmp_path):
    found = answer("run", CASES / "transport.toml")
    assert found["estimates"]["rate"]["stderr"] is None
    assert {"estimates", "diagnostics", "warnings"} <= found.keys()
    assert not list(tmp_path.iterdir())


def test_set_overrides_and_is_stored():
    sets = ["time.scheme=lie", "sampling.paths=64", "diffusion.1.volatility=0.02*exp(-x)", "estimate.call.at=1.3"]
    answer("run", CASES / "hull-white.toml", "--out", "r.nc", *(word for each in sets for word in ("--set", each)))
    case = xarray.load_dataset("r.nc").attrs["case"]
    assert all(text in case for text in ('"lie"', "paths = 64", "0.02*exp(-x)", "at = 1.3"))


def test_defaults_are_printed(tmp_path):
    (tmp_path / "c.toml").write_text(
        '[curve]\nforward = 0.03\n[time]\nhorizon = 3\n[[estimate]]\nname = "b"\nat = 3\nof = "bond(40)"'
    )
    output = command("run", "c.toml").stdout
    assert "maturity 0 to 53" in output
    assert "24 steps of strang" in output
    assert "0.30119421" in output
    assert "Warning" not in output


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("volatility", "volatilty", "Did you mean 'volatility'"),
        ("[sampling]", "[samplng]", "Did you mean 'sampling'"),
        ("1, 2, 3", "2, 1, 3", "vertex 1 follows 2"),
        ("1, 2, 3", "1, 1, 3", "repeats the vertex 1"),
        ("-0.1*x", "-0.1*tau", "'tau' is not known"),
        ("0.01*exp(-0.1*x)", "__import__('os').mkdir('ran')", "cannot run code"),
        ("0.01*exp(-0.1*x)", "1/x", "inf at x = 0"),
        ("[[diffusion]]", "[diffusion]", "double brackets"),
        ("horizon = 2", "", "lacks horizon"),
        ("beta = 0.1", "beta = 0,1", "not valid TOML"),
        ("steps = 16", 'steps = "16"', "steps is '16'"),
    ],
)
def test_bad_cases_get_a_short_message_and_status_2(tmp_path, old, new, message):
    (tmp_path / "c.toml").write_text(HULL_WHITE.replace(old, new))
    done = command("run", "c.toml", "--json")
    assert done.exit_code == 2
    assert message in done.stderr
    assert len(done.stderr) < 400
    assert "error" in json.loads(done.stdout)
    assert not (tmp_path / "ran").exists()


def test_a_date_that_the_file_lacks():
    done = command("run", CASES / "treasury.toml", "--set", "curve.date=2025-07-04")
    assert done.exit_code == 2
    assert "no quotes for 2025-07-04. The nearest that it has: 2025-01-02 and 2025-09-26" in done.stderr


def test_a_failed_run_has_status_1_and_keeps_the_earlier_file(tmp_path):
    (tmp_path / "r.nc").write_text("earlier")
    done = command("run", CASES / "hull-white.toml", "--set", "diffusion.1.volatility=5*h", "--out", "r.nc")
    assert (done.exit_code, (tmp_path / "r.nc").read_text()) == (1, "earlier")


def test_demo(tmp_path):
    found = answer("demo", "--set", "sampling.paths=256")
    assert sorted(found["files"]) == sorted(file.name for file in tmp_path.iterdir())


@pytest.mark.slow
def test_a_second_run_compiles_nothing_and_a_bad_cache_only_costs_time(tmp_path):
    script = (
        "from solvers import Case; from solvers.compiled.cache import compiled;"
        "r = Case.example('local-vol').solve(paths=64, steps=2); print(len(compiled), r.estimates['swaption'].mean)"
    )

    def start():
        environment = os.environ | {"HBETA_CACHE": str(tmp_path / "cache")}
        return subprocess.Popen([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, text=True)

    both = [run.communicate()[0].split() for run in (start(), start())]
    assert max(int(count) for count, _ in both) > 0
    assert start().communicate()[0].split() == ["0", both[0][1]]
    damaged, blocked, *_ = sorted((tmp_path / "cache").iterdir(), key=lambda file: file.stat().st_size)
    damaged.write_bytes(damaged.read_bytes()[:-200] + bytes(200))
    blocked.unlink()
    blocked.mkdir()
    assert start().communicate()[0].split() == ["2", both[1][1]]

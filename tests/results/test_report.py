import os
import re
import shutil
import subprocess

import numpy as np
import pandas
import pytest
from support import CASES, command, slow_among

from solvers import Case, InputError, Result
from solvers.cases.catalogue import examples

HOSTILE = "<script>console.error(1)</script> $a_b$ & <img src=x>"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    changes = {
        "title": HOSTILE,
        "rating.1.name": HOSTILE,
        "estimate.1.name": HOSTILE,
        "sampling.paths": 256,
        "time.steps": 4,
    }
    Case.load(CASES / "default-treasury.toml", changes).solve(out=folder / "r.nc")
    assert command("report", folder / "r.nc").exit_code == 0
    return folder / "r.html"


def test_users_text_stays_text(page):
    for html in (page.read_text(encoding="utf-8"), Result.load(page.with_suffix(".nc"))._repr_html_()):
        assert "<script" not in html
        assert "<img src=x" not in html
        assert "&lt;script&gt;" in html


def test_the_page_loads_in_a_browser_without_errors(page):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("no Chromium or Chrome is installed")
    flags = "--headless --disable-gpu --no-first-run --disable-background-networking --disable-component-update"
    flags += " --disable-sync --enable-logging=stderr --dump-dom" + " --no-sandbox" * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )

    def load(file):
        words = [
            browser,
            *flags.split(),
            "--host-resolver-rules=MAP * ~NOTFOUND",
            f"--user-data-dir={page.parent / 'profile'}",
            file.as_uri(),
        ]
        return subprocess.run(words, capture_output=True, text=True, timeout=120)

    loaded = load(page)
    assert "How to reproduce it" in loaded.stdout
    assert "CONSOLE" not in loaded.stderr
    broken = page.with_name("broken.html")
    broken.write_text(
        page.read_text(encoding="utf-8").replace("</body>", "<script>1</script></body>"), encoding="utf-8"
    )
    assert "CONSOLE" in load(broken).stderr


@pytest.mark.parametrize(
    "name", slow_among(examples(), *set(examples()) - {"hull-white", "risky-dates", "mortality", "stochastic-vol"})
)
def test_every_example_runs_and_reports(name, tmp_path):
    result = Case.example(name, {"sampling.paths": 512}).solve(out=tmp_path / "r.nc")
    assert [warning for warning in result.warnings if not re.search("strict local|Fit it first", warning)] == []
    Result.load(tmp_path / "r.nc").report(tmp_path / "r.html")
    assert "Positivity of rates" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("ending", "read"), [("csv", pandas.read_csv), ("parquet", pandas.read_parquet)])
def test_scenarios_export(ending, read, tmp_path):
    result = Case.example("hull-white", {"sampling.paths": 64, "output.keep": 40}).solve(out=tmp_path / "r.nc")
    assert command("export", tmp_path / "r.nc", tmp_path / f"s.{ending}").exit_code == 0
    table = read(tmp_path / f"s.{ending}")
    assert np.allclose(table["forward_5"], result.dataset.forward.sel(maturity=5).values.ravel(), rtol=1e-12)
    assert list(table) == list(result.scenarios())
    with pytest.raises(InputError, match="kept no paths"):
        Case.example("hull-white", {"sampling.paths": 64, "output.keep": 0}).solve().scenarios()

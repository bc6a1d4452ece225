import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest
from support import ROOT

from solvers.models import KINDS

#: In the order of the manual's list.
LAYERS = re.findall(r"^\| `solvers/(\w+)` \|", (ROOT / "docs" / "development.md").read_text(encoding="utf-8"), re.M)
MODELS = ROOT / "solvers" / "models"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_the_manual_lists_every_folder():
    assert sorted(LAYERS) == sorted(file.parent.name for file in ROOT.glob("solvers/*/__init__.py"))


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    for path in (ROOT / "solvers" / layer).rglob("*.py"):
        used = {parts[1] for parts in imports(path) if parts[0] == "solvers"}
        assert used <= set(LAYERS[LAYERS.index(layer) :]), path


def test_the_space_knows_nothing_of_time_or_compilers():
    assert not {parts[0] for path in (ROOT / "hbeta").glob("*.py") for parts in imports(path)} & {"solvers", "numba"}


def test_no_two_modules_import_each_other():
    files = [path for top in ("hbeta", "solvers") for path in (ROOT / top).rglob("*.py") if path.stem != "__init__"]
    modules = {path.relative_to(ROOT).with_suffix("").parts: path for path in files}
    used = {
        module: {tuple(parts[:k]) for parts in imports(path) for k in (-1, None)} & set(modules)
        for module, path in modules.items()
    }
    assert len(list(TopologicalSorter(used).static_order())) == len(modules)


def test_only_the_one_list_names_a_model():
    for path in (ROOT / "solvers").glob("*/**/*.py"):
        if MODELS not in path.parents:
            assert {parts[2] for parts in imports(path) if parts[:2] == ["solvers", "models"]} <= {"KINDS"}, path
    for path in (ROOT / "solvers" / "engine").glob("*.py"):
        assert ".kind" not in path.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", KINDS)
def test_every_model_has_the_same_files(name):
    have = {path.name for path in (MODELS / name).iterdir()}
    assert have >= {"__init__.py", "model.py", "view.py", "prices.py", "case.py", "panels.py", "examples"}


def test_a_run_loads_no_library_that_only_figures_and_files_need():
    script = "import sys, solvers; solvers.Case; print({'matplotlib', 'xarray', 'sympy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_help_loads_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "solvers.cli", "run", "--help"], capture_output=True, text=True
    )
    assert "Example: hbeta run" in done.stdout
    assert "numpy" not in done.stderr

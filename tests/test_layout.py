import ast
import subprocess
import sys

import pytest
from support import ROOT

LAYERS = ["cli", "files", "market", "studies", "engine", "conditions", "models", "flows", "noise", "formulas", "tables",
          "results", "compiled"]  # fmt: skip


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", [layer for layer in LAYERS if (ROOT / "solvers" / layer).is_dir()])
def test_imports_run_one_way(layer):
    for path in (ROOT / "solvers" / layer).rglob("*.py"):
        used = {parts[1] for parts in imports(path) if parts[0] == "solvers"}
        assert used <= set(LAYERS[LAYERS.index(layer) :]), path


def test_the_space_knows_nothing_of_time_or_compilers():
    assert not {parts[0] for path in (ROOT / "hbeta").glob("*.py") for parts in imports(path)} & {"solvers", "numba"}


def test_the_engine_knows_no_model():
    for path in (ROOT / "solvers" / "engine").glob("*.py"):
        models = {parts[2] for parts in imports(path) if parts[:2] == ["solvers", "models"]}
        assert models <= {"model", "system", "view", "estimate", "fits"}, path
        assert ".kind" not in path.read_text(encoding="utf-8")


def test_help_loads_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "solvers.cli", "run", "--help"], capture_output=True, text=True
    )
    assert "Example: hbeta run" in done.stdout
    assert "numpy" not in done.stderr

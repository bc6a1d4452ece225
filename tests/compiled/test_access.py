import json
import os
import subprocess
import sys

import numpy as np
import pytest
from support import CASES, ROOT, answer

from solvers.compiled.access import load, store
from solvers.compiled.cache import CHECKED, kernel
from solvers.compiled.lanes import WIDTH


@kernel
def copy_row(source, target, curve, node, path):
    store(target, node, path, load(source, curve, node, path))


def test_accessors_index_as_numpy_does():
    source, target = np.random.default_rng(0).normal(size=(2, 3, 2 * WIDTH)), np.zeros((3, 2 * WIDTH))
    copy_row(source, target, 1, 2, WIDTH)
    assert np.array_equal(target[2, WIDTH:], source[1, 2, WIDTH:])
    assert np.count_nonzero(target) == WIDTH


@pytest.mark.skipif(not CHECKED, reason="HBETA_CHECK_BOUNDS is off")
@pytest.mark.parametrize("place", [(2, 0, 0), (0, 3, 0), (0, -1, 0), (0, 0, WIDTH + 1)])
def test_an_index_outside_any_axis_is_caught(place):
    with pytest.raises(IndexError):
        copy_row(np.zeros((2, 3, 2 * WIDTH)), np.zeros((4, 4 * WIDTH)), *place)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["local-vol", "jump-diffusion", "loss-contagion", "ratings-market-value"])
def test_unchecked_kernels_give_the_same_bits(case):
    words = ["run", CASES / f"{case}.toml", "--set", "sampling.paths=256"]
    unchecked = subprocess.check_output(
        [sys.executable, "-m", "solvers.cli", *words, "--json"], cwd=ROOT, env=os.environ | {"HBETA_CHECK_BOUNDS": "0"}
    )
    assert json.loads(unchecked)["estimates"] == answer(*words)["estimates"]

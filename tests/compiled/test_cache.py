import os
from types import ModuleType

import numpy as np
import pytest

from solvers.compiled import cache
from solvers.compiled.stamps import stamp_of


def stamp(source, **imported):
    scope = {"__name__": "kernels", "inline": cache.inline, **imported}
    exec(source, scope)
    return stamp_of(scope["f"])


def module_with(**constants):
    module = ModuleType("solvers.elsewhere")
    vars(module).update(constants)
    return module


@pytest.mark.parametrize(
    ("source", "imported"),
    [
        ("def f(x): return x*C", float),
        ("def f(x): return x*C[0]", lambda number: np.full(3, number)),
        ("def f(x): return x*C.LIMIT", lambda number: module_with(LIMIT=number)),
        ("def f(x, c=C): return x*c", float),
        ("@inline\ndef helper(x): return x*C\ndef f(x): return helper(x)", float),
    ],
)
def test_the_stamp_follows_a_constant_from_another_file(source, imported):
    assert stamp(source, C=imported(1)) == stamp(source, C=imported(1), UNUSED=5)
    assert stamp(source, C=imported(1)) != stamp(source, C=imported(2))


def test_the_kernels_that_went_unused_for_longest_are_removed(tmp_path, monkeypatch):
    monkeypatch.setenv("HBETA_CACHE", str(tmp_path))

    def used(variant):
        """Run a kernel as a new process would, and return its file."""
        kernel = cache.kernel(lambda x: x + 1, "trimmed", variant)
        assert kernel(1) == 2
        (file,) = tmp_path.glob(f"{kernel.py_func.__qualname__}-*.bin")
        return file

    own_file = tmp_path / "prices.bin"
    own_file.write_bytes(bytes(10**6))
    first, second = used(1), used(2)
    for age, file in enumerate([own_file, first, second]):
        os.utime(file, (age, age))
    used(1)
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * first.stat().st_size)
    third = used(3)
    assert set(tmp_path.iterdir()) == {own_file, first, third}

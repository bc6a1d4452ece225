"""Random tables in random layouts get the right reading or a question, and never another number."""

import layouts
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers import InputError, read_life_table, read_quotes, read_transitions


def curve_is_right(found, months, quotes):
    assert 12 * found.maturities == pytest.approx(months, abs=1e-3)
    assert 100 * found.values == pytest.approx(quotes)


def life_table_is_right(found, ages, deaths):
    assert (found.ages.tolist(), found.quote) == (ages, "probability")
    assert found.values == pytest.approx(deaths)


def matrix_is_right(found, names, default_rates):
    assert dict(zip(found.names, found.default_rates)) == pytest.approx(dict(zip(names, default_rates)), abs=1e-5)


KINDS = {
    "curves": (layouts.curves, read_quotes, curve_is_right),
    "life tables": (layouts.life_tables, read_life_table, life_table_is_right),
    "matrices": (layouts.matrices, read_transitions, matrix_is_right),
}


def read_rightly(kind, seed, folder):
    """False for a question, which only a table that is not clear may get."""
    write, read, is_right = KINDS[kind]
    written, pick = write(seed)
    try:
        found = read(written.save(folder, pick), **written.options)
    except InputError:
        assert not written.clear
        return False
    is_right(found, *written.right)
    return True


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=120)
@given(seed=st.integers(0, 2**32))
def test_the_right_reading_or_a_question(kind, seed, tmp_path_factory):
    read_rightly(kind, seed, tmp_path_factory.getbasetemp())


@pytest.mark.parametrize("seed", [2012, 3458, 8106, 14787, 15217, 19916])
def test_tables_with_two_faults_get_a_question(seed, tmp_path):
    assert not read_rightly("curves", seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_thousands_of_layouts(kind, tmp_path):
    assert np.mean([read_rightly(kind, seed, tmp_path) for seed in range(3000)]) > 0.7

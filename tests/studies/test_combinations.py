"""Features that meet, held to identities that need no oracle."""

import numpy as np
import pytest
from combinations import PARAMETERS, draw
from support import slow_among

from solvers import Case

QUICK_SEEDS = {0, 1, 2}
DRAWS = 320
STDERRS = 4.5
#: Of a derivative: the curvature that two separate runs leave in their difference.
CURVATURE = 0.02


def solved(text, folder):
    (folder / "case.toml").write_text(text)
    return Case.load(folder / "case.toml").solve(maturities=[], track=0, threads=1)


def assert_zero(what, amounts_and_values, slack):
    """That a weighted sum of estimates is zero within its stated errors."""
    total = sum(amount * value.mean for amount, value in amounts_and_values)
    stderr = np.linalg.norm([amount * (value.stderr or 0) for amount, value in amounts_and_values])
    stated = sum(abs(amount) * (value.discretisation or 0) for amount, value in amounts_and_values)
    shown = ", ".join(f"{amount:+.4g} * ({value})" for amount, value in amounts_and_values)
    assert abs(total) <= STDERRS * stderr + stated + slack, f"{what}: {shown} = {total:.3g}"


def hold_to_identities(combination, folder):
    real_world, parameter = combination.real_world, combination.parameter
    asked = [{"name": "slope", "to": parameter}, {"name": "parallel", "along": 1}, {"name": "ladder", "to": "curve"}]
    result = solved(combination.text(real_world, *asked), folder)
    found = result.estimates
    assert not [warning for warning in result.warnings if "did not settle" in warning]

    for identity in combination.identities:
        assert_zero("parity", [(amount, found[name]) for name, amount in identity.items()], 2e-5)

    other = solved(combination.text(not real_world), folder).estimates
    for name in other:
        # Each measure fits its own regressions, whose error is not in a price's stated one.
        assert_zero(f"{name} under both measures", [(1, found[name]), (-1, other[name])], 1e-4)

    ladder = result.ladders["ladder"]
    slack = ladder.discretisation.sum() + 1e-3 * abs(found["parallel"].mean) + 1e-6
    assert_zero("a ladder's sum", [(1, ladder.total), (-1, found["parallel"])], slack)

    for name, word in {"slope": parameter, "parallel": "level"}.items():
        value, move = PARAMETERS[word]
        up, down = (solved(combination.text(real_world, **{word: value + by}), folder) for by in (move, -move))
        terms = [(1, found[name]), (-0.5 / move, up.estimates["p"]), (0.5 / move, down.estimates["p"])]
        assert_zero(f"{name} against separate runs", terms, CURVATURE * abs(found[name].mean) + 1e-5 / move)


@pytest.mark.parametrize("seed", slow_among(range(DRAWS), *(set(range(DRAWS)) - QUICK_SEEDS)))
def test_a_random_combination(seed, tmp_path):
    combination = draw(seed)
    print(combination.label)
    hold_to_identities(combination, tmp_path)

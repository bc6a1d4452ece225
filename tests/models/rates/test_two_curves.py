"""A projection curve, swaps, day counts and overnight caps."""

import numpy as np
import pytest
from scipy.special import ndtr
from support import FORWARD, agrees, curve, discount, means

from solvers import (
    Cap,
    Case,
    Diffusion,
    Floor,
    InputError,
    Projection,
    Quotes,
    RatesModel,
    Sensitivity,
    Swap,
    Swaption,
    fit_curve,
)

SIGMA, A, ACT = 0.012, 0.15, 365 / 360
HULL_WHITE = [Diffusion(f"{SIGMA}*exp(-{A}*x)")]
STEPPED = Projection(f"{FORWARD} + 0.003 + 0.004*(x > 1.3)", 0.5)
MATURITIES, PAR = np.array([0.5, 1, 2, 3.5, 5, 10]), np.array([0.027, 0.031, 0.036, 0.041, 0.043, 0.047])


def projected(x):
    return discount(x) * np.exp(-0.003 * x - 0.004 * np.maximum(x - 1.3, 0))


def put(forward, strike, sd):
    d = np.log(forward / strike) / sd + sd / 2
    return strike * ndtr(sd - d) - forward * ndtr(-d)


@pytest.mark.parametrize("reduce_variance", [False, True], ids=["plain", "corrected"])
def test_a_swap_with_a_spread_and_day_counts(reduce_variance):
    """The plain mean reads both curves as transport has left them in a year. The corrected price reads today's."""
    terms = {"start": 1, "spread": 0.002, "day_count": 1.02, "floating_day_count": "Actual/360"}
    swap = Swap("s", 6, 0.04, "receiver", **terms)
    found = means(RatesModel(curve(), projection=STEPPED), 2, swap, paths=1, reduce_variance=reduce_variance)
    resets = np.arange(1, 6.1, 0.5)
    floating = (projected(resets[:-1]) / projected(resets[1:]) - 1 + 0.002 * 0.5 * ACT) @ discount(resets[1:])
    annuity = 1.02 * discount(np.arange(2, 7)).sum()
    assert found.estimates["s"].mean == pytest.approx(0.04 * annuity - floating, abs=1e-8)
    assert found.estimates["s"].details["par_rate"].mean == pytest.approx(floating / annuity, abs=1e-8)


def test_a_cap_fixes_on_the_projection():
    wanted = [Cap("cap", 0.5, 2.5, 0.04, 0.5, day_count="act/360"), Cap("odd", 1, 2)]
    both = means(RatesModel(curve(), HULL_WHITE, projection=STEPPED), 2, *wanted)
    t, face = np.arange(0.5, 2.1, 0.5), 1 + 0.04 * 0.5 * ACT
    growth = projected(t) / projected(t + 0.5) * discount(t + 0.5) / discount(t)
    sd = SIGMA * -np.expm1(-A * 0.5) / A * np.sqrt(-np.expm1(-2 * A * t) / (2 * A))
    truth = discount(t) @ put(face * discount(t + 0.5) / discount(t), growth, sd)
    assert agrees(both.estimates["cap"], truth, 2e-6)
    assert not agrees(means(RatesModel(curve(), HULL_WHITE), 2, wanted[0]).estimates["cap"], truth, 1e-4)
    assert [warning[:5] for warning in both.warnings] == ["'odd'"]


def test_a_cap_on_the_compounded_overnight_rate():
    wanted = [kind(kind.__name__, 0, 2, 0.035, 1, overnight=True) for kind in (Cap, Floor)]
    found = means(RatesModel(curve(), [Diffusion(SIGMA)], projection=STEPPED), 2, *wanted, steps=32).estimates
    t = np.array([0, 1])
    sd, forward = SIGMA * np.sqrt(t + 1 / 3), discount(t) / discount(t + 1)
    floor = discount(t + 1) @ put(forward, 1.035, sd)
    assert agrees(found["Floor"], floor, 5e-6)
    assert agrees(found["Cap"], floor + discount(t + 1) @ (forward - 1.035), 5e-6)
    assert found["Cap"].details["normal_volatility"].mean == pytest.approx(SIGMA * 1.035, rel=0.01)


def test_par_swaps_are_repriced():
    quotes = Quotes(MATURITIES, PAR, "par", "semiannual", day_count="act/360")
    model = RatesModel(curve(), projection=Projection(quotes, 0.25))
    swaps = [Swap(f"{end}", end, rate, period=0.5, day_count="act/360") for end, rate in zip(MATURITIES, PAR)]
    assert [value.mean for value in means(model, 1, *swaps, paths=1).estimates.values()] == pytest.approx(
        np.zeros(6), abs=1e-9
    )


def test_a_day_count_in_the_quotes_of_one_curve():
    model = RatesModel(fit_curve(Quotes([1, 2, 5], [0.03, 0.035, 0.04], "par", "annual", day_count="act/360")))
    found = means(model, 1, Swap("s", 5, day_count="act/360"), paths=1).estimates["s"]
    assert found.details["par_rate"].mean == pytest.approx(0.04, abs=1e-8)


def test_ladders_of_both_curves_are_those_of_moving_their_quotes():
    def run(own, theirs, *asked):
        projection = Projection(Quotes(MATURITIES, theirs, "par", "annual"), 0.5)
        model = RatesModel(fit_curve(Quotes(MATURITIES, own, "par")), HULL_WHITE, projection=projection)
        return means(model, 2, Swaption("p", 2, 3, 0.05), steps=2, paths=128, sensitivities=asked)

    quotes = np.array([PAR - 0.003, PAR])
    ladders = run(*quotes, *(Sensitivity(to, "p", to) for to in ("curve", "projection"))).ladders
    for row, ladder in enumerate(ladders.values()):
        moves = [1e-7 * np.outer(np.eye(2)[row], own) for own in np.eye(6)]
        truth = [(run(*quotes + by).estimates["p"].mean - run(*quotes - by).estimates["p"].mean) / 2e-7 for by in moves]
        assert ladder.method == "adjoint"
        assert ladder.mean == pytest.approx(truth, abs=2e-4)


def test_a_ladder_of_a_projection_that_is_a_formula():
    model, dates = RatesModel(curve(), projection=STEPPED), np.arange(0, 3.1, 0.5)
    found = means(model, 1, Swap("p", 3), paths=1, sensitivities=[Sensitivity("l", "p", "projection")])
    truth = 0.5 * (projected(dates[:-1]) / projected(dates[1:])) @ discount(dates[1:])
    assert found.ladders["l"].total.mean == pytest.approx(truth, rel=1e-5)


def test_a_case_gives_its_caps_the_projections_period(tmp_path):
    text = '[curve]\nforward = "0.03"\n[projection]\nforward = "{}"\nperiod = 0.5\n[time]\nhorizon = 2\n'
    text += '[[price]]\ninstrument = "cap"\nstart = 1\nend = 2\n'
    (file := tmp_path / "c.toml").write_text(text.format(0.035))
    found = Case.load(file).solve()
    assert found.estimates["cap"].details["strike"].mean == pytest.approx(2 * np.expm1(0.0175))
    assert not found.warnings
    file.write_text(text.format(3.5))
    assert "Check the units" in Case.load(file).solve().warnings[0]
    with pytest.raises(InputError, match="day_count is 'act/36'"):
        Case.load(file, {"price.1.day_count": "act/36"}).solve()

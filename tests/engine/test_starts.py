import numpy as np
import pytest
from support import agrees, curve, discount, fair, forward, means, stop_at

from solvers import CreditModel, Diffusion, Estimate, InputError, RatesModel, Rating, solve

TODAY = curve()
LOCAL = RatesModel(TODAY, [Diffusion("0.2*exp(-0.1*x)*tanh(h)")])
SHIFTS = np.array([-0.01, 0.0, 0.02, 0.03])
CURVES = [TODAY.space.project(lambda x, shift=shift: forward(x) + shift) for shift in SHIFTS]


def test_each_path_starts_from_its_own_curve():
    found = solve(RatesModel(TODAY), 2, initial=CURVES, maturities=[1])
    assert found.dataset.forward[:, -1, 0].values == pytest.approx(forward(3) + SHIFTS, abs=1e-9)
    assert fair(found)


def test_a_block_of_paths_for_each_curve_gives_the_mean_of_their_prices():
    rows = np.array([each.coefficients for each in CURVES])
    found = solve(LOCAL, 2, paths=4096, initial=rows, estimates=[Estimate("bond", 2, "deflator*bond(5)")])
    assert agrees(found.estimates["bond"], discount(7) * np.exp(-7 * SHIFTS).mean(), 1e-5)
    assert found.estimates["bond"].discretisation < 3e-5
    assert fair(found)


def test_spreads_stay_as_they_are():
    model = CreditModel(TODAY, ratings=[Rating("A", spread="0.02")])
    found = means(model, 1, "abs(rate(2, 'A') - rate(2) - 0.02)", paths=None, initial=CURVES)
    assert next(iter(found.estimates.values())).mean < 1e-12


def test_only_the_paths_that_start_below_zero_are_counted_so():
    below = [*CURVES[:3], TODAY.space.project(lambda x: forward(x) - 0.03)]
    found = means(LOCAL, 1, paths=256, initial=below).diagnostics
    assert (found["share_below_zero"], found["first_negative"]["cause"]) == (0.25, "initial curve")
    with pytest.raises(InputError, match="initial curve 3, counted from 0"):
        means(LOCAL, 1, paths=256, initial=below, scheme="positive")


def test_a_checkpoint_knows_every_curve(tmp_path):
    options = {"paths": 2**14, "steps": 2, "out": tmp_path / "r.nc"}
    with pytest.raises(KeyboardInterrupt):
        solve(LOCAL, 1, initial=CURVES, progress=stop_at(1, KeyboardInterrupt()), **options)
    with pytest.raises(InputError, match="different case"):
        solve(LOCAL, 1, initial=[*CURVES[:3], TODAY], resume=True, **options)
    assert "Resumed after 1 batches." in solve(LOCAL, 1, initial=CURVES, resume=True, **options).summary["notes"]


@pytest.mark.parametrize(
    ("initial", "message"),
    [(CURVES[:3], "a multiple"), (np.zeros((4, 5)), "has 31"), ([], "a list"), (TODAY, "a list")],
)
def test_bad_curves_are_named(initial, message):
    with pytest.raises(InputError, match=message):
        means(LOCAL, 1, paths=64, initial=initial)

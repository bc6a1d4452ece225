"""The stated error is an upper estimate, or is said to be unknown, and error control keeps to its limit."""

from types import SimpleNamespace

import known_prices
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CASES, ROOT, curve

from hbeta import Space
from solvers import (
    BermudanSwaption,
    Cap,
    Case,
    Diffusion,
    Estimate,
    Jumps,
    RatesModel,
    RunError,
    Variable,
    forward_curve,
    solve,
)
from solvers.engine.simulation import Simulation
from solvers.studies.errors import goals
from solvers.studies.errors.differences import extrapolated
from solvers.studies.errors.levels import Hierarchy
from solvers.studies.exercise import fitting

LEAN = {"maturities": [], "track": 0, "threads": 1}


def judged(number, folder):
    """For each price of a random model: whether it has default steps, its true error, and the two stated errors."""
    _, text, values, steps = known_prices.draw(number)
    (folder / "case.toml").write_text(text)
    estimates = Case.load(folder / "case.toml").solve(steps=steps, seed=number, **LEAN).estimates
    return [
        (steps is None, abs(found.mean - values[name]), found.discretisation, found.interval[1] - found.mean)
        for name, found in estimates.items()
        if name in values
    ]


@pytest.mark.parametrize("number", [0, 3, 6, 9])
def test_too_few_steps_are_covered_in_each_kind_of_model(number, tmp_path):
    for _, error, stated, sampling in judged(number, tmp_path):
        assert error <= stated + 2 * sampling
        assert stated <= 5 * error + 1e-4


@pytest.mark.slow
def test_the_stated_errors_cover_the_truth_of_many_models(tmp_path):
    """A model counts as covered only if all its prices are. An error that is unknown covers nothing."""
    models = [judged(number, tmp_path) for number in range(400)]
    covered = [all(error <= (stated or 0) + sampling for _, error, stated, sampling in rows) for rows in models]
    by_sampling_alone = [all(error <= sampling for _, error, _, sampling in rows) for rows in models]
    at_defaults = [stated for rows in models for default, _, stated, _ in rows if default]
    print(f"{sum(covered)} of 400 covered, {sum(by_sampling_alone)} by sampling alone; median {np.median(at_defaults)}")
    assert np.mean(covered) >= 0.95
    assert np.median(at_defaults) < 5e-5
    assert np.mean(by_sampling_alone) < 0.8


def halvings(error, order, count, noise=0.0):
    """The differences of a sequence of levels whose errors fall at this order."""
    means = -np.diff(error * 2.0 ** (-order * np.arange(count + 1)))
    return [SimpleNamespace(mean=mean, noise=0 * mean + noise, clear=abs(mean) > 3 * noise) for mean in means[:, None]]


@given(error=st.floats(1e-6, 1), sign=st.sampled_from([-1, 1]), order=st.floats(0.3, 3), count=st.integers(2, 4))
def test_three_levels_bound_an_error_of_any_order(error, sign, order, count):
    found = extrapolated(halvings(sign * error, order, count), np.array(2))
    assert error <= found.upper[0] <= 1.25 * error
    assert found.size[0] * sign > 0
    assert not found.unknown[0]


def test_one_halving_misses_a_low_order_and_noise_is_added():
    assert extrapolated(halvings(1, 0.3, 1), np.array(2)).upper[0] < 0.3
    assert extrapolated(halvings(0, 2, 1, noise=1), np.array(2)).upper[0] > 2
    assert extrapolated(halvings(1, 0.1, 3), np.array(2)).unknown[0]


def test_a_violent_volatility_states_an_error_of_the_right_size():
    """With 320 steps the price is 0.238."""
    result = Case.load(ROOT / "tests" / "faults" / "violent.toml").solve(**LEAN)
    found = result.estimates["payer"]
    assert 0.7 < found.discretisation / (found.mean - 0.238) < 3
    assert any("'payer' has a discretisation error" in warning for warning in result.warnings)


def test_an_error_that_does_not_shrink_is_unknown_and_meets_no_tolerance():
    """The norm of a curve that steps is infinite, and that of its projection grows with every halving."""
    model = RatesModel(forward_curve("where(x < 2.3, 0.02, 0.04)"))
    options = {"estimates": [Estimate("size", 1, "norm")], **LEAN}
    result = solve(model, 1, **options)
    assert result.estimates["size"].discretisation is None
    assert any("of unknown size" in warning for warning in result.warnings)
    assert solve(model, 1, budget=True, **options).summary["budget"]["size"]["total"] is None
    with pytest.raises(RunError, match="cannot be met"):
        solve(model, 1, tolerance=1e-3, **options)


@pytest.fixture
def batches(monkeypatch):
    """Each batch that is run, as its job, its first path and its count."""
    seen = []
    for kind in (Hierarchy, Simulation):

        def batch(self, first, count, original=kind.batch):
            seen.append((self, first, count))
            return original(self, first, count)

        monkeypatch.setattr(kind, "batch", batch)
    return seen


def work_of(batches, kind):
    return sum(job.work * count for job, _, count in batches if isinstance(job, kind))


def test_error_control_stops_at_three_times_the_run_and_warns(batches):
    result = Case.load(ROOT / "tests" / "combined" / "far-from-feller.toml").solve(paths=8192, **LEAN)
    assert 2 < work_of(batches, Hierarchy) / work_of(batches, Simulation) <= 3
    assert any("stopped at its limit" in warning for warning in result.warnings)


def test_a_tolerance_extends_its_paths_and_runs_none_twice(batches):
    result = Case.load(CASES / "local-vol.toml").solve(paths=256, tolerance=1e-4, **LEAN)
    paths = result.summary["settings"]["sampling"]["paths"]
    assert sum(count for job, _, count in batches if isinstance(job, Simulation)) == paths > 256
    assert len({(id(job), first) for job, first, _ in batches}) == len(batches)
    for found in result.estimates.values():
        assert found.discretisation + found.interval[1] - found.mean <= 1e-4


def test_a_tolerance_that_is_out_of_reach_is_refused_at_once(batches):
    model = RatesModel(curve(), [Diffusion("0.01*exp(-0.1*x)")])
    with pytest.raises(RunError, match="cannot be met"):
        solve(model, 1, estimates=[Cap("cap", 0.25, 1)], tolerance=1e-11, **LEAN)
    assert work_of(batches, Hierarchy) < goals.MOST_WORK / 1000


def test_a_poor_rule_of_exercise_shows_in_the_stated_error(monkeypatch):
    def price():
        model = RatesModel(curve(), [Diffusion("0.01*exp(-0.1*x)")])
        return solve(model, 3, 6, 4096, estimates=[BermudanSwaption("b", [1, 2, 3], 6)], **LEAN).estimates["b"]

    good = price()
    sound = fitting._values_of_waiting

    def hasty(dates, sample, rival):
        waiting, boundary = sound(dates, sample, rival)
        for fit in filter(None, [] if rival else waiting):
            fit.coefficients = 0.6 * fit.coefficients
        return waiting, boundary

    monkeypatch.setattr(fitting, "_values_of_waiting", hasty)
    poor = price()
    assert good.mean - poor.mean > 2 * good.discretisation
    assert good.mean - poor.mean < poor.discretisation + 3 * poor.stderr


def test_solving_leaves_a_model_as_it_was():
    case = Case.load(CASES / "greeks.toml", {"sampling.paths": 64, "time.steps": 2})
    before = dict(vars(case.model))
    case.solve(reduce_variance=False, **LEAN)
    case.converge(levels=2)
    assert vars(case.model).keys() == before.keys()
    assert all(vars(case.model)[name] is part for name, part in before.items())


def barrier():
    """In the Ho-Lee model the short rate passes 5% within two years with the chance 3.49%. Steps miss some of that."""
    above = Variable("time_above", 0, drift="rate(0) > 0.05")
    model = RatesModel(forward_curve("0.02", Space([0, 2, 4], 1)), [Diffusion("0.01")], variables=[above])
    return model, Estimate("hit", 2, "time_above > 0")


@pytest.mark.parametrize(("steps", "paths"), [(16, 4096), (256, 256)])
def test_a_barrier_on_which_few_paths_differ_states_no_zero(steps, paths):
    model, hit = barrier()
    found = solve(model, 2, steps, paths, estimates=[hit], **LEAN).estimates["hit"]
    assert found.discretisation > 0.0349 - {16: 0.0228, 256: 0.032}[steps]


def test_multilevel_sampling_waits_for_a_rare_jump():
    jumps = Jumps("atoms", "0.05*z", values=[1], weights=[1], intensity=0.0003)
    model = RatesModel(forward_curve("0.03", Space([0, 2, 4], 1)), jumps=[jumps])
    found = solve(model, 2, 2, estimates=[Estimate("p", 2, "rate(0) > 0.05")], tolerance=2e-4, multilevel=True, **LEAN)
    assert found.estimates["p"].mean == pytest.approx(-np.expm1(-0.0006), abs=2e-4)


def test_a_digital_to_a_tolerance_gets_more_paths_and_no_finer_mesh():
    model = RatesModel(curve(), [Diffusion("0.01*exp(-0.1*x)")])
    digital = Estimate("digital", 1, "deflator*(bond(2) > 0.92)")
    result = solve(model, 1, 8, 256, estimates=[digital], tolerance=2e-3, **LEAN)
    assert result.summary["settings"]["space"]["maturity"] == model.space.maturity.vertices.tolist()
    assert result.estimates["digital"].discretisation > 0

"""What a reader of a figure relies on."""

import numpy as np
import pytest
from support import ROOT, curve, slow_among

from solvers import Case, Diffusion, RatesModel, Result, check, forward_curve, solve
from solvers.cases.catalogue import examples


@pytest.mark.parametrize("name", slow_among(examples(), *set(examples()) - {"risky-dates"}))
def test_axes_have_labels_and_legends_cover_nothing(name, tmp_path):
    figure = Case.example(name, {"sampling.paths": 512, "output.track": 0}).solve().plot(file=tmp_path / "f.png")
    for ax in figure.axes:
        assert ax.get_ylabel()
        assert ax.get_xlabel() or ax.get_label() == "<colorbar>"
        assert not (ax.get_legend() and ax.get_legend().get_window_extent().overlaps(ax.get_window_extent()))


@pytest.mark.parametrize(
    ("horizon", "steps", "interval"), [(2, 16, 0.25), (5, 20, 0.5), (30, 60, 2.5), (1, 12, 1 / 12)]
)
def test_default_times_are_round(horizon, steps, interval):
    times = solve(RatesModel(curve()), horizon, steps, maturities=[]).diagnostics["time"]
    assert np.diff(times) == pytest.approx(interval)


def test_drawn_paths_are_the_kept_ones_and_a_step_is_upright():
    model = RatesModel(forward_curve("0.03 + 0.01*(x > 3.3)"), [Diffusion("0.01*exp(-0.1*x)")])
    data = solve(model, 2, 32, paths=256).dataset
    assert data.sizes["fine_time"] == 33
    drawn = data.fine_forward.sel(fine_time=data.time, fine_maturity=0)
    assert drawn.values == pytest.approx(data.forward.sel(maturity=0).values, abs=1e-8)
    last = data.fan_forward.sel(quantile=0.5, fan_time=2)
    rise = int(np.diff(last).argmax())
    assert last.fine_maturity[rise : rise + 2].values == pytest.approx(1.3, abs=1e-5)


def test_a_result_of_format_1_is_drawn_from_what_it_has(tmp_path):
    assert len(Result.load(ROOT / "tests" / "formats" / "result-1.nc").plot(file=tmp_path / "f.png").axes) >= 6


def test_a_check_that_passes_draws_its_verdict(tmp_path):
    figure = check(RatesModel(curve(), [Diffusion("0.2*exp(-x)*tanh(h)")]), 1).plot(tmp_path / "f.png")
    assert "holds" in [text.get_text() for text in figure.axes[0].texts]

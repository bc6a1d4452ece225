"""The chance of a negative rate between steps, against closed forms and against counts on very many steps."""

import numpy as np
import pytest
from scipy.special import ndtr
from support import ROOT, slow_among, stop_at

from hbeta import Space
from solvers import Case, Diffusion, Estimate, RatesModel, forward_curve, solve
from solvers.conditions.guard import proof_of_nonnegative_rates
from solvers.engine import crossings
from solvers.engine.diagnostics import Diagnostics
from solvers.engine.recorder import FOLLOWED, SEEN_BELOW

LEAN = {"maturities": [], "track": 0, "save": 1, "threads": 1}
#: Of first-passage.toml, by the backward equation.
FIRST_PASSAGE = 0.0301
MESH = "maturity = [0, 0.25, 0.6, 1.1, 1.8, 2.7, 3.9, 5.4, 7.3, 10]"
JUMPS = '[[jumps]]\nlaw = "normal"\nintensity = {}\nmean = 0\nsd = {}\nsize = "z*exp(-0.4*x)"'


def text_of(forward, *volatilities, rest="", model="rates", space=MESH):
    factors = "".join(f'[[diffusion]]\nvolatility = "{each}"\n' for each in volatilities)
    return f'model = "{model}"\n[space]\n{space}\n[curve]\nforward = "{forward}"\n[time]\nhorizon = 2\n{factors}{rest}'


@pytest.fixture
def run(tmp_path):
    def solved(text, **options):
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        return Case.load(tmp_path / "case.toml").solve(**LEAN | options)

    return solved


def first_passage(**options):
    return Case.load(ROOT / "tests" / "faults" / "first-passage.toml").solve(**LEAN | options)


def chance(result):
    return result.diagnostics["chance_below_zero"]


def near(found, value, bias=0.0):
    return abs(found["mean"] - value) <= 4 * found["stderr"] + bias


@pytest.mark.parametrize(
    "options", [{}, {"steps": 5}, {"steps": 40}, {"scheme": "lie"}, {"scheme": "symmetrically-weighted"}]
)
def test_hull_white_meets_the_backward_equation_and_the_share_does_not(options):
    result = first_passage(**options)
    assert near(chance(result), FIRST_PASSAGE)
    assert not near(chance(result), result.diagnostics["share_below_zero"])
    assert "below zero at the steps" in str(result)


@pytest.mark.slow
def test_the_standard_error_is_the_scatter_over_seeds():
    found = [chance(first_passage(seed=seed)) for seed in range(60)]
    means = np.array([each["mean"] for each in found])
    assert np.mean([each["stderr"] for each in found]) == pytest.approx(means.std(), rel=0.3)
    assert abs(means.mean() - FIRST_PASSAGE) < 4 * means.std() / np.sqrt(60)


def test_two_factors_meet_the_reflection_principle(run):
    found = chance(run(text_of("0.02", "0.006", "0.008", model="spde"), steps=4, paths=2**16))
    assert near(found, 2 * ndtr(-0.02 / (0.01 * np.sqrt(2))))
    assert found["stderr"] < 0.005


def test_a_displaced_volatility_meets_the_lognormal_barrier(run):
    found = chance(run(text_of("0.02", "0.45*(h + 0.012)", model="spde"), steps=8, paths=2**16))
    barrier, drift, deviation = np.log(0.012 / 0.032), -(0.45**2), 0.45 * np.sqrt(2)
    assert near(found, ndtr((barrier - drift) / deviation) + np.exp(-barrier) * ndtr((barrier + drift) / deviation))


@pytest.mark.parametrize(
    ("volatility", "scheme"),
    [
        ("0.6*exp(-0.2*x)*h", "strang"),
        ("0.6*exp(-0.2*x)*tanh(h)", "positive"),
        ("0.05*exp(-0.2*x)*sqrt(max(h, 0))", "strang"),
        ("0.12*exp(-0.5*x)*sqrt(max(rate(0), 0))", "strang"),
    ],
)
def test_a_volatility_that_vanishes_at_zero_gives_no_crossing(run, volatility, scheme):
    found = chance(run(text_of("0.03 - 0.02*exp(-0.5*x)", volatility), paths=2048, scheme=scheme))
    assert (found["mean"], found["stderr"]) == (0, 0)


def test_a_proof_under_a_flagged_assumption_gives_no_figure(run):
    exploding = text_of("0.03 - 0.02*exp(-0.5*x)", "0.6*exp(-0.2*x)*h")
    found = chance(run(exploding, paths=256, scheme="positive"))
    assert found["mean"] is None
    assert "flagged" in found["reason"]


def test_the_present_volatility_would_give_crossings_there(run, monkeypatch):
    monkeypatch.setattr(crossings.Crossings, "stretch", lambda self, state, *_: np.ones(state.paths))
    monkeypatch.setattr("solvers.engine.below_zero.proof_of_nonnegative_rates", lambda system: None)
    text = text_of("0.03 - 0.02*exp(-0.5*x)", "0.12*exp(-0.5*x)*sqrt(max(rate(0), 0))")
    assert chance(run(text, paths=2048))["mean"] != 0


MODELS = {
    "three factors": text_of("0.03 + 0.002*x", "0.007*exp(-0.1*x)", "0.009*exp(-0.9*x)", "0.008*x*exp(-0.5*x)"),
    "a dip": text_of("0.04 - 0.022*exp(-((x - 4)/1.5)**2)", "0.006*exp(-0.05*x)", "0.004*x*exp(-0.3*x)"),
    "a stepped curve": text_of("where(x < 0.9, 0.03, 0.018)", "0.009*exp(-0.2*x)", space=""),
    "local": text_of("0.005", "0.8*exp(-0.2*x)*(h + 0.002)/sqrt(1 + (h/0.1)**2)"),
    "stochastic": text_of(
        "0.025",
        "0.01*exp(-0.2*x)*sqrt(v)",
        rest='[[variable]]\nname = "v"\nstart = 1\ndrift = "1.2*(1 - v)"\nvolatility = ["-0.6*sqrt(v)", "0.7*sqrt(v)"]',
    ),
    "jumps": text_of("0.03", "0.009*exp(-0.3*x)", rest=JUMPS.format(2, 0.007)),
    "scheduled": text_of(
        "0.025",
        "0.009*exp(-0.3*x)",
        rest='[[scheduled_jumps]]\nat = [0.5, 1.3]\nlaw = "normal"\nmean = 0\nsd = 0.008\nsize = "z*exp(-0.4*x)"',
    ),
    "credit": text_of(
        "0.03",
        "0.009*exp(-0.2*x)",
        rest='[[rating]]\nname = "a"\nspread = "0.012"\nvolatility = ["0.009*exp(-0.2*x)", "0.013*exp(-0.3*x)"]',
        model="credit",
    ),
    "surface": text_of(
        "0.02 + 0.05*(eta - 0.4)**2",
        "0.008*exp(-0.3*x)",
        "0.008*eta*exp(-0.2*x)",
        model="spde",
        space=f"{MESH}\neta = [0, 0.5, 1]",
    ),
}


@pytest.mark.parametrize("name", slow_among(MODELS, *(name for name in MODELS if name != "a dip")))
def test_the_chance_is_what_the_share_tends_to(run, monkeypatch, name):
    paths = 2**15
    coarser, finer = (run(MODELS[name], steps=n, paths=paths).diagnostics["share_below_zero"] for n in (128, 512))
    # What a count at the steps misses halves when the steps are quartered.
    limit = 2 * finer - coarser
    noise = 3 * np.sqrt(limit / paths)
    monkeypatch.setattr(crossings, "_ONE_IN", 4)
    result = run(MODELS[name], paths=paths)
    found = chance(result)
    assert near(found, limit, noise + (found["discretisation"] if name == "jumps" else 0))
    assert result.diagnostics["share_below_zero"] < limit - noise
    assert name != "jumps" or "approximate" in found["reason"]


@pytest.mark.parametrize(
    ("text", "options", "reason"),
    [
        (text_of("0.03", "0.045*exp(-8*x)"), {}, "too long"),
        (text_of("0.03", "0.013*exp(-0.1*x)"), {"steps": 1}, "One step"),
        (text_of("0.02", rest=JUMPS.format(30, 0.002)), {}, "jump about 3.8 times"),
    ],
)
def test_a_figure_that_cannot_be_had_is_null_with_its_reason(run, text, options, reason):
    result = run(text, paths=512, **options)
    assert (chance(result)["mean"], chance(result)["stderr"]) == (None, None)
    assert reason in chance(result)["reason"]
    assert "between steps too: not known" in str(result)


def test_a_square_root_rate_that_only_touches_zero_is_given_no_chance():
    """Euler's step takes it below zero, which the default step does not."""
    case = Case.load(ROOT / "tests" / "rough" / "low-rate.toml")
    assert chance(case.solve(steps=16, paths=512, discretisation=False, **LEAN))["mean"] == 0
    result = case.solve(steps=16, paths=512, scheme="lie", discretisation=False, **LEAN)
    assert result.diagnostics["share_below_zero"] > 0.5
    assert chance(result)["mean"] is None
    assert "volatility vanishes" in chance(result)["reason"]


@pytest.mark.parametrize(("forward", "mean"), [("0.03", 0), ("0.005", None)])
def test_a_proof_is_not_relied_on_against_most_of_the_paths(run, monkeypatch, forward, mean):
    monkeypatch.setattr(Diagnostics, "_first_negative", lambda self: {"cause": "discretisation"})
    assert chance(run(text_of(forward, "0.013*exp(-0.5*x)"), paths=512))["mean"] == mean


def test_a_curve_that_starts_below_zero_is_certain(run):
    assert chance(run(text_of("0.01*x - 0.001", "0.01"), paths=64))["mean"] == 1


def test_it_ignores_threads_and_saved_times_and_changes_no_price(monkeypatch):
    options = {"paths": 2**14, "estimates": [Estimate("floor", 2, "max(0.02 - rate(0), 0)")], "discretisation": False}
    monkeypatch.setattr(crossings, "_ONE_IN", 2)
    one, three = (first_passage(threads=threads, **options) for threads in (1, 3))
    assert chance(one) == chance(three)
    assert near(chance(first_passage(save=8, **options)), chance(one)["mean"])
    monkeypatch.setattr(crossings.Follower, "reach", lambda *_: None)
    assert first_passage(**options).summary["estimates"] == one.summary["estimates"]


@pytest.mark.parametrize("older", [False, True])
def test_a_checkpoint_resumes_with_or_without_the_totals(tmp_path, older):
    whole = first_passage(paths=2**14)
    with pytest.raises(KeyboardInterrupt):
        first_passage(paths=2**14, out=tmp_path / "r.nc", progress=stop_at(2, KeyboardInterrupt))
    if older:
        (file,) = tmp_path.rglob("totals.npz")
        with np.load(file) as stored:
            arrays = dict(stored)
        del arrays[f"sum/{SEEN_BELOW}"], arrays[f"sum/{FOLLOWED}"]
        np.savez(file, **arrays)
    resumed = first_passage(paths=2**14, out=tmp_path / "r.nc", resume=True)
    assert "Resumed after 2 batches." in resumed.summary["notes"]
    assert chance(resumed)["mean"] == chance(whole)["mean"]
    assert chance(resumed)["stderr"] == pytest.approx(chance(whole)["stderr"], rel=0.5 if older else 0)


NARROW_DIP = "where((x > 5.53)*(x < 5.54), 0.01, 0.05)"


@pytest.mark.parametrize(
    "text",
    [
        text_of(NARROW_DIP, "0.006"),
        text_of("0.05 - 0.04*exp(-((x - 5.535)/0.01)**2)", "0.006"),
        text_of(NARROW_DIP, "0.005 + 0.01*h"),
        text_of(NARROW_DIP, rest=JUMPS.format(1, 0.01).replace("*exp(-0.4*x)", "")),
    ],
)
def test_a_dip_between_the_places_read_gives_no_figure(run, text):
    found = chance(run(text, paths=512, steps=16))
    assert found["mean"] is None
    assert "dips between" in found["reason"]


@pytest.mark.parametrize("volatility", ["0.013*exp(-2*x)", "0.2*tanh(h)*exp(-0.2*x)"])
def test_a_dip_that_no_noise_takes_to_zero_leaves_the_figure(run, volatility):
    assert chance(run(text_of(NARROW_DIP, volatility), paths=512))["mean"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("intensity", [1, 10])
def test_jumps_that_leave_the_curves_alone_leave_the_chance_alone(run, intensity):
    jumps = JUMPS.format(intensity, 1).replace("z*exp(-0.4*x)", "0")
    found = chance(run(text_of("0.03", "0.013*exp(-0.5*x)", rest=jumps), paths=4096, steps=16))
    assert near(found, FIRST_PASSAGE)
    assert found["reason"] is None


@pytest.mark.parametrize("intensity", ['"100*(t > 0.5)"', '"100*(t > 0.6)*(t < 0.9)"', '"v"'])
def test_jumps_that_become_frequent_later_give_no_figure(run, intensity):
    rest = JUMPS.format(intensity, 0.004) + '\n[[variable]]\nname = "v"\nstart = 0\ndrift = "40"'
    found = chance(run(text_of("0.03", rest=rest), paths=512, steps=16))
    assert found["mean"] is None
    assert "times or more in a step" in found["reason"]


@pytest.mark.parametrize(("own", "lowest", "cause"), [("-0.005", 0.01, "model"), ("0.03", -0.001, "initial curve")])
def test_several_initial_curves_are_judged_in_place_of_the_models_own(own, lowest, cause):
    space = Space([0, 0.5, 1, 2, 4, 8])
    starts = [space.project(lambda x, level=level: level + 0 * x) for level in (0.05, lowest)]
    model = RatesModel(forward_curve(own, space), [Diffusion("0.013*exp(-0.5*x)")])
    result = solve(model, 2, 8, 512, initial=starts, **LEAN)
    assert result.diagnostics["first_negative"]["cause"] == cause

    system = RatesModel(forward_curve(own, space), [Diffusion("0.2*tanh(h)*exp(-0.2*x)")]).system(2)
    system.starts = np.full((space.size, 1), lowest - float(own))
    assert (proof_of_nonnegative_rates(system) is not None) == (lowest > 0)

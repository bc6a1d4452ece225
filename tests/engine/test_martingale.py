"""The martingale check's three verdicts, traded variables, and the remedy that each failure names."""

import numpy as np
import pytest
from scipy.special import ndtri
from support import ROOT, curve, slow_among

from hbeta import Space
from solvers import Case, Diffusion, Flow, InputError, RatesModel, Result, Variable, forward_curve, solve
from solvers.engine.comparisons import Comparisons, log_spread
from solvers.flows import diffusion
from solvers.results.text import diagnostic_lines

FAULTS = ROOT / "tests" / "faults"
LEAN = {"maturities": [], "track": 0, "threads": 1}
HULL_WHITE = [Diffusion("0.0095*exp(-0.05*x)")]


def fault(name, **options):
    return Case.load(FAULTS / f"{name}.toml").solve(**LEAN | options)


def check(result):
    return result.diagnostics["martingale"]


def words(result):
    return " ".join(str(result).split())


def stock(excess=0.0, **keys):
    drift = f"stock*(rate(0) + {excess})"
    return Variable("stock", 80, drift, ["0.05*stock", "0.15*stock"], **keys)


def edited(folder, name, old, new):
    text = (FAULTS / f"{name}.toml").read_text(encoding="utf-8")
    (folder / "case.toml").write_text(text.replace(old, new), encoding="utf-8")
    return Case.load(folder / "case.toml")


def test_a_mean_that_a_few_paths_carry_is_inconclusive_and_warns():
    result = fault("heavy-deflator", steps=60)
    assert (check(result)["verdict"], check(result)["passed"]) == ("inconclusive", True)
    assert check(result)["paths_needed"] is None
    assert any("a few paths carry the mean" in each and "No practical number" in each for each in result.warnings)
    assert "Martingale check: inconclusive" in words(result)


def test_a_skewed_claim_asks_for_more_paths_and_not_for_more_steps():
    result = fault("false-alarm")
    assert check(result)["stderrs"] is not None
    assert check(result)["verdict"] == "inconclusive"
    assert f"Take more paths: about {check(result)['paths_needed']:,}" in words(result)
    assert "more steps" not in words(result)


@pytest.mark.slow
def test_enough_paths_settle_it():
    assert check(fault("false-alarm", paths=2**15))["verdict"] == "passed"


@pytest.mark.parametrize("seeds", slow_among([8, 200], 200))
def test_a_correct_long_model_seldom_fails(seeds):
    verdicts = [check(fault("false-alarm", seed=seed))["verdict"] for seed in range(seeds)]
    assert verdicts.count("failed") <= seeds // 100


@pytest.mark.parametrize("seeds", slow_among([1, 200], 200))
@pytest.mark.parametrize(("scale", "verdict"), [(0.9, "failed"), (1.1, "failed"), (1, "passed")])
def test_a_drift_that_is_wrong_by_a_tenth_always_fails(monkeypatch, scale, verdict, seeds):
    integrate = diffusion.integrate_table
    monkeypatch.setattr(diffusion, "integrate_table", lambda axis, table: scale * integrate(axis, table))
    model = RatesModel(forward_curve("0.03 - 0.005*exp(-0.1*x)"), HULL_WHITE)
    assert {check(solve(model, 10, seed=seed, **LEAN))["verdict"] for seed in range(seeds)} == {verdict}


def test_too_few_paths_are_never_a_pass():
    result = solve(RatesModel(curve(), HULL_WHITE), 2, 8, 100, **LEAN)
    assert (check(result)["verdict"], check(result)["paths_needed"]) == ("inconclusive", 256)
    assert not result.warnings
    assert check(solve(RatesModel(curve(), HULL_WHITE), 2, 8, 256, **LEAN))["verdict"] == "passed"
    assert check(solve(RatesModel(curve()), 2, 8, **LEAN))["verdict"] == "passed"


def compared(means, stderrs, deviations, replicates=32, worth=0.0):
    arrays = (np.array(each, dtype=float) for each in (means, stderrs, deviations))
    signed = np.zeros(len(means), dtype=bool)
    return Comparisons(np.full(len(means), 0.5), *arrays, 4096, replicates, True, np.full(len(means), worth), signed)


def test_a_clear_failure_stands_beside_claims_that_cannot_be_judged():
    assert compared([0.5, 0.2], [1e-4, 0.02], [0.05, 8]).verdict == "inconclusive"
    assert compared([0.498, 0.2], [1e-4, 0.02], [0.05, 8]).verdict == "failed"


def test_many_comparisons_and_few_scrambles_raise_the_bar():
    assert compared([0.5055], [1e-3], [0.1]).verdict == "failed"
    assert compared([0.5055] + [0.5] * 999, [1e-3] * 1000, [0.1] * 1000).verdict == "passed"
    assert compared([0.5055], [1e-3], [0.1], replicates=2).verdict == "inconclusive"


@pytest.mark.parametrize("mean", [np.nan, 0.0])
def test_a_mean_that_was_lost_is_no_pass(mean):
    assert compared([mean], [mean], [mean]).verdict == "inconclusive"


@pytest.mark.parametrize("spread", [0.3, 1.4, 3.0])
def test_the_spread_of_a_lognormal_sample_is_recovered(spread):
    sample = np.exp(spread * ndtri((np.arange(2000) + 0.5) / 2000))
    assert log_spread(sample.std() / sample.mean(), 2000) == pytest.approx(spread, rel=0.1)


def test_a_leaking_variable_is_named_as_unchecked_and_fails_once_it_is_traded(tmp_path):
    result = fault("leaking-equity", steps=60)
    assert check(result)["unchecked_variables"] == ["equity"]
    assert "Variables not checked: equity" in words(result)
    result = edited(tmp_path, "leaking-equity", "start = 1", "start = 1\ntraded = true").solve(steps=60, **LEAN)
    assert (check(result)["verdict"], check(result)["unchecked_variables"]) == ("failed", [])
    # It earns 3% a year too much.
    assert abs(check(result)["error"] - np.expm1(0.03 * check(result)["time"])) < 5 * check(result)["stderr"]
    assert "check the drift of 'equity'" in result.warnings[0]
    assert "finer mesh" not in result.warnings[0]


def test_a_fair_traded_variable_passes_and_the_mark_changes_no_path():
    plain, traded = (
        solve(RatesModel(curve(), HULL_WHITE, variables=[stock(traded=mark)]), 2, 8, 2048, track=0)
        for mark in (False, True)
    )
    assert check(traded)["verdict"] == "passed"
    assert "deflated variable stock" in traded.dataset.claim
    assert np.array_equal(plain.dataset.stock_mean, traded.dataset.stock_mean)
    # A checkpoint knows its case by these settings.
    assert "traded" not in plain.summary["settings"]["variable"][0]
    assert traded.summary["settings"]["variable"][0]["traded"] is True


@pytest.mark.parametrize("name", slow_among(["spde", "credit", "mortality", "loss"], "credit", "mortality", "loss"))
@pytest.mark.parametrize(("excess", "verdict"), [(0, "passed"), (0.01, "failed")])
def test_every_model_with_a_deflator_checks_a_traded_variable(tmp_path, name, excess, verdict):
    file = {"spde": "own-drift", "credit": "default-market-value", "loss": "loss-pool"}.get(name, name)
    text = (ROOT / "tests" / "cases" / f"{file}.toml").read_text(encoding="utf-8")
    rate = "0" if name == "mortality" else "rate(0)"
    text += f'\n[[variable]]\nname = "fund"\nstart = 3\ndrift = "fund*({rate} + {excess})"\ntraded = true\n'
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    result = Case.load(tmp_path / "case.toml").solve(paths=4096, discretisation=False, **LEAN)
    assert check(result)["verdict"] == verdict


def test_traded_is_refused_without_a_deflator_and_must_be_true_or_false(tmp_path):
    text = 'model = "spde"\nspace = { maturity = [0, 2, 5], eta = [0, 1] }\ncurve.forward = "0.03"\ntime.horizon = 1\n'
    (tmp_path / "case.toml").write_text(text + 'variable = [{ name = "v", start = 2, traded = true }]')
    with pytest.raises(InputError, match="'v' has traded = true, but this model has no deflator"):
        Case.load(tmp_path / "case.toml").solve()
    with pytest.raises(InputError, match="traded of stock is 'yes'; give true or false"):
        RatesModel(curve(), HULL_WHITE, variables=[stock(traded="yes")])


class Lift(Flow):
    name = "lift"

    def prepare(self, span):
        def act(state, noise):
            state.curves[:] += 0.002 * span.dt

        return act


class Lifted(RatesModel):
    def system(self, horizon):
        system = super().system(horizon)
        system.add(Lift())
        return system


def test_a_flow_of_your_own_is_named_as_the_cause_and_leaves_the_chance_unknown():
    result = solve(Lifted(curve(), HULL_WHITE), 2, 8, 1024, **LEAN)
    assert check(result)["verdict"] == "failed"
    assert "a flow of your own" in result.warnings[0]
    assert result.diagnostics["chance_below_zero"]["mean"] is None
    assert "'lift'" in result.diagnostics["chance_below_zero"]["reason"]


def test_a_result_without_a_verdict_still_prints():
    diagnostics = Result.load(ROOT / "tests" / "formats" / "result-1.nc").diagnostics
    assert "verdict" not in diagnostics["martingale"]
    assert any(line.startswith("Martingale check: passed") for line in diagnostic_lines(diagnostics))


def test_the_figure_shows_the_verdict():
    result = solve(RatesModel(Space([0, 2, 5, 9]).project(lambda x: 0.03 + 0 * x), HULL_WHITE), 1, 4, 64, **LEAN)
    assert "Martingale check inconclusive" in [ax.get_title("left") or ax.get_title() for ax in result.plot().axes]


def with_rare_jump(folder, jump, variable="", intensity=0.001):
    text = (
        'curve.forward = "0.03"\ntime = { horizon = 2, steps = 8 }\n[[diffusion]]\nvolatility = "0.013*exp(-0.5*x)"\n'
        f'[[jumps]]\nlaw = "atoms"\nvalues = [1]\nweights = [1]\nintensity = {intensity}\n{jump}\n'
    )
    if variable:
        text += f'[[variable]]\nname = "s"\nstart = 1\ntraded = true\n{variable}\n'
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return Case.load(folder / "case.toml")


@pytest.mark.parametrize(("jumps", "verdict"), [("0", "failed"), ("0.1*s", "inconclusive")])
def test_a_rare_jump_does_not_clear_a_wrong_drift(tmp_path, jumps, verdict):
    case = with_rare_jump(tmp_path, 'size = "0"', f'drift = "(rate(0) + 0.02)*s"\njumps = ["{jumps}"]')
    found = check(case.solve(paths=256, **LEAN))
    assert (found["verdict"], found["claim"]) == (verdict, "deflated variable s")
    assert check(case.solve(paths=found["paths_needed"] or 256, **LEAN))["verdict"] == "failed"


def test_a_jump_of_variables_alone_excuses_no_bond(tmp_path, monkeypatch):
    integrate = diffusion.integrate_table
    monkeypatch.setattr(diffusion, "integrate_table", lambda axis, table: 20 * integrate(axis, table))
    assert check(with_rare_jump(tmp_path, 'size = "0"').solve(paths=256, **LEAN))["verdict"] == "failed"


def test_the_allowance_for_events_counts_against_power():
    assert compared([0.5], [1e-4], [0.01], worth=1).verdict == "passed"
    weak = compared([0.5], [1e-4], [0.01], worth=40)
    assert (weak.verdict, weak.paths_needed()) == ("inconclusive", 2**13)


@pytest.mark.parametrize(
    ("jump", "variable"),
    [
        ('size = "0.01*z"\nprice_of_risk = "-5"', ""),
        ('size = "0.01*z"\nprice_of_risk = "-6*(t > 1)"', ""),
        ('size = "0"\nprice_of_risk = "-v"\n[[variable]]\nname = "v"\nstart = 0\ndrift = "3.5"', ""),
        ('size = "-3*exp(-0.3*x)"', ""),
        ('size = "0"', 'drift = "(rate(0) - 0.01)*s"\njumps = ["100*s*z"]'),
    ],
)
def test_an_unmet_jump_that_is_worth_many_notionals_is_no_failure(tmp_path, jump, variable):
    case = with_rare_jump(tmp_path, jump, variable, intensity=0.0001)
    checks = [check(case.solve(paths=1024, seed=seed, **LEAN)) for seed in range(3)]
    assert max(abs(found["error"]) for found in checks) > 12 / 1024
    assert {found["verdict"] for found in checks} == {"inconclusive"}


def test_an_unmet_default_under_a_price_of_risk_is_no_failure(tmp_path):
    text = (
        'model = "credit"\ncurve.forward = "0.03"\ntime = { horizon = 2, steps = 8 }\n'
        'credit = { recovery = "zero", price_of_risk = "-6" }\nrating = [{ name = "A", spread = "0.008" }]'
    )
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    found = check(Case.load(tmp_path / "case.toml").solve(paths=1024, **LEAN))
    assert abs(found["error"]) > 12 / 1024
    assert found["verdict"] == "inconclusive"


@pytest.mark.parametrize("start", [0, 0.5])
def test_a_normal_variable_is_noisy_and_not_carried_by_a_few_paths(start):
    swap = Variable("swap", start, "rate(0)*swap", ["0", "20"], traded=True)
    result = solve(RatesModel(curve(), HULL_WHITE, variables=[swap]), 2, 8, 1024, **LEAN)
    assert not result.warnings
    assert check(result)["verdict"] == "inconclusive"
    assert "the standard error of the deflated variable swap" in check(result)["reason"]

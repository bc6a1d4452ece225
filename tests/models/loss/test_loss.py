import numpy as np
import pytest
from scipy.linalg import expm
from support import CASES, agrees, answer, curve, fair, means, published

from hbeta import Space
from solvers import (
    Case,
    Diffusion,
    Estimate,
    InputError,
    Jumps,
    LossModel,
    Tranche,
    TrancheOption,
    TrancheQuotes,
    check,
    fit_tranches,
    forward_curve,
    read_surface,
    read_tranche_quotes,
    solve,
)
from solvers.models.loss.flows import contagion

POINTS = [0, 0.03, 0.06, 0.09, 0.12, 0.22]
SPREAD = "(h - riskfree)"


def case(**changes):
    return Case.load(
        CASES / "loss-contagion.toml", {"sampling.paths": 8192, "time.steps": 12, "output.maturities": []} | changes
    )


@pytest.mark.parametrize("scheme", ["strang", "lie"])
@pytest.mark.parametrize("size", [f"5*z*exp(-0.3*x)*{SPREAD}", "z*(1 + loss)*(0.05 + h + riskfree)"])
def test_contagion_in_one_pass_takes_the_general_step(size, scheme, monkeypatch):
    def values():
        changes = {"loss.contagion": size, "time.scheme": scheme, "sampling.paths": 256, "output.discretisation": False}
        return [value.mean for value in case(**changes).solve().estimates.values()]

    in_one_pass = values()
    monkeypatch.setattr(contagion, "is_local", lambda listing: False)
    assert in_one_pass == pytest.approx(values(), rel=1e-10)


def test_the_opposite_sign_of_the_contagion_drift_fails(monkeypatch):
    assert case().solve().diagnostics["martingale"]["passed"]
    quadrature = contagion.Contagion._quadrature

    def opposite(*given):
        marks, weights = quadrature(*given)
        return marks, -weights

    monkeypatch.setattr(contagion.Contagion, "_quadrature", opposite)
    result = case().solve()
    assert not agrees(result.estimates["senior"], 0.480416280629, 1e-2)
    assert not result.diagnostics["martingale"]["passed"]


@pytest.mark.parametrize(
    "size",
    [
        f"0.5*exp(-0.3*x)*tanh({SPREAD})",
        f"2*sqrt(z)*exp(-0.3*x)*{SPREAD}",
        f"(exp(4*z*exp(-0.3*x)) - 1)*min({SPREAD}, 1)",
    ],
)
@pytest.mark.slow
def test_any_contagion_keeps_todays_prices(size):
    result = case(**{"loss.contagion": size, "time.steps": 24}).solve()
    assert agrees(result.estimates["senior"], 0.480416280629, 1e-3)
    assert agrees(result.estimates["tranche_left"], 0.0539495315015, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("reduce_variance", [False, True], ids=["plain", "corrected"])
def test_simulated_tranche_legs_agree_with_todays_surface(reduce_variance):
    """Control variates pull the legs to today's surface, so only the plain means test the simulated losses."""
    model, tranche = case().model, Tranche("mezzanine", 0.05, 0.15, 4, running=0.05)
    options = [TrancheOption(side, 1, 0.05, 0.15, 4, 0.2, side) for side in ("payer", "receiver")]
    forward = [
        Tranche(name, 0.05, 0.15, maturity, running=0.2).today(model)["upfront"]
        for name, maturity in (("a", 4), ("b", 1))
    ]
    wanted = [tranche, *options]
    found = solve(model, 3, 24, 8192, estimates=wanted, maturities=[], reduce_variance=reduce_variance).estimates
    for leg, value in tranche.today(model).items():
        assert agrees(found["mezzanine"].details[leg], value, 2e-4), leg
    parity = found["payer"].mean - found["receiver"].mean - (forward[0] - forward[1])
    assert abs(parity) < 4 * (found["payer"].stderr + found["receiver"].stderr)
    assert found["receiver"].mean > 1e-3


@pytest.mark.parametrize("size", [None, f"3*z*exp(-0.5*x)*{SPREAD}"])
def test_a_pool_agrees_with_its_markov_chain(size):
    names, rates = 6, [0.5, 0.55, 0.6, 0.5, 0.4, 0.3]
    generator = np.diag(rates, 1) - np.diag([*rates, 0])
    generator[0, [0, 3]] += -0.1, 0.1

    def surface(x, eta):
        chances = np.array([expm(generator * each)[0] for each in x[0]])
        return 0.03 - ((chances @ generator).cumsum(axis=1) / chances.cumsum(axis=1)).T

    space = Space([0, 0.5, 1, 2, 3, 4, 6, 9], 4, eta=np.arange(names + 1) / names, eta_degree=1)
    model = LossModel(space.project(surface), [Diffusion(f"0.1*exp(-0.3*x)*{SPREAD}")], contagion=size, names=names)
    counts = [Estimate(str(k), 2, f"abs(loss*{names} - {k}) < 1e-9") for k in range(names + 1)]
    found = solve(model, 2, 32, 2**14, estimates=counts, maturities=[]).estimates
    for k, chance in enumerate(expm(2 * generator)[0]):
        assert agrees(found[str(k)], chance, 3e-4 if size else 1e-4), k


def test_a_given_loss_path():
    start = forward_curve("0.03 + 0.2*(1 - eta)", Space([0, 1, 2, 4, 8], eta=[0, 0.3, 1]))
    model = LossModel(start, contagion="0.5*z*exp(-x)", path=[[1, 0.1], [1.5, 0.25]])
    reads = {
        "before": (1 - 1e-6, "rate(0, 0.5)"),
        "after": (1, "rate(0, 0.5)"),
        "loss": (2, "loss"),
        "dead": (2, "bond(1, 0.2)"),
    }
    found = {
        k: v.mean
        for k, v in solve(model, 2, estimates=[Estimate(k, *read) for k, read in reads.items()]).estimates.items()
    }
    assert found["after"] - found["before"] == pytest.approx(0.05, abs=1e-6)
    assert (found["loss"], found["dead"]) == (0.25, 0)
    with pytest.raises(InputError, match="both rising"):
        LossModel(start, path=[[1, 0.2], [2, 0.1]])


def test_a_short_end_that_rises_in_eta_is_counted():
    start = forward_curve("0.03 + 0.2*(1 - eta) + 0.4*eta*(1 - eta)", Space([0, 1, 2, 4, 8], eta=[0, 0.3, 1]))
    result = solve(LossModel(start), 1, paths=256)
    assert result.diagnostics["negative_loss_rate"]["mean"] > 0.01
    assert any("taken as zero" in warning for warning in result.warnings)


@pytest.mark.slow
def test_conditions_and_the_positive_scheme_on_a_surface():
    model = case().model
    found = check(model, 3).summary
    assert (found["positivity"]["verdict"], found["spreads"]["verdict"]) == ("holds", "holds")
    additive = check(LossModel(model.curve, contagion="0.1*z*(1 - eta)"), 3).summary["spreads"]
    assert [c["verdict"] for c in additive["conditions"]] == ["holds", "fails"]
    gaussian = check(LossModel(model.curve, [Diffusion(f"0.01*exp(-x) + 0.2*{SPREAD}")]), 3).summary
    assert (gaussian["positivity"]["verdict"], gaussian["spreads"]["verdict"]) == ("fails", "holds")
    result = case(**{"time.scheme": "positive", "time.steps": 24}).solve()
    assert result.diagnostics["lowest_rate"] >= 0
    assert agrees(result.estimates["senior"], 0.480416280629, 3e-3)


def test_poisson_jumps_on_a_loss_surface():
    jumps = Jumps("exponential", f"z*exp(-0.3*x)*{SPREAD}", intensity=0.8, mean=0.3)
    assert solve(LossModel(case().model.curve, jumps=[jumps]), 2, 8, 4096, maturities=[]).diagnostics["martingale"][
        "passed"
    ]


def test_convergence_in_eta():
    study = answer("converge", CASES / "loss-pool.toml", "--refine", "eta", "--levels", 3, "--set", "sampling.paths=64")
    assert study["strong"]["order"] > 2.5


def reprices(quotes, surface):
    model = LossModel(surface)
    for k, quote in enumerate(quotes.quotes):
        found = Tranche("t", *POINTS[k : k + 2], 5, running=0.05).today(model)
        assert found["par_spread" if k else "upfront"] == pytest.approx(quote / (1e4 if k else 100), abs=5e-6)
    assert np.diff(surface(1.0, np.linspace(0, 1, 2000))).max() < 1e-12


@pytest.mark.slow
def test_every_day_of_the_itraxx_quotes_is_repriced():
    file = published("itraxx_europe_s8_tranches_2007_2008.csv")
    for date in file.read_text().splitlines()[0].split(","):
        quotes = read_tranche_quotes(file, POINTS, 5, [0.05], date=date)
        reprices(quotes, fit_tranches(quotes, curve()))


def test_quotes_that_conflict_are_named():
    quotes = TrancheQuotes(POINTS, [20, 130, 60, 35, 24], 5, [0.05])
    reprices(quotes, fit_tranches(quotes, curve()))
    with pytest.raises(InputError, match="6-9% and 9-12% tranches conflict"):
        fit_tranches(TrancheQuotes(POINTS, [20, 130, 60, 65, 24], 5, [0.05]), curve())


def test_a_surface_from_a_table(tmp_path):
    (tmp_path / "s.csv").write_text("maturity;0%;10%;100%\n1Y;12,5;5;3\n5Y;14;6,5;3,5\n")
    surface = read_surface(tmp_path / "s.csv", Space([0, 1, 5, 9], eta=[0, 0.1, 1]), "zero", "percent")
    assert surface.integral([1, 5, 5], [0, 0.1, 1]) == pytest.approx([0.125, 0.325, 0.175])


@pytest.mark.parametrize("spreading", [None, pytest.param(f"2*z*exp(-0.3*x)*{SPREAD}", marks=pytest.mark.slow)])
def test_losses_have_a_price_of_risk(spreading, monkeypatch):
    surface = forward_curve("0.03 + 0.6*(1 - eta)", Space([0, 2, 5, 10], 2, eta=[0, 1]))
    model = LossModel(surface, names=4, price_of_risk="-0.8 + 0.3*defaults", contagion=spreading)
    found = means(model, 2, "loss == 0", "deflator*(loss <= 0.5)", paths=2**13)
    assert agrees(found.estimates["deflator*(loss <= 0.5)"], np.exp(-2 * 0.33), 2e-4)
    assert spreading or agrees(found.estimates["loss == 0"], np.exp(-1.2 * np.exp(-0.8)), 1e-4)
    assert fair(found)
    monkeypatch.setattr("solvers.models.loss.flows.losses.EXCESS", "limited")
    assert not fair(means(model, 2, paths=2**13))


@pytest.mark.parametrize("reduce_variance", [False, True], ids=["plain", "corrected"])
def test_a_forward_tranche_is_the_difference_of_two_that_start_today(reduce_variance):
    """It also keeps its price on today's surface, which tests the simulated losses only as a plain mean."""

    def tranche(name, maturity, start=None):
        return Tranche(name, 0.03, 0.12, maturity, running=0.05, start=start)

    model = LossModel(forward_curve("0.03 + 0.2*(1 - eta)**6", Space([0, 2, 5, 10], 2, eta=[0, 0.1, 0.3, 1])))
    wanted = tranche("long", 5), tranche("short", 1), tranche("forward", 5, 1)
    found = means(model, 2, *wanted, paths=2048, reduce_variance=reduce_variance).estimates
    assert found["forward"].mean == pytest.approx(found["long"].mean - found["short"].mean, abs=1e-12)
    assert agrees(found["forward"], found["forward"].details["upfront_today"].mean, 1e-5)


def test_quotes_of_several_maturities_are_all_repriced():
    quotes = {3: [12, 120, 50, 25, 10], 5: [30, 300, 160, 100, 45], 7: [41, 400, 220, 140, 65]}
    sets = [{"points": POINTS, "quotes": own, "maturity": years, "running": [0.05]} for years, own in quotes.items()]
    model = case(tranches=sets[::-1], curve={"forward": "0.03"}, space={}).model
    for years, own in quotes.items():
        assert 100 * Tranche("e", 0, 0.03, years, 0.05).today(model)["upfront"] == pytest.approx(own[0], abs=1e-3)
        spreads = [1e4 * Tranche("t", a, b, years).today(model)["par_spread"] for a, b in zip(POINTS[1:], POINTS[2:])]
        assert spreads == pytest.approx(own[1:], abs=0.02)
    with pytest.raises(InputError, match="7-year .* imply no fewer losses"):
        fit_tranches([TrancheQuotes(**sets[1]), TrancheQuotes(**sets[0] | {"maturity": 7})], curve())
    with pytest.raises(InputError, match="one set for each"):
        fit_tranches([TrancheQuotes(**sets[1])] * 2, curve())

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from support import CASES, agrees, curve, fair, forward, means, slow_among, stop_at

from hbeta import Space
from solvers import (
    Case,
    CreditModel,
    Diffusion,
    Estimate,
    InputError,
    Jumps,
    LossModel,
    MortalityModel,
    RatesModel,
    Rating,
    Result,
    RunError,
    ScheduledJumps,
    Variable,
    check,
    converge,
    forward_curve,
    solve,
)
from solvers.engine.schemes import SCHEMES
from solvers.flows import scaled

RATES = [Diffusion("0.01*exp(-0.1*x)")]
VARIANCE = Variable("v", 1.0, "0.8*(1 - v)", ["-0.9*sqrt(v)", "0.9*sqrt(v)"])


def alone(*variables, **drivers):
    return RatesModel(curve([0, 10, 20], 1), variables=variables, **drivers)


@pytest.mark.parametrize(
    "root", ["xi*sqrt(v)", "sqrt(xi**2*max(v, 0))", "abs(v)**0.5*xi", lambda v, xi: xi * np.sqrt(v)]
)
@pytest.mark.parametrize("xi", [0.3, 1.5])
def test_a_square_root_process_has_its_laplace_transform(root, xi):
    model = alone(Variable("v", 0.3, "0.7*(0.4 - v)", [root]), parameters={"xi": xi})
    found = means(model, 2, "exp(-2*v)", "v < 0", steps=32)
    scale = xi**2 * -np.expm1(-1.4) / 2.8
    law = stats.ncx2(4 * 0.7 * 0.4 / xi**2, 0.3 * np.exp(-1.4) / scale, scale=scale)
    assert agrees(found.estimates["exp(-2*v)"], quad(lambda u: np.exp(-2 * law.ppf(u)), 0, 1)[0], 1e-3)
    assert found.estimates["v < 0"].mean == found.diagnostics["variables_truncated"]["share"] == 0


@settings(max_examples=8)
@given(st.floats(0, 2), st.floats(0, 30), st.floats(0, 6), st.integers(1, 8))
def test_a_variance_stays_nonnegative_at_any_step(start, kappa, xi, steps):
    model = alone(
        Variable("v", start, "kappa*(0.1 - v)", ["xi*sqrt(v)"]), parameters={"kappa": kappa + 0.01, "xi": xi + 0.01}
    )
    found = means(model, 2, "v < 0", steps=steps, paths=256)
    assert found.estimates["v < 0"].mean == found.diagnostics["variables_truncated"]["max"] == 0


@pytest.mark.parametrize("sigma", ["0", "0.01*tanh(h)*v"], ids=["fast flow", "general flow"])
def test_another_power_keeps_its_mean(sigma):
    found = means(alone(Variable("v", 0.1, "0.1 - v", ["1.5*v**0.6"]), diffusion=[Diffusion(sigma)]), 2, "v", "v < 0")
    assert agrees(found.estimates["v"], 0.1, 1e-4)
    assert found.estimates["v < 0"].mean == 0


def test_a_drift_that_points_below_zero_is_truncated_and_reported():
    found = means(alone(Variable("v", 0.1, "-0.1", ["0.5*sqrt(v)"])), 2, "v < 0", paths=1024)
    assert found.estimates["v < 0"].mean == 0
    assert found.diagnostics["variables_truncated"]["share"] > 0.1
    assert any("raised to zero" in warning for warning in found.warnings)


def test_a_variable_may_cross_zero_where_its_equation_does():
    found = means(alone(Variable("v", 0.5, "-1", ["0.3*v"])), 2, "v", paths=4096)
    assert agrees(found.estimates["v"], -1.5, 1e-4)


@pytest.mark.slow
def test_a_stiff_drift_gets_its_steps_or_a_warning():
    model, wanted = alone(Variable("y", 0, "-400*y", ["1"])), [Estimate("square", 0.5, "800*y**2")]
    found = solve(model, 0.5, paths=1024, estimates=wanted, maturities=[]).estimates["square"]
    assert agrees(found, 1, 0.01 + 2 * found.discretisation)
    assert any("rate of 400 a year" in warning for warning in solve(model, 0.5, 8, 64, estimates=wanted).warnings)


MODELS = {
    "rates": lambda d, v: RatesModel(curve(), [Diffusion(f"0.02*exp(-0.1*x)*{d}")], variables=v),
    "local": lambda d, v: RatesModel(curve(), [Diffusion(f"0.08*exp(-0.1*x)*tanh(h/0.2)*{d}")], variables=v),
    "real world": lambda d, v: RatesModel(curve(), [Diffusion(f"0.02*exp(-0.1*x)*{d}", f"-0.2*{d}")], variables=v),
    "credit": lambda d, v: CreditModel(
        curve(),
        [Diffusion(f"0.02*exp(-0.1*x)*{d}")],
        ratings=[Rating("A", 0.4, "0.2", [f"0.03*exp(-0.1*x)*{d}", f"0.01*exp(-0.1*x)*{d}"])],
        recovery="market-value",
        variables=v,
    ),
    "loss": lambda d, v: LossModel(
        forward_curve("0.03 + 0.3*(1 - eta)**2", Space([0, 2, 5, 10, 15], 2, eta=[0, 0.5, 1])),
        [Diffusion(f"0.02*exp(-0.1*x)*(2 - eta)*{d}")],
        variables=v,
    ),
    "mortality": lambda d, v: MortalityModel(
        forward_curve("0.05*exp(0.05*(x + eta - 70))", Space([0, 2, 5, 10, 15], 2, eta=[60, 70])),
        [Diffusion(f"0.3*exp(-0.1*x)*tanh(h)*{d}")],
        variables=v,
    ),
}


@pytest.mark.parametrize("name", slow_among(MODELS, "loss", "credit"))
def test_stochastic_volatility_is_free_of_arbitrage_in_every_model(name):
    assert fair(means(MODELS[name]("sqrt(v)", [VARIANCE]), 2, steps=32, paths=2**13))


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "positive"])
def test_every_scheme_prices_the_stochastic_volatility_case(scheme):
    case = Case.load(CASES / "stochastic-vol.toml", {"sampling.paths": 2**13, "time.scheme": scheme})
    found = case.solve(maturities=[], discretisation=False).estimates["wing"]
    assert agrees(found, 0.00422446626114, 1e-4 if scheme == "lie" else 2e-5)


def test_the_general_flow_agrees_with_the_fast_one_and_the_drift_is_needed(monkeypatch):
    model, call = MODELS["real world"]("sqrt(v)", [VARIANCE]), "deflator*max(bond(5) - 0.8, 0)"
    fast = means(model, 2, call, steps=32).estimates[call]
    with monkeypatch.context() as patch:
        patch.setattr(scaled, "integrate_table", lambda _, psi: 0 * psi)
        assert not fair(means(model, 2))
    monkeypatch.setattr("solvers.flows.diffusion.is_scaled", lambda _: False)
    assert agrees(means(model, 2, call, steps=32).estimates[call], fast.mean, 5e-5)


def test_the_positive_scheme_keeps_rates_and_the_variance_nonnegative():
    model = MODELS["local"]("sqrt(v)", [VARIANCE])
    assert check(model, 2).summary["positivity"]["verdict"] == "holds"
    assert check(MODELS["rates"]("sqrt(v)", [VARIANCE]), 2).summary["positivity"]["verdict"] == "fails"
    found = means(model, 2, "v < 0", scheme="positive", steps=32, paths=4096)
    assert found.diagnostics["lowest_rate"] >= found.estimates["v < 0"].mean == 0
    assert fair(found)


def test_no_witness_rests_on_a_value_that_a_variable_may_never_take():
    model = RatesModel(curve(), [Diffusion("0.01*exp(-0.1*x)*max(-y, 0)")], variables=[Variable("y", 1, "1")])
    assert check(model, 2).summary["positivity"]["verdict"] == "holds"
    # This one falls, but not as far as zero by the horizon.
    model = RatesModel(curve(), [Diffusion("0.01*exp(-0.1*x)*max(-y, 0)")], variables=[Variable("y", 3, "-1")])
    assert check(model, 2).summary["positivity"]["verdict"] == "undecided"


@pytest.mark.slow
def test_weak_order_two_with_a_correlated_volatility():
    y = Variable("y", 0, "-y + 10*(rate(0) - 0.02)", ["0.6", "0.4"])
    model = RatesModel(curve(), [Diffusion("0.02*exp(-0.1*x)*exp(y)/(1 + exp(y))*2")], variables=[y])
    study = converge(model, 2, steps=4, paths=2**17, levels=4, estimates=[Estimate("e", 2, "y*y + 10*y*rate(1)")])
    assert study.summary["weak"]["e"]["order"] == pytest.approx(2, abs=0.3)


def test_heston_agrees_with_quantlib():
    ql = pytest.importorskip("QuantLib")
    today = ql.Date(15, 1, 2025)
    ql.Settings.instance().evaluationDate = today
    rates, none = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.03, 0.0))
    process = ql.HestonProcess(rates, none, ql.QuoteHandle(ql.SimpleQuote(1.0)), 0.04, 1.5, 0.05, 0.5, -0.6)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 0.9), ql.EuropeanExercise(today + 730))
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
    variables = [
        Variable("v", 0.04, "1.5*(0.05 - v)", ["0.5*sqrt(v)"]),
        Variable("stock", 1, "rate(0)*stock", ["-0.6*sqrt(v)*stock", "0.8*sqrt(v)*stock"]),
    ]
    model, put = RatesModel(forward_curve(0.03, Space([0, 20], 1)), variables=variables), "deflator*max(0.9 - stock, 0)"
    assert agrees(means(model, 2, put, steps=32, paths=2**15).estimates[put], option.NPV(), 5e-5)


def test_jumps_and_scheduled_jumps_move_a_variable():
    jumps, dated = (
        Jumps("normal", "0", intensity=1.5, mean=-0.1, sd=0.2),
        ScheduledJumps([0.5, 1], "atoms", "0", values=[1], weights=[1]),
    )
    stock = Variable("s", 1, jumps=["s*(exp(z) - 1)"], scheduled_jumps=["-0.02*s*z"])
    found = means(alone(stock, jumps=[jumps], scheduled_jumps=[dated]), 2, "s", steps=2)
    assert agrees(found.estimates["s"], 0.98**2 * np.exp(3 * np.expm1(-0.08)))


@pytest.mark.parametrize("size", ["z", "exp(z) - 1"])
@pytest.mark.parametrize("threshold", [0.2, 1])
def test_small_jumps_are_compensated_up_to_the_threshold(size, threshold):
    jumps = Jumps("tempered-stable", "0", c=0.5, g=3, m=5, y=0.6, threshold=threshold)

    def both(f, low):
        return sum(quad(lambda z: 0.5 * f(s * z) * np.exp(-k * z) / z**1.6, low, 30)[0] for s, k in ((1, 5), (-1, 3)))  # noqa: B023

    f = (lambda z: z) if size == "z" else np.expm1
    mean = 2 * both(f, threshold)
    found = means(alone(Variable("y", 0, jumps=[size]), jumps=[jumps]), 2, "y", f"(y - {mean})**2", steps=2)
    first, second = found.estimates.values()
    assert agrees(first, mean, 1e-4)
    assert agrees(second, 2 * both(lambda z: f(z) ** 2, 0), 1e-3)


def test_a_running_integral_of_a_stepped_curve_is_exact():
    model = RatesModel(forward_curve("0.02 + 0.03*(x > 5.37)"), variables=[Variable("total", 0, "rate(5)")])
    found = solve(model, 2, estimates=[Estimate("total", 2, "total")]).estimates["total"]
    assert found.mean == pytest.approx(0.04 + 0.03 * 1.63, abs=1e-9)


def test_past_reads_earlier_values_at_any_depth():
    formulas = ["past(0.37, t + rate(1))", "past(t - 0.5, past(t - 0.5, t) + y)", "past(0, y) + past(2, y)"]
    found = means(alone(Variable("y", 1, "1")), 2, *formulas, steps=1, paths=1, scheme="symmetrically-weighted")
    assert [value.mean for value in found.estimates.values()] == pytest.approx([0.37 + forward(1.37), 3.5, 4])
    for formula, message in (("past(3, y)", "from 0 to 2"), ("past(y, y)", "same on every path"), ("past(1)", "2 arg")):
        with pytest.raises(InputError, match=message):
            means(alone(Variable("y", 1)), 2, formula)


def test_variables_are_saved_drawn_exported_and_resumed(tmp_path):
    model, out = MODELS["rates"]("sqrt(v)", [VARIANCE]), tmp_path / "r.nc"
    options = {"estimates": [Estimate("e", 1, "v*past(0.5, v)")], "paths": 9000, "steps": 4, "discretisation": False}
    with pytest.raises(KeyboardInterrupt):
        solve(model, 1, out=out, progress=stop_at(1, KeyboardInterrupt()), **options)
    assert solve(model, 1, out=out, resume=True, **options).estimates == solve(model, 1, threads=1, **options).estimates
    loaded = Result.load(out)
    assert np.array_equal(loaded.scenarios()["v"], loaded.dataset.v.values.ravel())
    assert [ax.get_title() for ax in loaded.plot("variables").axes] == ["The variable v"]


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (Variable("h", 1), "built in"),
        (Variable("bond", 1), "built in"),
        (Variable("forward", 1), "results use already"),
        (Variable("time", 1), "results use already"),
        (Variable("bank_mean", 1), "results use already"),
        (Variable("v", "one"), "not known"),
        (Variable("v", -1, 0, ["sqrt(v)"]), "starts at -1"),
        (Variable("v", 1, "h"), "'h' is not known"),
        (Variable("v", 1, 0, "0.2*v"), "square brackets"),
        (Variable("v", 1, jumps=["z"]), "0 such drivers"),
        (Variable("v", 0, "1/v"), "must be finite"),
    ],
)
def test_bad_variables_are_named(variable, message):
    with pytest.raises(InputError, match=message):
        means(RatesModel(curve(), RATES, variables=[variable]), 1, paths=32)


def test_what_cannot_be_combined_is_refused_before_the_run():
    field = Diffusion("0.01*exp(-0.1*x)", correlation="exp(-((x - y)/4)**2)")
    with pytest.raises(InputError, match="random field.*cannot move v"):
        check(RatesModel(curve(), [field], variables=[VARIANCE]), 1)
    with pytest.raises(InputError, match="built in or taken"):
        RatesModel(curve(), variables=[VARIANCE], parameters={"v": 1})
    with pytest.raises(InputError, match=r"write rate\(x, eta\)"):
        check(MODELS["mortality"]("1", [Variable("y", 0, "rate(0)")]), 1)


def test_an_undefined_coefficient_names_the_variable():
    with pytest.raises(RunError, match="y was -"):
        means(MODELS["rates"]("sqrt(y)", [Variable("y", 0.1, 0, ["0", "1"])]), 1, paths=64)

"""Sensitivities against closed forms, by the kind of thing that a path's own derivative would get wrong."""

import numpy as np
import pandas
import pytest
import xarray
from gaussian import Factor, Steps, bond_call
from scipy.special import ndtr
from support import CASES, FORWARD, LOOPBACK, MESH, answer, command, curve, discount, slow_among, stop_at

from hbeta import Space
from solvers import (
    BondOption,
    Case,
    CreditDefaultSwap,
    CreditModel,
    Diffusion,
    Estimate,
    InputError,
    Jumps,
    LossModel,
    MortalityModel,
    Quotes,
    RatesModel,
    Rating,
    Result,
    Sensitivity,
    Swaption,
    Variable,
    fit_curve,
    forward_curve,
    solve,
)

LEAN = {"maturities": [], "save": 1, "track": 0}
HULL_WHITE = [Diffusion("sigma*exp(-0.1*x)")]
CALL = BondOption("p", 2, 7, 0.8)


def found(model, estimate, *asked, horizon=2, steps=8, paths=2**14, **options):
    if isinstance(estimate, str):
        estimate = Estimate("p", horizon, estimate)
    asked = [Sensitivity(own, "p", own) if isinstance(own, str) else own for own in asked]
    return solve(model, horizon, steps, paths, estimates=[estimate], sensitivities=asked, **LEAN | options)


def slope(function, at, step=1e-5):
    return (function(at + step) - function(at - step)) / (2 * step)


def assert_near(value, truth, method, share=0.002, noise=0.05):
    """Its standard error must be small, too, or anything would pass."""
    assert value.method == method
    assert abs(value.mean - truth) <= 4 * (value.stderr or 0) + share * abs(truth), (value, truth)
    assert (value.stderr or 0) < noise * abs(truth)


def black(sigma, shift=0.0, strike=0.8):
    """A call on the bond due at 7, and its digital."""
    near, far = discount(2) * np.exp(-2 * shift), discount(7) * np.exp(-7 * shift)
    sd = sigma * (1 - np.exp(-0.5)) / 0.1 * np.sqrt((1 - np.exp(-0.4)) / 0.2)
    d = np.log(far / (strike * near)) / sd - sd / 2
    return far * ndtr(d + sd) - strike * near * ndtr(d), near * ndtr(d)


def hull_white(**parameters):
    return RatesModel(curve(), HULL_WHITE, parameters={"sigma": 0.011, **parameters})


def test_a_digital():
    got = found(hull_white(), "deflator*(bond(5) > 0.8)", "sigma", Sensitivity("delta", "p", along=1), paths=2**16)
    assert_near(got.estimates["sigma"], slope(lambda s: black(s)[1], 0.011), "differences")
    assert_near(got.estimates["delta"], slope(lambda by: black(0.011, by)[1], 0), "differences")
    assert any("by differences on the same paths" in note for note in got.summary["notes"])


def test_gamma():
    got = found(hull_white(), CALL, Sensitivity("gamma", "p", along=1, order=2), paths=2**16).estimates["gamma"]
    truth = slope(lambda at: slope(lambda by: black(0.011, by)[0], at), 0)
    assert_near(got, truth, "differences of the adjoint", 0.005)


def test_a_python_function():
    model = RatesModel(curve(), [Diffusion(lambda x, sigma: sigma * np.exp(-0.1 * x))], parameters={"sigma": 0.011})
    got = found(model, CALL, "sigma").estimates["sigma"]
    assert_near(got, slope(lambda s: black(s)[0], 0.011), got.method)
    model = RatesModel(
        curve(), [Diffusion(lambda x, h, sigma: sigma * np.exp(-0.1 * x) + 0 * h)], parameters={"sigma": 0.011}
    )
    assert_near(found(model, CALL, "sigma").estimates["sigma"], slope(lambda s: black(s)[0], 0.011), "differences")


@pytest.mark.parametrize("spread", [0.03, 0.001])
def test_a_default(spread):
    model = CreditModel(curve(), [Diffusion("0.01")], ratings=[Rating("A", spread="s")], parameters={"s": spread})
    got = found(model, "deflator*risky_bond(3)", "s", paths=2**16).estimates["s"]
    assert_near(got, -5 * discount(5) * np.exp(-5 * spread), "differences")


@pytest.mark.parametrize("weighted", [True, False])
def test_a_default_swap(weighted):
    model = CreditModel(forward_curve("0.03"), ratings=[Rating("A", spread="s")], parameters={"s": 0.02})
    dates = np.arange(9) / 4

    def upfront(spread):
        return -np.diff(np.exp(-spread * dates)) @ np.exp(-0.03 * (dates[1:] - 0.125))

    got = found(model, CreditDefaultSwap("p", 2), "s", paths=2**16, reduce_variance=weighted)
    assert_near(got.estimates["s"], slope(upfront, 0.02), "differences")


def test_a_loss(tmp_path):
    (tmp_path / "c.toml").write_text(
        'model = "loss"\n[parameters]\nc = 0.2\n[curve]\nforward = "0.03 + c*(1 - eta)**2"\n[time]\nhorizon = 2\n'
        '[[estimate]]\nname = "p"\nat = 2\nof = "deflator*bond(1, 0.25)"\n'
        '[[sensitivity]]\nname = "c"\nof = "p"\nto = "c"\n'
    )
    got = Case.load(tmp_path / "c.toml").solve(**LEAN).estimates["c"]
    assert_near(got, slope(lambda c: np.exp(-3 * (0.03 + c * 0.75**2)), 0.2), "differences")


@pytest.mark.parametrize(
    ("intensity", "truth"),
    [("a", 2), ("a*(1 + t)", 4), ("a + 0.3*n", (np.exp(0.6) - 1) / 0.3)],
    ids=["fixed", "in time", "self-exciting"],
)
def test_the_rate_of_jumps(intensity, truth):
    jumps = Jumps("atoms", "0.001*z", intensity=intensity, values=[1], weights=[1])
    count = Variable("n", 0, jumps=["1"])
    model = RatesModel(curve(), jumps=[jumps], variables=[count], parameters={"a": 0.8})
    assert_near(found(model, "n", "a", steps=16).estimates["a"], truth, "differences", 0.01)


def case(tmp_path, tables, *words, parameters="sigma = 0.011", forward=FORWARD, volatility="sigma*exp(-0.1*x)"):
    """With every setting left to its default."""
    text = f'[parameters]\n{parameters}\n[curve]\nforward = "{forward}"\n[[diffusion]]\nvolatility = "{volatility}"\n'
    text += f"[time]\nhorizon = 2\n{tables}\n"
    text += "".join(f'[[sensitivity]]\nname = "to {word}"\nof = "p"\nto = "{word}"\n' for word in words)
    (tmp_path / "case.toml").write_text(text)
    return tmp_path / "case.toml"


OPTION = '[[price]]\nname = "p"\ninstrument = "bond-option"\nexpiry = 2\nmaturity = 7\nstrike = '


def test_parameters_of_a_strike_the_curve_and_a_law(tmp_path):
    file = case(
        tmp_path, OPTION + '"k"', "k", "by", parameters="sigma = 0.011\nk = 0.8\nby = 0", forward=FORWARD + "+by"
    )
    got = Case.load(file).solve().estimates
    assert_near(got["to k"], -black(0.011)[1], got["to k"].method)
    assert_near(got["to by"], slope(lambda by: black(0.011, by)[0], 0), got["to by"].method)
    tables = (
        '[[jumps]]\nlaw = "normal"\nintensity = 1.5\nmean = 0\nsd = "s"\nsize = "0"\n'
        '[[variable]]\nname = "v"\nstart = 0\njumps = ["z"]\n[[estimate]]\nname = "p"\nat = 2\nof = "v*v"'
    )
    got = Case.load(case(tmp_path, tables, "s", parameters="sigma = 0.011\ns = 0.3")).solve().estimates
    assert_near(got["to s"], 2 * 0.3 * 3, "differences")


NONE = Steps(np.zeros(0), np.ones(1))
STEPPED = Steps(np.array([0.3, 2.6, 4.1]), np.array([0.02, 0.035, 0.03, 0.045]))


@pytest.mark.parametrize("variable", slow_among(["t", "x", "t + x"], "x", "t + x"))
def test_a_parameter_that_moves_a_break(variable, tmp_path):
    at = 0.83 if variable == "t" else 3.3

    def price(at, sigma=0.011):
        steps = [Steps(np.array([at]), np.array([1, 0.4])) if own == variable else NONE for own in ("t", "x", "t + x")]
        return bond_call(STEPPED, [Factor(sigma, 0.1, *steps)], 2, 7, 0.82)

    volatility = f"sigma*exp(-0.1*x)*where({variable} < b, 1, 0.4)"
    inputs = {
        "parameters": f"sigma = 0.011\nb = {at}",
        "forward": STEPPED.formula("x", "sum"),
        "volatility": volatility,
    }
    got = Case.load(case(tmp_path, OPTION + "0.82", "b", "sigma", **inputs)).solve().estimates
    assert_near(got["to b"], slope(price, at), got["to b"].method, 0.01)
    assert_near(got["to sigma"], slope(lambda sigma: price(at, sigma), 0.011), "adjoint", 0.005)


def test_each_value_of_a_table(tmp_path):
    values = np.array([0.012, 0.006, 0.009, 0.02])

    def price(own):
        return bond_call(STEPPED, [Factor(1, 0.1, Steps(np.array([0.4, 1.3, 2.5]), own), NONE, NONE)], 2, 7, 0.82)

    table = f's = {{ at = [0, 0.4, 1.3, 2.5], values = {values.tolist()}, between = "step" }}'
    inputs = {"parameters": table, "forward": STEPPED.formula("x", "where"), "volatility": "s(t)*exp(-0.1*x)"}
    ladder = Case.load(case(tmp_path, OPTION + "0.82", "s", **inputs)).solve().ladders["to s"]
    truth = [slope(lambda by, own=own: price(values + by * own), 0) for own in np.eye(4)]
    assert ladder.at.tolist() == [0, 0.4, 1.3, 2.5]
    assert (np.abs(ladder.mean - truth) <= 4 * ladder.stderr + 0.003 * np.abs(truth) + 1e-9).all()


def test_a_ladder_adds_up_to_the_parallel_shift_and_has_a_gradient():
    model = RatesModel(curve(), [Diffusion("0.25*exp(-0.1*x)*h")])
    shifts = [Sensitivity("all", "p", along=1), Sensitivity("tilt", "p", along="x*x/100")]
    got = found(model, Swaption("p", 2, 5), "curve", *shifts, paths=2048)
    ladder = got.ladders["curve"]
    assert ladder.at.tolist() == MESH
    assert ladder.mean.sum() == pytest.approx(got.estimates["all"].mean, rel=1e-9)
    assert ladder.total.stderr == pytest.approx(got.estimates["all"].stderr, rel=1e-6)
    tilt = model.space.project(lambda x: x * x / 100)
    assert ladder.gradient.inner(tilt) == pytest.approx(got.estimates["tilt"].mean, rel=1e-6)
    # The strike is set once. Were it to follow the curve, there would be almost no delta.
    assert got.estimates["all"].mean > 1.5


@pytest.mark.parametrize("quote", ["par", "zero", "forward", "discount"])
def test_a_ladder_by_quote_is_that_of_fitting_again(quote):
    maturities, rates = np.array([0.5, 1, 2, 5, 10]), np.array([0.031, 0.029, 0.034, 0.036, 0.041])
    values = np.exp(-rates * maturities) if quote == "discount" else rates

    def run(own, *asked):
        model = RatesModel(fit_curve(Quotes(maturities, own, quote)), [Diffusion("0.25*exp(-0.1*x)*h")])
        return found(model, "deflator*(bond(5) - 0.8)**2", *asked, paths=256, steps=4, discretisation=False)

    ladder = run(values, "curve").ladders["curve"]
    truth = [slope(lambda by, own=own: run(values + by * own).estimates["p"].mean, 0, 1e-6) for own in np.eye(5)]
    assert ladder.at.tolist() == maturities.tolist()
    assert ladder.mean == pytest.approx(truth, rel=2e-4, abs=1e-6)


@pytest.mark.parametrize("kind", slow_among(["mortality", "credit", "loss"], "loss"))
def test_ladders_of_other_models(kind):
    mesh = [0, 1, 2, 4, 8]
    if kind == "credit":
        model = CreditModel(curve(mesh), [Diffusion("0.01")], ratings=[Rating("A", spread="0.02")])
        of, price = "deflator*risky_bond(2)", discount(4) * np.exp(-0.08)
    else:
        surface = Space(mesh, 2, eta=[0, 0.5, 1]).project(lambda x, eta: 0.05 - 0.02 * eta)
        model = (MortalityModel if kind == "mortality" else LossModel)(surface, [Diffusion("0.003")])
        of, price = "survival(2, 0.5)" if kind == "mortality" else "deflator*bond(2, 0.5)", np.exp(-0.16)
    ladder = found(model, of, "curve", steps=4, paths=4096).ladders["curve"]
    assert (np.abs(ladder.mean + price * np.array([0.5, 1, 1.5, 1, 0])) < 4 * ladder.stderr + 0.002).all()


@pytest.mark.slow
def test_a_variance_that_reaches_zero():
    variance = Variable("v", "start", "0.5*(1 - v)", ["0", "xi*sqrt(v)"])
    model = RatesModel(curve(), [Diffusion("0.01")], variables=[variance], parameters={"xi": 1.6, "start": 0.7})

    def second_moment(xi, start, e=np.exp(-1)):  # noqa: B008
        return (1 + (start - 1) * e) ** 2 + xi**2 * (2 * start * (e - e * e) + (1 - e) ** 2)

    got = found(model, "v*v", "xi", "start", steps=16, paths=2**16).estimates
    assert_near(got["xi"], slope(lambda xi: second_moment(xi, 0.7), 1.6), got["xi"].method, 0.01)
    assert_near(got["start"], slope(lambda start: second_moment(1.6, start), 0.7), got["start"].method, 0.01)


@pytest.mark.parametrize(
    ("xi", "method", "warns"), [(2, "auto", True), (0.5, "auto", False), (2, "differences", False)]
)
def test_a_heavy_tail_under_a_square_root(xi, method, warns):
    """The root's derivative has no bound where the variance is near zero. The price's own tail is light."""
    variance = Variable("v", 1, "0.5*(1 - v)", ["0.3*xi*sqrt(v)", "0.95*xi*sqrt(v)"])
    model = RatesModel(curve(), [Diffusion("0.01*exp(-0.1*x)*sqrt(v)")], variables=[variance], parameters={"xi": xi})
    asked = Sensitivity("slope", "p", "xi", method=method)
    got = found(model, Swaption("p", 3, 3, 0.046), asked, horizon=3, steps=24, paths=8192, discretisation=False)
    assert [warning[:24] for warning in got.warnings] == ["'slope' has a heavy tail"] * warns


def test_the_positive_scheme():
    model = RatesModel(curve(), [Diffusion("0.2*exp(-0.1*x)*h")])
    got = found(model, "deflator*bond(3)", Sensitivity("all", "p", along=1), scheme="positive", paths=2048)
    assert_near(got.estimates["all"], -5 * discount(5), got.estimates["all"].method)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (Sensitivity("s", "q", "sigma"), "of is 'q'"),
        (Sensitivity("s", "p", "sigmaa"), "sigma"),
        (Sensitivity("s", "p", "idle"), "nothing reads the parameter idle"),
        (Sensitivity("p", "p", "sigma"), "Rename it"),
        (Sensitivity("s", "p", "curve", order=2), "order 2 is along one direction"),
    ],
)
def test_bad_requests(asked, message):
    with pytest.raises(InputError, match=message):
        found(hull_white(idle=3), CALL, asked)


@pytest.mark.parametrize(
    "options", [{"budget": True}, {"tolerance": 2e-4}, {"tolerance": 2e-4, "multilevel": True}], ids=str
)
def test_with_accuracy_on_demand(options):
    got = found(hull_white(), CALL, "sigma", steps=None, paths=None, **options).estimates["sigma"]
    assert_near(got, slope(lambda s: black(s)[0], 0.011), "adjoint", 0.01)


SMALL = {"sampling.paths": 6000, "time.steps": 4}


def mixed():
    """A ladder and parameters by the adjoint, and a digital by differences."""
    loaded = Case.load(CASES / "greeks.toml", SMALL)
    loaded.settings["sensitivities"] += [Sensitivity("jump", "digital", along=1), Sensitivity("rungs", "call", "curve")]
    return loaded


def numbers(result):
    return result.summary["estimates"], result.summary["ladders"]


@pytest.fixture(scope="module")
def unbroken():
    return mixed().solve(threads=1)


def test_threads_and_resume_give_the_same_bits(unbroken, tmp_path):
    assert numbers(mixed().solve(threads=2)) == numbers(unbroken)
    with pytest.raises(KeyboardInterrupt):
        mixed().solve(out=tmp_path / "r.nc", progress=stop_at(2, KeyboardInterrupt()))
    resumed = mixed().solve(out=tmp_path / "r.nc", resume=True)
    assert "Resumed after 2 batches." in resumed.summary["notes"]
    assert numbers(resumed) == numbers(unbroken)


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits(unbroken):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as cluster:
        assert numbers(mixed().solve(client=cluster.scheduler_address)) == numbers(unbroken)


def test_the_file_the_export_and_the_report_hold_a_ladder(unbroken, tmp_path):
    ((name, ladder),) = unbroken.ladders.items()
    unbroken.save(file := tmp_path / "r.nc")
    assert numbers(Result.load(file)) == numbers(unbroken)
    with xarray.open_dataset(file) as data:
        assert data.rung_mean.values.tolist() == ladder.mean.tolist()
    assert command("export", file, tmp_path / "s.csv", "--sensitivities").exit_code == 0
    table = pandas.read_csv(tmp_path / "s.csv")
    assert table[table.name == name]["mean"].tolist() == pytest.approx(ladder.mean.tolist())
    assert command("report", file).exit_code == 0
    assert name in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert len(unbroken.plot("ladders", tmp_path / "l.png").axes[0].patches) == len(ladder.at)
    assert name in str(unbroken)


def test_a_sweep_and_a_study_take_a_case_with_sensitivities(tmp_path):
    file = case(tmp_path, OPTION + "0.8\n[sampling]\npaths = 512", "sigma")
    swept = answer("run", file, "--sweep", "sigma=0.008,0.012")
    assert swept["runs"][1]["estimates"]["to sigma"]["method"] == "adjoint"
    assert len(answer("converge", file, "--refine", "time", "--levels", 2)["levels"]) == 2

"""The adjoint against central differences on the same paths."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import forward, meshes, slow_among

from hbeta import Space
from solvers import (
    BondOption,
    Cap,
    Diffusion,
    Estimate,
    Jumps,
    MortalityModel,
    RatesModel,
    ScheduledJumps,
    Sensitivity,
    SpdeModel,
    Swaption,
    Variable,
    solve,
)
from solvers.adjoint import runner
from solvers.engine import backward

LEAN = {"maturities": [], "save": 1, "track": 0, "discretisation": False, "threads": 1}
START = {"a": 0.3, "b": 0.7}
SMOOTH = "deflator * (bond(3) - b)**2 + rate(1.3)*zero(2) + annuity(2, 0.5)/bank"
NORMAL = {"intensity": 1.5, "mean": 0.2, "sd": 0.8}
LOCAL = "a*exp(-b*x)*h/sqrt(1 + (h/0.2)**2)"


def shift(x, eta=0):
    return np.exp(-0.3 * x) * np.cos(x) * (1 + eta / 100)


def compare(make, estimate, steps=5, paths=96, mesh=(0, 0.7, 2, 4.5, 9), degree=3, start=START, **options):
    """`make(curve, parameters)` gives the model."""
    surface, initial = options.pop("eta", None), options.pop("initial", "exact")
    space = Space(mesh, degree, 0.1, surface, initial=initial)

    def run(by=0.0, asked=(), **changes):
        curve = space.project(lambda x, eta=0: forward(x) * (1 + eta / 200) + by * shift(x, eta))
        parameters = {word: value + changes.get(word, 0) for word, value in start.items()}
        return solve(
            make(curve, parameters), 2, steps, paths, estimates=[estimate], sensitivities=asked, **LEAN | options
        ).estimates

    along = "exp(-0.3*x)*cos(x)" + ("*(1 + eta/100)" if surface else "")
    asked = [Sensitivity("by", "p", along=along), *(Sensitivity(word, "p", word) for word in start)]
    found = run(asked=asked)
    for word in ("by", *start):
        step = 1e-7 if word == "by" else 1e-6
        up, down = (run(**{word: sign * step})["p"].mean for sign in (1, -1))
        assert found[word].method == "adjoint"
        assert found[word].mean == pytest.approx((up - down) / (2 * step), rel=1e-6, abs=2e-8), word


def rates(*volatilities, kind=RatesModel, **parts):
    factors = [own if isinstance(own, Diffusion) else Diffusion(own) for own in volatilities]
    return lambda curve, parameters: kind(curve, factors, parameters=parameters, **parts)


MODELS = {
    "gaussian": rates("0.03*a*exp(-b*x)", Diffusion("0.004*(1 + a*t)", "0.2*b")),
    "local": rates(Diffusion(LOCAL, "a"), "0.1*x*exp(-x)*h/sqrt(1 + (h/0.2)**2)"),
    "stepped": rates("0.03*a*(x + t < 3)*(1 + (t > 0.9))", "a*(x > 1.1)*exp(-0.2*x)*h"),
    "general": rates(Diffusion("0.2*a*sqrt(max(rate(0), 0))*exp(-b*x)", "rate(2)*bank + 0.1/gop")),
    "reads": rates("0.1*a*zero(x)*bond(2)*annuity(3, 1)*bond(x) + 0.1*I(h*exp(-x))/(1 + x) + 0.1*rate(x + 1)"),
    "power": rates("0.1*a*abs(h)**b*tanh(1 + h)*exp(-0.2*x)"),
    "branches": rates("where(h > 0.03, a*0.03 + 0.1*log(h/0.03)*0.03, a*h)*exp(-b*x)"),
    "variance": rates(
        "0.01*sqrt(v)*exp(-b*x)", variables=[Variable("v", "1 + a", "2*(1 - v)", ["a*sqrt(v)", "0.4*sqrt(v)"])]
    ),
    "equity": rates(
        "a*h*exp(-x)*tanh(s)", variables=[Variable("s", "b", "rate(0)*s", ["0.2*s*(1 + rate(1))", "a*s**0.9"])]
    ),
    "jumps": rates("0.01", jumps=[Jumps("normal", "0.02*a*z*exp(-b*x)", "0.1*a*z", **NORMAL)]),
    "bent jumps": rates("0.01", jumps=[Jumps("normal", "0.02*tanh(a*z)*exp(-b*x)", **NORMAL)]),
    "local jumps": rates(LOCAL, jumps=[Jumps("normal", "0.3*a*z*h*exp(-b*x)", "z*rate(0)", **NORMAL)]),
    "jumps by rule": rates(
        jumps=[Jumps("atoms", "a*h*tanh(z)", "a*z*z", intensity=2, values=[-1, 2], weights=[0.7, 0.3])]
    ),
    "levy": rates(jumps=[Jumps("nig", "0.02*a*z*exp(-b*x)", alpha=8, beta=1, delta=2)]),
    "cut levy": rates(jumps=[Jumps("nig", "a*z*h*exp(-b*x)", alpha=8, beta=1, delta=2, cutoff=0.1)]),
    "jumping variable": rates(
        "0.01*v", variables=[Variable("v", 1, "-b*v", ["0"], ["a*z"])], jumps=[Jumps("normal", "0.001*z", **NORMAL)]
    ),
    "scheduled": rates(
        scheduled_jumps=[
            ScheduledJumps([0.5, 1.2], "normal", "0.02*a*z*exp(-b*x)", "a*z", mean=0, sd=1),
            ScheduledJumps([2], "atoms", "a*z*h", "0.1*z*bank", values=[-1, 1], weights=[0.5, 0.5]),
        ]
    ),
    "field": rates(Diffusion("0.03*a", correlation="exp(-((x - y)/(10*b))**2)", share=0.99)),
    "own drift": rates(LOCAL, kind=SpdeModel, drift="b*(0.04 - h) + a*h*I(h)"),
    "fast drift": rates("0.01*a", kind=SpdeModel, drift="3*b*(0.04 - h)"),
}


@pytest.mark.parametrize("name", slow_among(MODELS, "equity", "power", "bent jumps", "cut levy", "field", "fast drift"))
def test_each_flow(name):
    compare(MODELS[name], Estimate("p", 2, SMOOTH))


@pytest.mark.parametrize("scheme", ["lie", "ninomiya-victoir", "symmetrically-weighted"])
@pytest.mark.parametrize("name", slow_among(["local jumps", "variance", "own drift"], "variance", "own drift"))
def test_each_scheme(name, scheme):
    compare(MODELS[name], Estimate("p", 1.3, SMOOTH), scheme=scheme)


@pytest.mark.parametrize(
    "estimate",
    [
        Swaption("p", 1.5, 3, 0.045),
        Cap("p", 0, 2.5, 0.035, 0.5),
        BondOption("p", 2, 6, 1.0, coupon=0.05, period=0.25),
        Estimate("p", 2, "past(0.6, bond(1)*past(0.2, rate(t)))*past(2, rate(1))*(bond(1) > 0.9)*(bond(1) - 0.9)"),
    ],
    ids=["swaption", "cap", "bond option", "past"],
)
def test_each_payoff(estimate):
    compare(MODELS["local"], estimate)


def test_a_projected_curve():
    compare(MODELS["local"], Estimate("p", 2, SMOOTH), initial="projected", mesh=np.linspace(0, 9, 19))


@pytest.mark.parametrize("kind", slow_among([MortalityModel, SpdeModel], SpdeModel))
def test_a_surface(kind):
    of = "rate(1, 63)"
    if kind is MortalityModel:
        of = "deflator*survival(3, 63)*rate(1, 61) + life_annuity(64, 0.02, 4) + 0.01*life_expectancy(69)"
    make = rates("0.5*a*exp(-b*x)*h*(1 + eta/100)", "0.1*rate(0)*rate(1, 66)*exp(-x)", kind=kind)
    compare(make, Estimate("p", 2, of), eta=[60, 65, 70], degree=2)


@pytest.mark.parametrize("value", [0, 1])
def test_parameters_that_drop_out_of_the_form(value):
    make = rates("0.1*exp(-x)*(a*h + b*h*h + 0.01)*(1 + a*x)", "0.01*b")
    compare(make, Estimate("p", 2, SMOOTH + " + b*rate(0)"), start={"a": value, "b": value}, scheme="lie")


@pytest.mark.parametrize(
    "name", slow_among(["local", "reads", "variance", "branches"], "reads", "variance", "branches")
)
def test_kernels_of_their_own(name, monkeypatch):
    monkeypatch.setattr(runner, "_WORTH_FUSING", 0)
    compare(MODELS[name], Estimate("p", 2, SMOOTH))


def test_few_states_are_kept_past_the_limit(monkeypatch):
    asked, scratch = {}, backward.scratch

    def noting(use, *shape):
        asked[use] = max(asked.get(use, 0), shape[0])
        return scratch(use, *shape)

    monkeypatch.setattr(backward, "KEPT_NUMBERS", 1)
    monkeypatch.setattr(backward, "scratch", noting)
    compare(MODELS["local"], Estimate("p", 2, "past(0.5, rate(1))*" + SMOOTH), steps=100)
    assert asked["kept states"] + asked["starts of stretches"] <= 2 * 10 + 2


SHAPES = [
    "h",
    "h*h*10",
    "tanh(9*h)/9",
    "0.2*sqrt(abs(h) + 0.01)",
    "rate(0.4)",
    "zero(3)",
    "I(h)/(1 + x)",
    "0.03",
    "h*bank",
]
LOADINGS = ["a", "exp(-b*x)", "a*b*x*exp(-x)", "(1 + a*t)/(2 + x)", "b/(1 + (x - a)**2)", "a*(1 + (x > 1))"]
TERMS = st.builds("{}*{}".format, st.sampled_from(LOADINGS), st.sampled_from(SHAPES))
FORMULAS = st.lists(TERMS, min_size=1, max_size=2).map(lambda terms: f"0.2*a*({' + '.join(terms)})")


def random_formulas(volatilities, mesh, degree):
    compare(rates(*volatilities), Estimate("p", 2, SMOOTH), steps=3, paths=32, mesh=mesh, degree=degree)


@settings(max_examples=6)
@given(st.lists(FORMULAS, min_size=1, max_size=2), meshes, st.just(3))
def test_random_formulas_and_meshes(volatilities, mesh, degree):
    random_formulas(volatilities, mesh, degree)


@pytest.mark.slow
@settings(max_examples=80)
@given(st.lists(FORMULAS, min_size=1, max_size=3), meshes, st.integers(1, 5))
def test_many_random_formulas_and_meshes(volatilities, mesh, degree):
    random_formulas(volatilities, mesh, degree)

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CASES, agrees, answer, command, curve, discount, means

from solvers import Case, Diffusion, InputError, RatesModel, check
from solvers.compiled import cache
from solvers.formulas.parameters import resolved
from solvers.formulas.parse import function_of

FILE = CASES / "parameters.toml"
SMALL = {"sampling.paths": 2048, "output.discretisation": False}
KNOTS = st.lists(st.tuples(st.floats(0.01, 3), st.floats(0, 5)), min_size=1, max_size=9)


@given(KNOTS, st.sampled_from(["step", "linear"]))
def test_tables_agree_with_numpy(pairs, between):
    at, values = np.cumsum([width for width, _ in pairs]), np.array([level for _, level in pairs])
    table = resolved({"s": {"at": at, "values": values, "between": between}})
    x = np.concatenate([at, np.linspace(-1, at[-1] + 1, 50)])
    stepped = values[np.maximum(np.searchsorted(at, x, "right") - 1, 0)]
    for formula in ("s(x)", lambda x, s: s(x)):
        found = function_of(formula, "f", "x", parameters=table)(x) + 0 * x
        assert found == pytest.approx(stepped if between == "step" else np.interp(x, at, values), abs=1e-12)
        assert found.min() >= 0


def test_parameters_read_each_other_in_any_order():
    table = {"at": [0, "a"], "values": [1, "a + 1"], "between": "linear"}
    assert dict(resolved({"c": "2*s(b)", "s": table, "b": "a/2", "a": 4}))["c"] == 6


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": "b", "b": "2*a"}, "circular: . reads . reads ."),
        ({"a": "a + 1"}, "circular: a reads a"),
        ({"a": "2*kapa", "kappa": 1}, "Did you mean 'kappa'"),
        ({"x": 1}, "built in"),
        ({"lambda": 1}, "Rename it"),
        ({"bank": 1}, "built in"),
        ({"my rate": 1}, "cannot hold"),
        ({"a": True}, "finite number"),
        ({"a": "1/0"}, "finite number"),
        ({"a": [1, 2]}, "is a list"),
        ({"s": {"at": [0, 1], "values": [1, 2]}}, "lacks between"),
        ({"s": {"at": [0, 1], "values": [1], "between": "step"}}, "2 knots in at and 1 values"),
        ({"s": {"at": [1, 1], "values": [1, 2], "between": "step"}}, "rising order"),
        ({"s": {"at": [0], "value": [1], "between": "step"}}, "Did you mean 'values'"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(InputError, match=message):
        RatesModel(curve(), parameters=parameters)


@pytest.mark.parametrize(
    ("formula", "message"), [("s*x", r"as in s\(t\)"), ("a(x)", "not a table"), ("aa", "mean 'a'")]
)
def test_misused_parameters_are_named(formula, message):
    with pytest.raises(InputError, match=message):
        Case.load(FILE, {"diffusion.1.volatility": formula})


def test_knots_are_steps_and_a_new_value_compiles_nothing():
    local = SMALL | {"diffusion.1.volatility": "s(t)*exp(-a*x)*h/sqrt(a**2 + h*h)"}
    first = Case.load(FILE, local).solve()
    assert "t = 0.7, 1.3" in " ".join(first.summary["notes"])
    kernels = len(cache.compiled)
    second = Case.load(FILE, local | {"parameters.a": 0.2, "parameters.s.values.2": 0.009}).solve()
    assert len(cache.compiled) == kernels
    assert second.estimates["call"].mean < first.estimates["call"].mean
    with pytest.raises(InputError, match="no parameter 'aa'. Did you mean 'a'"):
        Case.load(FILE, {"parameters.aa": 0.2})


def test_every_kind_of_key_reads_them():
    def case(level, rate, mean, strike):
        jumps = {"law": "normal", "intensity": rate, "mean": mean, "sd": 1, "size": "0.008*z*exp(-a*x)"}
        price = {"instrument": "swaption", "expiry": 2, "tenor": 5, "strike": strike}
        keys = {"curve.forward": f"{level} + 0*k*x", "jumps": [jumps], "price": [price], "parameters.k": 0.04}
        return Case.load(FILE, SMALL | keys).solve().summary["estimates"]

    assert case("k", "10*a", "-a", "k") == case(0.04, 1.0, -0.1, 0.04)


def test_a_python_functions_own_default_is_kept_for_a_name_that_is_new():
    old = Diffusion(lambda x, zero=0.01: zero * np.exp(-0.1 * x))
    runs = [means(RatesModel(curve(), [d]), 1, "rate(1)**2", paths=64) for d in (old, Diffusion("0.01*exp(-0.1*x)"))]
    assert runs[0].estimates["rate(1)**2"].mean == pytest.approx(runs[1].estimates["rate(1)**2"].mean, rel=1e-12)


@pytest.mark.parametrize(
    "volatility",
    [
        "0.3*zero(x)*exp(-0.2*x)",
        "0.02*bond(x)*exp(-0.1*x)*annuity(5, 0.5)/4",
        "0.2*I(h*exp(-x))*exp(-0.1*x) + 0.01*I(I(h)*exp(-x))",
        lambda x, h, I, zero: (0.2 * I(h * np.exp(-x)) + 0.2 * zero(3)) * np.exp(-0.1 * x),  # noqa: E741
    ],
)
def test_volatilities_that_read_yields_are_free_of_arbitrage(volatility):
    found = means(RatesModel(curve(), [Diffusion(volatility)]), 2, "deflator*bond(5)", paths=4096)
    assert agrees(found.estimates["deflator*bond(5)"], discount(7), 2e-5)


@pytest.mark.parametrize(
    ("shape", "positivity", "lipschitz"),
    [("tanh(h)*bond(x)", "holds", "holds"), ("sqrt(zero(5))", "fails", "fails"), ("h*I(sqrt(h))", "holds", "fails")],
)
def test_the_conditions_see_through_integrals(shape, positivity, lipschitz):
    found = check(RatesModel(curve(), [Diffusion(f"0.1*exp(-0.2*x)*{shape}")]), 1).summary
    assert (found["positivity"]["verdict"], found["existence"]["coefficients"][0]["lipschitz"]) == (
        positivity,
        lipschitz,
    )


def test_a_sweep_is_the_runs_on_common_paths(tmp_path):
    words = ["run", FILE, "--set", "sampling.paths=1024", "--set", "estimate.1.name='=call'", "--no-discretisation"]
    words += ["--set", "sampling.reduce_variance=false"]
    found = answer(*words, "--sweep", "a=0.1,0.2, 0.3", "--out", tmp_path / "s.csv", "--plot", tmp_path / "s.png")
    assert found["values"] == [0.1, 0.2, 0.3]
    assert (
        found["estimates"]["=call"]["mean"][1]
        == answer(*words, "--set", "parameters.a=0.2")["estimates"]["=call"]["mean"]
    )
    rows = list(csv.reader((tmp_path / "s.csv").read_text().splitlines()))
    assert [row[:2] for row in rows[:2]] == [["estimate", "a"], ["'=call", "0.1"]]
    assert (tmp_path / "s.png").stat().st_size > 5000
    for sweep, message in (
        ("b=1", "not known"),
        ("a", "NAME=VALUES"),
        ("a=0,05", "with a point"),
        ("a=1,x", "a = 'x'"),
    ):
        done = command(*words, "--sweep", sweep)
        assert (done.exit_code, message in done.stderr) == (2, True), done.stderr


def test_a_sweep_of_an_intensity_keeps_the_brownian_paths():
    jumps = {"law": "normal", "intensity": "k", "mean": 0, "sd": 1, "size": "1e-9*z"}
    case = Case.load(FILE, SMALL | {"jumps": [jumps], "parameters.k": 1})
    assert np.ptp(case.sweep("k", [0, 0.1, 3]).summary["estimates"]["call"]["mean"]) < 1e-8

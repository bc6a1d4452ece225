import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import curve

from solvers import InputError, RatesModel
from solvers.flows.fields import Field
from solvers.flows.scope import Scope
from solvers.formulas.algebra import derivative, separate
from solvers.formulas.functions import FUNCTIONS
from solvers.formulas.parse import parse, variables
from solvers.formulas.tree import name, value

WORDS = variables("x", "h")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2^3^2", 512 - 9),
        ("2*x**-1", 2 / 3),
        ("1 < x <= 3", 1),
        ("max(1, x, 2) − min(h, 1)", 2.5),
        ("(x > 1) + (h > 0)", 2),
        ("where(h > 1, 7, cos(pi))", -1),
        ("1e-2 *\n x", 0.03),
    ],
)
def test_arithmetic(text, expected):
    assert value(parse(text, WORDS, "f"), x=3.0, h=0.5) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "x.real",
        "(lambda: 1)()",
        "[x for x in (1,)]",
        "open('f')",
        "x if h else 1",
        "'a'",
        "exp(x=1)",
        "f'{x}'",
        "(y := 1)",
        "x; h",
        "x # h",
        "1j",
        "True",
        "0,01*x",
        "2x",
        "",
        "(" * 500,
        "-" * 5000 + "x",
        "x" + "+x" * 5000,
        "1e999",
        "9" * 400,
        "exp",
        "exp(1, 2)",
        "h(0)",
        "x\0",
    ],
)
def test_all_else_is_refused(text):
    with pytest.raises(InputError):
        parse(text, WORDS, "f")


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="'rte' is not known here. Did you mean 'rate'"):
        parse("rte(0)", RatesModel.words, "f")


PIECES = [
    "x",
    "h",
    "1",
    "0.5",
    "9e9",
    "+",
    "-",
    "*",
    "/",
    "**",
    "^",
    "(",
    ")",
    ",",
    "<",
    "exp(",
    "max(",
    " ",
    "'",
    ".",
    "é",
]


@settings(max_examples=400)
@given(st.one_of(st.text(), st.lists(st.sampled_from(PIECES)).map("".join)))
def test_any_text_gives_a_number_or_a_clear_error(text):
    try:
        tree = parse(text, WORDS, "f")
    except InputError as error:
        assert len(str(error)) < 600
    else:
        assert isinstance(value(tree, x=3.0, h=0.5), float)


@pytest.mark.parametrize(
    "text",
    [
        " + ".join(f"{word}(h*x/30)" for word in FUNCTIONS if word not in ("log", "sqrt")),
        "log(h) + max(h, 0.1)**1.5 * h**-2 + abs(h)**x/(1 + x)",
        "(sqrt(h) > 0.5) + where(h < x, rate(0), rate(x + 1))*bank - min(h, x)",
    ],
)
def test_compiled_formulas_agree_with_numpy_even_where_undefined(text):
    system = RatesModel(curve()).system(1)
    state = system.start(64)
    state.data[:] = np.random.default_rng(0).normal(0.3, 0.5, state.data.shape)
    scope = Scope(system.layout, slice(0, 1), numbers={"bank": lambda s: s.consumed[0]})
    tree = parse(text, RatesModel.words, "f")
    lookup = scope.lookup(state, 0.3)
    expected = value(tree, **{word: lookup(word) for word in tree.names})
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(Field(tree, scope, "f").at(0.3)(state)[0], expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("word", [word for word, function in FUNCTIONS.items() if function.slope])
def test_each_functions_slope_agrees_with_differences(word):
    tree, h = parse(f"{word}(2*h + x)", WORDS, "f"), np.linspace(0.1, 1.4, 9)
    differences = (value(tree, h=h + 1e-6, x=0.1) - value(tree, h=h - 1e-6, x=0.1)) / 2e-6
    assert value(derivative(tree, name("h")), h=h, x=0.1) + 0 * h == pytest.approx(differences, rel=1e-6, abs=1e-9)


def test_the_state_is_taken_out_of_products_and_sums():
    steady, moving = separate(parse("-(0.1*h + h*x)/exp(x)", WORDS, "f"), lambda node: "h" in node.names)
    assert moving == name("h")
    assert value(steady, x=2.0) == pytest.approx(-2.1 / np.exp(2))


def test_the_compiled_inverse_root_is_as_good_as_numpys():
    from solvers.formulas.codegen import Listing, elementwise
    from solvers.formulas.tree import call, name

    h = np.array([0, np.inf, -1, np.nan, 5e-324, 1e308, *np.geomspace(1e-300, 1e300, 58)]).reshape(1, 1, -1)
    out = np.empty(h.shape)
    elementwise(Listing([name("x") / call("sqrt", name("h"))], (), ("h", "x")))(
        out, np.empty((0, 1, 1)), np.ones(h.shape), h
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(out, 1 / np.sqrt(h), rtol=1e-15)

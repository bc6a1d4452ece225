"""Each function of one argument that formulas have, declared once.

Parsing, values, derivatives, bounds, proofs and kernels all follow from this table.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any, Literal

import numpy as np


@dataclass(frozen=True)
class Elementary:
    """`slope` is its derivative as a formula in u, or None if it steps. It is not smooth where `critical` is zero.

    Bounds follow from its `shape`, its `exact` values, its `span` of values, and the `start` of its domain. An even
    function rises from 0; a wave is sin(u + phase pi). `vector` makes the code for a vector of paths, where the C
    library's would be slow. `sympy` is its name there, if algebra may use it.
    """

    value: Callable[[Any], Any]
    slope: str | None
    shape: Literal["rising", "even", "stairs", "wave", "tangent"]
    exact: Mapping[int, float] = field(default_factory=lambda: {0: 0})
    span: tuple[float, float] = (-inf, inf)
    start: float = -inf
    phase: float = 0
    critical: str | None = None
    vector: Callable[[Any], Any] | None = None
    sympy: str | None = None


def _erf(values: Any) -> Any:
    from scipy.special import erf

    return erf(values)


def _sign(u: Any) -> Any:
    return u.pick(u.test(">", 0), 1, u.pick(u.test("<", 0), -1, u))


FUNCTIONS = {
    "exp": Elementary(np.exp, "exp(u)", "rising", {0: 1}, (0, inf), vector=lambda u: u.exp(), sympy="exp"),
    "log": Elementary(
        np.log, "1/u", "rising", {1: 0, 0: -inf}, start=0, critical="u", vector=lambda u: u.log(), sympy="log"
    ),
    "sqrt": Elementary(
        np.sqrt,
        "0.5/sqrt(u)",
        "rising",
        {0: 0, 1: 1},
        (0, inf),
        start=0,
        critical="u",
        vector=lambda u: u.native("sqrt"),
        sympy="sqrt",
    ),
    "abs": Elementary(np.abs, "sign(u)", "even", critical="u", vector=lambda u: u.native("fabs"), sympy="Abs"),
    "tanh": Elementary(np.tanh, "1 - tanh(u)**2", "rising", span=(-1, 1), sympy="tanh"),
    "sinh": Elementary(np.sinh, "cosh(u)", "rising", sympy="sinh"),
    "cosh": Elementary(np.cosh, "sinh(u)", "even", {0: 1}, (1, inf), sympy="cosh"),
    "sin": Elementary(np.sin, "cos(u)", "wave", sympy="sin"),
    "cos": Elementary(np.cos, "-sin(u)", "wave", {0: 1}, phase=0.5, sympy="cos"),
    # Without a slope, since a proof through it would not see the poles.
    "tan": Elementary(np.tan, None, "tangent", critical="cos(u)"),
    "atan": Elementary(np.atan, "1/(u*u + 1)", "rising"),
    "expm1": Elementary(np.expm1, "exp(u)", "rising", span=(-1, inf)),
    "log1p": Elementary(np.log1p, "1/(u + 1)", "rising", {0: 0, -1: -inf}, start=-1, critical="u + 1"),
    "sign": Elementary(np.sign, None, "stairs", critical="u", vector=_sign),
    "floor": Elementary(np.floor, None, "stairs", critical="u", vector=lambda u: u.native("floor")),
    "ceil": Elementary(np.ceil, None, "stairs", critical="u", vector=lambda u: u.native("ceil")),
    "erf": Elementary(_erf, "2/sqrt(pi)*exp(-u*u)", "rising", span=(-1, 1)),
}
#: Those that some numbers leave undefined, and those that step.
PARTIAL = tuple(word for word, function in FUNCTIONS.items() if function.start > -inf)
STAIRS = tuple(word for word, function in FUNCTIONS.items() if function.shape == "stairs")

"""Random models of the kinds that a researcher would try, for holding verdicts against simulations."""

from dataclasses import dataclass

import numpy as np

from hbeta import Space
from solvers import Diffusion, Jumps, RatesModel, ScheduledJumps, SpdeModel, Variable, forward_curve

HORIZON = 1
SPACE = Space(np.linspace(0, 8, 17), 4)
#: It touches zero at maturity 3, where a drift that points down shows at once.
TOUCHING_ZERO = "0.02*(x - 3)**2*exp(-0.5*x)"

SHAPES = ["exp(-0.2*x)", "x*exp(1 - x)", "(1 - 0.6*x)*exp(-0.3*x)"]
VANISHING = ["h", "tanh(h)", "h/sqrt(1 + (h/0.2)**2)"]
VARIABLES = {
    "lognormal": {"start": 0.02, "drift": "0.1*v", "volatility": ["0", "0.4*v"]},
    "square root": {"start": 0.02, "drift": "0.5*(0.02 - v)", "volatility": ["0", "0.2*sqrt(v)"]},
    "Ornstein-Uhlenbeck": {"start": 0.02, "drift": "0.5*(0.02 - v)", "volatility": ["0", "0.03"]},
    "decaying": {"start": 0.02, "drift": "-v"},
    "falling": {"start": 0.02, "drift": "-0.06"},
    "mean of the short rate": {"start": 0.02, "drift": "2*(rate(0) - v)"},
}
DRIFTS = [
    "0.5*(0.02 - h)",
    "0.03*exp(-0.2*x) - h",
    "0.004*exp(-0.2*x)",
    "0.1*exp(-0.2*x)*I(h) - h",
    "-0.3*exp(-0.2*x)*I(h)",
    "v - h",
    "v*exp(-0.2*x) - 0.3*h",
    "rate(0) - h",
    "0.01*(x - 1)*exp(-0.3*x)",
    "0",
]
FINITE_LAWS = [
    {"law": "uniform", "low": -0.9, "high": 0.9},
    {"law": "atoms", "values": [-0.6, 0.6], "weights": [0.5, 0.5]},
    {"law": "atoms", "values": [-1.4, 0.3], "weights": [0.3, 0.7]},
    {"law": "exponential", "mean": 0.3},
    {"law": "beta", "a": 2, "b": 3},
]
INFINITE_LAWS = [
    {"law": "gamma", "shape": 2, "rate": 5},
    {"law": "density", "density": "(z > 0)*0.1*exp(-5*abs(z))/abs(z)**1.4"},
    {"law": "density", "density": "(z > 0)*0.02*exp(-5*abs(z))/abs(z)**2.3"},
    {"law": "density", "density": "(abs(z) < 0.8)*0.1/abs(z)**1.6"},
]


@dataclass
class Drawn:
    kind: type
    parts: dict
    variable: dict

    def model(self, forward=TOUCHING_ZERO, space=SPACE, start=None):
        """From another curve, and perhaps another start of its variable."""
        variable = Variable("v", **self.variable | ({} if start is None else {"start": start}))
        return self.kind(forward_curve(forward, space), **self.parts, variables=[variable])

    def always_with(self, mark):
        """The same with jumps that all have this mark. A shift depends on the whole law, which then stays."""
        certain = {"law": "atoms", "values": [mark], "weights": [1]}
        parts = dict(self.parts)
        if "jumps" in parts:
            parts["jumps"] = [Jumps(size=parts["jumps"][0].size, intensity=5, **certain)]
        elif self.kind is SpdeModel:
            (given,) = parts["scheduled_jumps"]
            parts["scheduled_jumps"] = [ScheduledJumps(given.at, size=given.size, **certain)]
        return Drawn(self.kind, parts, self.variable)


def draw(seed):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    def coefficient(scale, other, chance):
        return f"{scale}*{pick(SHAPES)}*{other if rng.random() < chance else pick(VANISHING)}"

    open_equation = rng.random() < 0.6
    volatility = coefficient(pick(["0.2", "0.2*tanh(30*v)"]), pick(["0.03", "rate(0)"]), 0.08)
    parts = {"diffusion": [Diffusion(volatility)]}
    if open_equation:
        parts["drift"] = pick(DRIFTS)
    # Only the open equation lets jumps be of a fixed size, so it gets more of those.
    size = coefficient("z", "0.02", 0.5 if open_equation else 0.1)
    match rng.integers(4):
        case 0:
            parts["jumps"] = [Jumps(size=size, intensity=2, **pick(FINITE_LAWS))]
        case 1:
            parts["jumps"] = [Jumps(size=size, **pick(INFINITE_LAWS))]
        case 2:
            parts["scheduled_jumps"] = [ScheduledJumps([0.02, 0.5], size=size, **pick(FINITE_LAWS))]
    return Drawn(SpdeModel if open_equation else RatesModel, parts, pick(list(VARIABLES.values())))

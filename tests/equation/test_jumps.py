import numpy as np
import pytest
from scipy import integrate, stats
from support import agrees, curve, discount

from solvers import Case, Diffusion, Estimate, InputError, Jumps, RatesModel, ScheduledJumps, converge, solve
from solvers.flows.jump_drift import Source
from solvers.noise import laws, levy, quadrature

BOND = [Estimate("bond", 2, "deflator * bond(5)")]
LINEAR, LOCAL = "0.01*z*exp(-0.2*x)", "0.2*z*exp(-0.2*x)*0.3*tanh(h/0.3)"
NORMAL = {"law": "normal", "intensity": 1.5, "mean": 0.3, "sd": 0.8}
#: Each law with the variance of a year's sum of marks.
LAWS = [
    (NORMAL, 1.5 * 0.73),
    ({"law": "exponential", "intensity": 2, "mean": -0.4}, 0.64),
    ({"law": "double-exponential", "intensity": 2, "p": 0.3, "mean_up": 0.6, "mean_down": 0.3}, 0.684),
    ({"law": "atoms", "intensity": 2, "values": [0.9, -0.5], "weights": [0.25, 0.75]}, 0.78),
    ({"law": stats.uniform(-0.5, 2), "intensity": 1.2}, 0.7),
    ({"law": stats.binom(3, 0.2), "intensity": 1.2}, 1.2 * 0.84),
    ({"law": "gamma", "shape": 3, "rate": 2}, 0.75),
    ({"law": "variance-gamma", "sigma": 0.8, "nu": 0.4, "theta": -0.3}, 0.676),
    ({"law": "nig", "alpha": 3, "beta": 0.5, "delta": 2}, 18 / 8.75**1.5),
    ({"law": "tempered-stable", "c": 0.2, "g": 3, "m": 3, "y": 1.5}, 0.4 * np.sqrt(np.pi / 3)),
    ({"law": "density", "density": "3*exp(-2*z)/z*(z > 0)"}, 0.75),
]
NAMES = [str(k) for k in range(len(LAWS))]


def run(jumps, paths=2**13, **options):
    model = RatesModel(curve(), jumps=[jumps])
    return solve(model, 2, 8, paths, **{"estimates": BOND, "maturities": [0, 3], "save": 1} | options)


@pytest.mark.parametrize(("law", "variance"), LAWS, ids=NAMES)
def test_each_law_has_its_variance_and_no_arbitrage(law, variance):
    result = run(Jumps(**law, size=LINEAR), 2**15)
    assert agrees(result.estimates["bond"], discount(7), 1e-5)
    wanted = 0.01 * np.sqrt(variance * (1 - np.exp(-0.8)) / 0.4)
    assert float(result.dataset.forward_sd[-1, 0]) == pytest.approx(wanted, rel=0.03)


@pytest.mark.parametrize("law", [LAWS[k][0] for k in (0, 2, 4, 8)], ids=["normal", "double", "scipy", "nig"])
@pytest.mark.parametrize(
    "size",
    [
        {"size": LOCAL, "price_of_risk": "z*rate(0)"},
        {"size": "0.02*tanh(z*(1 + t)*exp(-0.3*x))", "price_of_risk": "0.1*sin(z)"},
        {"size": LINEAR, "large_size": "0.3*h*tanh(z)*exp(-x)", "large_price_of_risk": "0.2", "threshold": 0.7},
    ],
    ids=["local", "curved", "split"],
)
def test_any_size_is_free_of_arbitrage(law, size):
    assert agrees(run(Jumps(**law, **size)).estimates["bond"], discount(7), 2e-5)


def test_dropping_the_drift_fails(monkeypatch):
    monkeypatch.setattr(Source, "steady_drift", lambda self, t: np.zeros(self.start.layout.rows))
    assert not agrees(run(Jumps(**NORMAL, size=LINEAR)).estimates["bond"], discount(7), 5e-3)


def test_dropping_the_price_of_risk_from_the_drift_fails(monkeypatch):
    priced, whole = Jumps(**NORMAL, size=LINEAR, price_of_risk="0.2*z"), Source.steady_drift
    assert agrees(run(priced).estimates["bond"], discount(7), 1e-5)

    def unpriced(self, t):
        drift, plain = whole(self, t), Source(self.label, self.law, self.sizes, None, self.start, self.times)
        drift[: self.start.layout.nodes] = whole(plain, t)[: self.start.layout.nodes]
        return drift

    monkeypatch.setattr(Source, "steady_drift", unpriced)
    assert not agrees(run(priced).estimates["bond"], discount(7), 2e-3)


@pytest.mark.parametrize("scheme", ["strang", "ninomiya-victoir"])
def test_weak_order_two_with_compound_poisson_jumps(scheme):
    jumps = Jumps("atoms", "z*exp(-0.9*x)*0.3*tanh(h/0.3)", intensity=0.8, values=[-0.4, 0.6], weights=[0.5, 0.5])
    model = RatesModel(curve([0, 0.5, 1, 2, 4, 7]), [Diffusion("0.01*exp(-x)")], [jumps])
    study = converge(model, 2, 1, paths=2**17, scheme=scheme, estimates=[Estimate("square", 2, "rate(0)**2")])
    assert study.weak["square"]["order"] == pytest.approx(2, abs=0.45)


def test_every_level_sees_the_same_exact_increments():
    model = RatesModel(curve(), jumps=[Jumps(**LAWS[8][0], size=LINEAR)])
    assert converge(model, 2, 4, paths=2048).strong["order"] == pytest.approx(1, abs=0.15)


def test_the_cut_off_is_reported_and_agrees_with_exact_increments():
    call = [Estimate("call", 2, "deflator * max(bond(5) - 0.79, 0)")]
    exact, cut = (run(Jumps(**LAWS[8][0], size=LINEAR, cutoff=c), 2**16, estimates=call) for c in (None, 0.1))
    assert "cutoff 0.1" in cut.summary["notes"][0]
    assert agrees(cut.estimates["call"], exact.estimates["call"].mean, 4 * exact.estimates["call"].stderr)


@pytest.mark.parametrize("size", ["0.02*z*exp(-0.2*x)", "0.4*h*tanh(z)*exp(-0.2*x)"])
def test_scheduled_jumps_with_a_price_of_risk(size):
    dated = ScheduledJumps([0.33, 2, 9], "exponential", size, "0.2*z", mean=0.7)
    result = solve(RatesModel(curve(), scheduled_jumps=[dated]), 2, 2, estimates=BOND)
    assert agrees(result.estimates["bond"], discount(7), 1e-5)


def test_quadrature_finds_a_step_in_the_size():
    marks = laws.normal(0.3, 0.8)
    rule = quadrature.adaptive(marks.pieces, lambda z: (z > 1.234) * np.exp(z))
    wanted = integrate.quad(lambda z: np.exp(z) * stats.norm.pdf(z, 0.3, 0.8), 1.234, 20)[0]
    assert rule.weights @ ((rule.points > 1.234) * np.exp(rule.points)) == pytest.approx(wanted, rel=1e-8)
    assert levy.gamma(3, 2).support == ((0, np.inf),)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"law": "exponential", "intensity": 1, "mean": 2, "size": "-0.2*z*exp(-0.2*x)"}, r"only for -inf < u < 0\.5"),
        ({**LAWS[8][0], "size": LINEAR, "price_of_risk": "4*z"}, r"only for -3\.5 < u < 2\.5"),
        ({"law": stats.t(4), "intensity": 1, "size": LINEAR}, "lacks that exponential moment"),
        ({**NORMAL, "size": "0.01*z**3*exp(-0.2*x)"}, "lacks that exponential moment"),
        ({"law": "density", "density": "1/(abs(z)**1.5 + z**4)", "size": LINEAR}, "lacks that exponential moment"),
        ({"law": "density", "density": "exp(-abs(z))/abs(z)**3", "size": LINEAR}, "not a Levy density"),
        ({**LAWS[6][0], "size": "0.01*exp(-x)"}, "not zero at z = 0"),
        ({**NORMAL, "size": LINEAR, "sigma": 1}, "'sigma' is not known"),
        ({"law": "normal", "mean": 0, "sd": 1, "size": LINEAR}, "lacks intensity"),
        ({"law": "atoms", "intensity": 1, "values": [1, 2], "weights": [0.5, 0.6], "size": LINEAR}, r"adds to 1\.1"),
    ],
)
def test_refusals(keys, reason):
    with pytest.raises(InputError, match=reason):
        run(Jumps(**keys), 64)


@pytest.mark.slow
def test_the_minimal_market_model_has_a_strict_local_martingale():
    result = Case.example("minimal-market").solve(maturities=[], paths=2**13)
    for t in (10, 20):
        assert agrees(result.estimates[f"bank/gop at {t}"], 1 - np.exp(-2 / np.expm1(0.05 * t)), 1e-3)
    assert "strict local" in result.warnings[0]

import numpy as np
import pytest
from support import agrees, curve, fair, means

from solvers import Diffusion, Estimate, InputError, Jumps, RatesModel, RunError, Variable, check, converge
from solvers.flows.jump_drift import Source

NORMAL = {"mean": 0.5, "sd": 1}
COUNT = Variable("n", 0, jumps=["1"])


def hawkes(size="0.01*z*exp(-0.3*x)", price=None):
    rate = Variable("k", 1, "2*(1 - k)", jumps=["1.2"])
    return RatesModel(curve(), jumps=[Jumps("normal", size, price, intensity="k", **NORMAL)], variables=[rate, COUNT])


@pytest.mark.parametrize("scheme", ["strang", "ninomiya-victoir"])
def test_a_self_exciting_rate_has_its_mean_count(scheme):
    found = means(hawkes(), 2, "n", steps=32, scheme=scheme)
    # The mean rate reverts at 2 - 1.2 to 2/0.8.
    assert agrees(found.estimates["n"], 5 + 1.5 * np.expm1(-1.6) / 0.8, 5e-3)
    assert fair(found)


MODELS = {
    "steady size": hawkes,
    "local size": lambda: hawkes("0.06*z*exp(-0.3*x)*tanh(h/0.2)", "0.1*z"),
    "curved size": lambda: hawkes("0.06*tanh(z)*exp(-0.3*x)*tanh(h/0.2)"),
    "infinite activity": lambda: RatesModel(
        curve(),
        jumps=[
            Jumps(
                "nig", "0.02*z*exp(-0.2*x)", alpha=2, beta=1, delta=1, cutoff=0.2, intensity="1 + 2*t + 20*rate(0)**2"
            )
        ],
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) if k else name for k, name in enumerate(MODELS)]
)
def test_the_drift_follows_the_intensity(name, monkeypatch):
    assert fair(means(MODELS[name](), 2))
    monkeypatch.setattr(Source, "scale", lambda self, state, t: np.ones(state.paths))
    assert not fair(means(MODELS[name](), 2))


def test_an_intensity_that_steps_is_exact_with_one_step():
    table = {"s": {"at": [0, 0.31, 0.33], "values": [0, 50, 0.5], "between": "step"}}
    model = RatesModel(
        curve(), jumps=[Jumps("normal", "0", intensity="s(t)", **NORMAL)], variables=[COUNT], parameters=table
    )
    assert agrees(means(model, 1, "n == 0", steps=1).estimates["n == 0"], np.exp(-1.335), 1e-4)


def test_every_grid_sees_the_same_jumps():
    study = converge(hawkes(), 1, steps=8, paths=2048, levels=3, estimates=[Estimate("n", 1, "n")]).summary
    assert study["strong"]["order"] > 0.4


def test_a_negative_intensity_is_refused_or_counted():
    def model(intensity):
        jumps = Jumps("normal", "0.001*z", intensity=intensity, **NORMAL)
        return RatesModel(curve(), [Diffusion("0.03*exp(-0.1*x)")], [jumps])

    for intensity, message in (
        ("1 - t", "is -.* at t = "),
        ("rate(0) - 1", "is -0.98"),
        ("x", "not known"),
        ("1e9*t + 1e9", "limit"),
    ):
        with pytest.raises(InputError, match=message):
            means(model(intensity), 2)
    found = means(model("50*rate(0)"), 2, paths=512)
    assert found.diagnostics["negative_intensity"]["share"] > 0.1
    assert any("intensity was negative" in warning for warning in found.warnings)
    with pytest.raises(RunError, match="undefined.*intensity"):
        means(model("sqrt(rate(0))"), 2, paths=512)


@pytest.mark.slow
def test_jumps_that_stop_before_zero_are_not_accused():
    def verdict(intensity):
        jumps = Jumps("atoms", "-0.01*exp(-x)*(x == 0)", intensity=intensity, values=[1], weights=[1])
        return check(RatesModel(curve(), jumps=[jumps]), 1).summary["positivity"]["verdict"]

    assert verdict("1 + rate(0)") == "fails"
    assert verdict("rate(0) > 0.015") != "fails"

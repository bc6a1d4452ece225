import numpy as np
import pytest
from scipy.integrate import quad
from support import agrees, curve, fair, means

from hbeta import Space
from solvers import Diffusion, InputError, MortalityModel, RatesModel, SpdeModel, Variable, check, forward_curve
from solvers.flows import diffusion

KERNEL = "exp(-((x - y)/12)**2)"
SURFACE = forward_curve("0.05", Space([0, 2, 5, 10], 3, eta=[60, 65, 70]))


def test_cohorts_have_the_correlation_that_was_asked_for(monkeypatch):
    field = Diffusion("0.01", correlation=f"{KERNEL}*exp(-((eta - eta2)/k)**2)")
    product = "1e4*(rate(1, 60) - 0.05)*(rate(4, 67) - 0.05)"
    found = means(SpdeModel(SURFACE, [field], parameters={"k": 9}), 1, product, steps=4).estimates[product]
    assert agrees(found, np.exp(-((3 / 12) ** 2) - (7 / 9) ** 2), 2e-3)
    model = MortalityModel(SURFACE, [field], parameters={"k": 9})
    assert fair(means(model, 2, steps=4))
    monkeypatch.setattr(diffusion, "integrate_table", lambda _, psi: 0 * psi)
    assert not fair(means(model, 2, steps=4))


@pytest.mark.parametrize("price", ["-0.3*exp(-(x/12)**2)", "-0.1*exp(-(x/12)**2)*k - 0.2*exp(-(x/12)**2)"])
def test_a_fields_price_of_risk_adds_sigma_times_it_to_the_drift(price):
    def run(given):
        field = Diffusion("0.01*exp(-0.1*x)", given, KERNEL)
        return means(RatesModel(curve(), [field], variables=[Variable("k", 1)]), 2, "rate(3)", "log(gop/bank)")

    found, neutral = run(price), run(None).estimates["rate(3)"].mean
    assert agrees(
        found.estimates["rate(3)"], neutral - quad(lambda x: 0.003 * np.exp(-0.1 * x - (x / 12) ** 2), 3, 5)[0], 2e-5
    )
    # The price is -0.3 times the kernel at y = 0, so its length is 0.3.
    assert agrees(found.estimates["log(gop/bank)"], 0.09, 1e-3)
    assert fair(found)
    assert found.warnings == []


def test_what_a_field_cannot_hold_is_said():
    def system(price, correlation=KERNEL):
        return RatesModel(curve(), [Diffusion("0.01*exp(-0.1*x)", price, correlation)]).system(1)

    assert "Raise share" in system("0.2*(x > 3)").warnings[0]
    with pytest.raises(InputError, match="mixes h with"):
        system("h")
    with pytest.raises(InputError, match="'eta' is not known"):
        system(None, "exp(-(eta - eta2)**2)")
    with pytest.raises(InputError, match="1 where x = y and eta = eta2"):
        check(MortalityModel(SURFACE, [Diffusion("0.01", correlation="exp(-eta)")]), 1)

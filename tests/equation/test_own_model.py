"""The model and the instruments of docs/extending.md, as that page writes them."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from support import LOOPBACK, ROOT, agrees, curve, discount, stop_at

from solvers import Diffusion, Estimate, InputError, Model, RatesView, Result, RunError, check, converge, solve

RATES = [Diffusion("0.015*exp(-0.1*x)")]


@pytest.fixture(scope="module")
def page():
    text, names = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8"), {"__name__": "__main__"}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(re.sub(r"^(print|result).*", "", code, flags=re.MULTILINE), names)
    return SimpleNamespace(**names)


def black(sigma, rho, expiry=5, strike=1.1):
    """The index's forward price has the index's volatility and the bond's."""

    def variance(t):
        bond = 0.015 * (1 - np.exp(-0.1 * (expiry - t))) / 0.1
        return sigma**2 + 2 * rho * sigma * bond + bond**2

    spread, cost = np.sqrt(quad(variance, 0, expiry)[0]), strike * discount(expiry)
    d = -np.log(cost) / spread + spread / 2
    return norm.cdf(d) - cost * norm.cdf(d - spread)


def priced(page, model, **options):
    return solve(model, 5, 20, 2**14, estimates=[page.IndexCall("call", 5, 1.1)], **options)


@pytest.mark.parametrize("rho", [-0.7, 0.5])
def test_the_call_has_its_closed_form(page, rho):
    result = priced(page, page.EquityModel(curve(), RATES, 0.2, rho))
    assert agrees(result.estimates["call"], black(0.2, rho), 1e-5)
    assert not agrees(result.estimates["call"], black(0.2, 0), 1e-5)
    assert result.warnings == []


def test_a_dropped_drift_fails_and_is_warned_of(page, monkeypatch):
    def prepare(self, span):
        def act(state, noise):
            state["deflated"] *= np.exp(self.sigma * self.alone.increment(noise, span))

        return act

    monkeypatch.setattr(page.Lognormal, "prepare", prepare)
    result = priced(page, page.EquityModel(curve(), RATES, 0.2, 0))
    assert not agrees(result.estimates["call"], black(0.2, 0), 1e-5)
    assert any("deflated index" in warning for warning in result.warnings)


def test_it_is_saved_reported_resumed_checked_and_studied(page, tmp_path):
    model, out = page.EquityModel(curve(), RATES, 0.2, 0.5), tmp_path / "r.nc"
    with pytest.raises(KeyboardInterrupt):
        priced(page, model, out=out, progress=stop_at(1, KeyboardInterrupt()))
    with pytest.raises(InputError, match="different case"):
        priced(page, page.EquityModel(curve(), RATES, 0.21, 0.5), out=out, resume=True)
    assert priced(page, model, out=out, resume=True).estimates == priced(page, model).estimates
    loaded = Result.load(out)
    assert "index_mean" in loaded.dataset
    loaded.report(tmp_path / "r.html")
    assert "sigma = 0.2" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "fails" in str(check(model, 5))
    assert "order" in str(converge(model, 1, steps=4, paths=256, levels=3))


@pytest.mark.slow
def test_it_runs_on_a_cluster(page):
    distributed, model = pytest.importorskip("distributed"), page.EquityModel(curve(), RATES, 0.2, 0.5)
    with distributed.LocalCluster(n_workers=1, **LOOPBACK) as cluster, distributed.Client(cluster) as client:
        assert priced(page, model, client=client).estimates == priced(page, model).estimates


def test_coefficients_read_its_numbers(page):
    class Coupled(page.EquityModel):
        words = Model.words.plus("deflated")

    reading, bond = Diffusion("0.03*exp(-0.1*x)/(1 + deflated)"), Estimate("bond", 3, "deflator*bond(5)")
    found = solve(Coupled(curve(), [*RATES, reading], 0.4, 0.5), 3, 24, 2**13, estimates=[bond])
    assert agrees(found.estimates["bond"], discount(8), 1e-5)
    with pytest.raises(InputError, match="cannot share its Brownian motion"):
        solve(Coupled(curve(), [reading], 0.4, 0.5), 3)


def test_mistakes_in_a_model_are_named(page):
    class Nameless(Model):
        view = RatesView

        def system(self, horizon):
            return self.curve_system(horizon)

    class Clashing(Nameless):
        kind = "clashing"

        def system(self, horizon):
            return self.curve_system(horizon, numbers={"bank": 1})

    with pytest.raises(InputError, match="Nameless has no kind"):
        Nameless(curve())
    with pytest.raises(InputError, match="'bank' has the name of a built-in"):
        solve(Clashing(curve()), 1)
    with pytest.raises(InputError, match="no diffusion 1"):
        solve(page.EquityModel(curve(), [], 0.2, 0), 1)
    with pytest.raises(RunError, match="deflated"):
        priced(page, page.EquityModel(curve(), RATES, float("nan"), 0))

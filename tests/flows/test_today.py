"""Today's curve is carried exactly, whatever the mesh.

Every run here sets `reduce_variance=False`. Otherwise a bond by name would be corrected to its price on today's
curve, and would be right even if nothing were carried at all.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from support import agrees, degrees, meshes, published

from hbeta import Space
from solvers import (
    Bond,
    Case,
    CreditModel,
    Diffusion,
    Estimate,
    LossModel,
    MortalityModel,
    Name,
    Quotes,
    RatesModel,
    Rating,
    RiskyBond,
    Tranche,
    fit_curve,
    forward_curve,
    read_quotes,
    solve,
)

COARSE = [0, 1.3, 4.2, 9, 15]
STEPPED = "where(x < 1, 0.045, where(x < 2.2, 0.003, 0.042)) + 0.01*(abs(x - 2.99) < 0.01)"
LEAN = {"maturities": [], "track": 0, "save": 2, "discretisation": False, "reduce_variance": False}


def stepped(x):
    return np.where(x < 1, 0.045, np.where(x < 2.2, 0.003, 0.042)) + 0.01 * (np.abs(x - 2.99) < 0.01)


def integral(x):
    return 0.045 * x - 0.042 * max(x - 1, 0) + 0.039 * max(x - 2.2, 0) + 0.01 * np.clip(x - 2.98, 0, 0.02)


@given(
    meshes,
    degrees,
    st.integers(1, 7),
    st.floats(0.05, 40),
    st.sampled_from([STEPPED, stepped]),
    st.sampled_from(["strang", "positive", "symmetrically-weighted"]),
)
def test_without_noise_every_bond_reprices(mesh, degree, steps, due, forward, scheme):
    model = RatesModel(forward_curve(forward, Space(mesh, degree)))
    wanted = [Bond("bond", due), Estimate("rate", 1.7, "rate(1.29)")]
    result = solve(model, 2.6, steps, scheme=scheme, estimates=wanted, **LEAN)
    assert result.estimates["bond"].mean == pytest.approx(np.exp(-integral(due)), abs=1e-9)
    assert result.estimates["rate"].mean == pytest.approx(0.052, abs=1e-9)
    assert result.diagnostics["lowest_rate"] > -1e-12
    assert not result.warnings


def test_plain_transport_is_an_option_and_fails_the_check_at_the_priced_date():
    model = RatesModel(forward_curve(STEPPED, Space(COARSE, initial="projected")))
    result = solve(model, 0.5, 4, estimates=[Bond("bond", 2.4)], maturities=[], reduce_variance=False)
    assert abs(result.estimates["bond"].mean - np.exp(-integral(2.4))) > 5e-4
    assert not result.diagnostics["martingale"]["passed"]
    assert 2.4 in result.diagnostics["martingale"]["dates"]


def test_sums_of_curves_keep_their_sources():
    space = Space(COARSE)
    total = 2 * forward_curve(STEPPED, space) - space.project(stepped) + space.function(np.full(space.size, 0.01))
    found = solve(RatesModel(total), 1, estimates=[Bond("bond", 3)], **LEAN)
    assert found.estimates["bond"].mean == pytest.approx(np.exp(-integral(3) - 0.03), abs=1e-9)
    assert any("searched" in note for note in found.summary["notes"])


def test_a_function_that_has_changed_since_its_projection_is_not_used():
    curves = [Space(COARSE).project(lambda x: level + 0 * x) for level in (0.01, 0.05)]  # noqa: B023
    found = solve(RatesModel(curves[0]), 1, estimates=[Bond("bond", 3)], **LEAN)
    assert found.estimates["bond"].mean == pytest.approx(np.exp(-0.03))
    assert "loop's variable" in found.warnings[0]


def test_a_source_that_ends_with_the_mesh_is_held_level_with_a_warning():
    model = RatesModel(forward_curve("0.01 + 0.01*sqrt(16 - x)", Space(COARSE)))
    found = solve(model, 1, estimates=[Estimate("far", 1, "rate(20)")], **LEAN)
    assert found.estimates["far"].mean == pytest.approx(0.02)
    assert "past the mesh's end" in found.warnings[0]


def test_a_fit_runs_on_another_mesh():
    fit = fit_curve(Quotes([1 / 12, 0.25, 0.5, 1, 5], [0.055, 0.049, 0.052, 0.04, 0.043], "zero"))
    found = solve(RatesModel(fit.on(Space([0, 20], 2))), 0.4, 3, estimates=[Bond("bond", 0.5)], **LEAN)
    assert found.estimates["bond"].mean == pytest.approx(np.exp(-0.026), abs=1e-9)
    assert "misses no quote" in found.summary["notes"][0]


@pytest.mark.parametrize("file", ["ust_par_2025_with_1.5month.csv", "mof_jgbcme_all_english.csv"])
@pytest.mark.parametrize("space", ["", "[space]\nmaturity = [0, 3, 12, 60]"])
def test_published_curves_reprice(file, space, tmp_path):
    dates, fit = (0.1, 0.3, 0.77, 2, 7, 30), fit_curve(read_quotes(published(file)))
    bonds = "".join(f'[[price]]\nname = "{x}"\ninstrument = "bond"\nmaturity = {x}\n' for x in dates)
    noise = "" if space else '[[diffusion]]\nvolatility = "0.01*exp(-0.1*x)"'
    text = f"{space}\n[curve]\nfile = '{published(file)}'\n{noise}\n[time]\nhorizon = 1\n{bonds}"
    (tmp_path / "case.toml").write_text(text)
    found = Case.load(tmp_path / "case.toml").solve(maturities=[], reduce_variance=False).estimates
    assert all(agrees(found[str(x)], np.exp(-fit.integral(x)), 1e-6) for x in dates)


@pytest.mark.parametrize(
    "terms",
    [
        {"ratings": [Rating("A", 0.4, "0.02 + 0.2*(x > 0.7)*(x < 1.6)")], "recovery": "market-value"},
        {"names": [Name("A", None, "0.02 + 0.2*(x > 0.7)*(x < 1.6)", contagion="1e-9"), Name("B", None, "0.01")]},
    ],
    ids=["cash recovery", "contagion"],
)
def test_stepped_spreads(terms):
    model = CreditModel(forward_curve(STEPPED, Space(COARSE)), **terms)
    wanted = [RiskyBond("bond", 2.5), Estimate("today", 0, "risky_bond(1.1)")]
    found = solve(model, 1, 8, estimates=wanted, **LEAN)
    assert found.estimates["today"].mean == pytest.approx(np.exp(-integral(1.1) - 0.102), abs=1e-9)
    assert agrees(found.estimates["bond"], np.exp(-integral(2.5) - 0.23))
    assert found.estimates["bond"].stderr < 5e-4
    assert not found.warnings


@pytest.mark.parametrize(
    ("formula", "spread"),
    [
        ("exp(-200*eta) - exp(-200)", lambda eta: np.exp(-200 * eta)),
        ("0.3*(eta < 0.015) + 0.05*(1 - eta)", lambda eta: 0.3 * (eta < 0.015) + 0.05 * (1 - eta)),
    ],
)
def test_a_steep_loss_surface_on_two_cells(formula, spread):
    model = LossModel(forward_curve(f"0.03 + {formula}", Space([0, 3, 9], eta=[0, 0.3, 1])))
    wanted = [Estimate("left", 0, "tranche(2, 0.01, 0.02)/0.01")]
    wanted += [Estimate("later", 2, "deflator*tranche(0, 0.01, 0.02)/0.01"), Estimate("edge", 2, "loss <= 0.015")]
    found = solve(model, 2, 2, 2**13, estimates=wanted, **LEAN)
    exact = quad(lambda eta: np.exp(-2 * (0.03 + spread(eta))), 0.01, 0.02, points=[0.015])[0] / 0.01
    assert found.estimates["left"].mean == pytest.approx(exact, abs=5e-6)
    assert agrees(found.estimates["later"], exact)
    assert agrees(found.estimates["edge"], np.exp(-2 * spread(0.015)))
    assert not found.warnings


def test_a_tranche_from_todays_surface_ignores_the_mesh():
    surface, tranche = "0.03 + exp(-200*eta) + 0.005*(1 - eta)", Tranche("t", 0.01, 0.02, 3)
    coarse, fine = (
        tranche.today(LossModel(forward_curve(surface, Space([0, 9], eta=eta, initial=initial))))["upfront"]
        for eta, initial in (([0, 1], "projected"), (np.linspace(0, 1, 60) ** 3, "exact"))
    )
    assert coarse == pytest.approx(fine, abs=1e-7)


def test_a_cohort_between_the_nodes():
    model = MortalityModel(forward_curve("0.01 + 0.03*(eta + x > 70)", Space([0, 7, 30], eta=[50, 80])))
    found = solve(model, 4, 3, estimates=[Estimate("alive", 4, "survival(5, 67.3)")], **LEAN)
    assert found.estimates["alive"].mean == pytest.approx(np.exp(-0.09 - 0.03 * 6.3), abs=1e-9)


def test_the_positive_scheme_reads_no_negative_rate_beside_a_step():
    curve = forward_curve("0.05*(x > 2.1) + 0.04*(x < 0.3)", Space(COARSE))
    model = RatesModel(curve, [Diffusion("0.9*exp(-0.1*x)*h/sqrt(1 + (h/0.2)**2)")])
    result = solve(model, 1.5, 12, 256, scheme="positive", keep=256, maturities=np.linspace(0, 4, 81), track=0)
    data = result.dataset
    assert result.diagnostics["lowest_rate"] >= 0
    assert data.forward.min() >= 0
    assert data.bond.diff("maturity").max() < 1e-12
    assert data.bank.diff("time").min() > -1e-12


def test_a_first_step_on_which_numpy_and_python_round_apart():
    """Coefficients are first tried at 1e-9 of it, here 3.125e-10, and today's curve is kept by rounded times."""
    model = RatesModel(forward_curve("0.03"), [Diffusion("0.1*exp(-x)*rate(0)")])
    assert solve(model, 5, 16, 32, maturities=[], track=0).diagnostics["lowest_rate"] > 0

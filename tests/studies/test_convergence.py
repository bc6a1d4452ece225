import csv

import numpy as np
import pytest
from scipy import stats
from support import CASES, MESH, answer, command, curve, discount, forward

from solvers import Case, Diffusion, Estimate, InputError, RatesModel, RunError, Scheme, converge, solve
from solvers.engine.schemes import SCHEMES

CAPPED = "h/sqrt(1 + (h/0.2)**2)"
COMMUTING = [Diffusion(f"0.5*exp(-0.9*x)*{CAPPED}"), Diffusion(f"0.3*exp(-0.4*x)*{CAPPED}")]
TWISTED = [Diffusion("0.6*exp(-0.9*x)*rate(2)"), Diffusion("0.02*exp(-0.4*x)*cos(20*rate(0))")]
SQUARE = [Estimate("square", 2, "rate(0)**2"), Estimate("bond", 2, "deflator * bond(3)")]
HULL_WHITE_CALL, CIR_CALL = 0.0145034, 0.0122714


@pytest.mark.parametrize("name", [name for name in SCHEMES if name != "positive"])
@pytest.mark.parametrize("factors", [COMMUTING, TWISTED], ids=["commuting", "twisted"])
def test_each_scheme_has_its_declared_orders(name, factors):
    model, scheme = RatesModel(curve([0, 0.5, 1, 2, 3, 4, 6, 9, 12]), factors), SCHEMES[name]
    study = converge(model, 2, 2, levels=4, paths=2**16, scheme=name, estimates=SQUARE)
    assert study.weak["square"]["order"] > scheme.weak_order - 0.45
    lowest = scheme.strong_order if factors is COMMUTING else 0.5
    assert lowest - 0.15 < study.strong["order"] < lowest + (0.3 if factors is COMMUTING else 0.7)
    limit = study.weak["bond"]["richardson"]
    assert abs(limit["mean"] - discount(5)) < 2e-5 + 4 * limit["stderr"]


@pytest.mark.parametrize(("scheme", "strong", "weak"), [("strang", 1, 2), ("lie", 0.5, 1)])
def test_orders_on_local_vol(scheme, strong, weak):
    study = Case.load(CASES / "local-vol.toml", {"time.steps": 3, "time.scheme": scheme}).converge(levels=4)
    assert study.strong["order"] == pytest.approx(strong, abs=0.2)
    assert study.weak["swaption"]["order"] == pytest.approx(weak, abs=0.35)


@pytest.mark.slow
def test_noise_that_does_not_commute_converges_to_an_euler_loop():
    dt, paths = 1 / 50, 20_000
    x, rng = dt * np.arange(201)[:, None], np.random.default_rng(1)
    h = np.tile(forward(x), paths).astype(np.float32)
    for _ in range(100):
        near = x[: len(h)].astype(np.float32)
        for sigma in (0.6 * np.exp(-0.9 * near) * h[100], 0.02 * np.exp(-0.4 * near) * np.cos(20 * h[0])):
            shock = np.sqrt(dt) * rng.standard_normal(paths // 2, np.float32)
            h = h + sigma * (dt * dt * (sigma.cumsum(axis=0) - sigma / 2) + np.append(shock, -shock).astype(np.float32))
        h = h[1:]
    pairs = (h[0].astype(float) ** 2).reshape(2, -1).mean(axis=0)
    found = solve(RatesModel(curve(), TWISTED), 2, 16, estimates=SQUARE).estimates["square"]
    assert abs(found.mean - pairs.mean()) < 4 * stats.sem(pairs) + 2e-5


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_order_in_space(degree):
    options = ("--refine", "space", "--levels", 4, "--window", 10, "--set", f"space.degree={degree}")
    study = answer("converge", CASES / "local-vol.toml", *options, "--set", "sampling.paths=256")
    assert study["strong"]["order"] > degree - 0.4


def test_against_an_exact_solution_and_value():
    exact = {"rate": forward(2.0)}
    options = {"solution": lambda t, x: forward(t + x), "estimates": [Estimate("rate", 2, "rate(0)")], "exact": exact}
    study = converge(RatesModel(curve(degree=2)), 2, 4, refine="space", window=7, **options)
    assert study.strong["order"] == pytest.approx(2, abs=0.3)
    assert study.weak["rate"]["against"] == "exact"


def test_a_study_in_time_says_when_the_mesh_hides_the_order():
    study = Case.load(
        CASES / "mortality.toml", {"time.steps": 3, "sampling.paths": 64, "space.initial": "projected"}
    ).converge(levels=3)
    assert any("refine the mesh first" in warning for warning in study.summary["warnings"])


def test_levels_lost_in_rounding_are_left_out():
    flat = RatesModel(curve().space.project(lambda x: 0.03 + 0 * x))
    study = converge(flat, 2, 2, levels=3)
    assert study.strong["order"] is None
    assert study.levels[0]["strong"]["lost_in"] == "rounding"


def test_a_users_scheme_on_an_uneven_grid():
    outside = Scheme("outside", lambda move, flows: [(flows[0], 0.5), (move, 1), (flows[0], 0.5)], 2, 1)
    study = converge(RatesModel(curve(), COMMUTING), 2, [0.7, 1.1], scheme=outside, estimates=SQUARE, paths=2**15)
    assert study.weak["square"]["order"] == pytest.approx(2, abs=0.45)
    with pytest.raises(InputError, match="add to 0, not to 1"):
        solve(RatesModel(curve(), COMMUTING), 2, scheme=Scheme("idle", lambda move, flows: [(move, 1)], 1, 1))


def test_intervals_cover_the_exact_price():
    case = Case.load(CASES / "hull-white.toml", {"sampling.paths": 1024, "time.steps": 8})
    found = [
        case.solve(seed=seed, maturities=[], save=1, track=0, discretisation=False).estimates["call"].interval
        for seed in range(200)
    ]
    assert 0.9 <= np.mean([low < HULL_WHITE_CALL < high for low, high in found]) <= 0.99


@pytest.mark.parametrize(("name", "exact"), [("hull-white", HULL_WHITE_CALL), ("cir", CIR_CALL)])
def test_a_tolerance_is_met(name, exact):
    coarse = ("--set", "time.steps=2", "--set", "sampling.paths=512", "--set", "space.degree=2")
    found = answer("run", CASES / f"{name}.toml", "--tolerance", 2e-5, *coarse)
    assert abs(found["estimates"]["call"]["mean"] - exact) < 2e-5
    assert found["settings"]["time"]["steps"] > 2


def test_a_tolerance_out_of_reach_says_why():
    with pytest.raises(RunError, match="cannot be met"):
        solve(RatesModel(curve(MESH), COMMUTING), 2, 4, 256, estimates=SQUARE, tolerance=1e-13)


def test_tables_keep_names_as_text(tmp_path):
    options = (
        "--set",
        "estimate.1.name='=a_b&c'",
        "--set",
        "sampling.paths=64",
        "--set",
        "time.steps=2",
        "--levels",
        3,
    )
    for ending in ("csv", "tex"):
        files = ("--table", tmp_path / f"t.{ending}", "--plot", tmp_path / "p.png")
        assert command("converge", CASES / "hull-white.toml", *options, *files).exit_code == 0
    assert "'=a_b&c" in {row["quantity"] for row in csv.DictReader((tmp_path / "t.csv").read_text().splitlines())}
    assert r"=a\_b\&c" in (tmp_path / "t.tex").read_text()

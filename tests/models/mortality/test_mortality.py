import numpy as np
import pytest
from scipy.integrate import quad
from support import CASES, agrees, means, published

from hbeta import Space
from solvers import (
    Case,
    Diffusion,
    Estimate,
    InputError,
    Jumps,
    LifeAnnuity,
    LifeTable,
    LongevityOption,
    MortalityModel,
    check,
    forward_curve,
    read_life_table,
    solve,
)

SPACE = Space(np.arange(0, 86, 5), 4, 0.02, eta=[60, 65, 70])
GOMPERTZ = "0.0005 + 0.7/(1 + exp(-0.105*(eta + x - 103)))"


def survival(x, age=65):
    return np.exp(
        -0.0005 * x - 0.7 / 0.105 * np.log((1 + np.exp(0.105 * (age + x - 103))) / (1 + np.exp(0.105 * (age - 103))))
    )


def test_annuities_and_life_expectancy_keep_their_closed_forms_under_pandemics():
    pandemic = Jumps("exponential", "z*exp(-0.3*x)*h", intensity=0.2, mean=0.5)
    model = MortalityModel(forward_curve(GOMPERTZ, SPACE), [Diffusion("0.03*exp(-0.05*x)*h")], [pandemic])
    wanted = [LifeAnnuity("annuity", 65, 0.03, start=5), Estimate("years", 5, "survival(0, 65)*life_expectancy(65)")]
    result = solve(model, 5, 10, 4096, estimates=wanted)
    years = np.arange(6, 66)
    assert agrees(result.estimates["annuity"], 1.03**-years @ survival(years), 1e-4)
    assert agrees(result.estimates["years"], quad(survival, 5, 70)[0], 2e-4)
    low, high = result.dataset.estimate_quantile.sel(estimate="annuity", quantile=[0.05, 0.95])
    assert low < result.estimates["annuity"].mean < high
    assert check(model, 5).positivity["verdict"] == "holds"


def test_a_longevity_option_by_name():
    case = Case.load(CASES / "mortality.toml", {"sampling.paths": 4096})
    found = case.solve(estimates=[LongevityOption("call", 65, 10, 25, 0.22)]).estimates["call"]
    assert agrees(found, 0.00967039422989, 5e-5)


def test_survival_above_one_is_reported():
    model = MortalityModel(forward_curve("0.001", SPACE), [Diffusion("0.002*exp(-0.1*x)")])
    assert any("passes 1" in warning for warning in solve(model, 5, paths=256).warnings)


def expectancy(table, improvement=0.0):
    model = MortalityModel(table.surface(SPACE, improvement))
    return solve(model, 1, estimates=[Estimate("e", 0, "life_expectancy(65)")]).estimates["e"].mean


def test_social_securitys_life_expectancy():
    table = read_life_table(published("ssa_period_life_male_hist_TR2020.csv"))
    assert expectancy(table) == pytest.approx(17.89, abs=0.02)
    assert expectancy(table, 0.01) > 18.5


@pytest.mark.parametrize("year", [1908, 1950, 2018])
def test_the_human_mortality_database(year):
    file = published("hmd_spain_Mx_1x1.txt")
    table = read_life_table(file, year, column="Female")
    alive = np.exp(-np.cumsum(table.forces()[1][65:]))
    assert expectancy(table) == pytest.approx(0.5 + alive.sum(), abs=0.05)
    with pytest.raises(InputError, match="Choose one with column"):
        read_life_table(file)


def test_a_life_table_must_say_what_it_holds(tmp_path):
    rows = "\n".join(f"{age};{0.01 * 1.1 ** (age - 60):.5f}".replace(".", ",") for age in range(60, 100))
    (tmp_path / "t.csv").write_text(f"Age;Men\n{rows}\n")
    with pytest.raises(InputError, match="Set quote"):
        read_life_table(tmp_path / "t.csv")
    assert read_life_table(tmp_path / "t.csv", quote="rate").forces()[1][1] == 0.011
    with pytest.raises(InputError, match="not per thousand"):
        LifeTable([60, 61], [11, 12], "probability").forces()


@pytest.mark.parametrize("volatility", ["0.01*exp(-0.05*x)", "0.3*exp(-0.05*x)*h*log(2 + age + x)/2"])
@pytest.mark.slow
def test_a_cohort_has_no_mortality_before_its_birth(volatility):
    surface = forward_curve("0.05 + 0.002*(x + eta)", Space(np.arange(0, 21), 3, eta=[-6, -3.3, 0, 5]))
    formulas = ["survival(1, -6)", "survival(5, -3.3)", "survival(0, -3.3)"]
    model = MortalityModel(surface, [Diffusion(volatility)])
    found = means(model, 4, *formulas, steps=32, paths=4096)
    exact = [np.exp(-0.05 * lived - 0.001 * lived**2) for lived in (0, 5.7, 0.7)]
    assert all(agrees(value, wanted, 5e-5) for value, wanted in zip(found.estimates.values(), exact))
    assert found.estimates[formulas[0]].stderr < 0.02 * found.estimates[formulas[1]].stderr


def test_the_unborn_live_as_long_as_the_newborn():
    table = LifeTable(np.arange(100), np.full(100, 0.05), "rate")
    model = MortalityModel(table.surface(Space(np.arange(0, 151, 10), 2, 0.02, eta=[-10, 0])))
    found = means(model, 1, "past(0, life_expectancy(-7.5))", "past(0, life_annuity(-7, 0))", paths=1).estimates
    assert [value.mean for value in found.values()] == pytest.approx(
        [20 * -np.expm1(-6.5), -np.expm1(-0.05 * 123) / np.expm1(0.05)]
    )

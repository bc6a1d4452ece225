import numpy as np
import pytest
from scipy.integrate import quad
from support import CASES, agrees, published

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

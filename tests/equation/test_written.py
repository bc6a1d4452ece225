"""Every number of an instrument may be a formula in the parameters."""

import dataclasses

import pytest
import tomli_w
from support import curve, means

from solvers import Case, Diffusion, Exposure, InputError, Price, RatesModel, Sensitivity, Swap
from solvers.cases.prices import INSTRUMENTS

#: A value for each term that takes numbers, whatever the instrument.
NUMBERS = {
    **{"start": 0.5, "expiry": 1, "maturity": 3, "end": 2.5, "tenor": 2, "term": 10, "period": 0.5, "age": 65},
    **{"strike": 0.04, "coupon": 0.03, "spread": 0.001, "running": 0.01, "interest": 0.02, "recovered": 0.3},
    **{"day_count": 1.01, "floating_day_count": 1.02, "attachment": 0.03, "detachment": 0.07, "quantile": 0.9},
    **{"exercise": [0.5, 1], "at": [0.5, 1], "of": {"k": 2}},
}
NOT_NUMBERS = {"name", "type", "overnight", "upper", "issuer", "payoff"}


def in_formulas(given):
    if isinstance(given, dict):
        return {key: in_formulas(item) for key, item in given.items()}
    return [in_formulas(item) for item in given] if isinstance(given, list) else f"{given / 2}*k"


def loaded(tmp_path, *prices):
    case = {"parameters": {"k": 2}, "curve": {"forward": "0.03"}, "time": {"horizon": 3}, "price": list(prices)}
    (tmp_path / "case.toml").write_text(tomli_w.dumps(case))
    return Case.load(tmp_path / "case.toml").settings["estimates"]


@pytest.mark.parametrize("instrument", INSTRUMENTS)
def test_each_number_of_each_instrument(instrument, tmp_path):
    names = [term.name for term in dataclasses.fields(INSTRUMENTS[instrument])]
    numbers = {name: NUMBERS[name] for name in names if name not in NOT_NUMBERS}
    others = {"instrument": instrument} | ({"payoff": "k*bond(1)"} if "payoff" in names else {})
    plain, written = (loaded(tmp_path, others | terms) for terms in (numbers, in_formulas(numbers)))
    assert written == plain


def test_words_stay_words(tmp_path):
    swap = {"instrument": "swap", "name": "k", "end": 2, "day_count": "30/360", "period": "1/k"}
    swap, exposure = loaded(tmp_path, swap, {"instrument": "exposure", "of": ["k"]})
    assert (swap.name, swap.day_count, swap.strike, swap.period) == ("k", "30/360", "atm", 0.5)
    assert exposure.of == ["k"]


def test_from_python_they_are_filled_in_and_differentiated():
    model = RatesModel(curve(), [Diffusion("0.01")], parameters={"m": 0.002, "size": 3})
    prices = Swap("swap", 4, 0.04, spread="m"), Exposure("e", {"swap": "size"}, [0.5])
    asked = [Sensitivity("to m", "swap", "m"), Sensitivity("to size", "e", "size")]
    found = means(model, 1, *prices, steps=2, paths=256, sensitivities=asked).estimates
    assert found["to m"].mean == pytest.approx(found["swap"].details["annuity"].mean, rel=1e-5)
    assert found["to size"].mean == pytest.approx(found["e"].mean / 3, rel=1e-5)


def test_a_copy_of_a_cases_instrument_still_follows_the_parameter(tmp_path):
    (swap,) = loaded(tmp_path, {"instrument": "swap", "end": 2, "strike": "k/50"})
    receiver = dataclasses.replace(swap, type="receiver")
    swept = Case.load(tmp_path / "case.toml").sweep("k", [1, 2], estimates=[receiver, Swap("typed", 2, "k/50")])
    low, high = swept.summary["estimates"]["swap"]["mean"]
    assert high - low == pytest.approx(0.02 * 1.9122, rel=1e-4)
    assert swept.summary["estimates"]["typed"]["mean"] == pytest.approx([-low, -high])


def test_a_whole_number_of_ones_own_instrument():
    @dataclasses.dataclass
    class Coins(Price):
        name: str
        years: int

        def legs(self, model, horizon):
            return [[(year, "1") for year in range(self.years)]]

    assert means(RatesModel(curve(), parameters={"n": 3}), 3, Coins("c", "n"), paths=None).estimates["c"].mean == 3


def test_a_slip_in_a_formula_is_named(tmp_path):
    with pytest.raises(InputError, match="kk"):
        loaded(tmp_path, {"instrument": "swap", "end": "1 + kk"})

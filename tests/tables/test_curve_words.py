"""Curves and life tables as desks type them: each is read by its words, or asks what can be answered."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import answer, command

from solvers import InputError, estimate_factors, read_life_table, read_quotes

FILES = Path(__file__).parent / "files"
PAR = ["--quote", "par", "--units", "percent"]
ACT_360 = 365 / 360
QUOTES = "1Y,4.1\n2Y,4.2\n5Y,4.4\n"


def saved(folder, text):
    path = folder / "table.csv"
    path.write_text(text, encoding="utf-8")
    return path


def with_column(title, *cells):
    rows = [f"{row},{cell}" for row, cell in zip(QUOTES.split(), cells * 3)]
    return "\n".join([f"Tenor,Par rate (%),{title}", *rows])


def test_a_titles_conventions_are_used(tmp_path):
    titled = FILES / "swap-conventions.csv"
    bare = saved(tmp_path, titled.read_text().replace(" annual ACT/360", ""))
    zero = answer("curve", titled, "--at", 10)["zero"]
    for day_count in ("act/360", ACT_360):
        assert answer("curve", bare, "--at", 10, "--compounding", "annual", "--day-count", day_count)["zero"] == zero
    assert zero[0] - answer("curve", bare, "--at", 10)["zero"][0] == pytest.approx(1.4e-4, abs=1e-5)


def test_the_fixed_legs_frequency_is_used():
    found = answer("curve", FILES / "leg-frequency.csv", *PAR, "--at", 10)
    assert found["zero"] == pytest.approx([0.054883], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "years", "values"),
    [
        ("strict.xlsx", PAR, [1, 2, 5, 10], [0.043, 0.044, 0.045, 0.046]),
        ("two-date-columns.csv", PAR, [2, 7], [0.022, 0.025]),
        ("remark-with-tenor.csv", PAR, [0.25, 1, 2, 5], [0.022, 0.024, 0.026, 0.029]),
        ("spot-week.csv", [], [1 / 365, 7 / 365, 1 / 12, 1, 5], [0.99992, 0.99942, 0.9975, 0.9704, 0.8607]),
    ],
)
def test_a_file_is_read(name, options, years, values):
    found = answer("curve", FILES / name, *options)["quotes"]
    assert found["maturity"] == pytest.approx(years)
    assert found["value"] == pytest.approx(values)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("tickers-by-day.csv", [], "no row or column of maturities"),
        ("tickers-by-day.csv", ["--column", "XXSO1 Curncy"], "no row or column of maturities"),
        ("error-cell.xls", [], "line 4, column 5: '#DIV/0!' is not a number"),
        ("uncalculated-row.xlsx", [], "line 4, column 2: its formula was never calculated"),
        ("uncalculated-row.xls", [], "line 3, column 2: its formula was never calculated"),
        ("dates-as-maturities.csv", [], "--date"),
    ],
)
def test_a_file_raises_a_question(name, options, cause):
    done = command("curve", FILES / name, *PAR, *options)
    assert done.exit_code == 2
    assert cause in " ".join(done.stderr.split())


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,d20300306,d20300305,d20300304\nXON,0.07,0.05,0.02\nXA,0.3,0.2,0.4\n",
        "Day,XON,XA\nMon,2.51,2.7\nTue,2.54,2.6\nWed,2.58,2.9\n",
    ],
)
def test_a_series_of_rates_is_not_taken_for_maturities(text, tmp_path):
    with pytest.raises(InputError, match="no row or column of maturities"):
        read_quotes(saved(tmp_path, text), quote="par", units="percent", column="XA")


STATED = {
    f"Tenor,Par swap rate % (Annual; Actual/360)\n{QUOTES}": ("annual", ACT_360),
    f"Tenor,par_swap_pct_ann_A360\n{QUOTES}": ("annual", ACT_360),
    f"Tenor,Zero rate (%) quarterly ACT/360\n{QUOTES}": ("quarterly", ACT_360),
    f"Annual 30/360 vs quarterly ACT/360\nTenor,Par rate (%)\n{QUOTES}": ("annual", 1),
    f"Annual fixed / quarterly floating\nTenor,Par rate (%)\n{QUOTES}": ("annual", 1),
    f"# Fixed leg: yearly, 30E/360. Floating leg: half-yearly, Act/360\nTenor,Par rate (%)\n{QUOTES}": ("annual", 1),
    f"Day count:,ACT/360\nFixed frequency:,3M\nTenor,Par rate (%)\n{QUOTES}": ("quarterly", ACT_360),
    f"Float freq,3M\nFixed freq,1Y\n\nTenor,Par rate (%)\n{QUOTES}": ("annual", 1),
    f"Tenor,Par rate (%)\n{QUOTES}Coupons are paid once a year on Act/360\n": ("annual", ACT_360),
    f"Tenor,Par rate (%)\n{QUOTES}\nFixed leg,Annual\nFloating leg,Quarterly\n": ("annual", 1),
    "Date,1Y,2Y,Day count,Fixed freq,Type\n2024-03-05,4%,5%,ACT/360,Annual,par\n": ("annual", ACT_360),
    f"Quarterly averages\nTenor,Par yield (% per annum)\n{QUOTES}": ("semiannual", 1),
    f"Built from swaps with an annual fixed leg\nTenor,Zero rate (%)\n{QUOTES}": ("continuous", 1),
    "Tenor,Zero rate (%),,\n1Y,4,Compounding,Simple\n2Y,5,Basis,A/360\n": ("simple", ACT_360),
    f"Coupons: 4 per year\nTenor,Par rate (%)\n{QUOTES}": ("quarterly", 1),
    f"The fixed leg pays every 12 months\nTenor,Par rate (%)\n{QUOTES}": ("annual", 1),
    f"Tenor,Par rate (%)\n{QUOTES}Note: 1Y fixed leg vs 3M\n": ("annual", 1),
    f"Forward rates are quarterly ACT/360\nTenor,Par rate (%)\n{QUOTES}": ("semiannual", 1),
    with_column("Day count", "ACT/360"): ("semiannual", ACT_360),
    with_column("Float day count", "ACT/360"): ("semiannual", 1),
    with_column("Frequency", "Annual"): ("annual", 1),
    with_column("FixedFreq", "Q"): ("quarterly", 1),
    with_column("Payments per year", "1"): ("annual", 1),
    with_column("Fixed frequency", "1Y"): ("annual", 1),
}


@pytest.mark.parametrize("text", STATED)
def test_a_stated_convention_is_used(text, tmp_path):
    found = read_quotes(saved(tmp_path, text))
    assert (found.compounding, found.day_count) == STATED[text]


def test_another_curves_title_is_not_used(tmp_path):
    path = saved(tmp_path, "Tenor,USD par % annual ACT/360,GBP par %\n1Y,4,5\n2Y,4.1,5.1\n")
    found = [read_quotes(path, column=name) for name in ("USD", "GBP")]
    assert [(each.compounding, each.day_count) for each in found] == [("annual", ACT_360), ("semiannual", 1)]


def test_factors_keep_the_day_count(tmp_path):
    rates = 4 + 0.03 * np.random.default_rng(1).standard_normal((40, 3)).cumsum(axis=0)
    rows = [f"{np.datetime64('2024-01-01') + k},{a:.4f},{b:.4f},{c:.4f}" for k, (a, b, c) in enumerate(rates)]
    path = saved(tmp_path, "\n".join(["Zero rates (%) ACT/360", "Date,1Y,2Y,5Y", *rows]))
    estimate_factors(path, 1).save(tmp_path / "case.toml")
    assert "day_count = 1.01388" in (tmp_path / "case.toml").read_text()


#: Each table, the options that are tried first, and the answers to the flags that its one message must name.
ADVICE = [
    ((FILES / "dates-as-maturities.csv").read_text(), {}, {"--date": "2030-06-28"}),
    (
        "Maturity,Bid,Ask\n3,4.1,4.2\n6,4.2,4.3\n12,4.3,4.4\n24,4.4,4.5\n",
        {},
        {"--tenor-unit": "months", "--column": "Ask", "--quote": "zero", "--units": "percent"},
    ),
    ("Date,1Y,2Y\n01/02/2024,4.1,4.2\n", {}, {"--date-order": "dmy", "--quote": "par", "--units": "percent"}),
    (f"Tenor,Annual rate (%)\n{QUOTES}", {}, {"--quote": "par", "--compounding": "annual"}),
    (f"Tenor,Zero rate (%) BUS/252\n{QUOTES}", {}, {"--day-count": "act/365"}),
    (f"Deposits are ACT/360\nTenor,Par rate (%)\n{QUOTES}", {}, {"--day-count": "30/360"}),
    ("Zero rates (%) annual\nDate,1Y,2Y\n2024-03-05,4,5\n2024-03-06,4,5\n", {}, {"--compounding": "annual"}),
    (f"Fixed leg frequency:,28D\nTenor,Par rate (%)\n{QUOTES}", {}, {"--compounding": "monthly"}),
    (with_column("Day count", "ACT/360", "30/360"), {}, {"--day-count": "30/360"}),
    (with_column("Coupon frequency", "Annual", "Quarterly"), {}, {"--compounding": "annual"}),
]


@pytest.mark.parametrize(("text", "first", "answers"), ADVICE)
def test_one_message_asks_everything_and_its_advice_works(text, first, answers, tmp_path):
    def run(options):
        return command("curve", saved(tmp_path, text), *(word for pair in options.items() if pair[1] for word in pair))

    asked = run(first)
    assert asked.exit_code == 2
    assert set(re.findall(r"--[a-z-]+", asked.stderr)) == set(answers)
    assert run(first | answers).exit_code == 0


@pytest.mark.parametrize(
    "option", [{"quote": "zero"}, {"units": "bp"}, {"compounding": "semiannual"}, {"day_count": "30/360"}]
)
def test_an_option_overrules_a_title_with_a_warning(option, tmp_path):
    file = saved(tmp_path, f"Tenor,Par swap rate (%) annual ACT/360\n{QUOTES}")
    ((key, given),) = option.items()
    assert not read_quotes(file).warnings
    assert any(f"{key} is set to {given!r}, and that is used" in own for own in read_quotes(file, **option).warnings)


def test_a_frequency_in_passing_is_a_warning_and_an_unclear_one_offers_both_answers(tmp_path):
    found = read_quotes(saved(tmp_path, f"Quarterly IPV pack\nTenor,Par rate (%)\n{QUOTES}"))
    assert found.compounding == "semiannual"
    assert 'Set compounding="quarterly" if it does' in found.warnings[0]
    with pytest.raises(InputError, match='compounding="quarterly" or compounding="semiannual"'):
        read_quotes(saved(tmp_path, f"Quarterly rates\nTenor,Par rate (%)\n{QUOTES}"))


def test_a_case_is_advised_in_its_own_keys(tmp_path):
    saved(tmp_path, f"Tenor,Rate\n{QUOTES}")
    (case := tmp_path / "case.toml").write_text('[curve]\nfile = "table.csv"\n[time]\nhorizon = 1\n')
    asked = command("run", case).stderr
    assert re.search('(?s)Set quote = "par".*Set units = "percent"', asked)
    assert "--" not in asked


def test_labelling_tickers_as_advised_works(tmp_path):
    lines = (FILES / "tickers-by-day.csv").read_text().splitlines()
    labelled = [f"{label},{line}" for label, line in zip(["Tenor", "ON", "1Y", "2Y", "3Y", "5Y"], lines)]
    found = read_quotes(saved(tmp_path, "\n".join(labelled)), quote="par", units="percent")
    assert 100 * found.values == pytest.approx([2.58, 2.71, 2.45, 2.65, 3.05])


def test_a_life_table_in_two_halves_is_joined():
    found = read_life_table(FILES / "life-two-halves.csv")
    assert found.ages.tolist() == list(range(50, 90))
    assert found.values[[0, 20]] == pytest.approx([0.01178, 0.0456])


@pytest.mark.parametrize(
    "text",
    [
        "Age,qx,Age,qx\n60,0.1,63,0.4\n61,0.2,64,0.5\n62,0.3,,\n",
        "Age,qx\n60,0.1\n61,0.2\n62,0.3\nAge,qx\n63,0.4\n64,0.5\n",
        "x,lx,x,lx\n60,10000,63,5040\n61,9000,64,3024\n62,7200,65,1512\n",
    ],
)
def test_other_parts_of_a_life_table_are_joined(text, tmp_path):
    assert read_life_table(saved(tmp_path, text)).values == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5])


def test_life_tables_of_one_name_can_be_chosen_as_advised(tmp_path):
    path = saved(tmp_path, "Age,qx,Age,qx\n60,0.1,60,0.4\n61,0.2,61,0.5\n")
    with pytest.raises(InputError, match="qx #1, qx #2"):
        read_life_table(path)
    assert read_life_table(path, column="qx #2").values == pytest.approx([0.4, 0.5])


def test_ages_to_the_right_of_two_halves_are_not_guessed(tmp_path):
    with pytest.raises(InputError, match="to the left of its numbers"):
        read_life_table(saved(tmp_path, "qx,Age,qx,Age\n0.1,60,0.3,62\n0.2,61,0.4,63\n"))


def test_a_life_tables_title_is_overruled_with_a_warning():
    table = read_life_table(FILES / "life-two-halves.csv", quote="rate")
    assert any("quote is set to 'rate'" in warning for warning in table.warnings)


def test_a_vague_first_quote_does_not_vanish(tmp_path):
    with pytest.raises(InputError, match="'about 4' is not a number"):
        read_quotes(saved(tmp_path, f"Tenor,Zero rate (%)\n6M,about 4\n{QUOTES}"))

"""A word in passing sets no convention, and a key overrules a footnote."""

import pytest

from solvers import InputError, read_quotes, read_volatilities

SWAPTIONS = "Expiry,1Y,5Y\n1Y,25,24\n2Y,24,23\n"
CAPS = "Tenor,2%,3%\n1Y,25,24\n2Y,24,23\n"
NORMAL = {"quote": "normal", "units": "bp"}
BLACK = {"quote": "black", "units": "percent"}


@pytest.fixture
def read(tmp_path):
    def reading(text, **keys):
        (tmp_path / "vols.csv").write_text(text, encoding="utf-8")
        return read_volatilities(tmp_path / "vols.csv", **keys)

    return reading


def terms(found):
    arrays = (found.values, found.shift, found.offset)
    return found.quote, found.period, found.day_count, found.overnight, [own.tolist() for own in arrays]


@pytest.mark.parametrize("table", [SWAPTIONS, CAPS])
@pytest.mark.parametrize("where", ["{remark}\nNormal vols bp\n{table}", "Normal vols bp\n{table}{remark}\n"])
@pytest.mark.parametrize(
    "remark",
    [
        "Fixing offset 2 days",
        "Updated monthly by Risk",
        "Quarterly IPV pack",
        "Annual implied volatility",
        "Time to expiry is ACT/360",
        "Set in advance and paid in arrears",
        "Discounting: overnight (ESTR)",
        "Zero rates continuously compounded",
        "Converted from the Black vols of the broker",
        "Converted from shifted lognormal vols (shift 3%)",
        "Forward premium; physical settlement",
        "ICAP LN close",
        "Prepared by Ann Smith",
        "Source: broker prices; closing levels",
        "Data fixed at 11:00 London; monthly file",
        "Period: 3M to Sep 2024",
        "Frequency: monthly",
        "Semi-final draft",
        "Continuous trading session",
        "Simple average of 3 brokers",
    ],
)
def test_a_remark_changes_nothing(remark, where, table, read):
    keys = NORMAL | {"caps": table == CAPS}
    assert terms(read(where.format(remark=remark, table=table), **keys)) == terms(read(table, **keys))


@pytest.mark.parametrize("remark", ['"Floating leg: 3M Euribor, quarterly, ACT/360"', "Float (semi-annual ACT/360)"])
def test_the_floating_leg_is_not_the_fixed_one(remark, read):
    assert terms(read(f"{SWAPTIONS}{remark}\n", **NORMAL)) == terms(read(SWAPTIONS, **NORMAL))


@pytest.mark.parametrize(
    ("words", "key", "given"), [("Shift 3%", "shift", 0.02), ("Fixed leg semi-annual", "period", 1.0)]
)
def test_a_key_overrules_a_footnote_but_not_a_title(words, key, given, read):
    found = read(f"{SWAPTIONS}{words}\n", **BLACK, **{key: given})
    assert getattr(found, key) == pytest.approx(given)
    assert any("and that is used" in warning for warning in found.warnings)
    with pytest.raises(InputError, match="correct those words"):
        read(f"{words}\n{SWAPTIONS}", **BLACK, **{key: given})


@pytest.mark.parametrize(
    ("text", "question"),
    [
        (f"Shifted lognormal 30 Sep 2016\n{SWAPTIONS}", "not by how much"),
        (f"Swaption premiums (bp) as of 30 Sep 2024\n{SWAPTIONS}", "holds premiums"),
        (f"Vol desk: straddle premiums in bp\n{SWAPTIONS}", "holds premiums"),
        ("Normal vol bp\nExpiry,1Y,5Y\n1Y,16,18\n2Y,17,19\nDivide by 15.87 for bp/day\n", "a day's or a year's"),
        ("Normal vol spreads to ATM (bp)\nExpiry,Tenor,-100,+100\n1Y,5Y,22,29\n", "at the money"),
    ],
)
def test_doubtful_words_are_questions(text, question, read):
    with pytest.raises(InputError, match=question):
        read(text)


def test_large_spreads_are_added_if_the_title_says_so(read):
    found = read("Normal vol spreads to ATM (bp)\nExpiry,Tenor,-200,ATM,+200\n1Y,5Y,22,30,29\n")
    assert 1e4 * found.values == pytest.approx([52, 30, 59])


def test_zero_rates_do_not_take_the_conventions_of_their_source(tmp_path):
    file = tmp_path / "zeros.csv"
    file.write_text("Tenor,Zero rate (%)\n1Y,4.1\n2Y,4.2\nBootstrapped from annual ACT/360 swaps\n", encoding="utf-8")
    found = read_quotes(file)
    assert (found.compounding, found.day_count) == ("continuous", 1)

"""Volatility tables as desks keep them: each is read rightly, or raises a question whose answer works."""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from solvers import Case, InputError, RatesModel, Volatilities, calibrate, forward_curve, read_volatilities
from solvers.cases.calibration import arguments_of
from solvers.cli import app
from solvers.studies.calibration.book import Book
from solvers.studies.calibration.sense import doubts_on

TABLES = Path(__file__).parent / "volatility_tables"
MATRIX = "Expiry,2Y,5Y\n1Y,{},{}\n2Y,{},{}\n"
NORMAL = MATRIX.format(95, 88, 92, 86)
BLACK = MATRIX.format(17, 16, 15, 14)
CAPS = "Maturity,Normal vol (bp)\n2Y,92\n5Y,87\n"
SMILE = {"offset": [-0.01, -0.005, 0], "bp": [99.1, 92.3, 88.1]}
OFFSETS = {"offset": [-0.005, 0, 0.005], "bp": [86.3, 82.2, 85]}


def source(table, tmp_path):
    """The file of that name among the samples, or else a file with that text."""
    if "\n" not in table:
        return TABLES / f"{table}.csv"
    (file := tmp_path / "vols.csv").write_text(table, encoding="utf-8")
    return file


def doubts(quotes, forward="0.03"):
    sets = [("swaption", quotes)]
    return doubts_on(Book(RatesModel(forward_curve(forward)), sets), sets)


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        ("shift-in-title", {}, {"shift": [0.03], "bp": [1740]}),
        ("bp-a-day", {}, {"bp": [97.47]}),
        ("daily-bp", {"units": "bp/day"}, {"bp": [93.66]}),
        ("transposed", {"rows": "tenor"}, {"expiry": [1 / 12, 0.25], "tenor": [2, 2], "bp": [100.2, 99.1]}),
        ("offsets-in-percent", {}, SMILE),
        ("spreads-to-atm", {}, SMILE),
        ("strike-is-offset", {}, OFFSETS),
        ("atm-labels", {}, OFFSETS),
        ("strikes-on-top", {"quote": "normal", "tenor": 5}, {"strike": [0.02, 0.03, 0.04, 0.05, 0.06], "tenor": [5]}),
        ("end-as-tenor", {}, {"expiry": [1, 1, 2, 2], "tenor": [2, 5, 2, 5]}),
        ("cap-frequency", {"caps": True}, {"period": [0.5], "strike": [0.041]}),
        ("vol-history", {}, {"bp": [75, 70, 68]}),
        ("vol-history", {"date": "2024-05-02"}, {"bp": [95, 90, 88]}),
        ("joined-labels", {}, {"expiry": [0.5, 0.5, 0.5, 1], "tenor": [2, 5, 10, 2]}),
        ("merged-expiry", {}, {"expiry": [0.5, 0.5, 1, 1], "tenor": [5, 10, 5, 10]}),
        ("option-type", {}, {"expiry": [1, 1, 2], "tenor": [2, 5, 5]}),
        ("tenor-twice", {}, {"tenor": [2, 5, 5]}),
        ("corner-titles", {"caps": True}, {"strike": [0.02, 0.03, 0.04], "tenor": [2, 2, 2, 5]}),
        ("two-blocks", {"quote": "black"}, {"bp": [2740]}),
        ("two-blocks", {"column": "Normal vol (bp)"}, {"bp": [97.4]}),
        ("moneyness-down", {"quote": "normal", "tenor": "5Y"}, {"expiry": [1, 2, 5], "offset": [-0.01], "tenor": [5]}),
        (f"Black vols, 200bp shift\n{BLACK}", {}, {"shift": [0.02], "bp": [1700]}),
        (f"Black vols\nShift:,1.5%\n{BLACK}", {}, {"shift": [0.015]}),
        (f"{BLACK}Note: lognormal with displacement = 0.01", {}, {"shift": [0.01]}),
        (f"Unshifted Black vols\n{BLACK}", {}, {"shift": [0]}),
        (f"Daily close of normal vols (bp)\n{NORMAL}", {}, {"bp": [95]}),
        (f"Normal vols implied from prices\n{NORMAL}", {}, {"bp": [95]}),
        (
            f"Normal vols; fixed semi-annual 30/360 vs quarterly act/360\n{NORMAL}",
            {},
            {"period": [0.5], "day_count": [1]},
        ),
        (f"Caps on 6M Euribor ACT/360\n{CAPS}", {"caps": True}, {"period": [0.5], "day_count": [365 / 360]}),
        (f"Caps on compounded SOFR\n{CAPS}", {"caps": True}, {"overnight": [1]}),
        ("Tenor,Frequency,Normal vol\n2Y,Quarterly,92\n5Y,6M,87", {"caps": True}, {"period": [0.25, 0.5]}),
        ("Maturity,ATM,-0.5%,0%,0.5%,2%\n2Y,60,55,56,58,70", {"caps": True, "units": "bp"}, {"offset": [0] * 5}),
        ("Expiry,Tenor,Vol type,Vol\n1,2,Lognormal,25\n1,5,Lognormal,24", {}, {"bp": [2500]}),
        ("Expiry,2Y,5Y\n1Y6M,90,88\n2Y6M,91,87", {"units": "bp"}, {"expiry": [1.5, 1.5, 2.5]}),
        (f"Normal vols\n{NORMAL}Updated once a day. Black vols are on the next sheet", {}, {"bp": [95]}),
        ("expiry,tenor,normal_vol_bp_day\n1,2,6.14", {}, {"bp": [97.47]}),
        ("Expiry,Tenor,Strike type,Strike,Normal vol\n1,2,Relative,0.005,90", {}, {"offset": [0.005]}),
        ("Normal vol, skew\nExpiry,Tenor,ATM vol,-50,50\n1Y,5Y,88,4.2,2.9", {}, {"bp": [88, 92.2, 90.9]}),
        ("Expiry,End,Normal vol\n1,3,94\n2,7,86", {}, {"tenor": [2, 5]}),
    ],
)
def test_what_a_table_states_is_used(table, keys, expected, tmp_path):
    quotes = read_volatilities(source(table, tmp_path), **keys)
    for name, values in expected.items():
        found = np.ravel(1e4 * quotes.values if name == "bp" else getattr(quotes, name)).astype(float)
        assert found[: len(values)] == pytest.approx(values, rel=1e-4)


@pytest.mark.parametrize(
    ("table", "keys", "cause"),
    [
        ("premiums", {}, "holds premiums"),
        ("expiry,tenor,premium (bp)\n1,2,104", {}, "holds premiums"),
        ("Fixing date,Start date,Normal vol\n2030-07-01,2030-07-03,71", {"caps": True}, "holds dates"),
        ("expiry,maturity,normal vol\n1,3,94\n1,6,88\n2,4,92\n2,7,86", {}, "Title it tenor or end"),
        ("Expiry,Tenor,-50,ATM,50\n1Y,5Y,4.2,88.1,2.9", {"units": "bp"}, 'write "spreads to ATM"'),
        ("Expiry,Tenor,Type,Vol\n1,2,Black,25\n1,5,Normal,84", {"quote": "normal"}, "mixes black and normal"),
        ("Expiry,Tenor,Moneyness,Normal vol\n1,2,80%,95\n1,2,100%,90", {}, "ratio to the forward"),
        ("Expiry,Tenor,Normal vol\n1Y,2Y,95\n1Y,5Y,90\n,7Y,88", {}, "line 4, column 1"),
        ("Swaption,Normal vol\n6Mx2?,97\n6Mx5Y,90\n1Yx5Y,88", {}, "line 2, column 1"),
        ("Swaption,Normal vol\n6Mx2Y,about 97\n6Mx5Y,90\n1Yx5Y,88", {}, "line 2, column 2"),
        ("Expiry,#REF!,5Y,10Y\n1Y,95,88,82", {"units": "bp"}, "is no title"),
        ("atm-labels", {"tenor": 5}, "Leave tenor out"),
        ("atm-labels", {"date": "2024-05-02"}, "Leave date out"),
    ],
)
def test_what_no_key_can_settle_names_its_cause(table, keys, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_volatilities(source(table, tmp_path), **keys)


QUESTIONS = [
    ("lognormal-corner", {"quote": "normal"}, "says 'Lognormal vols'"),
    ("transposed", {}, "a swap of 1M"),
    ("strikes-on-top", {}, "(?s)strikes or tenors.*does not say what"),
    ("moneyness-down", {}, "(?s)does not say what.*names no tenor"),
    ("two-blocks", {}, "2 tables"),
    ("daily-bp", {"quote": "normal"}, "do not show their units"),
    ("bp-a-day", {"units": "bp"}, "say 'bp/day'"),
    ("shift-in-title", {"shift": 0.02}, "says .*shift 3%"),
    ("vol-history", {"date": "2024-05-06"}, "no quotes of 2024-05-06"),
    (f"Shifted lognormal\n{BLACK}", {}, "not by how much"),
    (f"Daily normal vols\n{MATRIX.format(6, 5, 6, 5)}", {}, "a day's or a year's"),
    ("caplet-dates", {"caps": True}, "gives no valuation date"),
    (f"Quarterly caps\n{CAPS}", {"caps": True, "period": 0.5}, "says 'Quarterly caps"),
    (f"Act/360 caps\n{CAPS}", {"caps": True, "day_count": "act/365"}, "says 'Act/360 caps"),
    ("expiry,tenor,normal vol\n2Y,1M,95", {}, "swaps of 1M"),
    ("expiry,tenor,normal vol\n12,120,80", {}, "hardly be in years"),
    ("expiry,tenor,bid vol,ask vol\n1,2,80,82", {}, "several columns"),
    ("Tenor,Freq,Normal vol\n2Y,6,92", {"caps": True}, "time between payments"),
    ("expiry,tenor,strike,normal vol\n1,5,+2%,90\n1,5,+3%,89", {}, "strikes, or offsets"),
    ("date,expiry,tenor,normal vol\n02/05/2024,1,5,90\n03/05/2024,1,5,89", {}, "could be 2024"),
]


def first_answers(message, pattern):
    """The first answer that each line of a message offers."""
    return [match for line in message.split("\n") if (match := re.search(pattern, line))]


@pytest.mark.parametrize(("table", "keys", "cause"), QUESTIONS)
def test_advice_in_python_can_be_followed(table, keys, cause, tmp_path):
    file = source(table, tmp_path)
    with pytest.raises(InputError, match=cause) as asked:
        read_volatilities(file, **keys)
    answers = first_answers(str(asked.value), r'Set (\w+)=("[^"]*"|True|[\d.]*\d)')
    keys = keys | {own[1]: tomllib.loads(f"a = {own[2].replace('True', 'true')}")["a"] for own in answers}
    assert len(read_volatilities(file, **keys).values)


class QuotesReadError(Exception):
    """Stops the command where the fit would begin."""


@pytest.mark.parametrize(("table", "keys", "cause"), QUESTIONS)
def test_advice_on_the_command_line_can_be_followed(table, keys, cause, tmp_path, monkeypatch):
    def stop(*_, **__):
        raise QuotesReadError

    monkeypatch.setattr("solvers.cases.case.calibrate", stop)
    (curve := tmp_path / "curve.csv").write_text("maturity,value\n1,3.1\n5,3.2\n30,3.3\n")
    kind = "caps" if keys.get("caps") else "swaptions"
    command = ["calibrate", "--curve", str(curve), f"--{kind}", str(source(table, tmp_path))]
    command += [f"--set=calibration.{kind}.{key}={value}" for key, value in keys.items() if key != "caps"]
    asked = CliRunner().invoke(app, command)
    assert asked.exit_code == 2
    assert re.search(cause, asked.output)
    assert set(re.findall(r"--[a-z-]+", asked.output)) == {"--set"}
    for answer in first_answers(asked.output, r"--set ('calibration[^']*'|calibration\S*\w)"):
        command += ["--set", *shlex.split(answer[1])]
    assert re.search("(?s)--set curve.quote=.*--set curve.units=", asked.output)
    command += ["--set", "curve.quote=zero", "--set", "curve.units=percent"]
    assert isinstance(CliRunner().invoke(app, command).exception, QuotesReadError)


def test_cells_that_show_percent_are_not_divided_again():
    quotes = read_volatilities(TABLES.parents[1] / "tables" / "files" / "percent-cells.xls", "black", "percent")
    assert quotes.values[:2] == pytest.approx([0.25, 0.22])


def test_the_sheets_of_a_workbook_are_offered(tmp_path):
    with pandas.ExcelWriter(file := tmp_path / "vols.xlsx") as workbook:
        for name, level in (("EUR", 70), ("USD", 90)):
            frame = pandas.DataFrame({"expiry": [1], "tenor": [5], "normal vol": [level]})
            frame.to_excel(workbook, sheet_name=name, index=False)
    with pytest.raises(InputError, match='Set sheet="EUR" or sheet="USD"'):
        read_volatilities(file)
    assert read_volatilities(file, sheet="USD").values == pytest.approx([0.009])


def test_a_case_is_advised_in_its_own_keys_on_all_sets_at_once():
    case = {"calibration": {"swaptions": [{"file": "transposed.csv"}, "daily-bp.csv"]}}
    with pytest.raises(InputError, match=r'(?s)Set rows = "tenor".*\{ file = "daily-bp.csv", quote = "normal" \}'):
        arguments_of(case, TABLES)


def test_a_level_that_no_market_has_is_a_question_until_its_units_are_given():
    file = TABLES / "daily-bp.csv"
    with pytest.raises(InputError, match=r'about 17.\d bp .*units="bp/day".*Set units="percent"'):
        calibrate(RatesModel(forward_curve("0.03")), read_volatilities(file, "black"))
    assert "Hardly any market" in doubts(read_volatilities(file, "black", "percent"))[0]
    assert not doubts(read_volatilities(file, "normal", "bp/day"))
    assert not doubts(Volatilities([1], [1], [15], "normal", "bp"), forward="0.001")


def test_strikes_around_zero_are_a_question_only_where_rates_are_far_from_zero(tmp_path):
    file = source("Normal vol (bp)\nExpiry,Tenor,-1%,0%,1%\n1Y,5Y,47,45,48\n", tmp_path)
    quotes = read_volatilities(file)
    assert quotes.strike == pytest.approx([-0.01, 0, 0.01])
    assert "could be strikes, or offsets" in quotes.warnings[0]
    assert not doubts(quotes, forward="0.002")
    with pytest.raises(InputError, match='Set strikes="offsets" or strikes="absolute"'):
        doubts(quotes)
    for answer in ("offsets", "absolute"):
        quotes = read_volatilities(file, strikes=answer)
        assert not quotes.warnings + doubts(quotes)


def test_caps_that_name_an_overnight_index_are_read_with_a_warning(tmp_path):
    file = source(f"SOFR caps\n{CAPS}", tmp_path)
    assert "Set overnight=True" in read_volatilities(file, caps=True).warnings[0]
    assert not read_volatilities(file, caps=True, overnight=False).warnings


def test_typed_values_that_may_be_black_get_a_warning():
    (quotes,) = arguments_of(*Case.load(TABLES / "black-typed.toml")._source)["swaptions"]
    assert 'Set quote = "black"' in quotes.warnings[0]
    assert not Volatilities([1], [2], [0.22], "normal").warnings


def test_unlikely_terms_are_named():
    assert "shorter swap" in doubts(Volatilities([2], ["1M"], [90]))[0]
    assert "far from its forward" in doubts(Volatilities([2], [5], [90], strike=0.25))[0]
    with pytest.raises(InputError, match="no strike is so low"):
        Volatilities([2], [5], [90], strike=-0.5)


#: A title, the size of the numbers under it, and the quote, worth and shift that it states.
TITLES = [
    ("Normal vol (bp)", 90, "normal", 1e-4, 0),
    ("Bachelier volatility in percent", 0.9, "normal", 0.01, 0),
    ("Normal vol bp per day", 6, "normal", 1e-4 * 252**0.5, 0),
    ("Black vol (%)", 25, "black", 0.01, 0),
    ("Lognormal vol (%) shift 2%", 15, "black", 0.01, 0.02),
]


def layout(shape, title, values, label):
    """The rows of a table of `values`, which are texts by expiry and tenor."""
    expiries, tenors = (sorted({key[k] for key in values}) for k in (0, 1))
    if shape == "matrix":
        rows = [[label(at), *(values[at, own] for own in tenors)] for at in expiries]
        return [[title], ["Expiry", *map(label, tenors)], *rows]
    if shape == "transposed":
        rows = [[label(own), *(values[at, own] for at in expiries)] for own in tenors]
        return [["Tenor \\ Expiry", *map(label, expiries)], *rows, [title]]
    if shape == "joined":
        return [["Swaption", title], *([f"{label(at)}x{label(own)}", text] for (at, own), text in values.items())]
    rows = [[label(at), label(own), text] for (at, own), text in values.items()]
    if shape == "history":
        earlier = [["2024-05-02", *row[:2], row[2][:-1] + "9"] for row in rows]
        return [["Date", "Expiry", "Tenor", title], *(["2024-05-03", *row] for row in rows), *earlier]
    if shape == "merged":
        rows = [["" if k % len(tenors) else row[0], *row[1:]] for k, row in enumerate(rows)]
    return [["Expiry", "Tenor", title], *rows]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    shape=st.sampled_from(["matrix", "transposed", "tall", "joined", "merged", "history"]),
    title=st.sampled_from(TITLES),
    expiries=st.sets(st.sampled_from([0.25, 0.5, 1, 2, 5, 10]), min_size=2),
    tenors=st.sets(st.sampled_from([1, 2, 5, 10, 30]), min_size=2),
    units=st.sampled_from([("M", "Y"), ("m", "y"), ("Mo", "Yr"), (" mo", " yrs")]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    case=st.sampled_from([str, str.upper, str.lower]),
)
def test_random_layouts(tmp_path_factory, shape, title, expiries, tenors, units, marks, encoding, newline, case):
    def label(years):
        return f"{12 * years:g}{units[0]}" if years < 1 else f"{years}{units[1]}"

    words, size, quote, worth, shift = title
    truth = {(at, own): round(size * (1 + at / 50 - own / 200), 2) for at in sorted(expiries) for own in sorted(tenors)}
    rows = layout(shape, words, {key: f"{own:.2f}".replace(".", marks[1]) for key, own in truth.items()}, label)
    file = tmp_path_factory.getbasetemp() / "random-vols.csv"
    file.write_bytes(case(newline.join(map(marks[0].join, rows))).encode(encoding))
    found = read_volatilities(file)
    assert (found.quote, set(found.shift)) == (quote, {shift})
    assert dict(zip(zip(found.expiry, found.tenor), found.values / worth)) == pytest.approx(truth)

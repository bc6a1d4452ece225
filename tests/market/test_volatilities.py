"""Quoted volatilities, as people lay them out."""

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import published

from solvers import InputError, Volatilities, read_volatilities

TRUTH = {(0.5, 1): 81.5, (0.5, 5): 90.25, (2, 1): 95.0, (2, 5): 86.75}


def read(tmp_path, text, **keys):
    (file := tmp_path / "vols.csv").write_text(text, encoding="utf-8")
    return read_volatilities(file, **keys)


def in_bp(quotes):
    return dict(zip(zip(quotes.expiry.tolist(), quotes.tenor.tolist()), (1e4 * quotes.values).round(9).tolist()))


@pytest.mark.parametrize(
    "text",
    [
        "expiry,1Y,5Y\n6Mo,81.5,90.25\n2Yr,95,86.75",
        "Swaptions, normal (bp)\n\n;1;5\n0,5;81,5;90,25\n2;95;86,75\nSource: our desk",
        ",Tenor,\nExpiry,1Y,5Y\n6M,0.815%,0.9025%\n2Y,0.95%,0.8675%\nAverage,0.88%,0.89%",
        "tenor \\ expiry,6M,2Y\n1Y,0.00815,0.0095\n5Y,0.009025,0.008675",
        '"1Y","5Y"\n"6M",81.5,90.25\n"2Y",95,86.75',
        "id,Term,Expiry (months),Ccy,Mid\n1,1Y,6,EUR,81.5\n2,5Y,6,EUR,90.25\n3,1Y,24,EUR,95\n4,5Y,24,EUR,86.75",
        "expiry\ttenor\trate\tvol\n0.5\t1\t3.1\t81.5\n0.5\t5\t3\t90.25\n2\t1\t3\t95\n2\t5\t3\t86.75\n2\t9\t3\tNA",
    ],
)
def test_layouts(text, tmp_path):
    assert in_bp(read(tmp_path, text, quote="normal")) == TRUTH


def test_a_pandas_table():
    frame = pandas.DataFrame([[81.5, 90.25], [95, 86.75]], ["6M", "2Y"], ["1Y", "5Y"])
    assert in_bp(read_volatilities(frame, "normal")) == TRUTH


@pytest.mark.parametrize(
    "text",
    [
        "expiry,tenor,offset_bp,normal_vol_bp\n1,5,-50,90\n1,5,0,88\n1,5,25,89",
        "expiry,tenor,-50bp,ATM,+25bp\n1Y,5Y,90,88,89",
        "expiry,tenor,-50,0,25\n1Y,5Y,90,88,89",
        "expiry,tenor,moneyness,vol\n1,5,-0.5%,90\n1,5,ATM,88\n1,5,0.25%,89",
    ],
)
def test_smiles(text, tmp_path):
    found = read(tmp_path, text, quote="normal")
    assert found.offset == pytest.approx([-0.005, 0, 0.0025])
    assert found.values == pytest.approx([0.009, 0.0088, 0.0089])


def test_caps_by_strike(tmp_path):
    found = read(tmp_path, "Black vols\nMaturity,ATM,2%,3.5%\n2Y,30,35,28\n5Y,31,,29", caps=True)
    assert (found.quote, found.expiry, found.tenor.tolist()) == ("black", None, [2, 2, 2, 5, 5])
    assert found.strike == pytest.approx([np.nan, 0.02, 0.035, np.nan, 0.035], nan_ok=True)
    assert found.values == pytest.approx([0.3, 0.35, 0.28, 0.31, 0.29])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("expiry,1Y,5Y\n1Y,80,-90\n2Y,80,90", "1Y x 5Y .*line 2, column 3.* impossible"),
        ("expiry,1Y,5Y\n1Y,80,9O\n2Y,80,90", "line 2, column 3: '9O' is not a number"),
        ("expiry,1Y,5Y\n1Y,80,90\n2Y,#REF!,#REF!", "line 3"),
        ("expiry,1Y,5Y\n1Y,80,90\n1Y,81,90", "repeats"),
        ("expiry,1Y,2Y,5Y\n1Y,80,90\n2Y,80,85,90", "does not show which is missing"),
        ("Tenor,1Y,5Y\n1Y,80,90\n2Y,80,90", 'rows="tenor"'),
        ("expiry,tenor,vol\n12,120,80\n24,120,80", "tenor_unit"),
        ("expiry,tenor,bid vol,ask vol\n1,2,80,82", "Choose one with column"),
        ("expiry,tenor,black vol\n1,2,30", "says 'black vol'"),
        ("expiry,tenor,vol\n2027-01-05,2,80", "gives no valuation date"),
        ("expiry,tenor,vol\nsoon,2,80", "not a length of time"),
        ("expiry,1Y,5Y\n1Y,4,5\n2Y,5,6", "do not show their units"),
        ("a,b\n1,2", "no titles"),
    ],
)
def test_what_cannot_be_read_says_why(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, quote="normal")


def test_the_kind_of_quote_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="Set quote"):
        read(tmp_path, "expiry,1Y,5Y\n1Y,30,35")


@given(st.integers(0, 4), st.integers(0, 4), st.sampled_from([0.1, 0.7, 1.5, 10]))
def test_a_slip_is_named_and_its_neighbours_are_not(row, column, factor):
    years = np.array([1, 2, 3, 5, 10])
    values = 60 + 5 * np.log(years)[:, None] + 0.8 * years
    assert not Volatilities(years, years, values, units="bp").warnings
    values[row, column] *= factor
    (warning,) = Volatilities(years, years, values, units="bp").warnings
    assert f"{years[row]}Y x {years[column]}Y" in warning


def test_published_files():
    matrix = read_volatilities(published("usd_2026_matrix.csv"), "normal")
    assert (len(matrix.values), in_bp(matrix)[1 / 12, 2]) == (228, 100.26)
    caps = read_volatilities(published("usd_2024_caps.xlsx"), "black", caps=True)
    assert (len(caps.values), caps.tenor[1], round(caps.values[1], 4)) == (39, 0.75, 0.1913)
    caplets = read_volatilities(published("usd_2024_caps.xlsx"), "black", caps=True, column="fwd vols")
    assert (caplets.expiry[1], caplets.tenor[1], round(caplets.values[1], 4)) == (0.5, 0.25, 0.2106)

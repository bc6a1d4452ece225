"""One small table, saved in many ways: each gives the clean file's quotes, or a message that names the cause."""

import datetime

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import answer, command, published

from solvers import (
    InputError,
    Quotes,
    fit_curve,
    read_life_table,
    read_mesh,
    read_quotes,
    read_tranche_quotes,
    read_transitions,
)

CLEAN = "date,6M,1Y,5Y,10Y\n2025-03-13,4.1,4.05,3.9,4.2\n2025-03-14,4.125,4.0,3.95,4.25\n"
LONG = "date,tenor,yield\n" + "".join(
    f"2025-03-14,{t},{y}\n" for t, y in zip(("6M", "1Y", "5Y", "10Y"), (4.125, 4.0, 3.95, 4.25))
)
SAME = {
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "byte-order mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac lines": CLEAN.replace("\n", "\r").encode(),
    "Windows code page": ("Rendements à échéance\n" + CLEAN).encode("cp1252"),
    "Shift-JIS": ("国債の利回り一覧\n" + CLEAN.replace("date,6M,1Y,5Y,10Y", "基準日,0.5年,1年,5年,10年")).encode(
        "shift_jis"
    ),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()).encode(),
    "titles and footnotes": f"Yields\nSource: us, 2025\n\n{CLEAN}\n\nNote 1: provisional\n".encode(),
    "a later day with no quotes": (CLEAN + "2025-03-17,ND,.,N/A,\n").encode(),
    "percent signs": b"date,6M,1Y,5Y,10Y\n2025-03-14,4.125%,4.0 %,3.95%,4.25%\n",
    "newest first": b"date,6M,1Y,5Y,10Y\n14/03/2025,4.125,4.0,3.95,4.25\n13/03/2025,4.1,4.05,3.9,4.2\n",
    "worded dates and tenors": b"Day,6 months,1 Yr,5 years,10 Yr\n14 Mar 2025,4.125,4.0,3.95,4.25\n",
    "fractions": b"date,1/2,1,5,10\n20250314,4.125,4.0,3.95,4.25\n",
    "columns out of order": b"date,10Y,6M,5Y,1Y\n2025-03-14,4.25,4.125,3.95,4.0\n",
    "transposed": "\n".join(map(",".join, zip(*(line.split(",") for line in CLEAN.splitlines())))).encode(),
    "long": LONG.encode(),
    "one curve": b"maturity,rate\n0.5,4.125\n1,4\n5,3.95\n10,4.25\n",
}
REFUSED = {
    "date_order": "date,6M,1Y\n03/04/2025,4.1,4\n04/05/2025,4.1,4\n",
    "not a number": CLEAN.replace("3.95", "3.9S"),
    "given twice": CLEAN + "2025-03-14,4.2,4.0,3.95,4.25\n",
    "have no maturity": CLEAN.replace("3.95", "3,95"),
    "percent sign": CLEAN.replace("3.95", "3.95%"),
    "which is missing": CLEAN.replace(",", "  ").replace("4.0  3.95", "3.95"),
    "labels the same quotes": "Title,Zero 1 yrs,Zero 2 yrs\nSeries ID,A_100D,A_200D\n02-Jan-2025,2.1,2.2\n",
    "Remove the labels": "Series ID,A_100D,A_200D\nYears,1,2\n02-Jan-2025,2.1,2.2\n",
    "web page": "<!DOCTYPE html><html></html>",
    "empty": "",
}


def is_clean(quotes):
    return np.allclose(quotes.maturities, [0.5, 1, 5, 10]) and np.allclose(
        quotes.values, [0.04125, 0.04, 0.0395, 0.0425]
    )


@pytest.mark.parametrize("way", SAME)
def test_the_same_quotes(way, tmp_path):
    (tmp_path / "y.csv").write_bytes(SAME[way])
    assert is_clean(read_quotes(tmp_path / "y.csv", quote="par", units="percent"))


@pytest.mark.parametrize("cause", REFUSED)
def test_a_message_names_the_cause(cause, tmp_path):
    (tmp_path / "y.csv").write_text(REFUSED[cause])
    with pytest.raises(InputError, match=cause):
        read_quotes(tmp_path / "y.csv", quote="par", units="percent")


def test_kind_and_units_are_never_guessed(tmp_path):
    (tmp_path / "y.csv").write_text(CLEAN)
    done = command("curve", tmp_path / "y.csv")
    assert done.exit_code == 2
    assert "--quote" in done.stderr
    assert "--units" in done.stderr


def test_a_workbook_and_a_pandas_table(tmp_path):
    frame = pandas.DataFrame([[4.125, 4.0, 3.95, 4.25]], [datetime.datetime(2025, 3, 14)], ["6M", "1Y", "5Y", "10Y"])
    with pandas.ExcelWriter(tmp_path / "y.xlsx") as book:
        (frame + 1).to_excel(book, sheet_name="old")
        frame.to_excel(book, sheet_name="new", startrow=2)
    assert is_clean(read_quotes(frame, quote="par", units="percent"))
    assert is_clean(read_quotes(tmp_path / "y.xlsx", sheet="new", quote="par", units="percent"))
    with pytest.raises(InputError, match="several sheets"):
        read_quotes(tmp_path / "y.xlsx", quote="par", units="percent")


def test_a_quantlib_curve():
    ql = pytest.importorskip("QuantLib")
    flat = ql.FlatForward(0, ql.NullCalendar(), 0.03, ql.Actual365Fixed())
    assert fit_curve(Quotes.from_quantlib(flat, [1, 5, "10Y"]))(7.0) == pytest.approx(0.03)


@pytest.mark.parametrize(
    "words",
    [
        "ust_par_2025_with_1.5month.csv",
        "ust_par_1990_2023_two_digit_years.csv",
        "fed_h15_FRB_H15.csv",
        "fred_multi_daily_head.csv",
        "fed_gsw_feds200628_head_1961.csv",
        "fed_gsw_feds200628_tail_2024.csv",
        "ecb_aaa_spot_22tenors_2005_2019_derived.csv --quote zero --units percent",
        "mof_jgbcme_all_english.csv",
        "boc_zero_120tenors_head.csv",
        "boe_glc_nominal_daily_current_month.xlsx",
        "boe_glc_nominal_daily_current_month.xlsx --quote forward",
        "boe_hjm_data.csv --quote forward --units percent",
        "eiopa_rfr_20221231_term_structures.xlsx --sheet RFR_spot_no_VA --column Euro",
    ],
)
def test_published_files_are_repriced(words):
    name, *options = words.split()
    found = answer("curve", published(name), *options, "--at", "1,2,5")
    assert np.abs(found["quotes"]["residual"]).max() < 1e-6
    assert all(-0.01 < rate < 0.15 for rate in found["forward"])


@pytest.mark.parametrize("quote", ["zero", "par"])
def test_the_federal_reserves_own_forward_rates(quote):
    file = published("fed_gsw_feds200628_tail_2024.csv")
    own = read_quotes(file, quote="forward")
    assert np.abs(fit_curve(read_quotes(file, quote=quote))(own.maturities) - own.values)[2:25].max() < 1e-4


PIECES = st.sampled_from(
    [
        *',;\t\n\n\n" %-.',
        "date",
        "1Y",
        "6M",
        "10",
        "1/12",
        "4.1",
        "0,5",
        "2025-03-14",
        "1/2/90",
        "NA",
        "age",
        "q(x)",
        "1e308",
        "0",
    ]
)
READERS = [
    lambda f: read_quotes(f, quote="zero", units="percent"),
    read_life_table,
    read_transitions,
    read_mesh,
    lambda f: read_tranche_quotes(f, [0, 0.1], 5).terms(),
]


@settings(max_examples=300)
@given(
    data=st.one_of(
        st.binary(max_size=60),
        st.lists(PIECES, max_size=30).map(lambda pieces: "".join(pieces).encode()),
        st.lists(st.lists(PIECES, min_size=1, max_size=4).map(",".join), max_size=5).map(
            lambda rows: "\n".join(rows).encode()
        ),
        st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 9), PIECES).map(
            lambda e: (CLEAN[: e[0]] + e[2] + CLEAN[e[0] + e[1] :]).encode()
        ),
    )
)
def test_any_file_gives_a_result_or_a_clear_error(data, tmp_path_factory):
    file = tmp_path_factory.getbasetemp() / "fuzz.csv"
    file.write_bytes(data)
    for reader in READERS:
        try:
            found = reader(file)
        except InputError as error:
            found = str(error)
            assert found.endswith((".", "?"))
        assert found is not None

"""Publishers' layouts, with made-up numbers; several files as one history; and the memory that reading takes."""

import datetime
import tracemalloc

import numpy as np
import pandas
import pytest
from support import answer

from solvers import Case, InputError, read_quotes
from solvers.market.history import read_history

ECB = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM"
BUNDESBANK = "BBSIS.D.I.ZST.ZI.EUR.S1311.B.A604.R{}X.R.A.A._Z._Z.A"
HALF, TEN = BUNDESBANK.format("005"), BUNDESBANK.format("10X")
#: The text, and its quote, compounding, maturities and latest values in percent.
FILES = {
    "the ECB's API": (
        "KEY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,TIME_FORMAT,DECIMALS,UNIT,UNIT_MULT\n"
        + "".join(
            f"{ECB}.{code},{code},2024-03-{day},{value},P1D,6,PCPA,0\n"
            for code, value in (("BETA0", 1.2), ("IF_1Y", 9), ("SR_10Y3M", 2.5), ("SR_3M", 2.1))
            for day in (13, 14)
        ),
        ("zero", "continuous", [0.25, 10.25], [2.1, 2.5]),
    ),
    "the ECB's portal": (
        f"DATE,TIME PERIOD,1-year par yield ({ECB}.PY_1Y),10-year par yield ({ECB}.PY_10Y)\n"
        "2024-03-14,14 Mar 2024,3.1,2.4",
        ("par", "continuous", [1, 10], [3.1, 2.4]),
    ),
    "the Bundesbank": (
        f'"";{HALF};{HALF}_FLAGS;{TEN};{TEN}_FLAGS\n"";RLZ 0,5 Jahre;;RLZ 10,0 Jahre;\nDezimalstellen;2;;2;\n'
        "Einheit;Prozent;;Prozent;\nFormat der Zeitangabe;P1D;;P1D;\nStand vom;15.03.2024;;15.03.2024;\n"
        "2024-03-14;3,51;;2,41;\n2024-03-16;.;Kein Wert vorhanden;.;Kein Wert vorhanden\n",
        ("zero", "annual", [0.5, 10], [3.51, 2.41]),
    ),
    "Australia's F17": (
        "F17 ZERO-COUPON INTEREST RATES\nTitle,Zero-coupon forward rate - 0.25 yrs,Zero-coupon forward rate - 10 yrs\n"
        "Units,Per cent per annum,Per cent per annum\n\nPublication date,05-Apr-2024,05-Apr-2024\n"
        "Series ID,FZCF25D,FZCF1000D\n28-Mar-2024,4.21,4.61\n",
        ("forward", "continuous", [0.25, 10], [4.21, 4.61]),
    ),
    "Australia's F2": (
        "Series ID,FCMYGBAG2D,FCMYGBAG10D,FCMYGBAGID\n20-May-2013,,3.229\n07-Jul-2026,4.442,4.833,2.505\n",
        ("par", "semiannual", [2, 10], [4.442, 4.833]),
    ),
}


@pytest.mark.parametrize("publisher", FILES)
def test_a_publisher_needs_no_options(publisher, tmp_path):
    text, (quote, compounding, maturities, values) = FILES[publisher]
    (tmp_path / "y.csv").write_text(text)
    found = read_quotes(tmp_path / "y.csv")
    assert (found.quote, found.compounding, found.maturities.tolist()) == (quote, compounding, maturities)
    assert 100 * found.values == pytest.approx(values)
    assert found.notes[1].startswith("Recognised as")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (",UK implied real spot curve\nMaturity\nyears:,2.5,3\n2024-03-14,0.1,0.3\n", "real (inflation-linked)"),
        (",UK implied inflation spot curve\nMaturity\nyears:,2.5,3\n2024-03-14,3.1,3.3\n", "inflation rates"),
        ("observation_date,DFII5,DFII10\n2024-03-14,1.9,2.0\n", "real (inflation-linked)"),
        ("Date,1 Yr,2 Yr,5 Yr\n03/14/2024,3,3.1,4\n", "only some columns of the U.S. Treasury"),
    ],
)
def test_a_curve_of_another_nature_is_called_so(text, said, tmp_path):
    (tmp_path / "y.csv").write_text(text)
    assert said in read_quotes(tmp_path / "y.csv").warnings[0]


def test_a_lookalike_in_decimals_gets_a_question(tmp_path):
    (tmp_path / "y.csv").write_text("Date,1 Yr,2 Yr,5 Yr\n03/14/2024,0.03,0.031,0.04\n")
    with pytest.raises(InputError, match="Set units"):
        read_quotes(tmp_path / "y.csv")


def test_files_of_one_tenor_make_one_history(tmp_path):
    for tenor, last in ((2, 14), (5, 15), (10, 14)):
        rows = "".join(f"2024-03-{day},{tenor / 10 + day / 100 + 3:.2f}\n" for day in range(12, last + 1))
        (tmp_path / f"DGS{tenor}.csv").write_text(f"observation_date,DGS{tenor}\n{rows}")
        (tmp_path / f"swap_{tenor}y.csv").write_text(f"Date,Close\n{rows}")
    named = answer("curve", *sorted(tmp_path.glob("swap*")), "--quote", "par", "--units", "percent")["quotes"]
    (tmp_path / "case.toml").write_text('[curve]\nfile = "DGS*.csv"\n[time]\nhorizon = 1\n')
    case = Case.load(tmp_path / "case.toml").model.curve.quotes
    assert named["maturity"] == case.maturities.tolist() == [2, 5, 10]
    assert named["value"] == case.values.tolist() == pytest.approx([0.0334, 0.0364, 0.0414])
    (tmp_path / "other.csv").write_text("observation_date,DGS2\n2024-03-14,9\n")
    with pytest.raises(InputError, match="Give files of one curve"):
        read_quotes([tmp_path / "DGS2.csv", tmp_path / "other.csv"])


def test_stacked_blocks_continue_each_other_or_are_chosen(tmp_path):
    (file := tmp_path / "y.csv").write_text("Date,1Y,5Y\n2024-03-14,3,3.1\nDate,1Y,2Y,5Y\n2024-03-15,3.2,3.3,3.4\n")
    history = read_history(file, quote="zero", units="percent")
    assert np.array_equal(history.values, [[3, np.nan, 3.1], [3.2, 3.3, 3.4]], equal_nan=True)
    file.write_text("EUR\nTenor,Zero (%)\n1Y,3\n2Y,3.1\n\nUSD\nTenor,Zero (%)\n1Y,4\n2Y,4.1\n")
    assert read_quotes(file, column="USD").values == pytest.approx([0.04, 0.041])
    with pytest.raises(InputError, match="several curves: EUR"):
        read_quotes(file)


def test_rows_whose_empty_end_was_trimmed_are_read_only_if_they_line_up(tmp_path):
    text = "Date,1Y,2Y,30Y\n2024-03-12,3,{0}\n2024-03-13,3,{0}\n2024-03-14,3,3.2,4\n"
    (file := tmp_path / "y.csv").write_text(text.format(3.2))
    assert read_quotes(file, "2024-03-12", quote="zero", units="percent").maturities.tolist() == [1, 2]
    file.write_text(text.format(4))
    with pytest.raises(InputError, match="which is missing"):
        read_quotes(file, "2024-03-12", quote="zero", units="percent")


def test_a_pandas_table_with_stacked_titles():
    columns = pandas.MultiIndex.from_product([["AAA", "BBB"], ["1Y", "5Y"]])
    frame = pandas.DataFrame([[3, 3.1, 4, 4.1]], pandas.to_datetime(["2024-03-14"]), columns)
    assert read_quotes(frame, quote="zero", units="percent", column="BBB").values == pytest.approx([0.04, 0.041])


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "digits"), [("wide", 2), ("wide", 6), ("long", 2), ("long", 6)])
def test_reading_takes_under_ten_times_the_files_size(shape, digits, tmp_path):
    tenors, count = [f"{k}Y" for k in range(1, 31)], 30_000 if shape == "wide" else 8000
    days = [datetime.date(1900, 1, 1) + datetime.timedelta(k) for k in range(count)]
    frame = pandas.DataFrame(np.random.default_rng(0).uniform(1, 6, (count, 30)).round(digits), days, tenors)
    frame = frame.rename_axis("date") if shape == "wide" else frame.stack().rename_axis(["date", "tenor"])
    frame.to_csv(file := tmp_path / "y.csv")
    tracemalloc.start()
    read_quotes(file, quote="zero", units="percent")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * file.stat().st_size

"""Small files of the kinds that people have, each with its right reading or its question."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import ROOT, answer, command

from solvers import (
    Case,
    CreditModel,
    InputError,
    Rating,
    forward_curve,
    nearest_generator,
    read_life_table,
    read_mesh,
    read_quotes,
    read_tranche_quotes,
    read_transitions,
)

FAULTS = ROOT / "tests" / "faults"
ZERO = "--quote zero --units percent"
POINTS = [0, 0.03, 0.06, 0.09, 0.12, 0.22]
CURVES = {
    "treasury-lookalike.csv": ([1, 2, 5, 10, 30], [4, 4.1, 4.2, 4.5, 5]),
    f"tenors-and-dates.csv {ZERO}": ([0.25, 0.5, 1, 2, 5, 10], [4.02, 3.83, 3.67, 3.63, 3.76, 4.2]),
    f"tenors-in-french.csv {ZERO}": ([1 / 12, 0.25, 0.5, 1, 2, 5, 10], [4.1, 4, 3.9, 3.7, 3.6, 3.8, 4.2]),
    f"tenors-mixed.csv {ZERO}": ([0.25, 0.5, 1, 2, 5, 10], [4, 3.9, 3.7, 3.6, 3.8, 4.2]),
    f"row-names.csv {ZERO}": ([0.25, 0.5, 1, 2], [4.02, 3.83, 3.67, 3.63]),
    f"rate-first.csv {ZERO}": ([0.25, 0.5, 1, 2], [3.6, 3.7, 3.9, 4.2]),
    f"titles-with-tenor-twice.csv {ZERO}": ([2, 20], [1.6, 3.2]),
    f"unit-in-title.csv {ZERO}": ([0.25, 0.5, 1, 2, 5, 10], [4, 3.9, 3.7, 3.6, 3.8, 4.2]),
    f"bare-months.csv {ZERO} --tenor-unit months": ([0.25, 0.5, 1, 2, 5, 10], [3.1, 3.2, 3.3, 3.4, 3.7, 4]),
    f"leading-point.csv {ZERO}": ([0.5, 1, 2, 10], [3.6, 3.7, 3.8, 3.9]),
    f"percent-cells.xlsx {ZERO}": ([1, 2, 5, 10], [3.67, 3.63, 3.76, 4.2]),
    "percent-cells.xlsx": ([1, 2, 5, 10], [3.67, 3.63, 3.76, 4.2]),
    "percent-cells.xlsx --units decimal": ([1, 2, 5, 10], [3.67, 3.63, 3.76, 4.2]),
    f"titles-above-codes.csv {ZERO}": ([0.5, 1, 5, 10], [3, 3.1, 3.4, 3.7]),
    f"frequency-row.csv {ZERO}": ([2, 15], [2.2, 2.9]),
    f"maturities-as-dates.csv {ZERO} --date 2024-03-05": ([1, 2, 1826 / 365, 3652 / 365], [3, 3.2, 3.5, 3.8]),
    "long-with-curve-names.csv --quote zero --units decimal --column secured": ([1, 5], [3, 3.4]),
    f"tickers-under-tenors.csv {ZERO} --column AAA": ([1, 2, 5], [-0.3, -0.2, 0.1]),
    f"tenor-in-a-note.csv {ZERO} --column Swap_rate_%": ([0.5, 1, 5], [3, 3.1, 3.4]),
    f"short-header.txt {ZERO}": ([1, 2, 5], [3.61, 3.71, 3.81]),
    "ministry-this-month.csv": ([1, 2, 5], [0.61, 0.82, 1.12]),
    f"stray-cell.xlsx {ZERO}": ([1, 2, 5], [3.67, 3.63, 3.76]),
}
QUESTIONS = {
    f"first-maturity-error.csv {ZERO}": "'#DIV/0!' is not a maturity",
    f"bare-months.csv {ZERO}": "--tenor-unit",
    f"codes-ending-in-d.csv {ZERO}": "'QZY50D' is a code",
    f"short-row.csv {ZERO}": "line 3, column 1: the row has 4 cells under 5 titles",
    "thousands.csv --quote zero": "'1,050' is ambiguous",
    f"maturities-as-dates.csv {ZERO}": "--date",
    f"months-turned-to-dates.csv {ZERO}": "columns 2 and 3",
    f"tickers-under-tenors.csv {ZERO}": "AAA, BBB. Choose one with column",
    f"unit-in-title.csv {ZERO} --tenor-unit days": "its maturities are in months",
}


def words(line):
    name, *options = line.split()
    return ["curve", FAULTS / name, *(option.replace("_", " ") for option in options)]


@pytest.mark.parametrize("line", CURVES)
def test_a_curve_is_read_rightly(line):
    found = answer(*words(line))["quotes"]
    assert found["maturity"] == pytest.approx(CURVES[line][0])
    assert 100 * np.array(found["value"]) == pytest.approx(CURVES[line][1])


@pytest.mark.parametrize("line", QUESTIONS)
def test_a_question_names_its_cause(line):
    done = command(*words(line))
    assert done.exit_code == 2
    assert QUESTIONS[line] in done.stderr


def test_the_tables_own_words_beat_a_publishers_look():
    assert answer(*words("treasury-lookalike.csv --at 10"))["discount"] == pytest.approx([0.6376], abs=1e-4)
    assert (
        "Ministry of Finance: par quotes in percent, semiannual"
        in answer(*words("ministry-this-month.csv"))["notes"][1]
    )
    assert "real (inflation-linked)" in answer(*words("real-yields.csv"))["warnings"][0]


def test_the_reading_is_echoed_with_what_is_left_out():
    notes = " ".join(answer(*words(f"row-names.csv {ZERO}"))["notes"])
    assert "zero quotes in percent, continuous compounding" in notes
    assert "at 3M, 6M, 1Y, 2Y." in notes
    assert "column 1: row numbers" in notes


@pytest.mark.parametrize("form", ["%Y%m", "serial"])
def test_months_saved_as_numbers_are_a_month_apart(form, tmp_path):
    header, *rows = (FAULTS / "year-and-month.csv").read_text().split()
    months = [np.datetime64(f"{row[:4]}-{row[4:6]}-01") for row in rows]
    serials = [(month - np.datetime64("1899-12-30")).astype(int) for month in months]
    for name, labels in (("dated", months), ("saved", serials if form == "serial" else [row[:6] for row in rows])):
        (tmp_path / name).write_text("\n".join([header, *(f"{a}{row[6:]}" for a, row in zip(labels, rows))]))
    dated, saved = (answer("factors", tmp_path / name, *ZERO.split(), "--factors", 1) for name in ("dated", "saved"))
    assert saved["volatility"] == dated["volatility"]


def test_a_stray_cell_makes_no_grid():
    from solvers.tables.sources import read_table

    assert read_table(FAULTS / "stray-cell.xlsx").codes.shape == (5, 3)


@pytest.mark.parametrize("name", ["withdrawn-last", "as-published"])
def test_withdrawn_ratings_are_spread(name):
    found = read_transitions(FAULTS / f"transitions-{name}.csv")
    rates = found.rates - np.diag(found.rates.sum(axis=1) + found.default_rates)
    assert 1 - expm(rates)[0].sum() == pytest.approx(0.00105, abs=6e-5)
    assert any("Withdrawn ratings (NR" in note for note in found.notes)


def test_a_matrix_is_matched_by_its_labels():
    found = read_transitions(FAULTS / "transitions-columns-swapped.csv")
    assert found.default_rates[2] == pytest.approx(0.076, abs=5e-4)
    model = CreditModel(forward_curve("0.03"), ratings=map(Rating, ["Ba", "A", "Baa"]), migration=found)
    assert model.generator.default_rates[0] == found.default_rates[2]
    assert model.migration[0, 2] == found.rates[2, 1]
    with pytest.raises(InputError, match="Use the same names"):
        CreditModel(forward_curve("0.03"), ratings=map(Rating, ["Ba", "A", "B"]), migration=found)


def test_a_large_misfit_is_an_error():
    with pytest.raises(InputError, match="No migration rates give this matrix"):
        nearest_generator([[0.94, 0.05, 0.002, 0.008], [0.06, 0.85, 0.015, 0.075], [0.01, 0.09, 0.07, 0.83]][::-1])


@pytest.mark.parametrize(
    ("name", "options", "ages", "first"),
    [
        ("two-sexes", {"column": "Women qx"}, [60, 62], 0.006),
        ("column-starts-late", {"column": "Retired"}, [60, 62], 0.01),
        ("untitled-ages", {}, [60, 62], 0.01),
        ("ages-by-years", {}, [60, 62], 0.009),
        ("ages-by-years", {"year": 2020}, [60, 62], 0.01),
        ("age-ranges", {}, [60, 62], 0.008),
        ("survivors", {}, [60, 62], 0.01),
        ("in-percent", {}, [40, 60], 0.001),
    ],
)
def test_a_life_table(name, options, ages, first):
    found = read_life_table(FAULTS / f"life-{name}.csv", **options)
    assert (found.ages[[0, -1]].tolist(), found.quote) == (ages, "probability")
    assert found.values[0] == pytest.approx(first)


def test_cohort_data_is_called_so(tmp_path):
    (tmp_path / "t.txt").write_text("Sweden, Death rates (cohort 1x1)\n\nYear Age Total\n1900 60 0.01\n1900 61 0.02\n")
    assert "cohort data" in read_life_table(tmp_path / "t.txt").warnings[0]


@pytest.mark.parametrize("name", ["one-day.csv", "holiday.csv", "percent-cells.xlsx"])
def test_tranche_quotes(name):
    found = read_tranche_quotes(FAULTS / f"tranche-{name}", POINTS, 5, [0.05])
    assert found.quotes == pytest.approx([16.67, 106.42, 45.945, 28, 17.5])


@pytest.mark.parametrize(("name", "cause"), [("thousands", "'1,150' is ambiguous"), ("other-points", "Set points")])
def test_tranche_questions(name, cause):
    with pytest.raises(InputError, match=cause):
        read_tranche_quotes(FAULTS / f"tranche-{name}.csv", POINTS, 5, [0.05])


def test_tranches_are_matched_by_their_labels(tmp_path):
    (tmp_path / "t.csv").write_text("date,Index,3-6% (bp),0-3% upfront\n2008-10-24,150,1150.5,68\n")
    found = read_tranche_quotes(tmp_path / "t.csv", POINTS[:3], 5, [0.05])
    assert found.quotes == [68, 1150.5]
    assert "column 2 (Index)" in found.notes[1]
    with pytest.raises(InputError, match="titled as an upfront"):
        read_tranche_quotes(tmp_path / "t.csv", POINTS[:3], 5)


def test_nodes():
    assert read_mesh(FAULTS / "nodes-row.txt")["maturity"].tolist() == [0, 0.5, 1, 2, 5, 10, 20]
    assert read_mesh(FAULTS / "nodes-comma-space.csv", "x")["maturity"].tolist() == [0, 0.5, 1.125, 5, 20]


@pytest.mark.parametrize("text", ["0\n1\n2\n1O\n", "x\n#REF!\n1\n2\n", "0, 0.5, abc, 2", "0\n0.5\nNA\n2\n"])
def test_no_node_is_dropped(text, tmp_path):
    (tmp_path / "mesh.txt").write_text(text)
    with pytest.raises(InputError, match="not a number|is missing"):
        read_mesh(tmp_path / "mesh.txt")


@pytest.mark.parametrize(("name", "cause"), [("decimal-comma", "0,83 is read as two"), ("life-as-text", "0.01 for 1%")])
def test_a_case_gets_a_message(name, cause):
    done = command("run", FAULTS / f"{name}.toml")
    assert done.exit_code == 2
    assert cause in done.stderr


@pytest.mark.parametrize(("formula", "warned"), [("max(rate(0)-1,5,0)", True), ("max(rate(0)-1,0)", False)])
def test_a_comma_that_could_be_decimal_is_named(formula, warned):
    result = Case.load(FAULTS / "decimal-comma.toml", {"estimate.1.of": formula}).solve()
    assert any("1,5 is read as two arguments" in warning for warning in result.warnings) == warned


@pytest.mark.parametrize("cell", ["inf", "about 0.25", "#DIV/0!"])
def test_a_spoilt_first_cell_is_no_title(cell, tmp_path):
    for text, read in (
        (f"maturity,rate\n{cell},4.1\n1,3.9\n5,3.8\n", lambda file: read_quotes(file, quote="zero", units="percent")),
        (f'x\n"{cell}"\n0.5\n5\n', read_mesh),
        (f"from,A,B,D\nA,{cell},0.09,0.01\nB,0.1,0.83,0.07\nD,0,0,1\n", read_transitions),
    ):
        (file := tmp_path / "table.csv").write_text(text)
        with pytest.raises(InputError, match=f"line 2.*{cell}"):
            read(file)


def test_a_forward_volatility_is_no_forward_rate(tmp_path):
    (file := tmp_path / "caps.csv").write_text("tenor,forwards,fwd vols\n1,0.04,0.2\n2,0.05,0.3\n")
    assert read_quotes(file, quote="forward", units="decimal").values.tolist() == [0.04, 0.05]

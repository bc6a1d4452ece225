"""The commands curve and factors."""

from pathlib import Path
from typing import Annotated, Any

import typer

from solvers.cli import shared
from solvers.cli.shared import Json, Plot
from solvers.tables.advice import spelt

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="A table of curves (CSV, text or a workbook), or several.")
]
At = Annotated[str | None, typer.Option(metavar="1,2,5", help="The maturities to show, in years or as 6M.")]
Quote = Annotated[str | None, typer.Option(help="par, zero, forward or discount.")]
Compounding = Annotated[str | None, typer.Option(help="continuous, annual, semiannual, quarterly, monthly or simple.")]
DayCount = Annotated[str | None, typer.Option(help="act/360, act/365, act/act, 30/360, or a factor such as 1.0139.")]
Units = Annotated[str | None, typer.Option(help="percent, decimal or bp.")]
Sheet = Annotated[str | None, typer.Option(help="The workbook's sheet, by name.")]
Column = Annotated[str | None, typer.Option(help="One of several curves in the table, by words of its titles.")]
DateOrder = Annotated[str | None, typer.Option(help="dmy, mdy or ymd, where dates are ambiguous.")]
TenorUnit = Annotated[str | None, typer.Option(help="days, months or years, for maturities that are bare numbers.")]
Smoothing = Annotated[
    float, typer.Option(metavar="BP", help="Miss the quotes by this root mean square, for a smoother curve.")
]


def _maturities(at: str | None) -> Any:
    from solvers.market.quotes import years_of

    return None if at is None else years_of(at.split(",")).tolist()


def _day_count(given: str | None) -> float | str | None:
    """A name as it is, and a factor as a number."""
    try:
        return None if given is None else float(given)
    except ValueError:
        return given


def curve(
    files: Files,
    at: At = None,
    date: Annotated[
        str | None, typer.Option(help="The day; the latest by default. Maturity dates count from it.")
    ] = None,
    quote: Quote = None,
    compounding: Compounding = None,
    day_count: DayCount = None,
    units: Units = None,
    sheet: Sheet = None,
    column: Column = None,
    date_order: DateOrder = None,
    tenor_unit: TenorUnit = None,
    smoothing: Smoothing = 0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit one day's forward curve to a file of quotes.

    Example: hbeta curve yields.csv --date 2025-09-26 --at 1,2,5,10 --plot curve.png
    """
    with shared.reporting(as_json), spelt(command_line=True):
        from solvers.market.curve_report import curve_summary, describe_curve, draw_curve
        from solvers.market.fit import fit_curve
        from solvers.market.history import read_quotes, several_files

        shared.require_writable((plot, shared.FIGURES), inputs=several_files(files))
        quotes = read_quotes(
            files,
            date,
            quote=quote,
            compounding=compounding,
            day_count=_day_count(day_count),
            units=units,
            sheet=sheet,
            column=column,
            date_order=date_order,
            tenor_unit=tenor_unit,
        )
        fitted = fit_curve(quotes, smoothing=smoothing)
        summary = curve_summary(fitted, _maturities(at))
        shared.show(as_json, summary, describe_curve(summary), to_write=[(plot, lambda file: draw_curve(fitted, file))])


def factors(
    files: Files,
    count: Annotated[int, typer.Option("--factors", help="How many factors.")] = 3,
    at: At = None,
    out: Annotated[Path | None, typer.Option(metavar="CASE.toml", help="Write a case file that runs as it is.")] = None,
    start: Annotated[str | None, typer.Option(help="The first day to use.")] = None,
    end: Annotated[str | None, typer.Option(help="The last day to use.")] = None,
    norm: Annotated[str, typer.Option(help="l2 or hbeta: how variance is measured.")] = "l2",
    moves: Annotated[str, typer.Option(help="absolute, or proportional to the rate.")] = "absolute",
    days_per_year: Annotated[float | None, typer.Option(help="For a file with day numbers; 252 by default.")] = None,
    quote: Quote = None,
    compounding: Compounding = None,
    day_count: DayCount = None,
    units: Units = None,
    sheet: Sheet = None,
    column: Column = None,
    date_order: DateOrder = None,
    tenor_unit: TenorUnit = None,
    smoothing: Smoothing = 0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Estimate volatility factors from a history of curves.

    Example: hbeta factors yields.csv --factors 3 --start 2015-01-01 --out case.toml
    """
    with shared.reporting(as_json), spelt(command_line=True):
        from solvers.market.factors import estimate_factors
        from solvers.market.history import several_files

        shared.require_writable((out, ".toml"), (plot, shared.FIGURES), inputs=several_files(files))
        maturities = _maturities(at)
        with shared.progress_bar("Fitting", "Fitting each day"):
            found = estimate_factors(
                files,
                count,
                start=start,
                end=end,
                norm=norm,
                moves=moves,
                smoothing=smoothing,
                days_per_year=days_per_year,
                quote=quote,
                compounding=compounding,
                day_count=_day_count(day_count),
                units=units,
                sheet=sheet,
                column=column,
                date_order=date_order,
                tenor_unit=tenor_unit,
            )
        outputs: list[shared.Output] = [(out, found.save), (plot, found.plot)]
        shared.show(as_json, found.at(maturities), found.describe(maturities), to_write=outputs)

"""A fitted curve as a table and a plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hbeta.errors import InputError, reals
from solvers.results import text
from solvers.results.style import legend
from solvers.results.value import jsonable
from solvers.storage.atomic import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def curve_summary(curve: Any, maturities: Any = None) -> dict[str, Any]:
    """Zero and forward rates are decimals, continuously compounded."""
    quotes = curve.quotes
    x = quotes.maturities if maturities is None else reals(maturities, "maturities")
    if x.min() < 0 or x.max() > 1000:
        raise InputError(f"The maturities run from {x.min():g} to {x.max():g}; give years from 0 to 1000.")
    integrals, last = curve.integral(x), quotes.maturities[-1]
    beyond = []
    if x.max() > last + 1e-9:
        beyond.append(f"The quotes end at {last:g} years; past that the forward rate is held level.")
    return dict(
        jsonable(
            {
                "maturity": x,
                "discount": np.exp(-integrals),
                "zero": np.where(x > 0, integrals / np.where(x > 0, x, 1), curve(x)),
                "forward": curve(x),
                "quotes": {
                    "quote": quotes.quote,
                    "compounding": quotes.compounding,
                    "maturity": quotes.maturities,
                    "value": quotes.values,
                    "residual": curve.residuals,
                },
                "notes": curve.notes,
                "warnings": [*curve.warnings, *beyond],
            }
        )
    )


def describe_curve(summary: dict[str, Any]) -> str:
    quotes = summary["quotes"]
    misses = dict(zip(quotes["maturity"], quotes["residual"]))
    rows = [
        (
            f"{x:.4g}",
            f"{discount:.8f}",
            f"{zero:.4%}",
            f"{forward:.4%}",
            f"{round(1e4 * misses[x], 3) + 0.0:.3f}" if x in misses else "",
        )
        for x, discount, zero, forward in zip(*(summary[key] for key in ("maturity", "discount", "zero", "forward")))
    ]
    return "\n".join(
        [
            *map(text.paragraph, summary["notes"]),
            "",
            text.table(("years", "discount", "zero", "forward", "residual (bp)"), rows),
            "",
            "Zero and forward rates are continuously compounded.",
            *(text.paragraph(w, "Warning: ") for w in summary["warnings"]),
        ]
    )


def draw_curve(curve: Any, file: PathLike | None = None) -> Figure:
    from solvers.results.canvas import canvas
    from solvers.results.style import BLUE, ORANGE, percent

    quotes = curve.quotes
    found = curve_summary(curve, quotes.maturities[-1] * np.linspace(0, 1, 400) ** 2)
    with canvas(2, file) as (figure, (rates, misses)):
        rates.plot(found["maturity"], found["forward"], color=BLUE, label="forward")
        rates.plot(found["maturity"], found["zero"], color=ORANGE, label="zero")
        shown = quotes.targets() if quotes.quote == "discount" else quotes.values
        rates.plot(quotes.maturities, shown, "o", color="black", markersize=3, label=f"{quotes.quote} quotes, as rates")
        rates.set(xlabel="maturity (years)", ylabel="rate", title="Fitted curve")
        percent(rates.yaxis)
        legend(rates)
        misses.plot(quotes.maturities, 1e4 * curve.residuals, "o", color=BLUE, markersize=3)
        reach = max(0.01, 1.2e4 * np.abs(curve.residuals).max())
        misses.set(xlabel="maturity (years)", ylabel="fit less quote (bp)", title="Residuals", ylim=(-reach, reach))
    return figure

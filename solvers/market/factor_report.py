"""Estimated volatility factors: their table, their plot, and a case file that uses them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from hbeta.arrays import Array
from hbeta.errors import InputError, reals
from solvers.results import text
from solvers.results.style import legend
from solvers.results.value import jsonable
from solvers.storage.atomic import PathLike, keep_a_copy, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Past the data a factor decays at this rate, which puts it in H_beta' for beta' under twice as much.
DECAY = 0.1
#: Proportional volatility levels off at this rate, so that the model cannot explode.
CAP = 0.5


@dataclass(frozen=True)
class Spline:
    """A cubic spline in u = x / (last knot): coefficients of 1, u, u^2, u^3 and of (u - u_k)_+^3 at the inner knots."""

    knots: Array
    coefficients: Array

    def _terms(self) -> list[tuple[float, float, int]]:
        starts = [0, 0, 0, 0, *self.knots[1:-1] / self.knots[-1]]
        return [(size, start, min(k, 3)) for k, (size, start) in enumerate(zip(self.coefficients.tolist(), starts))]

    def __call__(self, x: Any) -> Array:
        u, beyond = np.minimum(np.divide(x, self.knots[-1]), 1), np.maximum(np.subtract(x, self.knots[-1]), 0)
        return np.asarray(
            sum(size * np.maximum(u - start, 0) ** power for size, start, power in self._terms())
            * np.exp(-DECAY * beyond)
        )

    def slope(self, x: Array) -> Array:
        """Within the knots."""
        u, terms = x / self.knots[-1], self._terms()[1:]
        return np.asarray(
            sum(size * power * np.maximum(u - start, 0) ** (power - 1) for size, start, power in terms) / self.knots[-1]
        )

    def formula(self) -> str:
        end = float(self.knots[-1])
        u = f"min(x/{end!r}, 1)"
        terms = []
        for size, start, power in self._terms():
            if start:
                terms.append(f"{size:+.13g}*max({u} - {start:.13g}, 0)**3")
            else:
                terms.append(f"{size:+.13g}*{u}**{power}" if power else f"{size:+.13g}")
        return f"({' '.join(terms)})*exp(-{DECAY}*max(x - {end!r}, 0))"


class Factors:
    """`formulas` are ready for `Diffusion`, `explained` are shares of the variance, and `case` is a case file."""

    def __init__(self, volatilities: Sequence[Spline], facts: dict[str, Any], quotes: dict[str, Any]) -> None:
        self._volatilities, self._facts, self._quotes = volatilities, jsonable(facts), quotes
        self.explained: list[float] = self._facts["explained"]
        self.price_of_risk: list[float] = self._facts["price_of_risk"]
        scale = f"*h/sqrt(1 + (h/{CAP})**2)" if facts["moves"] == "proportional" else ""
        self.formulas = [volatility.formula() + scale for volatility in volatilities]

    def volatility(self, maturities: Any) -> Array:
        """A row for each factor, per year; for proportional moves, as a share of the rate."""
        x = reals(maturities, "maturities")
        if (x < 0).any():
            raise InputError(f"The maturity {x.min():g} is negative. Give years from today.")
        return np.array([volatility(x) for volatility in self._volatilities])

    def at(self, maturities: Any = None) -> dict[str, Any]:
        """What `hbeta factors --json` prints."""
        window = self._facts["window"]
        x = (
            [x for x in (0.25, 1, 2, 5, 10, 20, 30) if x <= window] or [window]
            if maturities is None
            else list(maturities)
        )
        found = self._facts | {"maturity": x, "volatility": self.volatility(x), "formulas": self.formulas}
        if max(x) > window:
            found["warnings"] = [
                *found["warnings"],
                f"The history ends at {window:g} years; past that, factors only decay.",
            ]
        return dict(jsonable(found))

    def describe(self, maturities: Any = None) -> str:
        found = self.at(maturities)
        header = ["factor", "explained", *(f"{x:g}y" for x in found["maturity"]), "price of risk"]
        rows = [
            [
                str(k),
                f"{share:.1%}",
                *(f"{value:.3%}" for value in row),
                f"{price:+.2f} +- {found['price_of_risk_stderr']:.2f}",
            ]
            for k, (share, row, price) in enumerate(zip(self.explained, found["volatility"], self.price_of_risk), 1)
        ]
        opening = (
            f"{found['increments']:,} {found['moves']} moves over {found['years']:.3g} years of {found['source']}, "
            f"from {found['first']} to {found['last']}, on maturities to {found['window']:g}."
        )
        closing = (
            f"Together they explain {sum(self.explained):.1%} of the variance in {found['norm']}. Volatilities are of "
            f"the forward rate, a year, with a sampling error of about {found['relative_stderr']:.1%} of each "
            "factor's size."
        )
        blocks = [
            map(text.paragraph, [opening, *found["notes"]]),
            [text.table(header, rows)],
            [text.paragraph(closing), *(text.paragraph(w, "Warning: ") for w in found["warnings"])],
        ]
        return "\n\n".join("\n".join(block) for block in blocks)

    __repr__ = __str__ = describe

    @property
    def case(self) -> str:
        """The last day's quotes with these factors. Prices of risk are so uncertain that they stay comments."""
        facts = self._facts
        horizon = min(5.0, facts["window"] / 2)
        parts = [
            tomli_w.dumps(
                {"title": f"Factors from {facts['source']}, {facts['first']} to {facts['last']}", "curve": self._quotes}
            )
        ]
        for formula, share, price in zip(self.formulas, self.explained, self.price_of_risk):
            parts.append(
                f"# Explains {share:.1%} of the variance.\n[[diffusion]]\n{tomli_w.dumps({'volatility': formula})}"
                f"# price_of_risk = {price:.3f}  # with a standard error of {facts['price_of_risk_stderr']:.2f}\n"
            )
        parts.append(f"[time]\nhorizon = {horizon!r}\n")
        parts.append(f'[[estimate]]\nname = "short rate"\nat = {horizon!r}\nof = "rate(0)"\n')
        parts.append(f'[[price]]\nname = "bond"\ninstrument = "bond"\nmaturity = {2 * horizon!r}\n')
        return "\n".join(parts)

    def save(self, path: PathLike) -> Path | None:
        """Writes the case file. If that replaces a different one, returns the copy that is kept of it."""
        copy = keep_a_copy(path, self.case)
        with replacing(path) as draft:
            draft.write_text(self.case, encoding="utf-8")
        return copy

    def plot(self, file: PathLike | None = None) -> Figure:
        from solvers.results.canvas import canvas
        from solvers.results.style import BLUE, percent

        x = np.linspace(0, self._facts["window"], 300)
        with canvas(2, file) as (figure, (shapes, shares)):
            shapes.plot(x, self.volatility(x).T, label=[f"factor {k + 1}" for k in range(len(self.explained))])
            shapes.set(
                xlabel="maturity (years)",
                ylabel="volatility a year",
                title=f"Volatility of forward rates, {self._facts['moves']}",
            )
            legend(shapes)
            shares.bar([str(k + 1) for k in range(len(self.explained))], self.explained, color=BLUE)
            shares.set(xlabel="factor", ylabel="share", title="Share of the variance explained")
            percent(shapes.yaxis)
            percent(shares.yaxis)
        return figure

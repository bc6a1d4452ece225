"""The outcome of a calibration, as text and as a case."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hbeta.errors import InputError, first_few, plural
from solvers.equation.model import Model, input_files
from solvers.results import text
from solvers.results.value import jsonable
from solvers.storage.atomic import PathLike, keep_a_copy, replacing, require_not_input, writable
from solvers.tables.tenors import shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Calibration:
    """`model` has the fitted `parameters`. `summary` is what `hbeta calibrate --json` prints."""

    #: Gives the fitted case's text, for a folder.
    _case: Callable[[Path], str] | None = None

    def __init__(self, model: Model, summary: dict[str, Any]) -> None:
        self.model, self.summary = model, jsonable(summary)
        self.parameters: dict[str, Any] = self.summary["parameters"]
        self.rms_bp: float | None = self.summary["rms_bp"]
        self.converged: bool = self.summary["converged"]
        self.interrupted: bool = self.summary["interrupted"]
        self.warnings: list[str] = self.summary["warnings"]

    def quotes(self) -> Any:
        """A pandas table with a row for each. Volatilities are normal, in basis points."""
        import pandas

        return pandas.DataFrame(self.summary["quotes"])

    def save(self, path: PathLike) -> Path | None:
        """Writes the fitted case. If that replaces a different one, returns the copy that is kept of it."""
        if self._case is None:
            raise InputError("This fit was not made from a case file. Solve its `model`, or use Case.calibrate().")
        case = self._case(writable(path, input_files(self.model)).absolute().parent)
        copy = keep_a_copy(path, case)
        with replacing(path) as draft:
            draft.write_text(case, encoding="utf-8")
        return copy

    def plot(self, file: PathLike | None = None) -> Figure:
        """Market against model, the residuals, the smiles and the factors."""
        from solvers.studies.calibration.figure import draw

        require_not_input(file, input_files(self.model))
        return draw(self.model, self.summary["quotes"], file)

    def _quote_tables(self) -> list[str]:
        """A matrix of residuals where the quotes form one, and else a row for each."""
        quotes = [own for own in self.summary["quotes"] if own["model"] is not None]
        misses = {(own["expiry"], own["tenor"]): own["model"] - own["market"] for own in quotes}
        expiries, tenors = (sorted({own[key] for own in quotes}) for key in ("expiry", "tenor"))
        if len(misses) == len(quotes) > 20 and len(tenors) <= 16 and len(expiries) > 1:
            rows = [[shown(at), *(text.figure(misses.get((at, own)), "+z.1f") for own in tenors)] for at in expiries]
            return ["Model less market, in bp:\n" + text.table(["expiry \\ tenor", *map(shown, tenors)], rows)]
        header = ["quote", "strike", "market", "model", "less market", "std. error", "if left out"]
        rows = [
            [
                f"{own['instrument']} {shown(own['expiry'])} x {shown(own['tenor'])}",
                f"{own['strike']:.3%}",
                *(f"{own[key]:.2f}" for key in ("market", "model")),
                f"{own['model'] - own['market']:+.2f}",
                text.figure(own["stderr"], ".2f"),
                text.figure(own["left_out"], "+.2f"),
            ]
            for own in quotes
        ]
        return [text.table(header, rows)] if rows else []

    def _verdict(self) -> list[str]:
        found, lines = self.summary, []
        if self.rms_bp is not None:
            stderr, size = (max(own[key] or 0 for own in found["quotes"]) for key in ("stderr", "discretisation"))
            count, left_out = plural(len(found["quotes"]), "quote"), text.figure(found["left_out_rms_bp"], ".2f")
            lines.append(
                f"Root-mean-square error: {self.rms_bp:.2f} bp of normal volatility on {count}; {left_out} bp on "
                f"quotes left out in turn. Measured on {found['paths']:,} fresh paths, with standard errors up to "
                f"{stderr:.2f} bp and discretisation errors up to {size:.2f} bp."
            )
        for key, words in (("on_bound", "On a bound"), ("undetermined", "Not determined by the quotes")):
            lines += [f"{words}: {first_few(found[key], 40)}."] if found[key] else []
        return lines

    def __str__(self) -> str:
        found = self.summary
        rows = [(own["name"], f"{own['value']:.6g}", text.figure(own["stderr"], ".2g")) for own in found["values"]]
        family = [f"Default volatility: {own['volatility']}" for own in (found["family"] or {}).get("diffusion", ())]
        blocks = [
            "\n".join(map(text.paragraph, [*found["notes"], *family])),
            *self._quote_tables(),
            text.table(("parameter", "value", "std. error"), rows),
            "\n".join(map(text.paragraph, self._verdict())),
            "\n".join(text.paragraph(warning, "Warning: ") for warning in self.warnings),
        ]
        return "\n\n".join(filter(None, blocks))

    __repr__ = __str__

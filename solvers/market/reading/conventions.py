"""Settles what the numbers are: by the user's options, the table's words, or its publisher."""

from dataclasses import dataclass, field

import numpy as np

from hbeta.errors import InputError, brief
from solvers.market.day_counts import factor_of
from solvers.market.publishers.convention import Convention
from solvers.market.quotes import FREQUENCIES, KINDS, compounding_of
from solvers.market.reading import wording
from solvers.market.reading.agreement import Agreement, cited
from solvers.market.reading.curves import Curve
from solvers.market.reading.glossary import named
from solvers.market.reading.grid import Grid
from solvers.market.reading.payments import Stated
from solvers.market.reading.statements import stated
from solvers.tables import titles
from solvers.tables.advice import advice
from solvers.tables.questions import Question

_COUPON_FREQUENCIES = ("annual", "semiannual", "quarterly", "monthly")
#: A curve that reaches so many years has a rate of at least so many percent.
_LONG_YEARS = 10
_LEAST_PERCENT = 0.1
_NATURES = {
    "real": "real (inflation-linked) rates, not nominal ones",
    "inflation": "inflation rates, not interest rates",
}


@dataclass(frozen=True)
class Given:
    quote: str | None = None
    compounding: str | int | None = None
    units: str | None = None
    day_count: float | str | None = None


@dataclass
class Reading:
    """`source` says from where the conventions are known."""

    quote: str
    compounding: str
    units: str
    source: str
    day_count: float = 1.0
    warnings: list[str] = field(default_factory=list)


def settle(curves: list[Curve], grid: Grid, given: Given) -> Reading:
    """The rates' size can raise a doubt, but never settles one."""
    curve, name, said = curves[0], curves[0].layout.table.name, curves[0].said
    _require_alike(curves)
    size = float(max(np.nanmax(grid.values), -np.nanmin(grid.values)))
    known = curve.publisher
    if known and not known.exact and size < 0.5 and "plain" in grid.styles and not said.units:
        known = None
    quote = given.quote or (known.quote if known else said.quote)
    if quote is None:
        raise Question(f"{name} does not say what its numbers are.", "quote", *KINDS)
    units = _units(curve, grid, given.units, known, quote, size)
    if units is None:
        raise Question(f"{name} does not say in which units its numbers are.", "units", "percent", "decimal", "bp")
    # No title binds, since an option is the only remedy for one that is wrong or is misread.
    agreement = Agreement(name)
    if not known:
        agreement.doubt(named(wording.LOOKALIKES, [text for line in curve.lines for text in line]))
    agreement.settle("quote", quote, _in_titles(said.quote))
    # A cell's own percent sign or format beats its title.
    if "plain" in grid.styles and "format" not in grid.styles:
        agreement.settle("units", units, _in_titles(said.units))
    words = stated(curves, quote) if quote != "discount" else Stated()
    usual = known.compounding if known and known.quote == quote else None
    chosen = _compounding(agreement, words, given.compounding, usual, curve, quote)
    compounding = compounding_of(chosen, quote)
    day_count = agreement.day_count(given.day_count, words.day_counts)
    source = f"{quote} quotes in {'cells formatted as percent' if 'format' in grid.styles else units}"
    if quote != "discount":
        source += f", {compounding} compounding{'' if chosen else ' (assumed; set compounding to change it)'}"
    if day_count is not None:
        source += f", day count {day_count}"
    source = f"Recognised as {known.publisher}: {source}" if known else f"Read as {source}"
    found = Reading(quote, compounding, units, source, 1.0 if day_count is None else factor_of(day_count))
    found.warnings = _doubts(name, found, known, said, given, grid) + agreement.warnings
    return found


def _in_titles(value: str | None) -> dict[str, str]:
    return {value: value} if value else {}


def _compounding(
    agreement: Agreement, words: Stated, given: str | int | None, usual: str | None, curve: Curve, quote: str
) -> str | None:
    """The compounding by the option, the table's words or the publisher's `usual` one, or None if none gives it."""

    def by_name(frequencies: dict[float, str]) -> dict[str, str]:
        listed = {FREQUENCIES[count]: text for count, text in frequencies.items() if count in FREQUENCIES}
        return {name: text for name, text in listed.items() if name != "simple" or quote == "zero"}

    frequencies = by_name(words.frequencies)
    if usual and len(frequencies) > 1:
        # A publisher's notes describe all its series.
        frequencies = {}
    if given is not None:
        return str(agreement.settle("compounding", compounding_of(given, quote), frequencies))
    if usual and not frequencies:
        return usual
    if frequencies:
        # The curve's own title decides among several statements.
        titled = wording.compounding_in(curve.columns.shared)
        published = {usual: f"{usual}, by its publisher"} if usual else {}
        return str(agreement.settle("compounding", titled if titled in frequencies else None, frequencies | published))
    odd = [text for count, text in words.frequencies.items() if count not in FREQUENCIES]
    if unread := words.unread or next(iter(odd), ""):
        cause = f"{agreement.name} says {brief(unread)}, which is no frequency that a curve can have."
        raise Question(cause, "compounding", *_COUPON_FREQUENCIES, ending=", whichever is nearest")
    default = compounding_of(None, quote)
    unclear = by_name(words.unclear)
    if unclear.keys() - {default}:
        cause = f"{agreement.name} says {cited(unclear)}, which may or may not be how often its quotes pay or compound."
        raise Question(cause, "compounding", *dict.fromkeys([*unclear, default]))
    agreement.pass_over("compounding", default, by_name(words.in_passing))
    return None


def _require_alike(curves: list[Curve]) -> None:
    name = curves[0].layout.table.name
    for curve in curves:
        for line in curve.lines:
            if len(units := {titles.only(wording.UNITS, [text]) for text in line} - {None}) > 1:
                raise InputError(f"{name} has quotes in {' and '.join(sorted(map(str, units)))}. Write them all alike.")
    for said in ({curve.said.units for curve in curves}, {curve.quote for curve in curves}):
        if len(said - {None}) > 1:
            raise titles.several(name, "kinds of curve", (c.name or c.block.name for c in curves))


def _units(
    curve: Curve, grid: Grid, given: str | None, known: Convention | None, quote: str | None, size: float
) -> str | None:
    table = curve.layout.table
    if "sign" in grid.styles or "format" in grid.styles:
        # A cell's format changes only what it shows, so decimals may stand beside it.
        decimal = "sign" not in grid.styles and "decimal" in (given, known and known.units)
        if len(grid.styles) > 1 and not decimal:
            place = grid.styles.get("plain") or grid.styles["format"]
            raise InputError(f"{place} has no percent sign, but other quotes do. Write them all alike.")
        if given not in (None, "percent") and not (decimal and given == "decimal"):
            raise InputError(f"units is {given!r}, but the quotes in {table.name} have percent signs. Leave units out.")
        return "percent" if "sign" in grid.styles else "decimal"
    units = given or (known.units if known else curve.said.units or ("decimal" if quote == "discount" else None))
    converted = known and not given and units == "percent" and size < 0.2 and len(grid.maturities) > 5
    return None if converted and curve.said.units is None else units


def _doubts(
    name: str, read: Reading, known: Convention | None, said: wording.Said, given: Given, grid: Grid
) -> list[str]:
    found, formatted = [], "format" in grid.styles
    if known and known.exact and (read.quote != known.quote or (read.units != known.units and not formatted)):
        found.append(
            f"{name} looks like {known.publisher}, which has {known.quote} quotes in {known.units}, but is read as "
            f"{read.quote} quotes in {read.units}."
        )
    elif known and not known.exact and not (given.quote or said.quote):
        found.append(f"{name} has only some columns of {known.publisher}. If it is another table, set quote and units.")
    too_small = 0 < np.nanmax(np.abs(grid.values)) < _LEAST_PERCENT and np.max(grid.maturities) >= _LONG_YEARS
    if too_small and given.units == "percent" and not (said.units or known) and "plain" in grid.styles:
        found.append(
            f"In percent, no rate of {name} reaches {_LEAST_PERCENT}%. {advice('units', 'decimal')} if it has decimals."
        )
    if nature := (known.nature if known else "") or said.nature:
        found.append(f"{name} holds {_NATURES[nature]}.")
    return found

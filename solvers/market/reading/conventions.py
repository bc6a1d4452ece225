"""Settles what the numbers are: by the user's options, the table's words, or its publisher."""

from dataclasses import dataclass, field

import numpy as np

from hbeta.errors import InputError
from solvers.market.publishers.convention import Convention
from solvers.market.quotes import compounding_of
from solvers.market.reading import wording
from solvers.market.reading.curves import Curve
from solvers.market.reading.gathering import Grid
from solvers.tables import titles

_NATURES = {
    "real": "real (inflation-linked) rates, not nominal ones",
    "inflation": "inflation rates, not interest rates",
}


@dataclass(frozen=True)
class Given:
    quote: str | None = None
    compounding: str | int | None = None
    units: str | None = None


@dataclass
class Reading:
    """`source` says from where the conventions are known."""

    quote: str
    compounding: str
    units: str
    source: str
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
    units = _units(curve, grid, given.units, known, quote, size)
    if quote is None or units is None:
        needs = {"quote (--quote par, zero, forward or discount)": quote, "units (--units percent or decimal)": units}
        lacking = " and ".join(option for option, value in needs.items() if value is None)
        raise InputError(f"{name} does not say what its numbers are. Set {lacking}.")
    usual = known.compounding if known and known.quote == quote else said.compounding
    compounding = compounding_of(usual if given.compounding is None else given.compounding, quote)
    source = f"{quote} quotes in {'cells formatted as percent' if 'format' in grid.styles else units}"
    if quote != "discount":
        assumed = given.compounding is None and usual is None
        source += f", {compounding} compounding{' (assumed; set compounding to change it)' if assumed else ''}"
    found = Reading(
        quote, compounding, units, f"Recognised as {known.publisher}: {source}" if known else f"Read as {source}"
    )
    found.warnings = _doubts(name, found, known, said, given, grid)
    return found


def _require_alike(curves: list[Curve]) -> None:
    name = curves[0].layout.table.name
    for curve in curves:
        for line in curve.lines:
            if len(units := {titles.only(wording.UNITS, [text]) for text in line} - {None}) > 1:
                raise InputError(f"{name} has quotes in {' and '.join(sorted(map(str, units)))}. Write them all alike.")
    for said in ({curve.said.units for curve in curves}, {curve.quote for curve in curves}):
        if len(said - {None}) > 1:
            raise titles.several(name, "kinds of curve", (c.name or c.block.name for c in curves), "column (--column)")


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
    if units == "percent" and size < 0.25 and table.hides_percent:
        raise InputError(
            f"The quotes of {table.name} are all below 0.25, and this type of workbook hides whether 0.04 is shown as "
            "4%. If it is, set units (--units) to decimal; or else save the file as xlsx or CSV."
        )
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
    for option in ("quote", "units", "compounding"):
        own, used = getattr(said, option), getattr(read, option)
        if getattr(given, option) and own not in (None, used) and not (option == "units" and formatted):
            found.append(f"{name} says {own!r} in its titles, but {option} is set to {used!r}, and that is used.")
    if nature := (known.nature if known else "") or said.nature:
        found.append(f"{name} holds {_NATURES[nature]}.")
    return found

"""Settles what the numbers are: by the user's options, the table's words, or its publisher."""

from dataclasses import dataclass, field

import numpy as np

from hbeta.errors import InputError, brief
from solvers.market.day_counts import factor_of, is_day_count
from solvers.market.publishers.convention import Convention
from solvers.market.quotes import compounding_of
from solvers.market.reading import wording
from solvers.market.reading.curves import Curve
from solvers.market.reading.gathering import Grid
from solvers.market.reading.statements import Stated, stated
from solvers.tables import titles
from solvers.tables.questions import Question

#: 1.014 is a fair way to type 365/360.
_FACTOR_ROUNDING = 5e-4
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
    units = _units(curve, grid, given.units, known, quote, size)
    words = stated(curves, quote) if quote != "discount" else Stated()
    questions = []
    if quote is None or units is None:
        needs = {"quote (--quote par, zero, forward or discount)": quote, "units (--units percent or decimal)": units}
        lacking = " and ".join(option for option, value in needs.items() if value is None)
        questions.append(f"{name} does not say what its numbers are. Set {lacking}.")
    usual = known.compounding if known and known.quote == quote else None
    frequencies = _frequencies(words, said, usual, quote)
    chosen = None if given.compounding is None else compounding_of(given.compounding, quote or "zero")
    if not chosen:
        questions += _about_compounding(name, frequencies, words.hints, usual, quote)
    if words.unread and not (frequencies or chosen or usual):
        questions.append(
            f"{name} says {brief(words.unread)}, which is no frequency that a curve can have. Set compounding "
            "(--compounding annual, semiannual, quarterly or monthly) to the nearest."
        )
    if given.day_count is None:
        questions += _about_day_count(name, words.day_counts)
    if questions or quote is None or units is None:
        raise Question(" Also: ".join(questions))
    named = chosen or next(iter(frequencies), usual)
    compounding = compounding_of(named, quote)
    day_count = next(iter(words.day_counts), None) if given.day_count is None else given.day_count
    source = f"{quote} quotes in {'cells formatted as percent' if 'format' in grid.styles else units}"
    if quote != "discount":
        source += f", {compounding} compounding{'' if named else ' (assumed; set compounding to change it)'}"
    if day_count is not None:
        source += f", day count {day_count}"
    source = f"Recognised as {known.publisher}: {source}" if known else f"Read as {source}"
    found = Reading(quote, compounding, units, source, 1.0 if day_count is None else factor_of(day_count))
    found.warnings = _doubts(name, found, known, said, given, grid)
    found.warnings += _contradictions(name, said, given, grid)
    if chosen and frequencies and chosen not in frequencies:
        found.warnings.append(_contradiction(name, _cited(frequencies), "compounding", chosen))
    if given.day_count is not None and _other_day_counts(words.day_counts, given.day_count):
        found.warnings.append(_contradiction(name, _cited(words.day_counts), "day_count", given.day_count))
    for stated_kinds, used in ((frequencies, compounding), (words.day_counts, day_count)):
        if len(stated_kinds) > 1:
            found.warnings.append(f"{name} names {' and '.join(stated_kinds)}, but {used} is used for every quote.")
    return found


def _contradictions(name: str, said: wording.Said, given: Given, grid: Grid) -> list[str]:
    """Warnings of a kind of quote or a unit that the user gave against the table's words."""
    found = []
    pairs = {"quote": (said.quote, given.quote)}
    # A cell's own percent sign or format beats its title.
    if "plain" in grid.styles and "format" not in grid.styles:
        pairs["units"] = (said.units, given.units)
    for option, (own, used) in pairs.items():
        if own and used and own != used:
            found.append(_contradiction(name, f"{own!r} in its titles", option, used))
    return found


def _contradiction(name: str, words: str, option: str, used: object) -> str:
    """The option is used all the same, since it is the only remedy for a title that is wrong or is misread."""
    return f"{name} says {words}, but {option} is set to {used!r}, and that is used."


def _frequencies(words: Stated, said: wording.Said, usual: str | None, quote: str | None) -> dict[str, str]:
    """The kinds of compounding that the table states for this curve, each with the words that state it."""
    if quote == "discount":
        return {}
    titled = {said.compounding: said.compounding} if said.compounding and usual in (None, said.compounding) else {}
    # A publisher's notes describe all its series.
    return titled if usual and len(words.frequencies) > 1 else titled | words.frequencies


def _about_compounding(
    name: str,
    frequencies: dict[str, str],
    hints: dict[str, str],
    usual: str | None,
    quote: str | None,
) -> list[str]:
    """The question, if any. `usual` is the publisher's compounding."""
    if len(frequencies) == 1 and not usual:
        return []
    default = usual or compounding_of(None, quote or "zero")
    doubtful = frequencies or ({} if usual else hints)
    if doubtful.keys() <= {default}:
        return []
    return [
        f"{name} says {_cited(doubtful)}, which leaves open how often its quotes pay or compound. Set compounding "
        f"(--compounding {' or '.join(doubtful)})."
    ]


def _other_day_counts(day_counts: dict[str, str], given: float | str) -> bool:
    """Whether the table states day counts, all of them known, and none has the factor of the one that is given."""
    if not day_counts or not all(map(is_day_count, day_counts)):
        return False
    return all(abs(factor_of(each) - factor_of(given)) >= _FACTOR_ROUNDING for each in day_counts)


def _about_day_count(name: str, day_counts: dict[str, str]) -> list[str]:
    """The question, if any. Day counts that have the same factor agree."""
    if not all(map(is_day_count, day_counts)) or len(set(map(factor_of, day_counts))) > 1:
        return [
            f"{name} says {_cited(day_counts)}, but a curve takes one day count of act/360, act/365, act/act and "
            "30/360. Set day_count (--day-count act/360, say) to one, or to a factor on the year fraction."
        ]
    return []


def _cited(statements: dict[str, str]) -> str:
    return " and ".join(brief(text) for text in list(dict.fromkeys(statements.values()))[:4])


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
    if nature := (known.nature if known else "") or said.nature:
        found.append(f"{name} holds {_NATURES[nature]}.")
    return found

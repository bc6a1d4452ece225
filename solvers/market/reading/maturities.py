"""Reads the labels of the maturities. One that cannot be read is an error, unless it plainly names something else."""

import datetime
import re
from dataclasses import dataclass, field

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief
from solvers.market.publishers import coded
from solvers.market.quotes import MAX_YEARS
from solvers.market.reading.orientation import Axis, Evidence, maturity
from solvers.tables import cells, titles
from solvers.tables.account import Account
from solvers.tables.advice import advice
from solvers.tables.dates import looks_dated
from solvers.tables.labels import Labels, counts
from solvers.tables.questions import Question
from solvers.tables.table import Indices
from solvers.tables.tenors import UNITS, mentions_tenor, unit_in

_INSTRUMENT = re.compile(r"\b(t-?)?(bills?|notes?|bonds?)\b", re.IGNORECASE)
_TENOR_UNITS = ("days", "months", "years")


@dataclass
class Maturities:
    """`years` of the `rows` of an axis that have one, with their `labels`, and the `series` that those name."""

    rows: Indices
    years: Array
    labels: Labels
    series: Labels
    notes: list[str] = field(default_factory=list)
    #: Doubts about the unit, which a known publisher settles.
    warnings: list[str] = field(default_factory=list)
    #: The valuation date that the user gave for maturities that are dates.
    counted_from: datetime.date | None = None


def read_maturities(axis: Axis, rows: Indices, unit: str | None, headings: list[str]) -> Maturities:
    """Of those among `rows` whose labels can be read."""
    table, read = axis.table, coded if axis.evidence == Evidence.CODES else maturity
    every = Labels.down(table, rows, axis.column)
    for row in rows[table.failed[rows, axis.column] & (rows > axis.start)][:1]:
        if table.text(row, axis.column) == cells.UNCALCULATED:
            raise InputError(table.not_a_number(row, axis.column))
        raise _unread(axis, np.array([row]))
    known = np.array([not looks_dated(text) and read(text) is not None for text in every.texts], dtype=bool)
    rows = rows[known[every.which]]
    labels = Labels.down(table, rows, axis.column, axis.title)
    tenors = list(filter(None, map(read, labels.texts)))
    if not tenors:
        raise InputError(f"{table.name} has maturities but no quotes under them.")
    names = Labels.of("", [" ".join(_INSTRUMENT.sub("", each.series).split()) for each in tenors])
    found = Maturities(rows, np.zeros(0), labels, Labels("", names.texts, names.which[labels.which]))
    years, bare = np.array([each.years for each in tenors]), np.array([each.bare for each in tenors])
    if bare.any():
        order = labels.which[np.sort(np.unique(labels.which, return_index=True)[1])]
        years[bare] *= UNITS[_unit(axis, years[order], bare[order], unit, headings, found)]
    if joined := [text for text, each in zip(labels.texts, tenors) if each.joined]:
        found.warnings.append(f"The maturities of {table.name} are read from the ends of codes such as {joined[0]}.")
    _require_one_language(axis, labels)
    found.years = years[labels.which]
    return found


def _unit(axis: Axis, years: Array, bare: np.ndarray, given: str | None, headings: list[str], found: Maturities) -> str:
    """Of the bare numbers among the maturities, which are in the file's order."""
    name = axis.table.name
    own = axis.title if titles.is_maturity(axis.title) or titles.is_span(axis.title) else ""
    above = {unit_in(text) for text in headings if titles.is_maturity(text) and not mentions_tenor(text)} - {None}
    said = unit_in(own) or (above.pop() if len(above) == 1 else None)
    if given and said and given != said:
        raise InputError(f"tenor_unit is {given!r}, but {name} says that its maturities are in {said}. Leave it out.")
    if unit := given or said:
        return unit
    shown = ", ".join(f"{value:g}" for value in years[bare][:6]) + (", ..." if bare.sum() > 6 else "")
    steps = np.diff(years)
    if not bare.all() and not ((steps > 0).all() or (steps < 0).all()):
        cause = f"Some maturities of {name} have no unit ({shown}), and as years they are out of order."
        raise Question(cause, "tenor_unit", *_TENOR_UNITS)
    if years.max() > MAX_YEARS or (bare.all() and _like_months(years)):
        cause = f"The maturities of {name} ({shown}) have no unit, and do not look like years."
        raise Question(cause, "tenor_unit", *_TENOR_UNITS)
    if counts(years) and not own:
        found.warnings.append(
            f"The maturities of {name} have no title, and could be mere numbering ({shown}). They are taken as years. "
            f"{advice('tenor_unit', 'years')} to confirm that."
        )
    elif years[bare].max() > 60:
        found.warnings.append(
            f"The maturities of {name} run to {years.max():g}, and are taken as years. "
            f"{advice('tenor_unit', *_TENOR_UNITS)}."
        )
    else:
        found.notes.append("Maturities without a unit are taken as years; set tenor_unit to change that.")
    return "years"


def _like_months(values: Array) -> bool:
    """The usual tenors in months or days, such as 3, 6, 12, 24 or 30, 90, 180."""
    if (values % 1).any():
        return False
    quarterly = (np.isin(values, (1, 2, 4)) | (values % 3 == 0)).all() and (12 in values or values.max() > 60)
    return bool(quarterly or (values.max() > 60 and not np.isin((1, 5, 10), values).all()) or values.min() > 20)


def _require_one_language(axis: Axis, labels: Labels) -> None:
    """J is a year in German, and a day in French."""
    letters = {text[-1].upper(): k for k, text in enumerate(labels.texts) if re.fullmatch(r"\d+ ?[AaJjYy]", text)}
    if "J" in letters and (len(letters) > 1 or any(re.search(r"ans?$|mois", text) for text in labels.texts)):
        raise InputError(
            f"{axis.table.name} has the maturity {labels.texts[letters['J']]!r}, where J could be years or days. "
            "Write Y or D."
        )


def leave_others(axis: Axis, found: Maturities, rows: Indices, account: Account) -> None:
    """Accounts for `rows` that hold numbers but no maturity."""
    table, labels = axis.table, Labels.down(axis.table, rows, axis.column)
    between = (found.rows[0] < rows) & (rows < found.rows[-1]) & (not any(found.series.texts))
    stems = tuple(found.series.texts) if axis.evidence == Evidence.CODES else None
    unread = np.array([_is_unread(text, stems) for text in labels.texts], dtype=bool)[labels.which]
    plain = np.array([_names_other(text) for text in labels.texts], dtype=bool)[labels.which]
    if (bad := rows[unread | (between & ~plain)]).size:
        raise _unread(axis, bad)
    # Several words above a column of maturities are a table's parameters. Others may be a quote that was meant.
    above = (rows < found.rows[0]) & (not table.flipped)
    sure = plain | (stems is not None) | (above & (above.sum() > 2))
    for warn in (False, True):
        own = rows[sure != warn]
        account.leave(table, own, "no maturity", table.texts(own, axis.column), warn)


def _names_other(label: str) -> bool:
    """A statistic, or a spread such as 10Y-2Y."""
    return titles.is_statistic(label) or mentions_tenor(label) > 1 or bool(re.fullmatch(r"(\d+s)+", label))


def _is_unread(label: str, stems: tuple[str, ...] | None) -> bool:
    if cells.missing(label) or cells.spoilt(label) or looks_dated(label):
        return True
    if stems is not None:
        return label.startswith(stems) and not label.endswith("ID")
    if _names_other(label):
        return False
    worded = re.search(r"[^\W\d_]{2}", label)
    return not worded or not label[0].isalpha() or bool(mentions_tenor(label)) or unit_in(label) is not None


def _unread(axis: Axis, rows: Indices) -> InputError:
    table = axis.table
    labels = table.texts(rows[:4], axis.column)
    if not labels[0]:
        return InputError(
            f"{table.name}, {table.named(rows)}: the numbers there have no maturity. Label them, or look for a stray "
            "separator or decimal comma."
        )
    hint = " A spreadsheet turns a fraction such as 1/12 into a date." if looks_dated(labels[0]) else ""
    verb = "is not a maturity" if len(rows) == 1 else "are not maturities"
    line = table.transposed.named([axis.column])
    return InputError(
        f"{table.name}, {table.named(rows)} ({line}): {', '.join(map(brief, labels))} {verb}.{hint} Write such a "
        "label as 6M or 10Y, or remove its quotes."
    )


def require_agreement(found: Maturities, other: Axis, account: Account) -> None:
    """A second row or column of maturities must say the same, up to day counts."""
    table, labels = other.table, Labels.down(other.table, found.rows, other.column)
    tenors = [maturity(text) for text in labels.texts]
    if other.evidence >= Evidence.PHRASES and len({each.years for each in tenors if each}) > 1:
        unit = UNITS[unit_in(other.title) or "years"]
        own = np.array([np.nan if not each else each.years * (unit if each.bare else 1) for each in tenors])
        years = own[labels.which]
        scales = [1.0] if unit_in(other.title) or other.evidence != Evidence.TITLED else UNITS.values()
        apart = min((np.abs(scale * years - found.years) > 0.03 * found.years + 0.02 for scale in scales), key=np.sum)
        if apart.any():
            k = int(apart.argmax())
            raise InputError(
                f"{table.place(found.rows[k], other.column)}: {brief(labels[k])} reads as {years[k]:.3g} years, but "
                f"{brief(found.labels[k])} labels the same quotes and reads as {found.years[k]:.3g}. Remove the "
                "labels that are not maturities."
            )
    account.leave(table.transposed, [other.column], "the maturities in another form", [other.title])

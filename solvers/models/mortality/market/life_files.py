"""Reads a period life table from a file."""

import re
from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice
from solvers.models.mortality.market.life_tables import QUOTES, LifeTable
from solvers.storage.atomic import PathLike
from solvers.tables import blocks, cells, titles
from solvers.tables.frame import Frame
from solvers.tables.labels import Labels, footnotes, title_over
from solvers.tables.ragged import require_full
from solvers.tables.sources import read_table
from solvers.tables.table import Indices, Table
from solvers.tables.vocabulary import EMPTY, NUMBER, TEXT

_AGE_TITLE = re.compile(
    r"\(?x\)?|(exact |attained |completed )?(age|alter|âge|edad|età|leeftijd|年齢)(?![a-z]{2}).*", re.I
)
_YEAR_TITLE = re.compile(r"(calendar |birth )?(year|jahr|année|año|period|cohort)( of birth)?", re.IGNORECASE)
_AGE = re.compile(
    r"(?:age ?)?(\d{1,3})(?:\.0+)?(?: ?(?:-|to) ?(\d{1,3}))? ?(?:y|years?)? ?(?:\+|(?:and|or|&) (?:over|older|above))?",
    re.IGNORECASE,
)
_INFANT = re.compile(r"(<|under|less than) ?(1|one)( year)?", re.IGNORECASE)
_MEASURES = {
    "probability": r"(?<![a-z])n?q ?[(_]?x(?![a-z])|^q$|death probabilit|probabilit\w+ of d|sterbe.?wahrsch",
    "rate": r"(?<![a-z])n?m ?[(_]?x(?![a-z])|^m$|death rates?",
    "survivors": r"(?<![a-z])(?-i:l) ?[(_]?x(?![a-z])|^lx$|surviv[oi]|number of lives|überlebende",
}
_SCALES = {
    "percent": r"(?<![\d ]) ?%|^%|(?<!\d )per ?cent",
    "thousands": r"‰|per ?(mille|thousand|1[,. ]?000(?![,. ]?\d))|(?<![\d,.])1[,. ]?000 ?[*x]? ?[qm]|[x*] ?1[,.]?000\b",
    "ten thousands": r"per ?10[,. ]?000(?![,. ]?\d)",
    "hundred thousands": r"per ?100[,. ]?000|(?<![\d,.])100[,. ]?000 ?[*x]? ?[qm]",
}
_WORTH = {None: 1.0, "percent": 1e-2, "thousands": 1e-3, "ten thousands": 1e-4, "hundred thousands": 1e-5}
#: Below this a probability and a rate differ by about a hundredth of themselves.
_SMALL = 0.025


@dataclass
class _Column:
    """Some `rows` of one column, with their `ages`. `name` sets it apart, and `words` are all its titles."""

    block: blocks.Block
    frame: Frame
    rows: Indices
    ages: Array
    column: int
    name: str
    words: list[str]
    years: Array | None

    @property
    def measure(self) -> str | None:
        return titles.only(_MEASURES, self.frame.titles[self.column][-1:]) or titles.only(_MEASURES, self.words)


def read_life_table(
    file: PathLike,
    year: int | None = None,
    *,
    column: str | None = None,
    quote: str | None = None,
    sheet: str | None = None,
) -> LifeTable:
    """A table of q(x), m(x) or l(x) by age, and perhaps by year (the latest by default).

    `column` picks by words of the titles, such as "Women qx". `quote` is "probability" or "rate", and is needed only
    if the table does not say.
    """
    table = read_table(file, sheet)
    every = [found for block in blocks.split(table) for found in _columns(block)]
    _number_namesakes(every)
    pieces, year = _in_year(_fitting(every, column, quote and choice(quote, "quote", QUOTES), table.name), year)
    chosen = pieces[0]
    ages, values, kind, reading, warnings = _read(pieces, quote)
    for piece in pieces:
        piece.frame.account.use(piece.rows, [piece.column])
    left_out = []
    for frame in {id(piece.frame): piece.frame for piece in pieces}.values():
        rows = np.concatenate([piece.rows for piece in pieces if piece.frame is frame])
        frame.account.leave_rows(np.setdiff1d(frame.rows, rows), "other years or groups")
        frame.account.leave_columns(frame.columns, "other columns", [frame.title(k) for k in frame.columns])
        left_out += frame.account.close()
    used = {id(piece.block) for piece in pieces}
    others = {id(each.block): each.block for each in every if id(each.block) not in used}
    where = ", ".join(
        filter(None, [table.name, chosen.name and f"column {chosen.name}", f"year {year}" if year else ""])
    )
    notes = [f"Life table: {where}, ages {ages[0]:g} to {ages[-1]:g}, read as {reading}.", *left_out]
    if any(re.search(r"cohort|generation|of birth|birth year", text, re.I) for text in _all_words(chosen)):
        warnings.append(
            f"{table.name} holds cohort data, which already include improvement, but is read as a period table: each "
            "cohort of the model meets these rates. Leave improvement at 0, and read only the table's own cohort."
        )
    found = LifeTable(ages, values, kind, (*notes, *blocks.left_out(list(others.values()))), tuple(warnings))
    found.forces()
    return found


def _all_words(chosen: _Column) -> list[str]:
    frame = chosen.frame
    return [*chosen.words, *frame.headings, *map(frame.title, frame.columns), *footnotes(frame.table, frame.rows[-1])]


def _age(label: str) -> float | None:
    if _INFANT.fullmatch(label):
        return 0.0
    match = _AGE.fullmatch(label)
    return float(match[1]) if match and int(match[2] or 0) <= int(match[1]) + 1 and int(match[1]) <= 150 else None


def _age_columns(table: Table) -> tuple[list[int], int]:
    """The columns of ages, and the first row under their title."""
    corner = table.kinds[:200, :200] == TEXT
    titled = [(row, k) for row, k in np.argwhere(corner).tolist() if _AGE_TITLE.fullmatch(table.text(row, k))]
    for row, _ in reversed(titled):
        own = [k for at, k in titled if at == row and _ages_follow(table, row + 1, k)]
        if own:
            return own, row + 1
    # Without a title, they are a first column of consecutive years of age.
    ages = [_age(text) for text in table.texts(slice(300), 0)]
    start = next((k for k in range(len(ages) - 1) if (age := ages[k]) is not None and ages[k + 1] == age + 1), None)
    if start is None or (title_over(table, start, 0) and titles.is_counter(title_over(table, start, 0))):
        return [], 0
    return [0], int(np.flatnonzero(table.kinds[:start, 0] != NUMBER).max(initial=-1)) + 1


def _ages_follow(table: Table, row: int, column: int) -> bool:
    below = table.texts(slice(row, row + 8), column)
    return sum(bool(_AGE.fullmatch(text)) for text in below) >= 2


def _columns(block: blocks.Block) -> list[_Column]:
    """Every column of numbers that could be the table, once for each group that a column of words names."""
    table = block.table
    ages, start = _age_columns(table)
    if not ages and (across := _age_columns(table.transposed))[0]:
        table, (ages, start) = table.transposed, across
    if not ages:
        raise InputError(f"{table.name} has no column of ages. Title it age.")
    frame = Frame.at(table, _aged_rows(table, ages[0], start))
    # A table of two columns may leave the second out at the ages where it has none.
    if not table.flipped and (table.spaced or frame.columns[-1] - ages[0] > 2):
        require_full(table, frame.rows, frame.columns)
    timed = [k for k in frame.columns.tolist() if _YEAR_TITLE.fullmatch(frame.own_title(k))][:1]
    frame.account.use(frame.rows, [*ages, *timed])
    years = _whole(frame, timed[0]) if timed else None
    lines = [line for line in frame.names() if line.at not in ages]
    groups = _groups(frame, ages[0], years, lines)
    columns = np.setdiff1d(frame.columns, [*ages, *timed, *(line.at for line in lines)]).tolist()
    _require_ages_first(frame, ages, columns)
    found = []
    for k in columns:
        own = max((at for at in ages if at < k), default=ages[0])
        each = np.array([_age(text) for text in table.texts(frame.rows, own)], dtype=float)
        # The second half of a table that is printed side by side may be the shorter.
        aged = np.isfinite(each)
        for row in frame.rows[~aged & (table.kinds[frame.rows, k] == NUMBER)][:1]:
            raise InputError(f"{table.place(row, own)}: {brief(table.text(row, own))} is not an age. Correct it.")
        stack = frame.titles[k]
        dated = [int(text) for text in stack if re.fullmatch(r"(1[6-9]|2[01])\d\d", text)][:1]
        shown = [text for text in stack if not dated or text != str(dated[0])][-2:]
        for group, positions in groups.items():
            at = positions[aged[positions]]
            in_years = years[at] if years is not None else np.full(len(at), dated[0]) if dated else None
            name = " ".join(filter(None, [block.title, group, *shown]))
            found.append(
                _Column(block, frame, frame.rows[at], each[at], k, name, [name, block.title, group, *stack], in_years)
            )
    if not found:
        raise InputError(f"{table.name} has ages but no numbers beside them.")
    return found


def _require_ages_first(frame: Frame, ages: list[int], columns: list[int]) -> None:
    """Where columns of ages differ, numbers take the one to their left, so each must have some to its right."""
    table = frame.table
    if len({tuple(map(_age, table.texts(frame.rows, k))) for k in ages}) == 1:
        return
    if columns and (columns[0] < ages[0] or columns[-1] < ages[-1]):
        raise InputError(
            f"{table.name} has several columns of ages, and does not show which numbers belong to which. Put each "
            "to the left of its numbers, or remove those that have none."
        )


def _number_namesakes(every: list[_Column]) -> None:
    """Number the columns that have one name and some of the same ages, so that `column` can choose among them."""
    by_name: dict[str, list[_Column]] = {}
    for each in every:
        if each.years is None:
            by_name.setdefault(each.name, []).append(each)
    for namesakes in by_name.values():
        if not _continue_each_other(namesakes):
            for number, each in enumerate(namesakes, 1):
                each.name = f"{each.name} #{number}".strip()
                each.words = [each.name, *each.words]


def _continue_each_other(pieces: list[_Column]) -> bool:
    """Whether no two have an age in common, as the halves of a printed table do not."""
    ages = [set(piece.ages.tolist()) for piece in pieces]
    return sum(map(len, ages)) == len(set().union(*ages))


def _aged_rows(table: Table, column: int, start: int) -> Indices:
    """From the first age to the last. Between them, a row that has numbers must have an age."""
    rows = np.arange(start, table.height)
    labels = Labels.down(table, rows, column)
    aged = np.array([_age(text) is not None for text in labels.texts], dtype=bool)[labels.which]
    numeric = (np.delete(table.kinds[start:], column, axis=1) == NUMBER).any(axis=1)
    worded = np.array([text[:1].isalpha() and not cells.missing(text) for text in labels.texts], bool)[labels.which]
    inside = np.maximum.accumulate(aged) & np.maximum.accumulate(aged[::-1])[::-1]
    # Years over the columns stand in a row with no age.
    header = (np.arange(len(rows)) < aged.argmax()) & (table.kinds[start:, column] == EMPTY)
    for row in rows[numeric & ~aged & ~header & (inside | ~worded)][:1]:
        raise InputError(
            f"{table.place(row, column)}: {brief(table.text(row, column))} is not a single year of age. Write ages as "
            "60, 60-61 or 110+, one row for each year."
        )
    if not aged.any():
        raise InputError(f"{table.name} has no single years of age. Give a row for each.")
    return np.asarray(rows[aged])


def _whole(frame: Frame, column: int) -> Array:
    values = frame.table.numbers(frame.rows, [column]).values[:, 0]
    for row in frame.rows[np.isnan(values)][:1]:
        raise InputError(f"{frame.table.place(row, column)}: the year is missing. Fill it in.")
    return values


def _groups(frame: Frame, age: int, years: Array | None, lines: list[Labels]) -> dict[str, Indices]:
    """Rows by their words, such as a sex, where an age would else come twice."""
    ages = Labels.down(frame.table, frame.rows, age).which
    keys = np.column_stack([ages, ages if years is None else years])
    varying = [line for line in lines if len(line.texts) < len(frame.rows) / 1.5]
    if len(np.unique(keys, axis=0)) == len(keys):
        varying = [line for line in varying if len(line.texts) == 1]
    names = Labels.of("", [" ".join(line[k] for line in varying) for k in range(len(frame.rows))])
    return {name: np.flatnonzero(names.which == k) for k, name in enumerate(names.texts[:200])}


def _fitting(every: list[_Column], column: str | None, quote: str | None, where: str) -> list[_Column]:
    """One column, be it once for each year or in several pieces."""
    if column is not None:
        names = [each.name for each in every]
        every = [every[k] for k in titles.require_match(column, [each.words for each in every], names, where)]
    for measure in (quote, "probability", "rate", "survivors"):
        if measure and (own := [each for each in every if each.measure == measure]):
            every = own
            break
    if len({each.name for each in every}) > 1:
        raise titles.several(where, "life tables", (each.name or each.block.name for each in every))
    return every


def _in_year(fitting: list[_Column], year: int | None) -> tuple[list[_Column], int | None]:
    name, years = fitting[0].frame.table.name, [each.years for each in fitting if each.years is not None]
    if not years:
        if year is not None:
            raise InputError(f"year is {brief(year)}, but {name} has no years. Leave year out.")
        return fitting, None
    first, last = min(map(np.min, years)), max(map(np.max, years))
    year = int(last) if year is None else year
    found = [each for each in fitting if each.years is not None and (each.years == year).any()]
    for piece in found:
        own = piece.years == year
        piece.rows = piece.rows[own]
        piece.ages = piece.ages[own]
    if not found or not _continue_each_other(found):
        has = "more than one column for the" if found else "no"
        raise InputError(f"{name} has {has} year {brief(year)}; it runs from {first:g} to {last:g}.")
    return found, year


def _read(pieces: list[_Column], quote: str | None) -> tuple[Array, Array, str, str, list[str]]:
    """The ages, the decimals, their kind, the reading in words, and warnings."""
    chosen = pieces[0]
    table = chosen.frame.table
    warnings: list[str] = []
    general = [*chosen.frame.headings, *footnotes(table, chosen.frame.rows[-1])]
    said = chosen.measure or titles.only(_MEASURES, general)
    scale = titles.only(_SCALES, chosen.words) or titles.only(_SCALES, general)
    every_age = np.concatenate([piece.ages for piece in pieces])
    order = np.argsort(every_age, kind="stable")
    if said == "survivors":
        numbers = _survivors(pieces, order)
        values = np.append(1 - numbers[1:] / np.where(numbers[:-1] > 0, numbers[:-1], np.nan), np.nan)
    else:
        found = [piece.frame.table.numbers(piece.rows, [piece.column], 1 / _WORTH[scale]) for piece in pieces]
        values = np.concatenate([each.decimals(_WORTH[scale])[:, 0] for each in found])[order]
    # A column may start late or end early.
    quoted = np.flatnonzero(np.isfinite(values))
    if not len(quoted):
        raise InputError(f"{table.name} has no numbers under {brief(chosen.name)} in that year. Choose another.")
    ages, values = (each[quoted[0] : quoted[-1] + 1] for each in (every_age[order], values))
    if said == "survivors":
        return ages, values, "probability", "survivors, from which the probabilities of death follow", warnings
    if quote and said and quote != said:
        warnings.append(
            f"{table.name} calls its numbers a {said} of death, but quote is set to {quote!r}, and that is used."
        )
    kind = quote or said or _assumed(chosen, values, warnings)
    first = f"{values[0]:.4g} at {ages[0]:g}"
    return (
        ages,
        values,
        kind,
        f"a {kind} of death{f' given in {scale}' if scale == 'percent' else ''} ({first})",
        warnings,
    )


def _survivors(pieces: list[_Column], order: Indices) -> Array:
    """The counts in this `order`. Where all are written like 99,600, their ratios do not depend on the mark."""
    places = [(piece.frame.table, row, piece.column) for piece in pieces for row in piece.rows]
    places = [places[k] for k in order]
    if all(re.fullmatch(r"\d{1,3}[.,]\d{3}", table.text(row, column)) for table, row, column in places):
        counts = np.array([table.words.values[table.codes[row, column]] for table, row, column in places])
    else:
        parts = [piece.frame.table.numbers(piece.rows, [piece.column], np.inf).values[:, 0] for piece in pieces]
        counts = np.concatenate(parts)[order]
    for k in np.flatnonzero(np.diff(counts) > 0)[:1]:
        table, row, column = places[k + 1]
        raise InputError(
            f"{table.place(row, column)}: the survivors rise to {table.text(row, column)}. Correct the count."
        )
    return np.asarray(counts)


def _assumed(chosen: _Column, values: Array, warnings: list[str]) -> str:
    """A column that is titled by its group or year alone is taken as probabilities, where that hardly matters."""
    name, largest = chosen.frame.table.name, np.nanmax(values)
    if largest > _SMALL or re.search(r"value|rate|mortal|death|hazard|force", chosen.name, re.IGNORECASE):
        raise InputError(
            f"{name} does not say what its column {chosen.name!r} holds. Set quote to probability or rate."
        )
    warnings.append(
        f"{name} does not say whether it holds probabilities or rates of death, which differ here by up to "
        f"{largest / 2:.1%} of their size. They are taken as probabilities; set quote to be sure."
    )
    return "probability"

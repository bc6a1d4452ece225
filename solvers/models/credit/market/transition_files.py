"""Reads a transition matrix from a file, by the labels of its rows and columns."""

import dataclasses
import re
from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, within
from solvers.models.credit.market.transitions import generator_of
from solvers.models.credit.terms import Generator
from solvers.storage.atomic import PathLike
from solvers.tables import blocks, titles
from solvers.tables.frame import Frame
from solvers.tables.labels import counts
from solvers.tables.ragged import require_full
from solvers.tables.sources import read_table
from solvers.tables.table import Indices
from solvers.tables.tenors import tenor

_DEFAULT = re.compile(r"def|default(s|ed)?|in default|ausfall|d[ée]faut|pd|s?d ?/ ?s?d", re.IGNORECASE)
_WITHDRAWN = re.compile(
    r"n\.?/?r\.?|w\.?[rd]?\.?|rw|(ratings? )?withdra\w+( ratings?)?|"
    r"(not|un|non)[- ]?rated|no rating|paid[- ]off|matured",
    re.IGNORECASE,
)
_ASIDE = re.compile(r"(row )?(totals?|sum(me)?)|(issuer |obligor )?count|issuers|obligors|number.*|no\. .*|n|#", re.I)
_HORIZON = re.compile(r"(?<![\w.])((?:\d+(?:\.\d+)?|[a-z]+)[- ]?(?:year|yr|month|y|m))(s?)(?![a-z])", re.IGNORECASE)


@dataclass
class _Matrix:
    """Some `rows` of a frame, with the `labels` beside them, if any."""

    block: blocks.Block
    frame: Frame
    rows: Indices
    labels: list[str]
    name: str

    @property
    def years(self) -> float | None:
        """The horizon that its title names. In "over 20 years" the plural speaks of the sample, not the horizon."""
        for texts in ([self.name], self.frame.headings):
            spans = [
                found.years
                for text in texts
                for match in _HORIZON.finditer(text)
                if (not match[2] or match[0] == text or "horizon" in text.lower()) and (found := tenor(match[1]))
            ]
            if len(set(spans)) == 1:
                return spans[0]
        return None


def read_transitions(file: PathLike, sheet: str | None = None, column: str | None = None) -> Generator:
    """From a table of probabilities, with or without the ratings' names.

    Of several stacked matrices, `column` picks one by words of its title. By default it is the one-year matrix.
    """
    table = read_table(file, sheet)
    every = [matrix for block in blocks.split(table) for matrix in _matrices(block)]
    chosen = _choose(every, column, table.name)
    frame, notes = chosen.frame, list[str]()
    columns = _unnumbered(chosen)
    heads = [_bare(frame.own_title(k)) for k in columns if not frame.own_title(k).isdecimal()]
    rows, columns, withdrawn, names = _arrange(
        chosen, columns, heads if all(heads) and len(heads) == len(columns) else [], notes
    )
    values = _probabilities(chosen, rows, [*columns, *withdrawn], notes)
    values = _spread(values, len(columns), [frame.own_title(k) for k in withdrawn], notes, table.name)
    account = frame.account
    account.use(rows, [*columns, *withdrawn])
    account.leave_rows(np.setdiff1d(frame.rows, chosen.rows), "other matrices")
    account.leave_rows(chosen.rows, "not ratings that can be left", chosen.labels)
    account.leave_columns(frame.columns, "not probabilities", [frame.title(k) for k in frame.columns])
    with within(table.name):
        found = generator_of(values, names, years := chosen.years or 1.0)
    where = ", ".join(filter(None, [table.name, chosen.name]))
    read = f"Transitions: {where}, read as {years:g}-year probabilities among {', '.join(found.names)} and default."
    others = {id(each.block): each.block for each in every if each.block is not chosen.block}
    return dataclasses.replace(found, notes=(read, *notes, *account.close(), *blocks.left_out(list(others.values()))))


def _matrices(block: blocks.Block) -> list[_Matrix]:
    """One, or one for each horizon or sector that a column beside the ratings names."""
    frame = Frame.of(block.table)
    top = frame.table.words.values[frame.table.codes[frame.rows[0]]]
    # Software numbers the columns of a matrix that has no names.
    if counts(top[np.isfinite(top)]) and min(len(frame.rows), len(frame.columns)) > 2:
        frame = Frame.at(block.table, frame.rows[1:])
    lines = frame.names()
    side = [line for line in lines if line.at < frame.columns[-1]] or lines
    labels = [_bare(text) for text in side[-1].each()] if side else []
    if len(side) < 2 or len(set(labels)) == len(labels):
        return [_Matrix(block, frame, frame.rows, labels, block.title)]
    # A merged cell names only the first row of its group.
    groups = side[0].each()
    for k in range(1, len(groups)):
        groups[k] = groups[k] or groups[k - 1]
    own = {name: [k for k, group in enumerate(groups) if group == name] for name in groups}
    return [_Matrix(block, frame, frame.rows[at], [labels[k] for k in at], name) for name, at in own.items()]


def _bare(label: str) -> str:
    return re.sub(r"^(from|to)[ _:]+| ?\(?%\)?$", "", label, flags=re.IGNORECASE)


def _choose(every: list[_Matrix], column: str | None, where: str) -> _Matrix:
    if column is not None:
        options = [[each.name, *each.frame.headings] for each in every]
        every = [every[k] for k in titles.require_match(column, options, (each.name for each in every), where)]
    fitting = every if len(every) == 1 else [each for each in every if each.years == 1]
    if len(fitting) != 1:
        raise titles.several(where, "matrices", (each.name or each.block.name for each in fitting or every))
    return fitting[0]


def _unnumbered(matrix: _Matrix) -> list[int]:
    """The columns of numbers, but for one that numbers the rows."""
    frame, columns = matrix.frame, matrix.frame.columns.tolist()
    first = frame.table.words.values[frame.table.codes[matrix.rows, columns[0]]]
    numbered = len(columns) > 2 and (len(first) > 2 or first[0] == 1) and (np.diff(first) == 1).all()
    if numbered:
        frame.account.use(matrix.rows, columns[:1])
    # A column of dashes is one of zeros.
    titled = [
        k for k in frame.titles if k > columns[0] and frame.own_title(k) and k not in (n.at for n in frame.names())
    ]
    return sorted({*columns[1 if numbered else 0 :], *titled})


def _arrange(
    matrix: _Matrix, columns: list[int], heads: list[str], notes: list[str]
) -> tuple[Indices, list[int], list[int], list[str] | None]:
    """The ratings' rows, their columns in that order with default last, the withdrawn columns, and the names."""
    name, labels = matrix.frame.table.name, matrix.labels
    withdrawn = [k for k, head in zip(columns, heads) if _WITHDRAWN.fullmatch(head)]
    if not heads and len(labels) == len(columns):
        heads, withdrawn = labels, [k for k, label in zip(columns, labels) if _WITHDRAWN.fullmatch(label)]
    states = {k: head for k, head in zip(columns, heads) if k not in withdrawn and not _ASIDE.fullmatch(head)}
    if heads and not labels:
        own = heads if len(matrix.rows) == len(heads) else list(states.values())
        if len(matrix.rows) == len(own) - 1:
            own = [head for k, head in states.items() if k != _default(states, [], name)]
        labels = own if len(own) == len(matrix.rows) else []
    if not heads or not labels:
        return matrix.rows, list(states) or columns, withdrawn, labels or None
    for row, label in zip(matrix.rows, labels):
        if not label or labels.count(label) > 1 or label.startswith("#"):
            place = matrix.frame.table.place(row, 0)
            raise InputError(f"{place}: the row's rating, {brief(label)}, is missing or comes twice. Correct it.")
    rows = {row: label for row, label in zip(matrix.rows.tolist(), labels) if not _is_aside(label)}
    default = _default(states, list(rows.values()), name)
    ending = [row for row, label in rows.items() if _is_default(label, states[default], states)]
    rows = {row: label for row, label in rows.items() if row not in ending}
    ratings = {k: head for k, head in states.items() if k != default}
    _require_absorbing(matrix, ending, default, list(ratings))
    return (
        np.array(list(rows)),
        [*_matched(list(rows.values()), ratings, name, notes), default],
        withdrawn,
        list(rows.values()),
    )


def _is_aside(label: str) -> bool:
    return bool(_WITHDRAWN.fullmatch(label) or _ASIDE.fullmatch(label))


def _is_default(label: str, head: str, states: dict[int, str]) -> bool:
    is_rating = label.casefold() in (other.casefold() for other in states.values() if other != head)
    return not is_rating and (label.casefold() in (head.casefold(), "d") or bool(_DEFAULT.fullmatch(label)))


def _default(states: dict[int, str], labels: list[str], name: str) -> int:
    """The column that is called so, or else D, or else the one that has no row, or else the last."""
    own = {label.casefold() for label in labels}
    rowless = [k for k, head in states.items() if head.casefold() not in own]
    for found in (
        [k for k, head in states.items() if _DEFAULT.fullmatch(head)],
        [k for k, head in states.items() if head.upper() == "D"],
        rowless if len(rowless) < len(states) else [],
        list(states)[-1:],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            break
    raise InputError(
        f"{name} does not say which of its columns {', '.join(states.values())} is default. Title that one D, and a "
        "column of withdrawn ratings NR."
    )


def _require_absorbing(matrix: _Matrix, rows: list[int], default: int, ratings: list[int]) -> None:
    table = matrix.frame.table
    for row in rows:
        own = np.nan_to_num(table.numbers([row], [default, *ratings]).decimals()[0])
        if own[0] < 0.998 * own.sum():
            raise InputError(
                f"{table.place(row, default)}: this state is taken for default, but it can be left. Add a column "
                "titled Default, or remove this row."
            )


def _matched(labels: list[str], ratings: dict[int, str], name: str, notes: list[str]) -> list[int]:
    """The columns in the order of the rows."""
    by_head = {head.casefold(): k for k, head in ratings.items()}
    found = [by_head.get(label.casefold()) for label in labels]
    in_place = all(own in (None, k) for own, k in zip(found, ratings))
    if len(by_head) == len(ratings) == len(labels) and None not in found:
        return [k for k in found if k is not None]
    # Labels may be spelt differently on the two sides, as CCC and CCC/C, if nothing speaks against their order.
    if len(ratings) == len(labels) and in_place and found.count(None) in (1, len(found)):
        notes.append(
            f"The columns {', '.join(ratings.values())} are taken as the ratings {', '.join(labels)}, in order."
        )
        return list(ratings)
    raise InputError(
        f"The rows of {name} are {', '.join(labels)}, but its columns are {', '.join(ratings.values())}. Give each "
        "rating a row and a column of the same name; title default D, and withdrawn ratings NR."
    )


def _probabilities(matrix: _Matrix, rows: Indices, columns: list[int], notes: list[str]) -> Array:
    table = matrix.frame.table
    if not len(rows):
        raise InputError(f"{table.name} has no rating but default. Give a row for each rating.")
    require_full(table, rows, np.array(columns))
    found = table.numbers(rows, columns)
    signed = (found.percent | found.formatted).any()
    values = found.decimals() if signed else found.values
    if np.isnan(values).any():
        # The rows' sums will show if a gap is more than that.
        notes.append(f"{np.isnan(values).sum()} empty cells are taken as zero.")
    return np.nan_to_num(values)


def _spread(values: Array, count: int, withdrawn: list[str], notes: list[str], name: str) -> Array:
    """Withdrawn ratings say nothing of credit quality, so their share is spread over the rest in proportion."""
    if not withdrawn:
        return values
    kept, whole = values[:, :count].sum(axis=1), values.sum(axis=1)
    if (kept <= 0).any():
        raise InputError(f"A row of {name} has withdrawn ratings only. Remove that rating.")
    shares = 1 - kept / whole
    notes.append(
        f"Withdrawn ratings ({', '.join(withdrawn)}: {shares.min():.1%} to {shares.max():.1%} of a row) are spread "
        "over the other states in proportion."
    )
    return np.asarray(values[:, :count] * (whole / kept)[:, None])

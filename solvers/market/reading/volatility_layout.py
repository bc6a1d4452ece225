"""Which cells of a table are volatilities, and which say their expiry, tenor and strike."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from hbeta.errors import InputError, brief, choice, first_few
from solvers.market.reading import volatility_words as words
from solvers.market.reading.agreement import Agreement
from solvers.market.reading.glossary import says
from solvers.market.reading.volatility_columns import (
    all_words,
    columns_by_role,
    has_numbers,
    labels_of,
    one_of,
    require_no_dates,
    settle_end,
    with_joined,
    years_in,
)
from solvers.market.reading.volatility_labels import MONEY, is_level, joined
from solvers.market.reading.volatility_titles import (
    LEVELS,
    TIMES,
    corner_parts,
    groups_of,
    header_row,
    is_heading,
    role_of,
    titles_of,
)
from solvers.market.volatilities import SHORTEST_SWAP
from solvers.tables import cells, tenors, titles
from solvers.tables.advice import advice
from solvers.tables.questions import Question
from solvers.tables.table import Table

#: Bare numbers along the top may be strikes in percent up to this size.
_MOST_PERCENT_STRIKE = 10
#: Below this size they are decimal strikes.
_MOST_DECIMAL_STRIKE = 0.2
#: Strikes in basis points are multiples of this, as tenors never all are.
_BP_STEP = 25


@dataclass(frozen=True)
class Asked:
    """The user's keys that bear on the layout and its labels."""

    caps: bool
    quote: str | None
    column: str | None
    rows: str | None
    tenor: Any
    tenor_unit: str | None
    strikes: str | None
    date_order: str | None


@dataclass
class Layout:
    """`roles` has the columns that say something of each row. A matrix's columns are `across` some role.

    The role "joined" holds both expiry and tenor, and "level" is a strike or an offset. `top` titles a matrix's
    columns as a whole, and `corner` is the full text over its rows' labels. `own` is the title of the volatilities.
    """

    header: int
    titles: list[str]
    roles: dict[str, int]
    values: list[int]
    across: str | None = None
    top: str = ""
    corner: str = ""
    own: str = ""

    @property
    def side(self) -> int:
        """The column whose labels name the rows."""
        return next(self.roles[role] for role in ("joined", *TIMES, *LEVELS, "date") if role in self.roles)


def layout_of(table: Table, asked: Asked) -> Layout:
    """A matrix if some titles are lengths of time or strikes, and else a table with a row for each quote."""
    header = header_row(table)
    own = titles_of(table, header)
    groups = groups_of(table, header)
    for k, title in enumerate(own):
        if cells.spoilt(title):
            raise InputError(f"{table.place(header, k)}: {brief(title)} is no title. Correct it, or remove its column.")
    side_titled = any(role_of(title) in TIMES for title in own[1:])
    matrix = [k for k, title in enumerate(own) if (k or side_titled) and is_heading(title)]
    by_role = columns_by_role(table, header, {k: title for k, title in enumerate(own) if k not in matrix}, asked.caps)
    quoted = [k for k in by_role.pop("value", None) or by_role.get("plain", []) if has_numbers(table, header, k)]
    roles = {
        role: one_of(table, header, own, role, found)
        for role, found in by_role.items()
        if found and role not in ("other", "plain", "wording", "floating")
    }
    if not asked.caps:
        roles = with_joined(table, header, roles)
    if matrix:
        roles.pop("end", None)
        money = [k for k in quoted if says(r"^atmf?.vol$", [own[k]])]
        if len(money) == 1 and all(is_level(own[k]) and not MONEY.fullmatch(own[k]) for k in matrix):
            own[money[0]] = "ATM"
            matrix = sorted([*matrix, *money])
        _require_titled(table, header, own, matrix, roles)
        found = Layout(header, own, roles, matrix)
        names = list(dict.fromkeys(groups[k] for k in matrix))
        if len(names) > 1 and len({own[k] for k in matrix}) < len(matrix):
            # Several matrices stand side by side, each under its title.
            found.own = names[_one_title(table, names, asked)]
            found.values = [k for k in matrix if groups[k] == found.own]
        return _matrix(table, found, asked)
    settle_end(table, header, own, roles)
    if asked.caps and not {"tenor", "end"} & set(roles) and "expiry" in roles and asked.tenor is None:
        require_no_dates(table, header, own, roles["expiry"])
        roles["tenor"] = roles.pop("expiry")
    if "joined" not in roles and "expiry" not in roles and not (asked.caps and "tenor" in roles):
        lacking = "tenor" if asked.caps else "expiry"
        raise InputError(f"{table.place(header, 0)}: no column is titled {lacking}. Give one that title.")
    quoted = _candidates(table, header, own, quoted, roles) if asked.column is None else _unused(table, header, roles)
    names = [f"{groups[k]} {own[k]}".strip() if own.count(own[k]) > 1 else own[k] for k in quoted]
    chosen = _one_title(table, names, asked)
    return Layout(header, own, roles, [quoted[chosen]], own=names[chosen])


def _require_titled(table: Table, header: int, own: list[str], matrix: list[int], roles: dict[str, int]) -> None:
    """A column of numbers among those of a matrix holds quotes, and must not be left out for lack of a label."""
    first = max((k + 1 for k in roles.values() if k < matrix[0]), default=matrix[0])
    for k in range(first, matrix[-1]):
        if cells.missing(own[k]) and has_numbers(table, header, k):
            place = table.place(header, k)
            raise InputError(f"{place}: this column of quotes has no label. Add one, or remove the column.")


def _candidates(table: Table, header: int, own: list[str], quoted: list[int], roles: dict[str, int]) -> list[int]:
    """The columns that could hold the volatilities, of which `quoted` are titled so."""
    others = _unused(table, header, roles)
    usual = [k for k in quoted if says("flat|mid", [own[k]])]
    quoted = usual if len(usual) == 1 else quoted
    quoted = quoted or [k for k in others if not titles.is_counter(own[k]) and role_of(own[k]) in (None, "plain")]
    # A column of premiums is taken last, so that it is refused for what it is.
    quoted = quoted or [k for k in others if words.premium_in([own[k]])][:1]
    if not quoted:
        raise InputError(f"{table.name} has no column of volatilities. Title it volatility, or name it with column.")
    return quoted


def _unused(table: Table, header: int, roles: dict[str, int]) -> list[int]:
    return [k for k in range(table.width) if k not in roles.values() and has_numbers(table, header, k)]


def _one_title(table: Table, names: list[str], asked: Asked) -> int:
    """Which of these titles the key `column` names, or else `quote`, if there is a choice."""
    fitting = list(range(len(names)))
    if asked.column is not None:
        fitting = titles.require_match(asked.column, [[name] for name in names], names, table.name)
    of_kind = [k for k in fitting if list(words.kinds_in([names[k]])) == [asked.quote]]
    fitting = of_kind if len(of_kind) == 1 else fitting
    offered = [names[k] for k in fitting]
    if len(set(offered)) < len(offered):
        raise InputError(f"{table.name} has several columns titled {first_few(offered, 3)}. Tell their titles apart.")
    if len(fitting) > 1:
        cause = f"{table.name} holds several columns that could be the volatility. Choose one with column."
        raise Question(cause, "column", *offered[:12])
    return fitting[0]


def _matrix(table: Table, found: Layout, asked: Asked) -> Layout:
    """Completes the layout of a matrix with what runs down its side, and what runs along its top."""
    named = [found.roles[role] for role in ("joined", *TIMES) if role in found.roles]
    side = named[0] if named else found.values[0] - 1
    found.corner = found.titles[side]
    first, *rest = corner_parts(found.corner)
    above = table.texts(found.header - 1, slice(side + 1, None)) if found.header else []
    found.top = next((text for text in (*rest, *above) if role_of(text) in (*TIMES, *LEVELS)), "")
    found.titles[side] = first
    down = role_of(first)
    top = role_of(found.top)
    headings = [found.titles[k] for k in found.values]
    if not asked.caps and all(map(joined, headings)):
        found.roles = {role: k for role, k in found.roles.items() if role == "date"} or {"date": side}
        found.across = "joined"
        return found
    if down is None and not named and says(r"^(-|atm)", labels_of(table, found.header, side)):
        down = "strike"
    worded = all(tenors.tenor(text) and not cells.number(text) for text in headings)
    both = "joined" in found.roles or set(TIMES) <= set(found.roles)
    if not both:
        found.roles = {role: k for role, k in found.roles.items() if k != side and role not in TIMES}
    if not both and down in LEVELS and not named and not asked.rows:
        found.roles[str(down)] = side
        found.across = "tenor" if asked.caps else "expiry"
    elif asked.caps and worded:
        raise InputError(
            f"{table.name} has tenors along its top. For caps, put them down the side, and strikes on top."
        )
    elif both or asked.caps or (not worded and (top in LEVELS or _strikes_on_top(table, found, asked))):
        found.across = top if top in LEVELS else "level"
        untitled_times = side > 0 and np.isfinite(years_in(table, found.header, 0)).all()
        if down == "tenor" and untitled_times and not (both or asked.caps):
            raise InputError(f"{table.place(found.header, 0)}: no column is titled expiry. Give one that title.")
        if not both:
            found.roles["tenor" if asked.caps and asked.tenor is None else "expiry"] = side
    else:
        rows = asked.rows and choice(asked.rows, "rows", TIMES)
        down = rows or Agreement(table.name).settle("rows", None, words.rows_in(all_words(table)))
        down = down or _down_the_side(table, found, side, bool(rest))
        found.roles[down] = side
        found.across = "tenor" if down == "expiry" else "expiry"
    return found


def _strikes_on_top(table: Table, found: Layout, asked: Asked) -> bool:
    """Whether the top of a swaption matrix holds strikes. Bare numbers that look like them are a question."""
    headings = [found.titles[k] for k in found.values]
    if asked.tenor is not None or any(is_level(text) and not tenors.tenor(text) for text in headings):
        return True
    numbers = np.array([own.value for own in map(cells.number, headings) if own])
    if len(numbers) < len(headings) or asked.tenor_unit or role_of(found.top) in TIMES:
        return False
    quotes = table.words.values[table.codes[found.header + 1, found.values]]
    even = len(numbers) > 2 and np.ptp(np.diff(numbers)) < 1e-9
    smiling = 0 < quotes.argmin() < len(quotes) - 1 and (np.diff(quotes, 2) > 0).all()
    decimals = all(re.search(r"[.,]\d\d", text) for text in headings)
    fractional = (numbers[numbers > 1] % 1).any() or numbers.max() < _MOST_DECIMAL_STRIKE or numbers.min() == 0
    spaced_as_strikes = even and (smiling or decimals or (numbers[0] > 1 and len(numbers) > 3))
    called_strikes = says(r"by strike|\bstrikes\b|smile", all_words(table))
    in_percent = numbers.max() <= _MOST_PERCENT_STRIKE and (fractional or spaced_as_strikes or called_strikes)
    if in_percent or (len(numbers) > 2 and not (numbers % _BP_STEP).any()):
        cause = f"{table.place(found.header, found.values[0])}: {first_few(headings, 5)} could be strikes or tenors."
        ending = (
            f" if they are strikes of options on five-year swaps. {advice('tenor_unit', 'years')} if they are tenors"
        )
        raise Question(cause, "tenor", 5, ending=ending)
    return False


def _down_the_side(table: Table, found: Layout, side: int, divided: bool) -> str:
    """Whether expiries or tenors run down the side of a swaption matrix."""
    down = role_of(found.titles[side])
    top = role_of(found.top)
    if top == "expiry" and down != "expiry":
        return "tenor"
    if down == "tenor" and not divided:
        cause = (
            f"{table.place(found.header, side)}: {brief(found.corner)} could title the labels below it or those "
            "beside it, so it is open which run down the side."
        )
        raise Question(cause, "rows", "tenor", "expiry")
    if down == "tenor":
        return "tenor"
    # Options expire within months, but hardly any swap is shorter than a year.
    lengths = [own.years for k in found.values if (own := tenors.tenor(found.titles[k]))] or [1.0]
    shortest = min(lengths)
    stated = top == "tenor" or (down == "expiry" and shortest >= SHORTEST_SWAP and max(lengths) > 2)
    if not stated and shortest < min(1, np.nanmin(years_in(table, found.header, side), initial=1)):
        cause = (
            f"{table.place(found.header, found.values[0])}: a swap of {tenors.shown(shortest)} is unlikely, so the "
            "top may hold the expiries, and the side the tenors."
        )
        raise Question(cause, "rows", "tenor", "expiry")
    return "expiry"

"""Which cells of a table are volatilities, and which say their expiry, tenor and strike."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, first_few
from solvers.market.advice import advice
from solvers.market.reading import volatility_words as words
from solvers.market.reading.volatility_labels import MONEY, is_level, joined
from solvers.market.volatilities import SHORTEST_SWAP
from solvers.tables import cells, tenors, titles
from solvers.tables.table import Table
from solvers.tables.vocabulary import DATE, NUMBER

#: A title has the first role that it matches.
_ROLES = {
    "wording": r"(vol\w*|quote|option|swap(tion)?|strike)[ _]?(type|kind|model|convention|units?)|day.?count",
    "value": rf"{words.VOLATILITY}|(?<![a-z])(normal|black|lognormal|bachelier)(?![a-z])",
    "sampling": rf"{words.SAMPLING}.freq",
    "offset": r"offset|moneyness|(?<!ask.)(?<!offer.)spread|relative|atm ?[-+]|"
    r"(vs\.?|from|to|minus|less).(atm|forward|fwd)",
    "strike": r"strike|^k$",
    "weight": r"weight",
    "shift": r"shift|displace",
    "floating": r"float\w*.(leg.)?(freq|period|tenor)|index.(freq|period|tenor)",
    "period": r"freq|^(fixed.(leg.)?|caplet.|reset.|pay\w*.)?period\b|(fixed|caplet).(leg.)?tenor|per.year",
    "date": r"^((trade|quote|value|valuation|obs\w*|business|cob|as.?of).?)?(date|datum|day)$|^as.?of$",
    "other": rf"rates?(?![a-z])|{words.PREMIUM}",
    "expiry": r"expir|option|exercise|start|^exp$",
    "tenor": r"tenor|swap(?!tion)|term|matur|length|underlying|tail|laufzeit",
    "end": r"^(end|final)(?![a-z])",
    "plain": r"^(quote|value|mid|level|last)s?(?![a-z])",
}
_TIMES = ("expiry", "tenor")
_LEVELS = ("strike", "offset")
#: Bare numbers along the top may be strikes in percent up to this size, and are decimal strikes below the second.
_MOST_PERCENT_STRIKE, _MOST_DECIMAL_STRIKE = 10, 0.2
_USUAL_TENORS = {1, 2, 3, 5, 7, 10, 15, 20, 25, 30}


def role_of(title: str) -> str | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)
    role = next(iter(titles.said(_ROLES, [spaced])), None) if len(title) < 60 else None
    return "other" if role == "sampling" else role


def _is_heading(label: str) -> bool:
    """Whether a matrix's column could have this title."""
    found = tenors.tenor(label)
    return bool(found and not found.joined) or is_level(label)


@dataclass(frozen=True)
class Asked:
    """The user's keys that bear on the layout."""

    caps: bool
    column: str | None
    rows: str | None
    tenor: Any
    tenor_unit: str | None


@dataclass
class Layout:
    """`roles` has the columns that say something of each row. A matrix's columns are `across` some role.

    The role "joined" holds both expiry and tenor, and "level" is a strike or an offset. `top` titles a matrix's
    columns as a whole, and `corner` is the full text over its rows' labels.
    """

    header: int
    titles: list[str]
    roles: dict[str, int]
    values: list[int]
    across: str | None = None
    top: str = ""
    corner: str = ""

    @property
    def side(self) -> int:
        """The column whose labels name the rows."""
        return next(self.roles[role] for role in ("joined", *_TIMES, *_LEVELS) if role in self.roles)


def layout_of(table: Table, asked: Asked) -> Layout:
    header = _header(table)
    own = table.texts(header, slice(None))
    if _is_heading(own[0]) and not own[-1]:
        # R writes no title for its row names.
        own = ["", *own[:-1]]
    for k in [k for k, title in enumerate(own) if cells.spoilt(title)][:1]:
        raise InputError(f"{table.place(header, k)}: {brief(own[k])} is no title. Correct it, or remove its column.")
    side_titled = any(role_of(title) in _TIMES for title in own[1:])
    matrix = [k for k, title in enumerate(own) if (k or side_titled) and _is_heading(title)]
    by_role: dict[str, list[int]] = {}
    for k, title in enumerate(own):
        if k not in matrix and (role := role_of(title)):
            by_role.setdefault(role, []).append(k)
    quoted = [k for k in by_role.pop("value", None) or by_role.get("plain", []) if _has_numbers(table, header, k)]
    if asked.caps and "floating" in by_role:
        by_role.setdefault("period", by_role["floating"])
    roles = {
        role: _one_of(table, header, own, role, found)
        for role, found in by_role.items()
        if role not in ("other", "plain", "wording", "floating")
    }
    if not asked.caps:
        roles = _with_joined(table, header, roles)
    if matrix:
        roles.pop("end", None)
        money = [k for k in quoted if re.fullmatch(r"atmf?.vol\w*", own[k], re.IGNORECASE)]
        if len(money) == 1 and all(is_level(own[k]) and not MONEY.fullmatch(own[k]) for k in matrix):
            own[money[0]] = "ATM"
            matrix = sorted([*matrix, *money])
        return _matrix(table, Layout(header, own, roles, matrix), asked)
    _settle_end(table, header, own, roles)
    if asked.caps and not {"tenor", "end"} & set(roles) and "expiry" in roles and asked.tenor is None:
        _require_no_dates(table, header, own, roles["expiry"])
        roles["tenor"] = roles.pop("expiry")
    if "joined" not in roles and "expiry" not in roles and not (asked.caps and "tenor" in roles):
        lacking = "tenor" if asked.caps else "expiry"
        raise InputError(f"{table.place(header, 0)}: no column is titled {lacking}. Give one that title.")
    return Layout(header, own, roles, [_chosen(table, header, own, quoted, roles, asked.column)])


def _has_numbers(table: Table, header: int, column: int) -> bool:
    return bool((table.kinds[header + 1 :, column] == NUMBER).any())


def _labels(table: Table, header: int, column: int) -> list[str]:
    """A column's cells in the rows that hold numbers."""
    return table.texts(header + 1 + np.flatnonzero((table.kinds[header + 1 :] == NUMBER).any(axis=1)), column)


def _years(table: Table, header: int, column: int) -> Array:
    """A column as lengths of time, with NaN for a cell that is none."""
    unit = tenors.UNITS[tenors.unit_in(table.text(header, column)) or "years"]
    found = [
        None if label[:8].isdecimal() and label[7:] else tenors.tenor(label) for label in _labels(table, header, column)
    ]
    return np.array([own.years * (unit if own.bare else 1) if own else np.nan for own in found])


def _require_no_dates(table: Table, header: int, own: list[str], column: int) -> None:
    if table.kinds[header + 1, column] == DATE:
        raise InputError(
            f"{table.place(header + 1, column)}: {own[column]!r} holds dates, and not lengths of time. Give each "
            "quote's expiry and tenor in columns with those titles, as 6M or 5Y."
        )


def _one_of(table: Table, header: int, own: list[str], role: str, columns: list[int]) -> int:
    """Of several columns with one role, those that hold no times drop out, and those that agree count as one."""
    if len(columns) > 1 and role in _TIMES:
        years = {k: _years(table, header, k) for k in columns}
        columns = [k for k in columns if np.isfinite(years[k]).any()] or columns[:1]
        # Years are often rounded to two decimals, so the column of labels is the exact one.
        columns.sort(key=lambda k: _has_numbers(table, header, k))
        if all(np.allclose(years[k], years[columns[0]], rtol=0.005, atol=0.006, equal_nan=True) for k in columns):
            return columns[0]
    if len(columns) > 1:
        names = " and ".join(repr(own[k]) for k in columns)
        raise InputError(f"{table.name} has {names}, which could each be the {role}. Title one otherwise.")
    return columns[0]


def _with_joined(table: Table, header: int, roles: dict[str, int]) -> dict[str, int]:
    """Finds a column of labels such as 1Yx5Y, unless two columns give the expiry and the tenor."""
    if len({roles.get(role) for role in _TIMES} - {None}) < 2:
        for k in range(min(table.width, 20)):
            labels = _labels(table, header, k)
            if 2 * sum(joined(label) is not None for label in labels) > len(labels):
                return {role: at for role, at in roles.items() if role not in _TIMES and at != k} | {"joined": k}
    return roles


def _settle_end(table: Table, header: int, own: list[str], roles: dict[str, int]) -> None:
    """A "maturity" beside an expiry may be the swap's length, or the time at which it ends."""
    if "tenor" in roles or "expiry" not in roles:
        roles.pop("end", None)
    if not set(_TIMES) <= set(roles) or not words.says("matur", [own[roles["tenor"]]]):
        return
    maturities = _years(table, header, roles["tenor"])
    lengths = (maturities - _years(table, header, roles["expiry"])).round(6)
    if not (lengths > 0).all():
        return
    others = [k for k in range(table.width) if k not in roles.values()]
    if spans := [k for k in others if np.allclose(_years(table, header, k), lengths)]:
        roles["tenor"] = spans[0]
    elif set(maturities) - _USUAL_TENORS and (
        len(set(lengths)) < len(set(maturities)) or set(lengths) <= _USUAL_TENORS
    ):
        raise InputError(
            f"{table.place(header, roles['tenor'])}: {own[roles['tenor']]!r} could be each swap's length, or the time "
            "at which it ends. Title it tenor or end."
        )


def _header(table: Table) -> int:
    for row in range(min(table.height - 1, 200)):
        texts = table.texts(row, slice(300))
        below = table.texts(row + 1, slice(300))
        # The first of the joined labels may be mistyped, and its row must not then pass for the header.
        opens = NUMBER not in table.kinds[row] and (NUMBER in table.kinds[row + 1] or any(map(joined, below[:20])))
        over_joined = opens and any(map(joined, table.texts(slice(row + 1, row + 4), slice(20))))
        labelled = over_joined or any(role_of(text) in _TIMES for text in texts)
        titled = labelled and sum(map(bool, texts)) > 1 and not texts[0].endswith(":")
        if (titled or sum(map(_is_heading, texts[1:])) > 1) and (table.kinds[row + 1 : row + 3] == NUMBER).any():
            worded = [text for text in below[1:] if _is_heading(text) and not cells.number(text)]
            full = np.count_nonzero(table.kinds[row]) + 1 >= np.count_nonzero(table.kinds[row + 1]) / 2
            if full and (len(worded) < 3 or (table.kinds[row + 1] == NUMBER).any()):
                return row
    raise InputError(
        f"{table.name} has no titles that could be understood. Title its columns expiry, tenor and volatility, or give "
        "a matrix with expiries down its side and tenors along its top."
    )


def _chosen(
    table: Table, header: int, own: list[str], quoted: list[int], roles: dict[str, int], column: str | None
) -> int:
    others = [k for k in range(table.width) if k not in roles.values() and _has_numbers(table, header, k)]
    if column is not None:
        quoted = [others[k] for k in titles.require_match(column, [[own[k]] for k in others], own, table.name)]
    elif len(usual := [k for k in quoted if re.search("flat|mid", own[k], re.IGNORECASE)]) == 1:
        quoted = usual
    quoted = quoted or [k for k in others if not titles.is_counter(own[k]) and role_of(own[k]) in (None, "plain")]
    # A column of premiums is taken last, so that it is refused for what it is.
    quoted = quoted or [k for k in others if words.premium_in([own[k]])][:1]
    if not quoted:
        raise InputError(f"{table.name} has no column of volatilities. Title it volatility, or name it with column.")
    if len(quoted) > 1:
        names = [own[k] for k in quoted]
        raise InputError(
            f"{table.name} holds several columns that could be the volatility. Choose one with column. "
            f"{advice('column', *names[:12])}."
        )
    return quoted[0]


def _matrix(table: Table, found: Layout, asked: Asked) -> Layout:
    named = [found.roles[role] for role in ("joined", *_TIMES) if role in found.roles]
    side = named[0] if named else found.values[0] - 1
    found.corner = found.titles[side]
    # A corner such as "expiry / tenor" names the rows first.
    first, *rest = re.split(r"[/\\|](?! ?day)| x | vs | by ", found.corner)
    above = table.texts(found.header - 1, slice(side + 1, None)) if found.header else []
    found.top = next((text for text in (*rest, *above) if role_of(text) in (*_TIMES, *_LEVELS)), "")
    found.titles[side] = first
    down, top = role_of(first), role_of(found.top)
    headings = [found.titles[k] for k in found.values]
    worded = all(tenors.tenor(text) and not cells.number(text) for text in headings)
    both = "joined" in found.roles or set(_TIMES) <= set(found.roles)
    if not both:
        found.roles = {role: k for role, k in found.roles.items() if k != side and role not in _TIMES}
    if not both and down in _LEVELS and not named and not asked.rows:
        found.roles[str(down)] = side
        found.across = "tenor" if asked.caps else "expiry"
    elif asked.caps and worded:
        raise InputError(
            f"{table.name} has tenors along its top. For caps, put them down the side, and strikes on top."
        )
    elif both or asked.caps or (not worded and (top in _LEVELS or _strikes_on_top(table, found, asked))):
        found.across = top if top in _LEVELS else "level"
        if not both:
            found.roles["tenor" if asked.caps and asked.tenor is None else "expiry"] = side
    else:
        down = choice(asked.rows, "rows", _TIMES) if asked.rows else _down_the_side(table, found, side, bool(rest))
        found.roles[down] = side
        found.across = "tenor" if down == "expiry" else "expiry"
    return found


def _strikes_on_top(table: Table, found: Layout, asked: Asked) -> bool:
    """Whether the top of a swaption matrix holds strikes. Bare numbers that look like them are a question."""
    headings = [found.titles[k] for k in found.values]
    if asked.tenor is not None or any(is_level(text) and not tenors.tenor(text) for text in headings):
        return True
    numbers = np.array([own.value for own in map(cells.number, headings) if own])
    if len(numbers) < len(headings) or asked.tenor_unit or role_of(found.top) in _TIMES:
        return False
    quotes = table.words.values[table.codes[found.header + 1, found.values]]
    even = len(numbers) > 2 and np.ptp(np.diff(numbers)) < 1e-9
    smiling = 0 < quotes.argmin() < len(quotes) - 1 and (np.diff(quotes, 2) > 0).all()
    decimals = all(re.search(r"[.,]\d\d", text) for text in headings)
    fractional = (numbers[numbers > 1] % 1).any() or numbers.max() < _MOST_DECIMAL_STRIKE or numbers.min() == 0
    if numbers.max() <= _MOST_PERCENT_STRIKE and (
        fractional or (even and (smiling or decimals or (numbers[0] > 1 and len(numbers) > 3)))
    ):
        raise InputError(
            f"{table.place(found.header, found.values[0])}: {first_few(headings, 5)} could be strikes or tenors. "
            f"{advice('tenor', 5)} if they are strikes of options on five-year swaps. "
            f"{advice('tenor_unit', 'years')} if they are tenors."
        )
    return False


def _down_the_side(table: Table, found: Layout, side: int, divided: bool) -> str:
    """Whether expiries or tenors run down the side of a swaption matrix."""
    down, top = role_of(found.titles[side]), role_of(found.top)
    if top == "expiry" and down != "expiry":
        return "tenor"
    answers = advice("rows", "tenor", "expiry")
    if down == "tenor" and not divided:
        raise InputError(
            f"{table.place(found.header, side)}: {brief(found.corner)} could title the labels below it or those "
            f"beside it, so it is open which run down the side. {answers}."
        )
    if down == "tenor":
        return "tenor"
    # Options expire within months, but hardly any swap is shorter than a year.
    lengths = [own.years for k in found.values if (own := tenors.tenor(found.titles[k]))] or [1.0]
    shortest = min(lengths)
    stated = top == "tenor" or (down == "expiry" and shortest >= SHORTEST_SWAP and max(lengths) > 2)
    if not stated and shortest < min(1, np.nanmin(_years(table, found.header, side), initial=1)):
        raise InputError(
            f"{table.place(found.header, found.values[0])}: a swap of {tenors.shown(shortest)} is unlikely, so the "
            f"top may hold the expiries, and the side the tenors. {answers}."
        )
    return "expiry"

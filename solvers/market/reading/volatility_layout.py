"""Which cells of a table are volatilities, and which say their expiry, tenor and strike."""

import re
from dataclasses import dataclass

import numpy as np

from hbeta.errors import InputError, choice
from solvers.tables import cells, tenors, titles
from solvers.tables.table import Table
from solvers.tables.vocabulary import NUMBER

#: A title has the first role that it matches.
_ROLES = {
    "value": r"(?<![a-z])(i?vols?|[nb]vol|bpvol|volatilit\w+|sigma|normal|black|lognormal|bachelier)(?![a-z])",
    "offset": r"offset|moneyness|spread|relative|atm ?[-+]",
    "strike": r"strike|^k$",
    "weight": r"weight",
    "shift": r"shift|displace",
    "other": r"rates?(?![a-z])|price|premium|frequency|date$",
    "expiry": r"expir|option|exercise|start|^exp$",
    "tenor": r"tenor|swap(?!tion)|term|matur|length|underlying|tail|laufzeit",
    "plain": r"^(quote|value|mid|level|last)s?(?![a-z])",
}
MONEY = re.compile(r"atmf?|at.the.money", re.IGNORECASE)
_OFFSET = re.compile(r"(?:atmf? ?)?([-+]? ?[\d.]+) ?bps?|atmf? ?([-+] ?[\d.]+)", re.IGNORECASE)


def role_of(title: str) -> str | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)
    return next(iter(titles.said(_ROLES, [spaced])), None) if len(title) < 60 else None


def offset_in(label: str) -> float | None:
    """In basis points, from a label such as "+50bp" or "ATM-25"."""
    match = _OFFSET.fullmatch(label)
    found = match and cells.number(match[1] or match[2])
    return found.value if found else None


def _is_heading(label: str) -> bool:
    """Whether a matrix's column could have this title."""
    worded = (found := tenors.tenor(label)) and not found.joined
    return bool(worded or cells.number(label) or MONEY.fullmatch(label)) or offset_in(label) is not None


@dataclass
class Layout:
    """`roles` has the columns that say something of each row. A matrix's columns are `across` some role."""

    header: int
    titles: list[str]
    roles: dict[str, int]
    values: list[int]
    across: str | None = None


def layout_of(table: Table, caps: bool, column: str | None, rows: str | None) -> Layout:
    header = _header(table)
    own = table.texts(header, slice(None))
    if _is_heading(own[0]) and not own[-1]:
        # R writes no title for its row names.
        own = ["", *own[:-1]]
    side_titled = any(role_of(title) in ("expiry", "tenor") for title in own[1:])
    matrix = [k for k, title in enumerate(own) if (k or side_titled) and _is_heading(title)]
    by_role: dict[str, list[int]] = {}
    for k, title in enumerate(own):
        if k not in matrix and (role := role_of(title)):
            by_role.setdefault(role, []).append(k)
    quoted = [k for k in by_role.pop("value", None) or by_role.get("plain", []) if _has_numbers(table, header, k)]
    roles = {role: found[0] for role, found in by_role.items() if role not in ("other", "plain")}
    for role in roles:
        if len(by_role[role]) > 1:
            names = " and ".join(repr(own[k]) for k in by_role[role])
            raise InputError(f"{table.name} has {names}, which could each be the {role}. Title one otherwise.")
    if matrix:
        return _matrix(table, Layout(header, own, roles, matrix), caps, rows)
    if caps and "tenor" not in roles and "expiry" in roles:
        roles["tenor"] = roles.pop("expiry")
    if lacking := [role for role in ("tenor", *(() if caps else ("expiry",))) if role not in roles]:
        raise InputError(f"{table.place(header, 0)}: no column is titled {lacking[0]}. Give one that title.")
    return Layout(header, own, roles, [_chosen(table, header, own, quoted, roles, column)])


def _has_numbers(table: Table, header: int, column: int) -> bool:
    return bool((table.kinds[header + 1 :, column] == NUMBER).any())


def _header(table: Table) -> int:
    for row in range(min(table.height - 1, 200)):
        texts = table.texts(row, slice(300))
        titled = any(role_of(text) in ("expiry", "tenor") for text in texts) and sum(map(bool, texts)) > 1
        if (titled or sum(map(_is_heading, texts[1:])) > 1) and (table.kinds[row + 1 : row + 3] == NUMBER).any():
            below = table.texts(row + 1, slice(300))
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
    quoted = quoted or [k for k in others if not titles.is_counter(own[k]) and role_of(own[k]) != "other"]
    if not quoted:
        raise InputError(f"{table.name} has no column of volatilities. Title it volatility, or name it with column.")
    if len(quoted) > 1:
        raise titles.several(table.name, "columns that could be the volatility", (own[k] for k in quoted))
    return quoted[0]


def _matrix(table: Table, found: Layout, caps: bool, rows: str | None) -> Layout:
    headings = [found.titles[k] for k in found.values]
    side = found.roles.get("expiry", found.roles.get("tenor", found.values[0] - 1))
    numbers = [cells.number(text) for text in headings]
    if caps and all(tenors.tenor(text) and not number for text, number in zip(headings, numbers)):
        raise InputError(
            f"{table.name} has tenors along its top. For caps, put them down the side, and strikes on top."
        )
    if caps or {"expiry", "tenor"} <= set(found.roles):
        plain = [abs(number.value) for number in numbers if number and not number.percent]
        relative = any(offset_in(text) is not None for text in headings) or max(plain, default=0) >= 25
        found.across = "offset" if relative else "strike"
        if caps and "tenor" not in found.roles:
            found.roles["tenor"] = found.roles.pop("expiry", side)
        return found
    down = choice(rows, "rows", ("expiry", "tenor")) if rows else _down_the_side(table, found, side)
    found.roles = {role: k for role, k in found.roles.items() if k != side and role not in ("expiry", "tenor")}
    found.roles[down], found.across = side, "tenor" if down == "expiry" else "expiry"
    return found


def _down_the_side(table: Table, found: Layout, side: int) -> str:
    """A corner such as "expiry / tenor" names the rows first."""
    named = [role_of(part) for part in re.split(r"[/\\|]| x | vs | by ", found.titles[side])]
    if named[0] != "tenor":
        return "expiry"
    above = table.texts(found.header - 1, slice(side + 1, None)) if found.header else []
    if "expiry" in (*named, *map(role_of, above)):
        return "tenor"
    if len(named) == 1:
        raise InputError(
            f"{table.place(found.header, side)}: {found.titles[side]!r} could title the labels below it or those "
            'beside it. Say which run down the side, with rows = "expiry" or rows = "tenor".'
        )
    return "tenor"

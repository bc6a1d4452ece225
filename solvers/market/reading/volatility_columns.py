"""Gives each column of a table of volatilities its role, where titles alone leave none or several."""

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.market.reading.glossary import says
from solvers.market.reading.volatility_labels import is_level, joined
from solvers.market.reading.volatility_titles import LEVELS, TIMES, role_of
from solvers.tables import tenors
from solvers.tables.table import Table
from solvers.tables.vocabulary import DATE, NUMBER, TEXT

_CAPLET_MONTHS = (1, 3, 6)
_USUAL_TENORS = {1, 2, 3, 5, 7, 10, 15, 20, 25, 30}


def columns_by_role(table: Table, header: int, titled: dict[int, str], caps: bool) -> dict[str, list[int]]:
    """The columns that could have each role: by their titles or, where those give none, by their cells."""
    by_role: dict[str, list[int]] = {}
    for k, title in titled.items():
        role = role_of(title)
        if role == "value" and not has_numbers(table, header, k):
            # Such a corner as "Expiry (normal vols)" also speaks of the whole table.
            role = role_of(title.partition("(")[0])
        by_role.setdefault(role or "", []).append(k)
    untitled = by_role.pop("", [])
    times = [k for role in (*TIMES, "end") for k in by_role.get(role, [])]
    dated = [k for k in titled if DATE in table.kinds[header + 1 :, k]]
    if not set(dated) & set(times):
        by_role.setdefault("date", [k for k in untitled if k in dated and k < min(times, default=0)][:1])
    if not any(role in by_role for role in LEVELS):
        by_role["strike"] = [k for k in untitled if _are_marked_offsets(labels_of(table, header, k))]
    if caps:
        # Beside the caps' tenors, short lengths of time such as "Euribor 6M" are those of the caplets.
        spare = untitled + by_role.get("tenor", [])[1:] if times else []
        short = [k for k in spare if not has_numbers(table, header, k) and _are_periods(years_in(table, header, k))]
        by_role["tenor"] = [k for k in by_role.get("tenor", []) if k not in short]
        by_role.setdefault("period", by_role.get("floating", short[:1]))
    if numeric := [k for role in LEVELS for k in by_role.get(role, []) if has_numbers(table, header, k)]:
        # Beside strikes or offsets in numbers, a column such as "Moneyness label" only describes them.
        by_role |= {role: [k for k in by_role.get(role, []) if k in numeric] for role in LEVELS}
    return by_role


def _are_marked_offsets(labels: list[str]) -> bool:
    return all(map(is_level, labels)) and bool(says(r"^atmf? ?[-+]", labels))


def _are_periods(years: Array) -> bool:
    return bool(len(years) and np.isin(12 * years, _CAPLET_MONTHS).all())


def has_numbers(table: Table, header: int, column: int) -> bool:
    return bool((table.kinds[header + 1 :, column] == NUMBER).any())


def labels_of(table: Table, header: int, column: int) -> list[str]:
    """A column's cells in the rows that hold numbers."""
    return table.texts(header + 1 + np.flatnonzero((table.kinds[header + 1 :] == NUMBER).any(axis=1)), column)


def years_in(table: Table, header: int, column: int) -> Array:
    """A column as lengths of time, with NaN for a cell that is none."""
    unit = tenors.UNITS[tenors.unit_in(table.text(header, column)) or "years"]
    found = [
        None if label[:8].isdecimal() and label[7:] else tenors.tenor(label)
        for label in labels_of(table, header, column)
    ]
    return np.array([own.years * (unit if own.bare else 1) if own else np.nan for own in found])


def require_no_dates(table: Table, header: int, own: list[str], column: int) -> None:
    if table.kinds[header + 1, column] == DATE:
        raise InputError(
            f"{table.place(header + 1, column)}: {own[column]!r} holds dates, and not lengths of time. Add a "
            "column titled end with each quote's last date, or one titled tenor with its length, as 6M or 5Y."
        )


def one_of(table: Table, header: int, own: list[str], role: str, columns: list[int]) -> int:
    """Of several columns with one role, those that hold no times drop out, and those that agree count as one."""
    if len(columns) > 1 and role in TIMES:
        years = {k: years_in(table, header, k) for k in columns}
        columns = [k for k in columns if np.isfinite(years[k]).any()] or columns[:1]
        # Years are often rounded to two decimals, so the column of labels is the exact one.
        columns.sort(key=lambda k: has_numbers(table, header, k))
        if all(np.allclose(years[k], years[columns[0]], rtol=0.005, atol=0.006, equal_nan=True) for k in columns):
            return columns[0]
        # A swap's maturity beside its length is the time at which it ends.
        columns = [k for k in columns if role == "expiry" or not says(r"matur|\bend\b", [own[k]])] or columns
    if len(columns) > 1:
        names = " and ".join(repr(own[k]) for k in columns)
        raise InputError(f"{table.name} has {names}, which could each be the {role}. Title one otherwise.")
    return columns[0]


def with_joined(table: Table, header: int, roles: dict[str, int]) -> dict[str, int]:
    """Finds a column of labels such as 1Yx5Y, unless two columns give the expiry and the tenor."""
    if len({roles.get(role) for role in TIMES} - {None}) < 2:
        for k in range(min(table.width, 20)):
            labels = labels_of(table, header, k)
            if 2 * sum(joined(label) is not None for label in labels) > len(labels):
                return {role: at for role, at in roles.items() if role not in TIMES and at != k} | {"joined": k}
    return roles


def settle_end(table: Table, header: int, own: list[str], roles: dict[str, int]) -> None:
    """A "maturity" beside an expiry may be the swap's length, or the time at which it ends."""
    if "tenor" in roles or "expiry" not in roles:
        roles.pop("end", None)
    if not set(TIMES) <= set(roles):
        return
    title = own[roles["tenor"]]
    ends = says(r"\b(end|final|from today)\b", [title]) or says(r"co.?terminal", all_words(table))
    if not (ends or says("matur", [title])) or says("tenor|length", [title]):
        return
    maturities = years_in(table, header, roles["tenor"])
    lengths = (maturities - years_in(table, header, roles["expiry"])).round(6)
    if not (lengths > 0).all():
        return
    others = [k for k in range(table.width) if k not in roles.values()]
    if spans := [k for k in others if np.allclose(years_in(table, header, k), lengths)]:
        roles["tenor"] = spans[0]
    elif ends:
        roles["end"] = roles.pop("tenor")
    elif set(maturities) - _USUAL_TENORS and (
        len(set(lengths)) < len(set(maturities)) or set(lengths) <= _USUAL_TENORS
    ):
        raise InputError(
            f"{table.place(header, roles['tenor'])}: {own[roles['tenor']]!r} could be each swap's length, or the time "
            "at which it ends. Title it tenor or end."
        )


def all_words(table: Table) -> list[str]:
    """All the table's cells of text, and its remarks."""
    codes = np.unique(table.codes[table.kinds == TEXT])
    return [*table.words.texts[codes].tolist(), *table.remarks]

"""Finds the header of a table of volatilities, and the role that each title gives its column."""

import re

import numpy as np

from hbeta.errors import InputError
from solvers.market.reading import volatility_words as words
from solvers.market.reading.glossary import named
from solvers.market.reading.payments import SAMPLING
from solvers.market.reading.volatility_labels import is_level, joined
from solvers.tables import cells, tenors
from solvers.tables.table import Table
from solvers.tables.vocabulary import NUMBER

#: A title has the first role that it matches.
_ROLES = {
    "wording": r"(vol|quote|option|swap(tion)?|strike) ?(type|kind|model|convention|units?)|day.count",
    "value": rf"{words.VOLATILITY}|(?<![a-z])(normal|black)(?![a-z])",
    "sampling": rf"{SAMPLING}.frequency",
    "offset": r"offset|moneyness|^(?!.*(ask|offer|swap|basis|credit).spread).*spread|relative|\brel\W+strike|"
    r"atm ?[-+]|\bk ?- ?(f|atm)|(vs\.?|from|to|minus|less).(atm|forward|fwd)",
    "strike": r"strike|^k$|^(cap|floor|exercise).(rate|level)",
    "weight": r"weight",
    "shift": r"shift",
    "floating": r"floating.(leg.)?(frequency|period|tenor)|index.(frequency|period|tenor)|^(resets?|accrual|tau)$",
    "period": r"frequency|^(fixed.(leg.)?|caplet.|reset.|accrual.|pays.)?period\b|(fixed|caplet).(leg.)?tenor|"
    r"(per.|pays ?/ ?)(year|yr)",
    "date": r"^((trade|quote|value|valuation|obs\w*|business|cob|as.?of).?)?(date|day)$|^as.?of$",
    "other": rf"rates?(?![a-z])|{words.PREMIUM}",
    "expiry": r"expir|option|exercise|start|^exp$",
    "tenor": r"tenor|swap(?!tion)|(?<![a-z])(term|tail)|matur|length|underlying|laufzeit",
    "end": r"^(t )?(ends?|final|pays date)(?![a-z])",
    "plain": r"^(quote|value|mid|level|last)s?(?![a-z])",
}
TIMES = ("expiry", "tenor")
LEVELS = ("strike", "offset")
_LONGEST_TITLE = 60
_SEARCHED_ROWS = 200


def role_of(title: str) -> str | None:
    role = next(iter(named(_ROLES, [title])), None) if len(title) < _LONGEST_TITLE else None
    return "other" if role == "sampling" else role


def is_heading(label: str) -> bool:
    """Whether a matrix's column could have this title."""
    found = tenors.tenor(label)
    return bool(found and not found.joined) or is_level(label) or joined(label) is not None


def corner_parts(corner: str) -> list[str]:
    """A corner such as "expiry / tenor" names the rows first, and then the columns."""
    return re.split(r"[/\\|](?! ?day)| x | vs | by ", corner)


def header_row(table: Table) -> int:
    """The row that titles the columns."""
    for row in range(min(table.height - 1, _SEARCHED_ROWS)):
        texts = table.texts(row, slice(300))
        below = table.texts(row + 1, slice(300))
        # The first of the joined labels may be mistyped, and its row must not then pass for the header.
        over_quotes = NUMBER in table.kinds[row + 1] or any(map(joined, below[:20])) or has_units_row(table, row)
        opens = NUMBER not in table.kinds[row] and over_quotes
        over_joined = opens and any(map(joined, table.texts(slice(row + 1, row + 4), slice(20))))
        labelled = over_joined or any(role_of(text) in TIMES for text in texts)
        titled = labelled and sum(map(bool, texts)) > 1 and not texts[0].endswith(":")
        headed = sum(map(is_heading, texts[1:])) > 1 and role_of(texts[0]) != "shift"
        if (titled or headed) and (table.kinds[row + 1 : row + 3] == NUMBER).any():
            worded = [text for text in below[1:] if is_heading(text) and not cells.number(text)]
            full = np.count_nonzero(table.kinds[row]) + 1 >= np.count_nonzero(table.kinds[row + 1]) / 2
            # Under "Expiry, Strike" the strikes may have a row of their own, whose corner is empty.
            over_headings = not headed and not below[0] and sum(map(is_heading, below)) > 1 and "" in texts[1:]
            # A comma splits a title such as "Normal vols, expiries in months" into cells.
            over_header = role_of(below[0]) in TIMES and sum(map(bool, below)) > sum(map(bool, texts))
            if (
                full
                and not (over_headings or over_header)
                and (len(worded) < 3 or (table.kinds[row + 1] == NUMBER).any())
            ):
                return row
    raise InputError(
        f"{table.name} has no titles that could be understood. Title its columns expiry, tenor and volatility, or give "
        "a matrix with expiries down its side and tenors along its top."
    )


def titles_of(table: Table, header: int) -> list[str]:
    """The header's cells. An empty one takes the title above it, and each takes the units that stand below it."""
    own = table.texts(header, slice(None))
    if is_heading(own[0]) and not own[-1]:
        # R writes no title for its row names.
        own = ["", *own[:-1]]
    if header and not own[0] and role_of(table.text(header - 1, 0)) in (*TIMES, *LEVELS):
        above = table.texts(header - 1, slice(None))
        own = [title or upper for title, upper in zip(own, above)] if sum(map(bool, above)) > 1 else own
    if has_units_row(table, header):
        below = table.texts(header + 1, slice(None))
        own = [title if is_heading(title) else f"{title} {units}".strip() for title, units in zip(own, below)]
    return own


def has_units_row(table: Table, header: int) -> bool:
    """Whether the row under the header goes on with its titles, as "(months), (years), bp" does."""
    below = list(filter(None, table.texts(header + 1, slice(None))))
    units = [text for text in below if tenors.unit_in(text) or words.units_in([text])]
    return bool(units) and not any(is_heading(text) or role_of(text) in (*TIMES, "value") for text in below)


def groups_of(table: Table, header: int) -> list[str]:
    """The titles in the row above the header, each reaching to the right as a merged cell does.

    They are empty unless there are several, and none of them is over the first column.
    """
    above = table.texts(header - 1, slice(None)) if header else []
    if sum(map(bool, above)) < 2 or above[0]:
        return [""] * table.width
    for k in range(1, table.width):
        above[k] = above[k] or above[k - 1]
    return above

"""The conventions that only volatilities have, as a table's words state them. Patterns match the glossary's words."""

import re
from collections.abc import Iterable

from solvers.market.reading import wording
from solvers.market.reading.glossary import named, plain, says
from solvers.tables import titles

KINDS = {"normal": r"normal|bp.vol", "black": r"black(?! ?(rock|stone))|\bshifted\b"}
VOLATILITY = r"(?<![a-z])vol(?![a-z])"
PREMIUM = r"(?<![a-z])(premium|price|cents)(?![a-z])|(bp|%|per) (of )?notional"
SPREADS = r"spread|skew|diff|(relative to|over|vs\.?|versus|minus|less|from|add\w*( to)?) (the )?atm"
#: Unlike "spread to ATM", which may be said of a strike, these words can mean only the numbers themselves.
VOLATILITY_SPREADS = r"vol (spread|diff\w*)( (to|over|from|vs\.?|versus) (the )?atm|\W*(bp)?\W*$)"
COMPOUNDED = r"overnight|compounding|backward.looking"
OVERNIGHT_INDEX = r"(?<!term.)(?<![a-z])(sofr|[e€]str|ester|sonia|saron|tonar?|corra|rfr)(?![a-z]|.discount)"
_PER = r"(bp|vol|points?|%)[ ,()]*(/|per|a) ?(√|sqrt\W?|root )?(business.|trading.)?"
PER_DAY = rf"{_PER}(day|d|tag|jour|dia|giorno|dag)(?![a-z]|.count)|bp day(?!.count)"
PER_OTHER_TIME = rf"{_PER}(week|wk|month|quarter)(?![a-z])"
DAILY = r"daily|(per|one|1).day|\b252\b|to annuali[sz]e"
OFFSETS = (
    r"(?<!fixing.)(?<!spot.)(?<!date.)offset(?!\W*\d+ ?(b?d|business|day))|moneyness|^relative$|"
    r"\brel(ative)?.strike|strikes?.(are.)?relative|strikes? [a-z ]*(from|to|over|vs\.?) (the )?(atm|forward)"
)
#: A clause with one of these words is about the curve or the option's clock, and not about what is paid.
OF_OTHER_THINGS = r"discount|zero.rate|time.to|collateral|csa"
_AMOUNT = r"(\d{1,3}(?:[.,]\d+)?) ?(%|bp|pct|per ?cent)?"
_SHIFT = r"shift(?:ed)?"
_BEFORE_AMOUNT = rf"(?:{_SHIFT}(?:[ -](?:black|vol|size|of|by|is|at))*|\bf(?= ?\+))[ :=(\[,+]*"
#: A whole number without a unit is no shift if it begins a date or counts something, as in "30 Sep" or "1 year".
_AFTER_AMOUNT = r"(?![\w/-]|[.,]\d|(?<=\d)(?<![.,]\d)(?<![.,]\d\d)[ .]+[a-z])"
#: A bare shift is a decimal up to the first size, and in percent up to the second.
_MOST_DECIMAL_SHIFT = 0.1
_MOST_PERCENT_SHIFT = 10


def kinds_in(texts: Iterable[str]) -> dict[str, str]:
    """The kinds that are named, each with its text. What the quotes were converted from does not count."""
    return named(KINDS, texts, unless=r"(from|not|non)[ -](the )?(shifted ?)?(black|normal)?")


def units_in(texts: Iterable[str]) -> str | None:
    """The volatilities' units, apart from those of a strike or a shift."""
    of_others = re.compile(
        r"(strike|\bk|offset|moneyness|shift(?!ed)|rate|forward)s?[ _]*"
        r"(are )?(in |[(\[])?(%|bps?|percent|basis points)",
        re.IGNORECASE,
    )
    return titles.only(wording.UNITS, [of_others.sub(" ", form) for text in texts for form in (text, plain(text))])


def premium_in(texts: list[str]) -> str | None:
    """The text that calls the numbers prices, unless an earlier one names their kind of volatility.

    Where the word volatility occurs too, only prices that have units count.
    """
    pattern = r"(premium|price)\W+(in )?(bp|%|cent)" if says(VOLATILITY, texts) else PREMIUM
    for text in texts:
        if kinds_in([text]):
            return None
        clauses = [clause for clause in re.split("[:;,]", text) if not says(VOLATILITY, [clause])]
        of_source = says("source|closing|as of", [text]) and not says("premium", [text])
        if says(pattern, clauses) and not of_source:
            return text
    return None


def of_the_index(pattern: str, texts: Iterable[str]) -> str | None:
    """The first text that has the pattern in a clause about the rate that caps are written on."""
    for text in texts:
        clauses = [clause for clause in re.split("[;,]", text) if not says(OF_OTHER_THINGS, [clause])]
        if named({"found": pattern}, clauses, unless=r"(not|non|continuous|annual)[ -]compounding"):
            return text
    return None


def is_shifted(texts: Iterable[str]) -> str | None:
    """A text that speaks of a shift, and does not deny it."""
    denied = r"(un|non?|not|without|zero)[ -]?shift(ed)?|shift\W+(none|no|n/a)|(parallel|curve|scenario).shift"
    return named({"shift": rf"(?<![a-z]){_SHIFT}"}, texts, unless=denied).get("shift")


def shifts_in(texts: Iterable[str]) -> dict[float, str]:
    """Each shift as a decimal, with its text, from words such as "shift 3%", "300bp shift" or "displacement = 0.03"."""
    found = {}
    for text in texts:
        after = re.findall(rf"{_BEFORE_AMOUNT}(?:\(?(%|bp)\)[ :=]*)?{_AMOUNT}{_AFTER_AMOUNT}", plain(text))
        sizes = [_size(digits, unit or earlier) for earlier, digits, unit in after]
        for size in sizes or (amounts_in([text]) if is_shifted([text]) else []):
            found[size] = text
    return found


def amounts_in(texts: Iterable[str]) -> dict[float, str]:
    """Each amount in percent or basis points as a decimal, with its text, but for those of strikes and rates."""
    found: dict[float, str] = {}
    for text in texts:
        rest = re.sub(rf"(strike|forward|fwd|atm|rate|\bk)s?[ :=(]*{_AMOUNT}|{_AMOUNT} strike", " ", plain(text))
        amounts = re.findall(rf"(?<![\w.,/]){_AMOUNT}", rest)
        found |= {_size(digits, unit): text for digits, unit in amounts if unit}
    return found


def _size(digits: str, unit: str) -> float:
    """A shift as a decimal. Without a unit, its size shows which it has."""
    size = float(digits.replace(",", "."))
    if unit == "bp" or (not unit and size > _MOST_PERCENT_SHIFT):
        return round(size / 1e4, 10)
    return round(size / 100, 10) if unit or size > _MOST_DECIMAL_SHIFT else size


def rows_in(texts: Iterable[str]) -> dict[str, str]:
    """What runs down the side of a matrix, by words such as "rows: tenor" or "expiries across"."""
    expiry = r"(option.)?(expir\w+|options?)"
    tenor = r"(swap.)?(tenors?|swaps?)"

    def running(down: str, across: str) -> str:
        return (
            rf"\brows?\W+(are |is )?{down}|{down} (run |in |by )?(down|rows?\b(?![:=]))|"
            rf"\bcolumns?\W+(are |is )?{across}|{across} (run |in |by )?(across|along the top|columns?\b(?![:=]))"
        )

    return named({"expiry": running(expiry, tenor), "tenor": running(tenor, expiry)}, texts)

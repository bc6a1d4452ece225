"""The conventions that a volatility table's titles, notes and columns of words state."""

import re
from collections.abc import Iterable

from solvers.market.reading import wording
from solvers.market.reading.statements import fixed_clauses
from solvers.tables import cells, tenors, titles

KINDS = {
    "normal": r"(?<!log)(?<!log.)normal|bachelier|nvol|bp.?vol",
    "black": r"black(?!rock)|log.?normal|bvol|(?<![a-z])(s?ln|shifted)(?![a-z]|.(close|fix|time|cob|eod))",
}
VOLATILITY = r"(?<![a-z])(i?vols?|[nb]vol|bpvol|volatilit\w+|sigma)(?![a-z])"
PREMIUM = r"premi(um|a)|pr[äa]e?mie|upfront|(?<![a-z])(prices?|prem|n?pv)(?![a-z])"
SPREADS = r"spread|skew|diff|(relative to|over|vs\.?|versus|minus|less|from|add\w*( to)?) (the )?atm"
#: Unlike "spread to ATM", which may be said of a strike, these words can mean only the numbers themselves.
VOLATILITY_SPREADS = r"vol\w* (spread|diff)\w* (to|over|from|vs\.?|versus) (the )?atm"
COMPOUNDED = r"overnight|compounded|backward.looking"
OVERNIGHT_INDEX = r"(?<!term.)(?<![a-z])(sofr|[e€]str|ester|sonia|saron|tonar?|corra|rfr)(?![a-z]|.discount)"
PER_DAY = (
    r"(bps?|vol\w*?|points?|%)[ _,()]*(/ ?|per.|a.|_)(business.|trading.)?(day|d|tag|jour)(?![a-z]|.count)|bpp?d\b"
)
DAILY = r"daily|t[äa]glich|quotidien|(per|par|pro|one|1).(day|jour|tag)"
OFFSETS = (
    r"(?<!fixing.)(?<!spot.)(?<!date.)offset(?!\W*\d+ ?(b?d|business|day))"
    r"|moneyness|^relative$|relative.strike|strikes?.(are.)?relative"
)
_PERIODS = {
    r"semi.?annual(ly)?|half.?year(ly)?|(?<![a-z])semi(?![a-z])|s/a(?![a-z])": 0.5,
    r"quarterly|qtrly": 0.25,
    r"monthly": 1 / 12,
    r"annual(ly)?(?![a-z])|yearly": 1.0,
}
_PERIOD_LETTERS = {"a": 1.0, "s": 0.5, "sa": 0.5, "q": 0.25, "m": 1 / 12}
#: A frequency is one of payments if its clause has one of these words, or no other words at all.
_OF_PAYMENTS = (
    r"(?<![a-z])(leg|pa(y|id)\w*|swap\w*|cap(let)?s?|floors?|bond|money)(?![a-z])"
    r"|fix|coupon|freq|period|reset|roll|ibor|36[05]"
)
#: After a frequency, these words show that it is not one of payments.
_NOT_PAYMENTS = r"(?!\W*(report|data|update|average|close|bp|basis|vol|implied|normal|black|log|%))"
#: How often the table is compiled.
SAMPLING = r"(updat|publi|observ|sampl|refresh)\w*"
#: A clause with one of these words is about the curve or the option's clock, and not about what is paid.
_OF_OTHER_THINGS = r"discount|zero.rate|time.to|collateral|csa"
_MONTH = r"[ .-]*(?:jan|feb|m[aä]r|apr|ma[yi]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])"
_DAY_COUNTS = {
    "act/360": r"(?<![a-z])a(ct(ual)?)?[ /_.]*360|(count|basis)\W+360",
    "act/365": r"(?<![a-z])a(ct(ual)?)?[ /_.]*365|(count|basis)\W+365",
    "act/act": r"act(ual)?[ /_.]*act",
    "30/360": r"30[eu]?[ /_]+360|bond basis",
}
_AMOUNT = r"(\d{1,3}(?:[.,]\d+)?) ?(%|bps?|basis points?|pct|per ?cent)?"
_SHIFT = r"(?:shift(?:ed)?|displace(?:ment|d)|sln)"
_SHIFT_AFTER = rf"{_SHIFT}(?: (?:log.?normal|black|vol\w*|size|of|by|is|at))*[ :=(\[,_+]*(?:\(?(%|bps?)\)[ :=]*)?"
#: A bare shift is a decimal up to the first size, and in percent up to the second.
_MOST_DECIMAL_SHIFT, _MOST_PERCENT_SHIFT = 0.1, 10


def says(pattern: str, texts: Iterable[str]) -> str | None:
    """The first text in which the pattern occurs."""
    return next((text for text in texts if re.search(pattern, text, re.IGNORECASE)), None)


def _without(pattern: str, texts: Iterable[str]) -> list[str]:
    return [re.sub(pattern, " ", text, flags=re.IGNORECASE) for text in texts]


def kinds_in(texts: Iterable[str]) -> list[str]:
    """Which of "normal" and "black" are named. What the quotes were converted from does not count."""
    return titles.said(KINDS, _without(r"(from|not|non)[ -](the )?(shifted ?)?(log.?normal|black|normal)?", texts))


def units_in(texts: Iterable[str]) -> str | None:
    """The volatilities' units, apart from those of a strike or a shift."""
    of_others = (
        r"(strike|offset|moneyness|shift(?!ed)|rate|forward)s?[ _]*(are )?(in |[(\[])?(%|bps?|percent|basis points)"
    )
    return titles.only(wording.UNITS, _without(of_others, texts))


def premium_in(texts: list[str]) -> str | None:
    """A text that calls the numbers prices. Beside the word volatility, only premiums that have units count."""
    if not says(VOLATILITY, texts):
        return says("premi", texts) or says(
            PREMIUM, [text for text in texts if not says("source|closing|as of", [text])]
        )
    clauses = [clause.strip() for text in texts for clause in re.split("[:;,]", text) if not says(VOLATILITY, [clause])]
    return None if kinds_in(texts) else says(r"(premi|price)\w*\W+(in )?(bp|basis|%|cent)", clauses)


def of_the_index(texts: Iterable[str]) -> list[str]:
    """The clauses that may describe the rate that caps are written on."""
    clauses = [clause for text in texts for clause in re.split("[;,]", text) if not says(_OF_OTHER_THINGS, [clause])]
    return _without(r"(not|non|continuously|annually)[ -]compounded", clauses)


def is_shifted(texts: Iterable[str]) -> str | None:
    """A text that speaks of a shift, and does not deny it."""
    denied = r"(un|non?|not|without|zero)[ -]?shift(ed)?|shift\W+(none|no|n/a)"
    return says(rf"(?<![a-z]){_SHIFT}", _without(denied, texts))


def shifts_in(texts: Iterable[str]) -> set[float]:
    """As decimals, from words such as "shift 3%", "300bp shift" or "displacement = 0.03"."""
    found = set()
    for text in map(str.lower, texts):
        after = re.findall(rf"{_SHIFT_AFTER}{_AMOUNT}(?![\w/-]|[.,]\d|(?<=\d){_MONTH})", text)
        before = re.findall(rf"(?<![\w.,/-]){_AMOUNT}[ -]{_SHIFT}", text)
        amounts = [(digits, unit or earlier) for earlier, digits, unit in after]
        for digits, unit in amounts or [own for own in before if own[1]]:
            size = float(digits.replace(",", "."))
            if unit.startswith("b") or (not unit and size > _MOST_PERCENT_SHIFT):
                size /= 1e4
            elif unit or size > _MOST_DECIMAL_SHIFT:
                size /= 100
            found.add(round(size, 10))
    return found


def _of_payments(texts: Iterable[str], caps: bool) -> list[str]:
    """The clauses that may describe the caplets, or a swap's fixed leg."""
    clauses = [clause for text in texts for clause in (re.split("[,;]", text) if caps else fixed_clauses(text))]
    return [clause for clause in clauses if not says(f"{_OF_OTHER_THINGS}|{SAMPLING}", [clause])]


def periods_in(texts: list[str], caps: bool) -> set[float]:
    """The years between payments of the caplets, or of a swap's fixed leg."""
    found = set()
    # Beside basis points, "annual" is said of the volatility.
    clauses = _of_payments(_without(r"bps?\W+annual(?=\W*$)", texts), caps)
    parts = [part for clause in clauses for part in re.split(r"[:()]", clause)]
    any_frequency = "|".join(_PERIODS)
    rest = [part for part in parts if says(_OF_PAYMENTS, [part]) or not says("[a-z]", _without(any_frequency, [part]))]
    for pattern, years in _PERIODS.items():
        if says(rf"(?:{pattern})(?![a-z]){_NOT_PAYMENTS}", rest):
            found.add(years)
        rest = _without(pattern, rest)
    names = r"freq\w*|period" + (r"|\w*ibor|bbsw|index|caplets?|resets?|vs\.?" if caps else r"|fixed(?: leg)?")
    months = r"(\d\d?)[ -]?m(?:o|onths?)?(?![a-z])"
    for text in clauses:
        for first, second in re.findall(rf"(?:{names})[ :=_-]*{months}|{months}[ _-]*(?:{names})", text.lower()):
            found.add(int(first or second) / 12)
    return found


def period_of(label: str, title: str) -> float | None:
    """The years between payments that a cell of a column states, or None if it leaves a doubt."""
    if worded := _PERIOD_LETTERS.get(label.lower()) or next(iter(periods_in([label], caps=True)), None):
        return worded
    if (found := tenors.tenor(label)) is None or not found.years:
        return None
    if not cells.number(label):
        return found.years
    if says(r"per.(year|annum)|/ ?y|p\.a", [title]):
        return 1 / found.years
    if unit := tenors.unit_in(title):
        return found.years * tenors.UNITS[unit]
    # 2 and 4 count payments in a year. 3, 6 and 12 could be months as well.
    return found.years if found.years <= 1 else 1 / found.years if found.years in (2, 4) else None


def day_counts_in(texts: list[str], caps: bool) -> list[str]:
    """The day counts named for the caplets, or for a swap's fixed leg."""
    return titles.said(_DAY_COUNTS, _of_payments(texts, caps))

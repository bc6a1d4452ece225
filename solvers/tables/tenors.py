"""Maturities, as they are written in labels and titles."""

import re
from functools import lru_cache
from typing import NamedTuple

from solvers.tables import cells

#: Years in each unit.
UNITS = {"years": 1.0, "months": 1 / 12, "weeks": 7 / 365, "days": 1 / 365}
_SPELLINGS = {
    "years": r"y|yr|yrs|years?|j|jahre?n?|jaar|a|ans?|années?|años?|anos?|ann[oi]|år|年物?",
    "months": r"m|mo|mos|mths?|months?|monate?n?|maand(?:en)?|mois|mes|meses|mes[ei]|[ヶヵケかカ个個]?月",
    "weeks": r"w|wks?|weeks?|wochen?|semaines?|semanas?|週間?",
    "days": r"d|days?|tage?|jours?|d[ií]as?|giorn[oi]",
}
#: The money market's short dates, with the days from today to their end. Spot is taken to be in two days.
_SHORT_DATES = {
    r"O/?N|overnight": 1,
    r"T/?N|tom(orrow)?[-/ ]?next": 2,
    r"S/?N|spot[-/ ]?next": 3,
    r"S/?W|spot[-/ ]?week": 7,
}
_COUNTS = dict(
    zip(
        re.findall(r"\w+", "one two three four five six seven eight nine ten twelve fifteen twenty thirty forty fifty"),
        [*range(1, 11), 12, 15, 20, 30, 40, 50],
    )
)
_AMOUNT = rf"\d+ \d/[1-9]\d?|\d+/[1-9]\d*|\d+(?:[.,]\d+)?|(?<![\w.,])[.,]\d+|\b(?:{'|'.join(_COUNTS)})(?=[- ])"
_UNIT = "|".join(_SPELLINGS.values())
_PART = re.compile(rf"({_AMOUNT})[-_ .]?({_UNIT})\.?(?:(?<=[^\x00-\x7f])|(?![^\W\d_]))", re.IGNORECASE)
#: Words that a tenor can be joined to, as in US10Y. Any other letters before it make it part of a code.
_PREFIX = re.compile(
    r"[xpry]|t|yield|yld|rate|zero|spot|par|swap|fwd|forward|df|ois|irs|cmt|bund|gilt|jgb|oat|btp|euribor|libor|sofr|"
    r"estr|sonia|ust?|usd|eur?|gbp?|uk|de|fr|it|es|jpy?|chf?|cad?|aud?|nzd?|cny?|sek?|nok?|dkk?",
    re.IGNORECASE,
)
#: A usual tenor at the end of a ticker.
_TICKER = re.compile(r"([A-Za-z_]*[A-Za-z])(?:([1-9]|[1-4]\d|50)(?:Y|YR)|([1-9]|1[028])(?:M|MO))", re.IGNORECASE)
_UNIT_FIRST = re.compile(r"(y|m|years?|months?)[_ ]?(\d+(?:\.\d+)?)", re.IGNORECASE)


class Tenor(NamedTuple):
    """`series` is the rest of the label. A `bare` number has no unit of its own, and `years` is just that number.

    One that is `joined` to a ticker, as in GDBR10Y, has "years" or "months" there.
    """

    years: float
    series: str = ""
    bare: bool = False
    joined: str = ""


def _unit(word: str) -> str | None:
    return next((unit for unit, spelt in _SPELLINGS.items() if re.fullmatch(spelt, word, re.IGNORECASE)), None)


def unit_in(title: str) -> str | None:
    """The unit that a title such as "Maturity (months)" or "tenor_m" names."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)
    words = [
        word
        for word in re.findall(r"[^\W\d_]+", spaced)
        if len(word) > 2 or re.search(rf"[(\[]{word}[)\]]|[_ ]{word}$", spaced)
    ]
    named = set(filter(None, map(_unit, words)))
    return named.pop() if len(named) == 1 else None


def _amount(text: str) -> float:
    if text.lower() in _COUNTS:
        return float(_COUNTS[text.lower()])
    whole, _, rest = text.replace(",", ".").rpartition(" ")
    top, _, bottom = rest.partition("/")
    return float(whole or 0) + float(top) / float(bottom or 1)


class _Mention(NamedTuple):
    years: float
    start: int
    end: int
    unit: float


def _mentions(label: str) -> list[_Mention]:
    """Each tenor in a label. 1Y6M is one, but 5Y5Y and "1Y to 2Y" are two."""
    found: list[_Mention] = []
    for part in _PART.finditer(label):
        unit = UNITS[_unit(part[2]) or "years"]
        years = _amount(part[1]) * unit
        between = label[found[-1].end : part.start()] if found else None
        if between in ("", " ", "_", ", ", " and ") and years < found[-1].unit:
            found[-1] = _Mention(found[-1].years + years, found[-1].start, part.end(), unit)
        else:
            found.append(_Mention(years, part.start(), part.end(), unit))
    return found


def _stands_alone(label: str, mention: _Mention) -> bool:
    before, after = label[: mention.start], label[mention.end :]
    joined = re.search(r"[A-Za-z]*$", before)
    if joined and joined[0] and not _PREFIX.fullmatch(joined[0]):
        return False
    # A range, a bound or a misspelt number is not one maturity.
    preceded = re.search(r"\d ?(-|to|/|[.,oO])? ?$|^ ?-$|[<>]=? ?$|(twenty|thirty|forty)[- ]$", before)
    return not (preceded and not re.search(r"(?:[A-Za-z]\d+|\d{4}) $", before)) and not re.match(r"\d|\+", after)


def mentions_tenor(label: str) -> int:
    """How many things in a label look like a tenor, be they inside a code."""
    return len(_mentions(label[:300]))


@lru_cache(maxsize=2**12)
def tenor(label: str) -> Tenor | None:
    """A whole label, or the one maturity that a title names, be it twice."""
    if len(label) > 300:
        return None
    if found := cells.number(label):
        return Tenor(found.value, bare=True) if found.value >= 0 and not found.percent else None
    if re.fullmatch(r"(\d+ )?\d+/[1-9]\d{0,2}", plain := label.replace(" / ", "/"), re.ASCII):
        return Tenor(_amount(plain), bare=True)
    for spelt, days in _SHORT_DATES.items():
        if re.fullmatch(spelt, label, re.IGNORECASE):
            return Tenor(days * UNITS["days"])
    if match := _UNIT_FIRST.fullmatch(label):
        return Tenor(float(match[2]) * UNITS[_unit(match[1]) or "years"])
    if (match := _TICKER.fullmatch(label)) and not _PREFIX.fullmatch(match[1]):
        unit = "years" if match[2] else "months"
        return Tenor(int(match[2] or match[3]) * UNITS[unit], match[1], joined=unit)
    mentions = _mentions(label)
    alone = [mention for mention in mentions if _stands_alone(label, mention)]
    if not alone or max(m.years for m in alone) - min(m.years for m in alone) > 1e-9:
        return None
    if any(a.end == b.start for a, b in zip(mentions, mentions[1:])):
        return None
    rest = label
    for mention in reversed(alone):
        rest = f"{rest[: mention.start]} {rest[mention.end :]}"
    # A code in brackets differs from one maturity to the next.
    rest = re.sub(r"[(\[](?:(?=[^)\]]*[\d._])[A-Z\d._ /-]*| *)[)\]]", " ", rest)
    return Tenor(alone[0].years, " ".join(rest.split()).strip(" _-.:*"))


def shown(years: float) -> str:
    """As a label: 3M, 1.5Y or 7D."""
    for letter, unit, parts in (("M", "months", 2), ("D", "days", 1)):
        count = years / UNITS[unit]
        if 0 < years < 1 and abs(parts * count - round(parts * count)) < 1e-4:
            return f"{count:.4g}{letter}"
    return f"{years:.4g}Y"

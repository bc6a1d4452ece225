"""The conventions that only volatilities have, as a table's words state them. Patterns match the glossary's words."""

import re
from collections.abc import Iterable

from solvers.market.quotes import UNITS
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
DAILY = r"daily|(per|one|1).(business.|trading.)?day|\b252\b|to annuali[sz]e"
OFFSETS = (
    r"(?<!fixing.)(?<!spot.)(?<!date.)offset(?!\W*\d+ ?(b?d|business|day))|moneyness|^relative$|"
    r"\brel(ative)?.strike|strikes?.(are.)?relative|strikes? [a-z ]*(from|to|over|vs\.?) (the )?(atm|forward)"
)
SINGLE_CAPLETS = rf"(?<!flat )caplet (\w+ ){{0,2}}{VOLATILITY}(?! (are|is) )"
INSTRUMENTS = {"swaptions": r"swaption", "caps": r"(?<![a-z])(caps?|floors|caplet)(?![a-z])"}
#: Numbers that look like implied volatilities of European options, and are none.
LOOKALIKES = {
    "changes": wording.CHANGES,
    "past volatilities": rf"reali[sz]ed (\w+ )?{VOLATILITY}",
    "volatilities of other options": r"bermudan|mid.?curve|\bcms\b|inflation|\byoy\b|(bond|futures?|spread) options?",
}
#: A clause with one of these words is about the curve or the option's clock, and not about what is paid.
OF_OTHER_THINGS = r"discount|zero.rate|time.to|collateral|csa"
_AMOUNT = r"(\d{1,3}(?:[.,]\d+)?) ?(%|bp|pct|per ?cent)?"
_SHIFT = r"shift(?:ed)?"
_BEFORE_AMOUNT = rf"(?:{_SHIFT}(?:[ -](?:black|vol|size|of|by|is|at))*|\bf(?= ?\+))[ :=(\[,+]*"
#: A whole number without a unit is no shift if it begins a date or counts something, as in "30 Sep" or "1 year".
_AFTER_AMOUNT = r"(?![\w/-]|[.,]\d|(?<=\d)(?<![.,]\d)(?<![.,]\d\d)[ .]+[a-z])"
#: Shifts that are denied, or are those of a scenario or of work.
_NO_SHIFT = rf"(un|non?|not|without|zero)[ -]?{_SHIFT}|shift\W+(none|no|n/a)|(parallel|curve|scenario|night).shift"
#: The word is surely the model's as a label, or beside words for volatilities. "Regime shift" is neither.
_OF_THE_MODEL = (
    rf"shifted|^\W*([a-z]{{3}} )?shift(?! *[a-z])|shift( of| size| ?[:=])|"
    rf"{VOLATILITY}|black|sabr|model|strike|forward|appl(y|ied|ies)"
)
#: A level that stands alone, and begins no list or range. Its unit may come first, as in "(bp): -100".
_LEVEL = (
    r"[ :=]*(?:\((%|bp)\)[ :=]*)?([-+]? ?\d{1,3}(?:[.,]\d+)?+)(?: ?(%|bp))?+"
    r"(?![\w/-]| (?:to |- )?[-+]?\d| apart| shift\W*$)"
)
#: In "ATM - 30 June" the dash is no minus, so a sign that stands apart needs a unit.
_OFFSET = re.compile(rf"(?:\batmf? ?(?=[-+](?:\d| [\d.]+ ?(?:%|bp)))|(?:strike|atm).offset){_LEVEL}")
_STRIKE = re.compile(rf"(?<!atm )(?:\bstrike(?: rate| of)?|\bk ?=|struck at){_LEVEL}")
_STRIKE_LAST = re.compile(r"(-?[\d.]+ ?%) strike\b(?!\W*\d)")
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


def speaking_of_shifts(texts: Iterable[str]) -> list[str]:
    """The texts that speak of a shift, and do not deny it."""
    return [text for text in texts if named({"shift": rf"(?<![a-z]){_SHIFT}"}, [text], unless=_NO_SHIFT)]


def is_shifted(texts: Iterable[str]) -> str | None:
    """A text whose shift is surely that of the volatilities."""
    return says(_OF_THE_MODEL, speaking_of_shifts(texts))


def shifts_in(texts: Iterable[str]) -> dict[float, str]:
    """Each shift as a decimal, with its text, from words such as "shift 3%", "300bp shift" or "displacement = 0.03"."""
    found = {}
    for text in texts:
        rest = re.sub(_NO_SHIFT, " ", plain(text))
        after = re.findall(rf"{_BEFORE_AMOUNT}(?:\(?(%|bp)\)[ :=]*)?{_AMOUNT}{_AFTER_AMOUNT}", rest)
        sizes = [
            _size(digits, unit or earlier)
            for earlier, digits, unit in after
            if unit or earlier or not digits.isdecimal() or is_shifted([text])
        ]
        for size in sizes or amounts_in(speaking_of_shifts([text])):
            found[size] = text
    return found


def levels_in(texts: Iterable[str]) -> dict[str, dict[float, str]]:
    """Under "strike" and "offset_bp", each value that words give that key, with its text."""
    found: dict[str, dict[float, str]] = {"strike": {}, "offset_bp": {}}
    for text in texts:
        words = plain(text)
        if not speaking_of_shifts([text]):
            words = _STRIKE_LAST.sub(r"strike \1", words)
        for earlier, digits, unit in _STRIKE.findall(words):
            found["strike"][_size(digits, unit or earlier)] = text
        for earlier, digits, unit in _OFFSET.findall(words):
            found["offset_bp"][round(_size(digits, unit or earlier or "bp") / UNITS["bp"], 6)] = text
    return found


def units_of_labels(texts: Iterable[str]) -> list[tuple[str, str]]:
    """The labels and the unit in each phrase such as "expiries in months" or "strikes are in %"."""
    phrase = r"([a-z]+) (?:are |is )?in (days|months|years|%|percent|bp|decimal)"
    return [pair for text in texts for pair in re.findall(phrase, plain(text))]


def amounts_in(texts: Iterable[str]) -> dict[float, str]:
    """Each amount in percent or basis points as a decimal, with its text, but for strikes, offsets and rates."""
    found: dict[float, str] = {}
    for text in texts:
        rest = _STRIKE.sub(" ", _OFFSET.sub(" ", plain(text)))
        rest = re.sub(rf"(strike|forward|fwd|atm|rate|\bk)s?[ :=(]*{_AMOUNT}|{_AMOUNT} strike", " ", rest)
        amounts = re.findall(rf"(?<![\w.,/]){_AMOUNT}", rest)
        found |= {_size(digits, unit): text for digits, unit in amounts if unit}
    return found


def _size(digits: str, unit: str) -> float:
    """A shift or a strike as a decimal. Without a unit, its size shows which it has."""
    size = float(digits.replace(",", ".").replace(" ", ""))
    if unit == "bp" or (not unit and abs(size) > _MOST_PERCENT_SHIFT):
        return round(size * UNITS["bp"], 10)
    return round(size * UNITS["percent"], 10) if unit or abs(size) > _MOST_DECIMAL_SHIFT else size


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

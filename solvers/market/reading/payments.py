"""What sentences state about how often a rate is paid or compounded, and about its day count.

Curves, swaptions and caps share these rules. The patterns match the plain words of the glossary.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from solvers.market.quotes import COMPOUNDING
from solvers.market.reading.glossary import plain
from solvers.tables import cells, tenors

_FREQUENCY = re.compile(rf"\b({'|'.join(COMPOUNDING)})\b")
#: Reports have these frequencies too, and "annual" may mean per annum. Quotes have the others only as payments.
_AMBIGUOUS = ("annual", "quarterly", "monthly")
#: Short forms, which mean a frequency only after a label or before a day count.
_LETTERS = {"a": 1, "pa": 1, "p.a": 1, "s": 2, "sa": 2, "s.a": 2, "s/a": 2, "q": 4, "m": 12}
_DAY_COUNT = re.compile(r"act/act|\b(act|bus|bd|du|business|nl|30) ?/ ?(252|36\d)|days? \w+ 360|360.day")
_LABELLED_DAY_COUNT = re.compile(r"^day count(?: convention| basis)?:? (?!convention|basis|n/?a\b|none)(\S+ ?\S*)$")
_LABELLED_PERIOD = r"^\W*(fixed|pays|coupon)( leg)? (frequency|tenor|period)\W+\w"
_PER_YEAR = r"(a|per|/) ?(year|yr|annum)|p\.a"
#: A title or a label whose value is a frequency.
LABEL = rf"(frequency|(pays|coupon) ?({_PER_YEAR})|fixed( leg)?( tenor| period)?|compounding|coupon:)\W*$"
#: Beside one of these words, a frequency is that of payments.
_OF_PAYMENTS = r"\b(fixed|leg|pays|compounding|(?<!zero.)coupon|resets?|roll\w*|period)\b|ibor|/ ?(36\d|act)"
#: How often the table is compiled.
SAMPLING = r"(updat|publi|observ|sampl|refresh)\w*"
_OF_OTHER_THINGS = re.compile(
    rf"{SAMPLING} \w+|\b(not|non)[ -]\w+|bp\W+annual\W*$|"
    rf"{_FREQUENCY.pattern}\W*(averag|data|series|report|obs|bulletin|statist|review|update|close|bp|vol|implied|"
    r"normal|black|%)"
)
#: Ends the phrase of words that a frequency qualifies.
_PHRASE_END = re.compile(r"^-|[^a-z -]|\b(?:from|for|of|on|in|at|as|by|and|with)\b")
#: Words for what is quoted, and currencies' codes. A phrase that ends in any other word is about something else.
_QUOTES = re.compile(
    r"(rate|yield|zero|spot|forward|curve|quote|swap|swaption|bond|caplet|floor|basis|interest|equivalent|convention|"
    r"percent|annuali[sz]ed|sofr|sonia|[a-z]{3})s?"
)
_CLAUSE_END = re.compile(r"[;,]|\.\s| / |\s(?=(?:vs|versus|against)\b)")
_LEG = re.compile(r"\b(fixed|floating)\b")
_FLOATING = re.compile(r"\bfloating|^\W*(vs|versus|against)\b|\breset")
_SHORT_END = re.compile(r"\b(depos?(its?)?|bills?|cash|futures?|fras?)\b")
_LENGTH = r"(?<![\d.])(\d\d?[ -]?(?:m|mo|months?|d|w)|1 ?y)(?![a-z])"


@dataclass(frozen=True)
class Subject:
    """What is quoted. Beside the name of its `instruments`, a frequency is that of its payments.

    Clauses that match `others` describe something else. Its `floating` payments count, or else its fixed ones. A
    `history` has many days, so a bare frequency may say how often it is observed.
    """

    instruments: str = "$^"
    others: str = "$^"
    floating: bool = False
    history: bool = False


@dataclass
class Stated:
    """Each convention that is named, with the sentence that names it. Frequencies are payments a year.

    `unclear` frequencies are about the quotes, but perhaps not about their payments, as in "Annual rate". Those
    `in_passing` qualify something else, as in "Quarterly IPV pack".
    """

    frequencies: dict[float, str] = field(default_factory=dict)
    unclear: dict[float, str] = field(default_factory=dict)
    in_passing: dict[float, str] = field(default_factory=dict)
    day_counts: dict[str, str] = field(default_factory=dict)
    #: A statement of the frequency whose value cannot be read, such as "Fixed leg frequency: 6".
    unread: str = ""


def stated(sentences: Iterable[str], subject: Subject) -> Stated:
    """What the sentences state about the subject's payments."""
    found = Stated()
    for sentence in sentences:
        for clause in _clauses(plain(sentence), subject):
            _add_day_counts(found, clause, sentence)
            _add_words(found, _OF_OTHER_THINGS.sub(" ", clause), sentence, subject)
            _add_values(found, clause, sentence, subject)
    return found


def names_convention(text: str) -> bool:
    """Whether the text has the name of a frequency or a day count."""
    return bool(_FREQUENCY.search(plain(text)) or _DAY_COUNT.search(plain(text)))


def is_relevant(text: str) -> bool:
    """Whether the text could state a frequency or a day count, be it together with the cell beside it."""
    return names_convention(text) or bool(re.search(f"frequency|day count|basis|{_OF_PAYMENTS}", plain(text)))


def frequency_of(value: str, label: str) -> float | None:
    """The payments a year that a value such as "Q", "6M" or "2" states after this label, or None if it is unclear."""
    value = plain(value).strip(" .()")
    if word := _FREQUENCY.search(value):
        return COMPOUNDING[word[0]]
    length = tenors.tenor(value)
    if length is None or not length.years:
        return _LETTERS.get(value)
    if not cells.number(value):
        return round(1 / length.years, 9)
    if re.search(f"{_PER_YEAR}|compounding", plain(label)):
        return length.years
    if unit := tenors.unit_in(label):
        return round(1 / (length.years * tenors.UNITS[unit]), 9)
    if length.years <= 1:
        return 1 / length.years
    # 2 and 4 count payments. 3, 6 and 12 could be months as well.
    return length.years if length.years in (2, 4) else None


def _clauses(sentence: str, subject: Subject) -> Iterator[str]:
    """The parts that may be about the subject. The floating leg's run from its mention to that of the fixed leg."""
    floating = False
    for part in _CLAUSE_END.split(sentence):
        for clause in _by_leg(part):
            floating = "fixed" not in clause and (floating or bool(_FLOATING.search(clause)))
            if (subject.floating or not floating) and not re.search(subject.others, clause):
                yield clause


def _by_leg(clause: str) -> list[str]:
    """Parts "fixed annual floating quarterly" before the second leg, and "annual fixed 3m floating" after the first."""
    legs = list(_LEG.finditer(clause))
    if len({leg[0] for leg in legs}) < 2:
        return [clause]
    value_first = re.search(f"{_FREQUENCY.pattern}|{_LENGTH}", clause[: legs[0].start()])
    cut = legs[0].end() if value_first else legs[1].start()
    return [clause[:cut], clause[cut:]]


def _add_day_counts(found: Stated, clause: str, sentence: str) -> None:
    """Adds each under its name. One that may hold only at the short end is renamed, so that it is asked about."""
    names = [match[0] for match in _DAY_COUNT.finditer(clause)]
    names = names or _LABELLED_DAY_COUNT.findall(clause)
    place = " at the short end" if _SHORT_END.search(clause) else ""
    found.day_counts |= {name + place: sentence for name in names}


def _add_words(found: Stated, clause: str, sentence: str, subject: Subject) -> None:
    """Sorts the frequencies that are written as words by how surely they are those of payments."""
    whole = plain(sentence)
    for word in _FREQUENCY.finditer(clause):
        count = COMPOUNDING[word[0]]
        before = clause[: word.start()]
        after = clause[word.end() :]
        qualified = _PHRASE_END.split(after)[0].split()
        # Many a table is compiled monthly, and many a history quarterly or yearly.
        sampled = word[0] == "monthly" or (subject.history and (word[0] == "quarterly" or "frequency" in clause))
        if re.search(rf"({_OF_PAYMENTS})\W*(frequency\W*|is |are )?$", before) or re.search(_OF_PAYMENTS, after):
            found.frequencies[count] = sentence
        elif qualified and not _QUOTES.fullmatch(qualified[-1]):
            if not sampled:
                found.in_passing[count] = sentence
        elif word[0] not in _AMBIGUOUS or re.search(rf"{_OF_PAYMENTS}|[(;,] ?annual\)", whole):
            found.frequencies[count] = sentence
        elif sampled:
            continue
        elif "frequency" in clause or re.search(subject.instruments, whole):
            found.frequencies[count] = sentence
        else:
            found.unclear[count] = sentence


def _add_values(found: Stated, clause: str, sentence: str, subject: Subject) -> None:
    """Adds a frequency that is written as a length of time or a code, as in "6M Euribor" or "Frequency: Q"."""
    if subject.history and not re.search(_OF_PAYMENTS, clause):
        return
    legs = r"\w*ibor|cdor|bbsw|bkbm|index\W+\w*|caplets?|resets?|vs\.?" if subject.floating else r"fixed(?: leg)?"
    # "6M caps" pay half-yearly, but "12M caps" may as well last a year.
    lengths = (
        rf"(?:frequency|period(?!.* to )|{legs})[ :=-]*{_LENGTH}|{_LENGTH}[ -]*(?:frequency|period|{legs})|"
        r"\b([136]m) (?:caps|floors)"
    )
    label, _, value = clause.strip().rpartition(" ")
    labelled = [value] if re.search(LABEL, label) and not _FREQUENCY.fullmatch(value) else []
    for written in [*labelled, *map("".join, re.findall(lengths, clause))]:
        if (frequency := frequency_of(written, label)) is not None:
            found.frequencies.setdefault(frequency, sentence)
    if sentence not in found.frequencies.values() and re.search(_LABELLED_PERIOD, clause):
        found.unread = sentence
    # Before a day count, as in "1Y ACT/360", a length of time may be the frequency or a maturity.
    for written in re.findall(r"\b(1y|12m|6m|3m|[asq]|sa|s/a)[ /]+(?:act|30)/", clause):
        found.unclear.setdefault(frequency_of(written, "") or 0, sentence)

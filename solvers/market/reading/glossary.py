"""Rewrites a table's words in one plain English, so that the readers' rules need to know only one spelling of each."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache


def _counted(times: str, period: str) -> str:
    """A pattern for so many `times` a year, or for payments with this `period`."""
    return rf"({times})[ -]?(x|times|payments?|coupons?)? ?(a|per|/) ?(year|yr|annum)|(every|each) ({period})"


#: Each plain term, with a pattern for its other spellings. They are replaced in this order, as whole words, in text
#: that is in lower case and has no accents.
_SPELLINGS = {
    # Abbreviations that state two things.
    "pays annual act/360": r"amm|ann(ual)?\.? (money|mm)( market)?",
    "pays semiannual act/360": r"semi(.?annual)? (money|mm)( market)?",
    "pays quarterly act/360": r"(quarterly|qtr(ly)?) (money|mm)( market)?",
    "compounding annual": r"naca|apy|aer|annual(ly)?.(effective|zero)|effective annual",
    "compounding semiannual": r"nacs|bey|(coupon|bond).equivalent",
    "compounding quarterly": r"nacq",
    "compounding monthly": r"nacm",
    "compounding continuous": r"nacc|cont\.? ?comp\w*",
    # Day counts.
    "act/360": r"(a|act|actual|exact|taggenau)[ /.-]*360|money.market basis|(count|basis|base)\W+360",
    "act/365": r"(a|act|actual|exact|taggenau)[ /.-]*365 ?(f|fixed)?|(count|basis|base)\W+365",
    "act/act": r"(act|actual|exact)[ /.-]*(act|actual|exact)",
    "30/360": r"(30[eu]?[ /-]+|thirty ?)360|bond basis",
    # Frequencies.
    "continuous": r"continuous\w*|stetig\w*|continu[aeo]?",
    "semiannual": r"semi.?ann\w*|semi(?!-[a-z])|bi.?annual(ly)?|half.?yearly|halb.?j\w*|halfjaar\w*|semestr\w*|"
    r"(?<=[(%] )s[./]a|(?<=\()s[./]a|" + _counted("2|two|twice", "half|6 ?m|(6|six) months"),
    "quarterly": r"qtr\w*|viertelj\w*|quartalsweise|trimestr\w*|per kwartaal|"
    + _counted("4|four", "quarter|3 ?m|(3|three) months"),
    "monthly": r"monatlich\w*|mensu[ae]l\w*|mensile|maandelijks\w*|" + _counted("12|twelve", "month|1 ?m"),
    "annual": r"annually|annual[ei]|ann|yearly|jae?hrlich\w*|annuel\w*|anual\w*|jaarlijks\w*|"
    r"p\.?a\.?(?=\W+(act|30)/)|" + _counted("1|one|once", "year|1 ?y|12 ?m|(12|twelve) months"),
    "simple": r"simply",
    "daily": r"tae?glich\w*|tagesvol\w*|quotidien\w*|journali\w+|diari[ao]s?|giornalier\w|dagelijks\w*",
    "3m": r"three.months?|(?<=vs )3s",
    "6m": r"six.months?|(?<=vs )6s",
    # Payments.
    "markets": r"fixed.income",
    "fixed": r"fixe?|fest(zins|satz|seite)?|fij[ao]|fiss[ao]|vaste",
    "floating": r"fl(oa)?t\w*|variab\w*",
    "pays": r"pa(y|id|ying|yable)|payments?|(zins)?zahlung\w*|paiements?|pagos?|pagament[io]",
    "coupon": r"coupons|kupons?|cupon(es)?|cedol[ae]",
    "compounding": r"compound(ed|s)?|(?<=[ly] )comp|comp(?=\W+(annual|semi|quart|month|cont))|"
    r"verzins\w*|capitali[sz]\w+",
    "frequency": r"freq\w*|frecuencia|zahlweise|periodicit\w+",
    "day count": r"daycount\w*|dcc|dcf|zinsmethode|usance",
    # Volatilities.
    "bp vol": r"bpvol",
    "normal vol": r"n ?vol|normalvol\w*|(absolute|abs|gaussian) vol\w*",
    "black vol": r"b ?vol|(ln|log)vol|(?<!bp )(?<!normal )(yield|relative) vol\w*",
    "vol": r"i?vols?|volas?|volatil\w+|sigma",
    "black": r"log.?norm\w*|log(?=.vol)|b(lack)?.?76|ln(?!.(close|fix|time|cob|eod))",
    "normal": r"bachelier|normale[ns]?|normali[sz]ed",
    "shifted": r"displaced|sln|geshiftet\w*|verschoben\w*|decalee?s?|desplazad\w+|traslat\w",
    "shift": r"shifts|displ(acement)?|verschiebung|decalage|desplazamiento|spostamento|(?<=black )offset",
    "premium": r"premi(ums|a|o|i|e)|\w*prae?mien?|prem|prim[ae]s?(?! (rate|broker))",
    "price": r"prices|px|\w*preise?|prix|precios?|prezz[io]|upfront|n?pv",
    "spread": r"spreads|add.?ons?|aufschlae?ge?|ecarts?",
    "bp": r"bps|pbs?|basis.?(points?|punkten?)|points de base|puntos basicos",
    "bp/day": r"bpp?d|bp p\.?d\.?|bp ?/ ?bd",
    "per day": r"(pro|par|por|al|per) (tag|jour|dia|giorno|dag)",
    "caplet": r"caplets|(option|floor)lets?",
    # Titles of columns.
    "expiry": r"verfall\w*|optionslaufzeit|vencimiento opcion",
    "tenor": r"swaplaufzeit|duree|durata|plazo",
    "date": r"datum|stichtag|fecha|timestamp",
    "strike": r"basispreis|ausubungs\w+",
}
_PATTERNS = {term: re.compile(rf"(?<![a-z])(?:{spelt})(?![a-z])") for term, spelt in _SPELLINGS.items()}
_WORD_BREAK = re.compile(r"_|(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")


@lru_cache(maxsize=2**12)
def plain(text: str) -> str:
    """The text in lower case and in the glossary's terms: "FixedFreq: jährlich" gives "fixed frequency: annual"."""
    letters = unicodedata.normalize("NFD", _WORD_BREAK.sub(" ", text).lower())
    words = "".join(letter for letter in letters if not unicodedata.combining(letter))
    for term, pattern in _PATTERNS.items():
        words = pattern.sub(term, words)
    return words


def says(pattern: str, texts: Iterable[str]) -> str | None:
    """The first of the texts in whose plain form the pattern occurs."""
    return next((text for text in texts if re.search(pattern, plain(text))), None)


def named(patterns: Mapping[str, str], texts: Iterable[str], unless: str = "$^") -> dict[str, str]:
    """Each name whose pattern occurs, with the first text that has it. Words that match `unless` do not count."""
    found: dict[str, str] = {}
    for text in texts:
        words = re.sub(unless, " ", plain(text))
        found = {name: text for name, pattern in patterns.items() if re.search(pattern, words)} | found
    return found

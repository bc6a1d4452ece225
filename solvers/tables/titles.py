"""What the words of a title say: its column's role, and whether it is the one that the user named."""

import re
from collections.abc import Iterable, Mapping, Sequence

from hbeta.errors import InputError, brief, suggest
from solvers.tables import cells
from solvers.tables.questions import Question


def _words(pattern: str) -> re.Pattern[str]:
    """Whole words, where an underscore or a digit also ends one."""
    return re.compile(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", re.IGNORECASE)


_MATURITY = re.compile(
    r"matur|tenor|(?<![a-z])terms?(?![a-z]| structure)|expir|pillar|laufzeit|[ée]ch[ée]ance|plazo|vencim|scadenz|"
    r"looptijd|f[äa]llig|年限|残存|期限|^ttm(?![a-z])|^(end|pay(ment)?|redemption)[ _]?date",
    re.IGNORECASE,
)
#: These can title the maturities, but also the time at which a curve is seen.
_SPAN = re.compile(
    r"[(\[]?(in )?(years?|yrs?|months?|days|weeks|jahre|monate|ann[ée]es|mois)(?![a-z]).*|[xt]|tau|horizon.*|"
    r"(time|[xt]|length|period)[ _(\[]+(in[ _])?(y|m|years?|yrs?|months?|days)[)\]]?",
    re.IGNORECASE,
)
_TIME = re.compile(r"date|datum|fecha|^data$|^time|^day\b|period|^obs(?!_?val)|^index$|^as.?of|日", re.IGNORECASE)
_RATE = _words(
    r"rates?|yields?|ytm|zeros?|spot|par|forwards?|fwd|discounts?|df|swaps?|quotes?|bid|ask|mid|taux|zins\w*|"
    r"rendite|rendement|tasa|tasso|利回り|金利|[ry]"
)
_COUNTER = re.compile(
    r"|#|id|no\.?|nr\.?|n|i|k|num(ber)?|row( ?(no\.?|number|names?))?|index|unnamed: 0", re.IGNORECASE
)
_STATISTIC = _words(
    r"averages?|avg|ave|mean|median|min(imum)?|max(imum)?|high(est)?|low(est)?|range|total|sum|std|st\.? ?dev|sd|"
    r"deviation|variance|volatility|vol|\w+tile|count|observations|change|chg|diff(erence)?|volume|spread|slope|"
    r"weight|notional|coupon|duration|decimals|multiplier|mult|moyenne|media|promedio|mittel(wert)?|durchschnitt|summe|平均"
)


def is_rate(title: str) -> bool:
    return bool(_RATE.search(title)) or "%" in title


def is_maturity(title: str) -> bool:
    """A word for maturity, unless it only qualifies a rate, as in "yield to maturity"."""
    qualifies = re.search(r"(yield|rate|return)s?\W+(to|at|for)\b|(term|maturity)\W+(rate|yield|premi)", title, re.I)
    return len(title) < 80 and bool(_MATURITY.search(title)) and not qualifies


def is_span(title: str) -> bool:
    return bool(_SPAN.fullmatch(title)) and not is_rate(title.rstrip("y)] "))


def is_time(title: str) -> bool:
    return len(title) < 40 and bool(_TIME.search(title))


def is_counter(title: str) -> bool:
    """Whether a column of row numbers could have this title."""
    return bool(_COUNTER.fullmatch(title))


def is_statistic(title: str) -> bool:
    """A figure beside the quotes, such as their average or a volume."""
    return bool(_STATISTIC.search(title))


def only(patterns: Mapping[str, str], texts: Iterable[str]) -> str | None:
    """The one thing of several that these texts say, or None if they say none or more."""
    found = said(patterns, texts)
    return found[0] if len(found) == 1 else None


def said(patterns: Mapping[str, str], texts: Iterable[str]) -> list[str]:
    texts = list(texts)
    return [name for name, pattern in patterns.items() if any(re.search(pattern, t, re.IGNORECASE) for t in texts)]


def _tokens(text: str) -> set[str]:
    # A sign at a word's end is part of it, as in AA- and AA+, and q(x) is qx.
    plain = re.sub(r"\b(\w)\((x)\)", r"\1\2", cells.tidy(text).casefold())
    return set(re.findall(r"[^\W_]+(?:[-+](?!\w))?", plain))


def matching(given: str, options: Sequence[Sequence[str]]) -> list[int]:
    """The options that have `given` as one of their titles, or else all its words among them."""
    wanted, tokens = cells.tidy(str(given)), _tokens(str(given))
    return (
        [k for k, own in enumerate(options) if wanted in own]
        or [k for k, own in enumerate(options) if wanted.casefold() in map(str.casefold, own)]
        or [k for k, own in enumerate(options) if tokens and tokens <= _tokens(" ".join(own))]
    )


def require_match(given: str, options: Sequence[Sequence[str]], names: Iterable[str], where: str) -> list[int]:
    if not (found := matching(given, options)):
        known = [name for name in dict.fromkeys(names) if name]
        remedy = suggest(given, known) if known else "It has only one; leave column out."
        raise InputError(f"{where} has no column {brief(given)}. {remedy}")
    return found


def several(where: str, what: str, names: Iterable[str]) -> InputError:
    names = list(dict.fromkeys(names))
    shown = ", ".join(repr(name) if "," in name or not name else name for name in names[:60])
    more = ", ..." if len(names) > 60 else ""
    cause = f"{where} holds several {what}: {shown}{more}. Choose one with column."
    return Question(cause, "column", names[0], ending=", for example")

"""What a table's own words say of its quotes."""

import re
from dataclasses import dataclass

from solvers.market.publishers.convention import Convention
from solvers.market.quotes import FREQUENCIES
from solvers.market.reading import payments
from solvers.tables import titles

UNITS = {
    "percent": r"(?<![\d ]) ?%|^%|(?<!\d )(?<![a-z])(per ?cent|pct|prozent|pourcent|pcpa)",
    "bp": r"(?<!\d )(?<![a-z\d])(bps?|basis[ _]?(points|punkte))(?![a-z])",
    "decimal": r"(?<![a-z])(in|as)[ _](a )?(decimals?|fractions?)(?![a-z])(?! place)|(?<=.)[(\[_,;] ?decimals?(?![a-z])"
    r"(?! place)(?![:=] ?\d)|^decimal$|units?\W+decimal",
}
_KINDS = {
    "par": r"par",
    "zero": r"zero|spot(?![- ]start|[-/ ]?(week|next))",
    "forward": r"forwards?|fwd",
    "discount": r"discount[ _]?factors?|df|discounts?$",
}
#: A forward volatility is no forward rate.
_VOLATILITY = re.compile(r"(?<![a-z])vol(s|atilit\w+)?(?![a-z])", re.IGNORECASE)
#: A heading may speak of anything, so it must name the kind of quote in full.
_HEADINGS = {
    "par": r"\bpar (real )?(yield|rate|curve|swap)",
    "zero": r"\b(zero(.coupon)?|spot) (yield|rate|curve)",
    "forward": r"\bforward (rate|curve)",
    "discount": r"\bdiscount factor",
}
CHANGES = r"(?<![a-z])(?<!to )(changes?|chg|moves?)(?![a-z])"
CURRENCY = r"(?<![a-z])(usd|eur|gbp|jpy|chf|cad|aud|nzd|sek|nok|dkk|pln|czk|cny|hkd|sgd|krw|inr|zar|mxn|brl)(?![a-z])"
#: Numbers that look like a curve's quotes and are none, by the words in their own titles.
LOOKALIKES = {
    "changes": CHANGES,
    "spreads": r"(?<![a-z])spreads?(?![a-z])",
    "futures or FRAs, whose periods do not begin today": r"(?<![a-z])(futures?|fras?)(?![a-z])",
    "forward rates for a period, and not instantaneous ones": (
        r"(?<![\d.])\d\d?[ -]?(m|months?|y|years?)[ -](\w+ )?(forward|fwd)|"
        r"(forward|fwd).*(ibor|swap)|ibor.*(forward|fwd)"
    ),
}
_NATURES = {
    "real": r"(?<![a-z])(real(?![a-z]|.time|.world| estate)|tips(?![a-z]))|"
    r"(inflation|index)[- ](linked|indexed|protected)",
    "inflation": r"break.?even|inflation(?![- ](linked|indexed|protected))",
}


@dataclass(frozen=True)
class Said:
    """None where the words say nothing, or several things."""

    quote: str | None
    units: str | None
    compounding: str | None
    nature: str | None

    def allows(self, known: Convention) -> bool:
        pairs = (self.quote, known.quote), (self.units, known.units), (self.compounding, known.compounding)
        return all(said in (None, theirs) for said, theirs in pairs)


def quote_in(texts: list[str]) -> str | None:
    # Forward rates and discount factors are also called zero-coupon ones.
    plain = [re.sub(r"zero.coupon (?=forward|discount)", "", text, flags=re.IGNORECASE) for text in texts]
    rates = [text for text in plain if not _VOLATILITY.search(text)]
    return titles.only({kind: rf"(?<![a-z])({words})(?![a-z])" for kind, words in _KINDS.items()}, rates)


def quote_in_headings(texts: list[str]) -> str | None:
    return titles.only(_HEADINGS, texts)


def compounding_in(texts: list[str]) -> str | None:
    """The one kind of compounding that these texts surely state."""
    found = list(payments.stated(texts, payments.Subject(history=True)).frequencies)
    return FREQUENCIES.get(found[0]) if len(found) == 1 else None


def said(own: list[str], headings: list[str]) -> Said:
    """A curve's `own` titles come before the table's headings."""
    return Said(
        quote_in(own) or quote_in_headings(headings),
        titles.only(UNITS, own) or titles.only(UNITS, headings),
        compounding_in(own) or compounding_in(headings),
        titles.only(_NATURES, own) or titles.only(_NATURES, headings),
    )

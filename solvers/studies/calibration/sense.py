"""Whether quotes, once converted to normal volatilities on today's curve, are ones that a market could have."""

from collections.abc import Iterator, Sequence

import numpy as np

from solvers.market.volatilities import SHORTEST_SWAP, UNITS, Volatilities
from solvers.studies.calibration.book import Book
from solvers.tables.questions import require_none

#: A market's normal volatility is at least this, and at least the share of its forward rate.
_LEAST = 8e-4
_LEAST_SHARE = 0.08
#: It is at most this, or where rates are high, the share of its forward rate.
_MOST = 0.03
_MOST_SHARE = 0.6
#: No option is quoted further than this from the money.
_FURTHEST_STRIKE = 0.15
#: Where rates are above this, no market spreads its strikes around zero.
_MOST_RATE_NEAR_ZERO = 0.02


def doubts_on(book: Book, sets: Sequence[tuple[str, Volatilities]]) -> list[str]:
    """The warnings. An unlikely reading is an InputError if it rests on a guess from the size of a file's numbers."""
    questions = []
    doubts: list[str] = []
    first = 0
    for instrument, quotes in sets:
        own = first + np.flatnonzero(quotes.weight)
        first += len(quotes.values)
        if not len(own):
            continue
        if level := _unlikely_level(book, own, instrument, quotes):
            if units := quotes.guesses.get("units"):
                questions.append(f"{level} {quotes.spelling.advice('units', units)} if they are right.")
            doubts.append(level)
        forward = float(np.median(book.forwards[own]))
        if "strikes" in quotes.guesses and forward > _MOST_RATE_NEAR_ZERO:
            questions.append(
                f"The {instrument}s' strikes lie around zero, but their forward rates are about {forward:.2%}, so they "
                f"may be offsets from the money. {quotes.spelling.advice('strikes', 'offsets', 'absolute')}."
            )
        doubts += _unlikely_terms(book, own, instrument)
    require_none(questions)
    return doubts


def _unlikely_level(book: Book, own: np.ndarray, instrument: str, quotes: Volatilities) -> str | None:
    level = float(np.median(book.market[own]))
    forward = float(np.median(book.forwards[own]))
    low = level < max(_LEAST, _LEAST_SHARE * forward)
    if not low and level <= max(_MOST, _MOST_SHARE * forward):
        return None
    found = (
        f"Read as {quotes.quote} volatilities, the {instrument}s have about {level / UNITS['bp']:.3g} bp of normal "
        f"volatility a year, at rates of {forward:.2%}. Hardly any market has so {'little' if low else 'much'}, so "
        "check quote, units and shift."
    )
    if not low:
        return found
    daily = quotes.spelling.setting("quote", "normal"), quotes.spelling.setting("units", "bp/day")
    return f"{found} Basis points a day need {' and '.join(daily)}."


def _unlikely_terms(book: Book, own: np.ndarray, instrument: str) -> Iterator[str]:
    for k in own[np.abs(book.strikes - book.forwards)[own] > _FURTHEST_STRIKE][:1]:
        yield (
            f"The {book.label(k)} is struck at {book.strikes[k]:.2%}, far from its forward rate of "
            f"{book.forwards[k]:.2%}. Check the strikes' units, and whether they are offsets from the money."
        )
    for k in own[(book.tenors[own] < SHORTEST_SWAP) & (instrument == "swaption")][:1]:
        yield f"The {book.label(k)} is on a shorter swap than markets quote. Check which is its expiry."

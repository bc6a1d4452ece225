"""What a publisher is recognised from, and what is then known."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Seen:
    """One curve of a table: its maturities' `labels`, the `series` that their codes name, and the text above them."""

    labels: list[str]
    series: str
    headings: list[str]

    def has(self, pattern: str) -> bool:
        """Whether a heading is just that."""
        return any(re.fullmatch(pattern, text) for text in self.headings)


@dataclass(frozen=True)
class Convention:
    """`nature` is "real" or "inflation" for a curve that is not of nominal rates.

    One that is not `exact` has only a part of the publisher's layout.
    """

    publisher: str
    quote: str
    compounding: str
    units: str
    date_order: str | None = None
    nature: str = ""
    exact: bool = True

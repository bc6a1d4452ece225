"""Publishers whose files are known by their exact layout, one in each file of this folder."""

from functools import lru_cache

from solvers.market.publishers import (
    australia,
    bundesbank,
    canada,
    ecb,
    eiopa,
    england,
    federal_reserve,
    japan,
    treasury,
)
from solvers.market.publishers.convention import Convention, Seen
from solvers.tables.tenors import Tenor

_CODED = (federal_reserve, canada, ecb, bundesbank, australia)
_ALL = (*_CODED, japan, england, eiopa, treasury)


@lru_cache(maxsize=2**12)
def coded(label: str) -> Tenor | None:
    """The maturity and the series that a publisher's code stands for."""
    return next(filter(None, (publisher.coded(label) for publisher in _CODED)), None) if len(label) < 400 else None


def recognise(seen: Seen) -> Convention | None:
    return next(filter(None, (publisher.recognise(seen) for publisher in _ALL)), None)

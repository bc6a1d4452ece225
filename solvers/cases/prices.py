"""The [[price]] tables of a case."""

from collections.abc import Mapping

from hbeta.errors import InputError, choice
from solvers.equation.price import Price
from solvers.inputs.keys import Data, build, tables
from solvers.models import KINDS

INSTRUMENTS = {price.instrument: price for kind in KINDS.values() for price in kind.instruments}


def prices_of(case: Data) -> list[Price]:
    found = []
    for where, given in tables(case, "price"):
        if not isinstance(given, Mapping) or "instrument" not in given:
            raise InputError(f"{where} lacks instrument. Add one of: {', '.join(INSTRUMENTS)}.")
        terms = dict(given)
        instrument = choice(terms.pop("instrument"), f"{where} instrument", INSTRUMENTS)
        if (
            instrument in ("cap", "floor")
            and not terms.get("overnight")
            and isinstance(case.get("projection"), Mapping)
        ):
            terms.setdefault("period", case["projection"].get("period", 0.25))
        found.append(build(INSTRUMENTS[instrument], {"name": instrument} | terms, where))
    return found

"""A credit model from a case."""

from pathlib import Path

from hbeta.errors import InputError
from solvers.equation.model import Model
from solvers.inputs.drivers import drivers_of
from solvers.inputs.initial import curve_of, located
from solvers.inputs.keys import Data, build, each, table
from solvers.models.credit.market.transition_files import read_transitions
from solvers.models.credit.market.transitions import nearest_generator
from solvers.models.credit.model import CreditModel
from solvers.models.credit.terms import Name, News, Rating, RiskyDate

_KEYS = (
    "recovery",
    "recovered",
    "write_down",
    "start",
    "migration",
    "transitions",
    "price_of_risk",
    "migration_price_of_risk",
)


def read(case: Data, folder: Path, reach: float) -> Model:
    keys = table(case.get("credit", {}), "[credit]", _KEYS)
    if "transitions" in keys:
        if "migration" in keys:
            raise InputError("[credit] has both migration (rates) and transitions (one-year probabilities). Keep one.")
        given = keys.pop("transitions")
        if isinstance(given, dict) and "file" in given:
            keys["migration"] = build(read_transitions, located(given, folder), "[credit] transitions")
        else:
            keys["migration"] = nearest_generator(given)
    parts: Data = {
        "ratings": each(Rating, case, "rating"),
        "names": each(Name, case, "name"),
        "risky_dates": each(RiskyDate, case, "risky_date"),
    }
    news = build(News, case["news"], "[news]") if "news" in case else None
    return CreditModel(curve_of(case, folder, reach), **drivers_of(case), **keys | parts, news=news)

"""From a case's tables to a model of each kind."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hbeta.errors import InputError
from solvers.files.initial import curve_of, located
from solvers.files.keys import Data, build, each, table
from solvers.files.surfaces import loss_surface, mortality_surface
from solvers.market.transition_files import read_transitions
from solvers.market.transitions import nearest_generator
from solvers.models.credit import CreditModel
from solvers.models.credit_terms import Name, News, Rating, RiskyDate
from solvers.models.diffusion import Diffusion
from solvers.models.jumps import Jumps, ScheduledJumps
from solvers.models.loss import LossModel
from solvers.models.model import Model
from solvers.models.mortality import MortalityModel
from solvers.models.rates import RatesModel


@dataclass(frozen=True)
class Kind:
    """`read(case, folder, reach)` builds the model. `tables` are those that only this kind has."""

    model: type[Model]
    read: Callable[[Data, Path, float], Model]
    tables: tuple[str, ...] = ()


def _drivers(case: Data) -> dict[str, Any]:
    kinds: dict[str, Any] = {"diffusion": Diffusion, "jumps": Jumps, "scheduled_jumps": ScheduledJumps}
    return {name: each(kind, case, name) for name, kind in kinds.items()}


def _rates(case: Data, folder: Path, reach: float) -> Model:
    return RatesModel(curve_of(case, folder, reach), **_drivers(case))


def _loss(case: Data, folder: Path, reach: float) -> Model:
    return build(LossModel, case.get("loss", {}), "[loss]", curve=loss_surface(case, folder, reach), **_drivers(case))


def _mortality(case: Data, folder: Path, reach: float) -> Model:
    return MortalityModel(mortality_surface(case, folder, reach), **_drivers(case))


def _credit(case: Data, folder: Path, reach: float) -> Model:
    keys = table(
        case.get("credit", {}), "[credit]", ("recovery", "recovered", "write_down", "start", "migration", "transitions")
    )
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
    return CreditModel(curve_of(case, folder, reach), **_drivers(case), **keys | parts, news=news)


KINDS = {
    "rates": Kind(RatesModel, _rates),
    "loss": Kind(LossModel, _loss, ("loss", "tranches")),
    "credit": Kind(CreditModel, _credit, ("credit", "rating", "name", "risky_date", "news")),
    "mortality": Kind(MortalityModel, _mortality),
}

"""A loss model from a case."""

from pathlib import Path
from typing import Any

from hbeta import Function
from hbeta.errors import within
from solvers.equation.model import Model
from solvers.inputs.drivers import drivers_of
from solvers.inputs.initial import curve_in, curve_of, located, quotes_of, space_of
from solvers.inputs.keys import Data, build, tables
from solvers.models.loss.market.surface_files import read_surface
from solvers.models.loss.market.tranche_files import read_tranche_quotes
from solvers.models.loss.market.tranches import TrancheQuotes, by_maturity, default_levels, fit_tranches
from solvers.models.loss.model import LossModel

_LEVELS = [0, 0.03, 0.06, 0.09, 0.12, 0.17, 0.22, 0.3, 0.4, 0.55, 0.75, 1]


def _has(case: Data, name: str, key: str) -> bool:
    return isinstance(case.get(name), dict) and key in case[name]


def _tranches(given: Any, where: str, folder: Path) -> TrancheQuotes:
    if isinstance(given, dict) and "file" in given:
        return build(read_tranche_quotes, located(given, folder), where)
    return build(TrancheQuotes, given, where, notes=())


def _surface(case: Data, folder: Path, reach: float) -> Function:
    if "tranches" in case:
        several = isinstance(case["tranches"], list)
        sets = tables(case, "tranches") if several else [("[tranches]", case["tranches"])]
        tranches = [_tranches(given, where, folder) for where, given in sets]
        quotes = quotes_of(case, folder)
        with within("[tranches]"):
            levels = default_levels(by_maturity(tranches))
        space = space_of(case, folder, reach, () if quotes is None else quotes.maturities, eta=levels)
        with within("[curve], the risk-free curve beside [tranches]"):
            curve = curve_in(space.replace(eta=None), case, quotes)
        with within("[tranches]"):
            own = space.eta.vertices if space.eta and space.initial == "projected" else None
            return fit_tranches(tranches, curve, own).on(space)
    if _has(case, "curve", "file"):
        return build(
            read_surface, located(case["curve"], folder), "[curve]", space=space_of(case, folder, reach, eta=_LEVELS)
        )
    return curve_of(case, folder, reach, eta=_LEVELS)


def read(case: Data, folder: Path, reach: float) -> Model:
    given = {"curve": _surface(case, folder, reach), "projection": None, **drivers_of(case)}
    return build(LossModel, case.get("loss", {}), "[loss]", **given)

"""The initial surface of a loss or mortality case."""

from pathlib import Path

import numpy as np

from hbeta import Function
from hbeta.errors import InputError, within
from solvers.files.initial import curve_in, curve_of, located, quotes_of, space_of
from solvers.files.keys import Data, build, table
from solvers.market.fit import forward_curve
from solvers.market.life_files import read_life_table
from solvers.market.life_tables import LifeTable
from solvers.market.loss_surfaces import TrancheQuotes, fit_tranches
from solvers.market.tranche_files import read_surface, read_tranche_quotes

_LEVELS = [0, 0.03, 0.06, 0.09, 0.12, 0.17, 0.22, 0.3, 0.4, 0.55, 0.75, 1]
_COHORTS = list(range(40, 95, 5))


def _has(case: Data, name: str, key: str) -> bool:
    return isinstance(case.get(name), dict) and key in case[name]


def loss_surface(case: Data, folder: Path, reach: float) -> Function:
    if "tranches" in case:
        if _has(case, "tranches", "file"):
            tranches = build(read_tranche_quotes, located(case["tranches"], folder), "[tranches]")
        else:
            tranches = build(TrancheQuotes, case["tranches"], "[tranches]", notes=())
        quotes = quotes_of(case, folder)
        with within("[tranches]"):
            levels = tranches.default_levels()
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


def mortality_surface(case: Data, folder: Path, reach: float) -> Function:
    cohorts = space_of(case, folder, reach, eta=_COHORTS).eta
    assert cohorts
    # By default the mesh follows the youngest cohort past 125.
    maturity = np.arange(0, max(130 - cohorts.start, reach + 10) + 2.5, 2.5)
    space = space_of(case, folder, reach, eta=_COHORTS, maturity=maturity, beta=0.02)
    sources = ("forward", "file", "ages")
    keys = table(
        case.get("curve", {}), "[curve]", (*sources, "values", "quote", "year", "column", "sheet", "improvement")
    )
    if sum(source in keys for source in sources) != 1:
        raise InputError(
            "[curve] needs one of: forward (a formula), file (a life table), or ages with values and quote."
        )
    if "forward" in keys:
        return build(forward_curve, keys, "[curve]", space=space)
    improvement = keys.pop("improvement", 0.0)
    life = (
        build(read_life_table, located(keys, folder), "[curve]")
        if "file" in keys
        else build(LifeTable, keys, "[curve]", notes=(), warnings=())
    )
    with within("[curve]"):
        return life.surface(space, improvement)

"""A mortality model from a case."""

from pathlib import Path

import numpy as np

from hbeta import Function
from hbeta.errors import InputError, within
from solvers.equation.model import Model
from solvers.inputs.drivers import drivers_of
from solvers.inputs.initial import located, space_of
from solvers.inputs.keys import Data, build, table
from solvers.market.fit import forward_curve
from solvers.models.mortality.market.life_files import read_life_table
from solvers.models.mortality.market.life_tables import LifeTable
from solvers.models.mortality.model import MortalityModel

_COHORTS = list(range(40, 95, 5))


def _surface(case: Data, folder: Path, reach: float) -> Function:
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


def read(case: Data, folder: Path, reach: float) -> Model:
    return MortalityModel(_surface(case, folder, reach), **drivers_of(case))

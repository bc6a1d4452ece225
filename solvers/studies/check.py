"""check(): whether a model is well posed and keeps rates nonnegative."""

from collections.abc import Callable

from hbeta.errors import real
from solvers.conditions import effort
from solvers.conditions.existence import existence
from solvers.conditions.lipschitz import PARTS, Lipschitz, over_balls
from solvers.conditions.order import order
from solvers.conditions.positivity import positivity, starts_nonnegative
from solvers.engine.settings import MAX_HORIZON
from solvers.equation.model import Model, for_one_run, input_files
from solvers.results.verdicts import Verdicts

#: For all the searches of one check.
_SECONDS = 6


def check(model: Model, horizon: float, *, progress: Callable[[str], None] | None = None) -> Verdicts:
    """Decides the conditions for positivity and order up to `horizon`, and measures those for existence.

    `progress` is told each coefficient as its search begins.
    """
    system = for_one_run(model).system(real(horizon, "horizon", least=1e-9, most=MAX_HORIZON))
    system.require_finite(1e-9 * horizon)
    constants = Lipschitz(system)
    at_start = constants(system.initial, 1e-9 * horizon)
    with effort.limited(_SECONDS, progress):
        with effort.limited(_SECONDS / 2 if system.ordered else _SECONDS):
            cones = positivity(system)
        if system.ordered:
            cones["order"] = order(system, cones["spreads"])
    return Verdicts(
        {
            **cones,
            "starts_nonnegative": starts_nonnegative(system),
            "existence": existence(system),
            "lipschitz": dict(zip(PARTS, at_start)) | {"exact": constants.exact, "balls": over_balls(system, at_start)},
            "horizon": system.horizon,
        },
        inputs=input_files(model),
    )

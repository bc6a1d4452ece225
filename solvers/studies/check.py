"""check(): whether a model is well posed and keeps rates nonnegative."""

from hbeta.errors import real
from solvers.conditions.existence import existence
from solvers.conditions.lipschitz import PARTS, Lipschitz, over_balls
from solvers.conditions.positivity import positivity, starts_nonnegative
from solvers.engine.settings import MAX_HORIZON
from solvers.equation.model import Model, for_one_run
from solvers.results.verdicts import Verdicts


def check(model: Model, horizon: float) -> Verdicts:
    """Decides the positivity conditions up to `horizon`, and measures the existence conditions."""
    system = for_one_run(model).system(real(horizon, "horizon", least=1e-9, most=MAX_HORIZON))
    system.require_finite(1e-9 * horizon)
    constants = Lipschitz(system)
    at_start = constants(system.initial, 1e-9 * horizon)
    return Verdicts(
        {
            **positivity(system),
            "starts_nonnegative": starts_nonnegative(system),
            "existence": existence(system),
            "lipschitz": dict(zip(PARTS, at_start)) | {"exact": constants.exact, "balls": over_balls(system, at_start)},
            "horizon": system.horizon,
        }
    )

"""check(): whether a model is well posed and keeps rates nonnegative."""

from collections.abc import Callable

from hbeta.errors import real
from solvers.conditions.effort import USUAL_WORK, limited
from solvers.conditions.existence import existence
from solvers.conditions.lipschitz import PARTS, Lipschitz, over_balls
from solvers.conditions.order import order
from solvers.conditions.positivity import positivity
from solvers.conditions.today import starts_nonnegative
from solvers.engine.settings import MAX_HORIZON
from solvers.equation.model import Model, for_one_run, input_files
from solvers.results.verdicts import Verdicts

#: The most that `effort` may be.
_MOST_EFFORT = 10_000


def check(
    model: Model, horizon: float, *, progress: Callable[[str], None] | None = None, effort: float = 1.0
) -> Verdicts:
    """Decide the conditions for positivity and order, and measure those for existence.

    Parameters
    ----------
    model
        The model to check.
    horizon
        The years up to which the conditions must hold.
    progress
        A function that is told each coefficient as its search begins.
    effort
        How much work the searches may take, as a multiple of the usual. The usual takes some seconds at most.

    Examples
    --------
    >>> from solvers import Diffusion, RatesModel, check, forward_curve
    >>> model = RatesModel(forward_curve("0.03"), [Diffusion("0.2*exp(-0.2*x)*tanh(h)")])
    >>> check(model, horizon=5).positivity["verdict"]
    'holds'
    """
    work = USUAL_WORK * real(effort, "effort", above=0, most=_MOST_EFFORT)
    system = for_one_run(model).system(real(horizon, "horizon", least=1e-9, most=MAX_HORIZON))
    system.require_finite(1e-9 * horizon)
    constants = Lipschitz(system)
    at_start = constants(system.initial, 1e-9 * horizon)
    # Each has the whole allowance, as it has in a run that seeks the cause of what it saw.
    with limited(work, progress):
        cones = positivity(system)
    if system.ordered:
        with limited(work, progress):
            cones["order"] = order(system, cones["spreads"])
    assumptions = existence(system)
    return Verdicts(
        {
            **{key: cone | {"assumptions_flagged": bool(assumptions["flags"])} for key, cone in cones.items()},
            "starts_nonnegative": starts_nonnegative(system),
            "existence": assumptions,
            "lipschitz": dict(zip(PARTS, at_start)) | {"exact": constants.exact, "balls": over_balls(system, at_start)},
            "horizon": system.horizon,
        },
        inputs=input_files(model),
    )

"""What a run takes from the positivity conditions: leave to use the positive scheme, and why rates go negative."""

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.conditions import effort
from solvers.conditions.order import order, starts_in_order
from solvers.conditions.positivity import (
    FAILS,
    HOLDS,
    NEGATIVE,
    UNDECIDED,
    floor_and_spreads,
    lowest_today,
    positivity,
    starts_nonnegative,
)
from solvers.equation.system import Constraint, System
from solvers.flows.flow import Action
from solvers.flows.positive import Limiter
from solvers.flows.state import LIMITED, State
from solvers.noise.noise import Noise

#: For which a run seeks the cause of what it saw.
_SECONDS = 5


def cause_of_negative_rates(system: System) -> str:
    if not starts_nonnegative(system):
        return "initial curve"
    with effort.limited(_SECONDS):
        verdict = positivity(system)["positivity"]["verdict"]
    return {HOLDS: "discretisation", FAILS: "model", UNDECIDED: UNDECIDED}[verdict]


def cause_of_disorder(system: System, key: str) -> str:
    """Why a run broke the verdict `key`, "order" or "spreads", as a sentence with a remedy."""
    if key == "order" and not starts_in_order(system):
        return "The cause is today's curves, which are out of order themselves"
    if lowest_today(system).spread < NEGATIVE:
        return "The cause is today's curves, of which one lies under the risk-free curve"
    with effort.limited(_SECONDS):
        found = floor_and_spreads(system)[1]
        found = order(system, found) if key == "order" else found
    if found["verdict"] == FAILS:
        broken = next(own for own in found["conditions"] if own["verdict"] == FAILS)
        return (
            f"The cause is the model: {broken['of']} breaks the condition that {broken['statement']}; see hbeta check"
        )
    if found["verdict"] == HOLDS:
        axis = "eta" if system.tracked.space.eta else "the mesh"
        return f"The cause is the discretisation, not the model: refine {axis}, or take more steps"
    return "Whether the model allows that is undecided; if finer meshes and steps leave it, it does"


def keep_positive(system: System) -> tuple[Action, int | None]:
    """Limits the initial state. Returns the limiter, and the curve above which the others are kept, if any."""
    verdicts = positivity(system)
    if verdicts["positivity"]["verdict"] == FAILS:
        broken = next(found for found in verdicts["positivity"]["conditions"] if found["verdict"] == FAILS)
        raise InputError(
            f"The positive scheme is refused: {broken['of']} breaks the positivity condition that "
            f"{broken['statement']}, so the model itself goes negative, and the scheme would hide that. Use the "
            "scheme strang, or change the model; hbeta check shows a witness."
        )
    if not starts_nonnegative(system):
        raise InputError(
            f"The positive scheme is refused: the initial curve falls to {lowest_today(system).rate:.3g}. Use the "
            "scheme strang, or start from a nonnegative curve."
        )
    if system.starts is not None:
        each = system.view_of_start(paths=system.starts.shape[1]).minimum
        if each.min() < NEGATIVE:
            raise InputError(
                f"The positive scheme is refused: the initial curve {each.argmin():,}, counted from 0, falls to "
                f"{each.min():.3g}. Use the scheme strang, or start from nonnegative curves."
            )
    if verdicts["positivity"]["verdict"] == UNDECIDED:
        system.warnings.append(
            "The positivity conditions are not proved for this model. If it breaks them, the positive scheme hides "
            "that; watch what the limiter adds."
        )
    floor, spreads = None, verdicts.get("spreads", {"verdict": FAILS})["verdict"]
    if spreads != FAILS and lowest_today(system).spread >= NEGATIVE:
        floor = system.riskfree
        if spreads == UNDECIDED:
            system.warnings.append(
                "The conditions for spreads are not proved for this model. If it breaks them, the positive scheme "
                "hides that; watch what the limiter adds."
            )
    rows = system.tracked.rows
    limiter = Limiter(system.layout.axis, system.tracked.space.eta, rows, floor)

    def limit(state: State, noise: Noise | None = None) -> None:
        state[LIMITED] += limiter(state)

    def limited(curves: Array) -> Array:
        state = system.start()
        state.curves[rows] = curves[..., None]
        limit(state)
        return state.curves[rows, :, 0].copy()

    system.today.keep_nonnegative(limited, floor)
    start = system.start()
    if system.today.exact:
        start.curves[rows] = system.today.on_mesh(0.0)[..., None]
    else:
        limit(start)
    system.initial = start.data[:, 0].copy()
    warning = (
        "The limiter of the positive scheme changed the log price of the longest bond by {mean} on average. Refine the "
        "mesh where the curve is near zero."
    )
    system.constraints.append(Constraint("limiter_added", lambda view: view.state[LIMITED], 1e-3, warning))
    return limit, floor

"""What a run takes from the positivity conditions: leave to use the positive scheme, and why rates go negative."""

from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.conditions import effort
from solvers.conditions.existence import existence
from solvers.conditions.order import order
from solvers.conditions.positivity import FAILS, HOLDS, UNDECIDED, floor_and_spreads, positivity
from solvers.conditions.today import NEGATIVE, lowest_on_the_mesh, starts_in_order
from solvers.equation.system import Constraint, System
from solvers.flows.flow import Action
from solvers.flows.positive import Limiter
from solvers.flows.state import LIMITED, State
from solvers.formulas.algebra import tidied, vanishes
from solvers.formulas.panels import merged
from solvers.noise.noise import Noise

#: Where each smooth piece of the initial curves is scanned, as shares of its length.
_WITHIN_PIECE = np.linspace(1e-6, 1 - 1e-6, 9)
#: Scanning this many initial curves at a time bounds the memory.
_STARTS_AT_ONCE = 1024


@dataclass(frozen=True)
class Proof:
    """That a model's rates stay nonnegative. It is in doubt if any of its assumptions has one of the `flags`."""

    flags: list[str]


def _starts_below_zero(system: System) -> bool:
    """Whether a curve from which the run starts is negative. With several, the model's own is not one of them."""
    if system.starts is None:
        return bool(lowest_on_the_mesh(system).rate < NEGATIVE)
    axis = system.layout.axis
    across = system.today.across
    levels = across.nodes if across else None
    edges = merged(system.today.initial.table(levels).within.edges, axis.nodes)
    dates = (edges[:-1, None] + np.diff(edges)[:, None] * _WITHIN_PIECE).ravel()
    to_dates = axis.values(dates)
    gaps_by_curve = system.starts.reshape(-1, axis.size, system.starts.shape[1])
    for today, gaps in zip(system.today.initial.sample(dates, levels), gaps_by_curve):
        for first in range(0, gaps.shape[1], _STARTS_AT_ONCE):
            if (today[:, None] + to_dates @ gaps[:, first : first + _STARTS_AT_ONCE]).min() < NEGATIVE:
                return True
    return False


def proof_of_nonnegative_rates(system: System) -> Proof | None:
    """Return None unless the run's initial curves are nonnegative and the positivity conditions hold."""
    if _starts_below_zero(system):
        return None
    with effort.limited():
        verdict = positivity(system)["positivity"]["verdict"]
    return Proof(existence(system)["flags"]) if verdict == HOLDS else None


def cause_of_negative_rates(system: System) -> dict[str, str]:
    """Return the `cause` of a run's negative rates and, where assumptions leave it undecided, the `assumption`."""
    if _starts_below_zero(system):
        return {"cause": "initial curve"}
    with effort.limited():
        verdict = positivity(system)["positivity"]["verdict"]
    if verdict != HOLDS:
        return {"cause": "model" if verdict == FAILS else UNDECIDED}
    # A Brownian motion in place of small jumps goes both ways, where they only went up.
    stand_ins = (field for own in system.factors if own.stands_in and not own.derived for field in own.volatility)
    if not all(vanishes(tidied(field.tree.at(h=0))) for field in stand_ins):
        return {"cause": "cutoff"}
    if flags := existence(system)["flags"]:
        return {"cause": UNDECIDED, "assumption": flags[0]}
    return {"cause": "discretisation"}


def cause_of_disorder(system: System, key: str) -> str:
    """Why a run broke the verdict `key`, "order" or "spreads", as a sentence with a remedy."""
    if key == "order" and not starts_in_order(system, system.today.initial.end):
        return "The cause is today's curves, which are out of order themselves"
    if lowest_on_the_mesh(system).spread < NEGATIVE:
        return "The cause is today's curves, of which one lies under the risk-free curve"
    with effort.limited():
        found = floor_and_spreads(system)[1]
        found = order(system, found) if key == "order" else found
    if found["verdict"] == FAILS:
        broken = next(own for own in found["conditions"] if own["verdict"] == FAILS)
        return (
            f"The cause is the model: {broken['of']} breaks the condition that {broken['statement']}; see hbeta check"
        )
    if found["verdict"] == HOLDS and existence(system)["flags"]:
        return (
            "The cause is undecided: the conditions hold, but rest on assumptions that the model breaks; see hbeta "
            "check. If finer meshes and steps leave it, the model allows it"
        )
    if found["verdict"] == HOLDS:
        axis = "eta" if system.tracked.space.eta else "the mesh"
        return f"The cause is the discretisation, not the model: refine {axis}, or take more steps"
    return "Whether the model allows that is undecided; if finer meshes and steps leave it, it does"


def keep_positive(system: System) -> tuple[Action, int | None]:
    """Limits the initial state. Returns the limiter, and the curve above which the others are kept, if any."""
    with effort.limited():
        verdicts = positivity(system)
    if verdicts["positivity"]["verdict"] == FAILS:
        broken = next(found for found in verdicts["positivity"]["conditions"] if found["verdict"] == FAILS)
        raise InputError(
            f"The positive scheme is refused: {broken['of']} breaks the positivity condition that "
            f"{broken['statement']}, so the model itself goes negative, and the scheme would hide that. Use the "
            "scheme strang, or change the model; hbeta check shows a witness."
        )
    if (lowest := lowest_on_the_mesh(system).rate) < NEGATIVE:
        raise InputError(
            f"The positive scheme is refused: the initial curve falls to {lowest:.3g}. Use the "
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
    if spreads != FAILS and lowest_on_the_mesh(system).spread >= NEGATIVE:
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

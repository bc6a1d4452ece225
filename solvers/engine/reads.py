"""What the estimates read: which dates, how far out, and at which levels of eta."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hbeta.arrays import Array, evenly
from hbeta.errors import InputError, within
from solvers.engine.schedule import Fixing, Payment, Schedule
from solvers.equation.system import System
from solvers.equation.view import View
from solvers.formulas.algebra import constant
from solvers.formulas.tree import evaluate

#: The martingale check takes at most this many dates at one time: a monthly annuity of forty years.
MOST_DATES = 481


class Read(NamedTuple):
    """One estimate at one time. `reach` is its longest maturity."""

    name: str
    time: float
    reach: float
    maturities: Array
    levels: Array


def reads_of(schedule: Schedule, view_at: Callable[[float], View]) -> list[Read]:
    reads = []
    fixed: dict[str, Array] = {}
    for time in sorted({*schedule.fixings, *schedule.payments}) if schedule.fixings else schedule.payments:
        due: list[Fixing | Payment] = [*schedule.fixings.get(time, ()), *schedule.payments.get(time, ())]
        for name in dict.fromkeys(each.name for each in due):
            view = view_at(time)
            for each in (each for each in due if each.name == name):
                values = payoff(each, view, fixed)
                if isinstance(each, Fixing):
                    fixed[each.word] = values
            maturities, levels = (np.unique(np.hstack([[], *seen])) for seen in (view.maturities, view.levels))
            reads.append(Read(name, time, view.reach, maturities, levels))
    return reads


def read_by_coefficients(system: System) -> Iterator[tuple[str, float]]:
    """The labels of coefficients that read the curve elsewhere, each with such a maturity at the horizon."""
    for field in system.fields:
        for node in field.tree.walk():
            if node.op == "read" and node.args and (x := constant(node.args[0].at(t=system.horizon, x=0))) is not None:
                yield field.label, x


def priced_dates(reads: list[Read]) -> dict[float, Array]:
    """By time, the dates whose bonds are read then. The time itself is one, for the deflator."""
    maturities: dict[float, Array] = {}
    for read in reads:
        maturities[read.time] = np.union1d(maturities.get(read.time, [0.0]), read.maturities.round(9))
    return {time: time + x[evenly(len(x), MOST_DATES)] for time, x in maturities.items()}


def payoff(payment: Payment | Fixing, view: View, fixed: Mapping[str, Array]) -> Array:
    def lookup(word: str) -> Any:
        return fixed[word] if word in fixed else view._remembered(word)

    with within(f"estimate {payment.name!r}"):
        values = np.asarray(evaluate(payment.formula, lookup), dtype=float)
        if values.shape not in ((), (view.state.paths,)):
            raise InputError(f"its function gives the shape {values.shape}; it must give one number for each path.")
    return values

"""What the estimates read: which dates, how far out, and at which levels of eta."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hbeta.arrays import Array, evenly
from hbeta.errors import InputError, within
from solvers.engine.schedule import Payment, Schedule
from solvers.equation.view import View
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
    for time, payments in schedule.payments.items():
        for name in dict.fromkeys(payment.name for payment in payments):
            view = view_at(time)
            for payment in payments:
                if payment.name == name:
                    payoff(payment, view)
            maturities, levels = (np.unique(np.hstack([[], *seen])) for seen in (view.maturities, view.levels))
            reads.append(Read(name, time, view.reach, maturities, levels))
    return reads


def priced_dates(reads: list[Read]) -> dict[float, Array]:
    """By time, the dates whose bonds are read then. The time itself is one, for the deflator."""
    maturities: dict[float, Array] = {}
    for read in reads:
        maturities[read.time] = np.union1d(maturities.get(read.time, [0.0]), read.maturities.round(9))
    return {time: time + x[evenly(len(x), MOST_DATES)] for time, x in maturities.items()}


def payoff(payment: Payment, view: View) -> Array:
    with within(f"estimate {payment.name!r}"):
        values = np.asarray(evaluate(payment.formula, view._remembered), dtype=float)
        if values.shape not in ((), (view.state.paths,)):
            raise InputError(f"its function gives the shape {values.shape}; it must give one number for each path.")
    return values

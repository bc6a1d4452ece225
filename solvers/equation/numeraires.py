"""The bank account and the growth optimal portfolio, read from a state."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hbeta.arrays import Array
from solvers.flows.state import EXCESS, State


def bank(state: State, riskfree: int) -> Array:
    return np.asarray(np.exp(state.consumed[riskfree]))


def gop(state: State, riskfree: int) -> Array:
    return np.asarray(np.exp(state.consumed[riskfree] + state[EXCESS]))


def numeraires(riskfree: int) -> dict[str, Callable[[State], Array]]:
    return {"bank": partial(bank, riskfree=riskfree), "gop": partial(gop, riskfree=riskfree)}

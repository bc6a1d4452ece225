"""The loss process, drawn from the surface's short end."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from solvers.compiled.access import load, store
from solvers.compiled.cache import inline, kernel
from solvers.compiled.lanes import WIDTH, splat, where
from solvers.compiled.memory import plain
from solvers.flows.events import NEGATIVE_RATE, Clock, Fired
from solvers.flows.fields import Field
from solvers.flows.flow import Action, Flow, Span
from solvers.flows.jumps import jump_by
from solvers.flows.levels import SLIVER
from solvers.flows.state import EXCESS, State, pad
from solvers.models.loss.flows.levels import Levels
from solvers.noise.noise import Noise

LOSS = "loss"
CLOCK = Clock("losses")
Jump = Callable[[State, Array], None]


@lru_cache(maxsize=64)
def monomials(across: Axis) -> Array:
    """From a cell's nodal values to its polynomial's coefficients, lowest power first."""
    return plain(np.linalg.inv(np.vander(across.element.nodes, increasing=True)))


class Losses:
    """The loss passes each level eta with that level's hazard. In a `pool` it lands on vertices only.

    A `price` of risk phi multiplies every hazard by exp(phi), and the growth optimal portfolio by that at each loss.
    """

    def __init__(self, levels: Levels, pool: bool, price: Field | None = None) -> None:
        self._levels, self._pool, self._price = levels, pool, price
        self._mesh = plain(levels.axis.nodes), monomials(levels.axis)

    def run(
        self,
        state: State,
        noise: Noise,
        span: Span,
        integrals: Callable[[Array | slice], Array],
        jump: Jump | None = None,
    ) -> None:
        """`integrals` gives each curve's short rate over the span, on some paths. It is asked again after a loss."""
        among, rest, loss = np.arange(state.paths), np.ones(state.paths), state[LOSS]
        refined = self._levels.integrals(span.start, span.dt)
        while len(among):
            asked, passing = among, np.empty(len(among))
            hazards = refined(integrals(slice(None) if len(among) == state.paths else pad(among)))
            _passing(hazards, *self._mesh, among, loss, rest, passing, state[NEGATIVE_RATE])
            if self._price:
                among, share, marks = _priced(state, noise, self._price.number(state, span.clock), passing, among)
            else:
                among, share, marks = CLOCK.advance(state, noise, passing, among)
            if not len(among):
                break
            rest[among] *= share
            levels = np.empty(len(among))
            _landing(hazards, *self._mesh, np.searchsorted(asked, among), loss[among], marks, self._pool, levels)
            raise_loss(state, among, levels, jump)


def _priced(state: State, noise: Noise, phi: Array, hazards: Array, among: Array) -> Fired:
    premium = np.zeros(state.paths)
    premium[among] = hazards * np.expm1(phi[among])
    fired = CLOCK.advance(state, noise, hazards + premium[among], among)
    # After a loss, the rest of the span is paid for in the next round.
    premium[fired.paths] = premium[fired.paths] * (1 - fired.rest) - phi[fired.paths]
    state[EXCESS] -= premium
    return fired


def raise_loss(state: State, paths: Array, levels: Array, jump: Jump | None) -> None:
    if jump and len(paths):
        part = state.select(paths)
        jump(part, pad(levels - state[LOSS][paths]))
        state.put(paths, part)
    state[LOSS][paths] = levels


class GivenLoss(Flow):
    """One step of a user's loss path: L -> level, and h -> h + delta(level - L).

    The contagion delta is (eta nodes, nodes, paths).
    """

    name = "the given loss"

    def __init__(self, level: float, contagion: Field | None) -> None:
        self._level, self.fields = level, [contagion] if contagion else []

    def prepare(self, span: Span) -> Action:
        jump = jump_by(list(self.fields), None, span.clock) if self.fields else None
        return lambda state, noise: raise_loss(state, np.arange(state.paths), np.full(state.paths, self._level), jump)


@inline
def _basis(nodes: Array, powers: Array, above: int, level: float, out: Array) -> None:
    """The weights of a cell's nodes at a level just under the node `above`."""
    degree = len(powers) - 1
    first = (above - 1) // degree * degree
    local = (level - nodes[first]) / (nodes[first + degree] - nodes[first])
    for j in range(degree + 1):
        total = 0.0
        for k in range(degree + 1):
            total = total * local + powers[degree - k, j]
        out[j] = total


@inline
def _hazard(integrals: Array, path: int, above: int, weights: Array) -> Any:
    """The weighted sum over the cell that holds the node `above`, less the risk-free edge."""
    degree = len(weights) - 1
    first, total = (above - 1) // degree * degree, 0.0
    for j in range(degree + 1):
        total += weights[j] * (integrals[first + j, path] - integrals[len(integrals) - 1, path])
    return total


@inline
def _node_above(nodes: Array, level: float) -> int:
    above = 1
    while above < len(nodes) - 1 and nodes[above] <= level:
        above += 1
    return above


@kernel
def _passing(
    integrals: Array, nodes: Array, powers: Array, among: Array, loss: Array, rest: Array, out: Array, negative: Array
) -> None:
    """Also adds up by how much the hazard rises with the level, which is a negative rate of losses."""
    size = integrals.shape[1]
    before, first, rise = np.zeros(size), np.zeros(size), np.empty(size)
    # Most paths stand at the same level as the one before: at no loss.
    basis, level, above = np.empty(len(powers)), np.nan, 0
    for k, path in enumerate(among):
        if loss[path] != level:
            level, above = loss[path], _node_above(nodes, loss[path])
            _basis(nodes, powers, above, level, basis)
        here = _hazard(integrals, k, above, basis) if level < 1 else 0.0
        out[k], before[k], first[k] = rest[path] * max(here, 0.0), here, above
    for p in range(0, size, WIDTH):
        last, total = load(before, p), splat(0.0)
        for i in range(1, len(nodes)):
            hazard = load(integrals, i, p) - load(integrals, len(nodes) - 1, p)
            hazard = where(load(first, p) <= i, hazard, last)
            total, last = total + where(hazard < last, 0.0, hazard - last), hazard
        store(rise, p, total)
    for k, path in enumerate(among):
        negative[path] += rise[k] * (rest[path] == 1)


@kernel
def _landing(
    integrals: Array, nodes: Array, powers: Array, among: Array, loss: Array, marks: Array, pool: bool, out: Array
) -> None:
    """The first level at which the hazard has fallen to the mark's share of its value at the present loss."""
    degree, work = len(powers) - 1, np.empty(len(powers))
    for k, path in enumerate(among):
        above = _node_above(nodes, loss[k])
        _basis(nodes, powers, above, loss[k], work)
        target = marks[k] * _hazard(integrals, path, above, work)
        while above < len(nodes) - 1 and integrals[above, path] - integrals[len(nodes) - 1, path] > target:
            above += 1
        low, high = max(nodes[above - 1], loss[k]), nodes[above]
        last = (above - 1) // degree * degree + degree
        left, width = nodes[last - degree], nodes[last] - nodes[last - degree]
        for n in range(degree + 1):
            work[n] = _hazard(integrals, path, above, powers[n])
        for _ in range(0 if pool else 36):
            middle, hazard = (low + high) / 2, 0.0
            for n in range(degree + 1):
                hazard = hazard * ((middle - left) * (1 / width)) + work[degree - n]
            low, high = (middle, high) if hazard > target else (low, middle)
        # A sliver of a cell stands for a step in eta, and so for a loss of exactly that level.
        out[k] = nodes[last] if width < 2 * SLIVER else high

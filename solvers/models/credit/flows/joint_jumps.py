"""Jumps that also take a share of an issuer's bond, or move the weights of risky dates."""

from collections.abc import Callable, Mapping

import numpy as np

from hbeta.arrays import Array
from solvers.flows.effects import Effect
from solvers.flows.fields import Field
from solvers.flows.jump_drift import Source, compensate
from solvers.flows.reading import integrals_to
from solvers.flows.scope import Scope
from solvers.flows.state import State
from solvers.formulas.tree import Node, call, total
from solvers.models.credit.flows.defaults import CURVE, FACE, OUT_OF_RANGE, Issuers
from solvers.models.credit.flows.risky_dates import KnownDate


class JumpLoss(Effect):
    """A bond on each curve of `losses` is multiplied by 1 - l(z), and that curve's drift by the same.

    The loss of the whole bond is a default.
    """

    priced = True

    def __init__(self, issuers: Issuers, losses: Mapping[int, Field]) -> None:
        self._issuers, self.losses, self.fields = issuers, losses, list(losses.values())

    def kept(self, scope: Scope, state: State, t: float, z: Array) -> Array | float:
        loss = self.losses.get(scope.rows.start)
        return 1 - np.clip(loss.number(state, t, z), 0, 1) if loss else 1.0

    def jump(self, state: State, t: float, marks: Array) -> Callable[[], None]:
        issuers, given = self._issuers, np.zeros((len(self._issuers.recovered), state.paths))
        for curve, loss in self.losses.items():
            given[curve] = loss.number(state, t, marks)
        given = np.take_along_axis(given, issuers.fact(state, CURVE).astype(np.intp), 0) * issuers.active(state)
        shares = np.clip(given, 0, 1)

        def change() -> None:
            state[OUT_OF_RANGE] += np.abs(given - shares).max(axis=0)
            issuers.fact(state, FACE)[:] *= 1 - shares
            for j in np.flatnonzero((shares == 1).any(axis=1)):
                paths = np.flatnonzero(shares[j] == 1)
                issuers.credit_event(state, np.full(len(paths), j), paths, np.ones(len(paths)))

        return change


def spread_taken(source: Source, loss: Field) -> Node:
    """The part of the short spread that pays for a loss: int l exp(-phi) F(dz), by the drift's own quadrature."""
    priced = call("min", call("max", loss.tree, 0), 1)
    priced = priced * call("exp", -source.price.tree) if source.price else priced
    points, weights = source.rule
    if "z" in priced.names:
        mean = total([priced.at(z=z) * weight for z, weight in zip(points.tolist(), weights.tolist())])
    else:
        mean = priced * float(weights.sum())
    return mean * call("max", source.intensity.tree, 0) if source.intensity else mean


class WeightJumps(Effect):
    """g -> g + b(z) for each date of `sizes`, which are in order of time. The issuer's is curve 1.

    g gets the drift int exp(-B) (exp(-b) - 1) F(dz), where B is the curve's jump up to the date plus the earlier dates'
    b. Beyond the date the curve's own drift has exp(-b) as a further factor; the date's spare curve holds the gap.
    """

    priced = True

    def __init__(self, sizes: Mapping[KnownDate, Field]) -> None:
        self._sizes, self.fields = sizes, list(sizes.values())

    def _ahead(self, state: State, t: float, z: Array) -> dict[KnownDate, Array]:
        return {date: size.number(state, t, z).copy() for date, size in self._sizes.items() if date.at > t}

    def jump(self, state: State, t: float, marks: Array) -> Callable[[], None]:
        sizes = self._ahead(state, t, marks)

        def change() -> None:
            for date, size in sizes.items():
                state[date.weight] += size

        return change

    def add_drift(self, scope: Scope, state: State, t: float, z: Array, size: Array, rate: Array, out: State) -> None:
        axis = state.layout.axis
        for date, b in self._ahead(state, t, z).items() if scope.rows.start == 1 else ():
            assert date.spare is not None
            gap = rate * np.expm1(-b)
            out[date.weight] += gap * np.exp(-integrals_to(axis, date.at - t)(size)[0, 0])
            compensate(axis, size, gap, out.curves[date.spare : date.spare + 1])
            rate = rate * np.exp(-b)

"""What can be read off the paths of a loss model."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.element import gauss
from hbeta.errors import InputError
from solvers.equation.tracked import Tracked
from solvers.equation.view import Output
from solvers.flows.reading import single
from solvers.flows.state import State
from solvers.formulas.parse import Words
from solvers.formulas.tree import Node, name, read
from solvers.models.loss.flows.levels import Levels
from solvers.models.loss.flows.losses import LOSS, monomials
from solvers.models.rates.view import RatesView
from solvers.noise.noise import Noise


def level_of(across: Axis, pool: bool, eta: Any) -> float:
    """In a pool, a level between two losses means the same as the lower one."""
    level = single(eta, "The loss level eta")
    if not 0 <= level <= 1:
        across.locate(level)
    return float(across.vertices[int(level * across.cells + 1e-9)]) if pool else level


class LossView(RatesView):
    words = Words(
        (*RatesView.words.variables, "loss"),
        {**RatesView.words.functions, "rate": (1, 2), "bond": (1, 2), "tranche": (3, 3)},
    )

    def __init__(
        self, watch: Tracked, state: State, t: float, noise: Noise, pool: bool, given: bool, fine: Levels | None = None
    ) -> None:
        super().__init__(watch, state, t, noise)
        assert watch.space.eta
        self.across, self.riskfree, self._pool, self._given = watch.space.eta, watch.rows.stop - 1, pool, given
        self._fine = fine or Levels(watch.today, self.across)

    @classmethod
    def _features(cls, model: Any, span: float) -> list[list[Node]]:
        return [*super()._features(model, span), [name("loss")]]

    @classmethod
    def _claims(cls, model: Any, leaf: Node) -> list[Node]:
        if leaf.value == "loss":
            return [read("tranche", 0, *ends) for ends in pairwise([0, 0.03, 0.1, 0.3, 1])]
        return [leaf] if leaf.value == "tranche" else super()._claims(model, leaf)

    @property
    def loss(self) -> Array:
        return self.state[LOSS]

    def _at(self, kind: str, x: Any, eta: Any) -> Array:
        return np.asarray(self._at_levels(kind, x, level_of(self.across, self._pool, eta))[0])

    def _alive(self, eta: Any) -> Array:
        return np.asarray(self.loss <= level_of(self.across, self._pool, eta))

    def rate(self, x: Any, eta: Any = 1) -> Array:
        return np.asarray(self._at("values", single(x, "The maturity in rate()"), eta)[0])

    def bond(self, x: Any, eta: Any = 1) -> Array:
        integral = self._at("integrals", single(x, "The maturity in bond()"), eta)[0]
        return np.where(self._alive(eta), np.exp(-integral), 0)

    def tranche(self, x: Any, attachment: Any, detachment: Any) -> Array:
        """The worth of the tranche's notional that is left in x years: the integral of bond(x, eta) over it."""
        ends = [single(end, "An end of tranche()") for end in (attachment, detachment)]
        if not 0 <= ends[0] < ends[1] <= 1:
            raise InputError(f"The tranche runs from {ends[0]:g} to {ends[1]:g}; give rising levels within [0, 1].")
        x = single(x, "The maturity in tranche()")
        integrals = self._fine.integrals(self.t, x)(self._integrals(x, self.tracked.rows)[:, 0])
        return tranche_value(self._fine.axis, self._pool, integrals, self.loss, *ends)

    def outputs(self, maturities: Array) -> dict[str, Output]:
        levels = self.tracked.shown_levels()
        spreads = self._at_levels("values", maturities, levels) - self._values(maturities, self._own)
        return super().outputs(maturities) | {
            "loss": Output((), self.loss, "portfolio loss"),
            "loss_above": Output(("eta",), 1.0 * (self.loss > levels[:, None]), "1 if the loss has passed eta"),
            "spread": Output(("eta", "maturity"), spreads, "forward spread of level eta, continued once it is passed"),
        }

    def _lowest_spread(self, maturities: Array) -> Array:
        """Of the levels that are still alive, but for the risk-free edge."""
        levels = self.tracked.shown_levels()[:-1]
        spreads = (self._at_levels("values", maturities, levels) - self._values(maturities, self._own)).min(axis=1)
        return np.asarray(np.where(self.loss <= levels[:, None], spreads, spreads[-1]).min(axis=0))

    def coordinates(self) -> dict[str, Array]:
        return {"eta": self.tracked.shown_levels()}

    def martingales(self, dates: Array) -> dict[str, Array]:
        found, deflator = super().martingales(dates), self.deflator
        if self._given:
            return found
        levels = self.tracked.shown_levels(5)[:-1]
        prices = deflator * np.exp(-self._at_levels("integrals", dates - self.t, levels))
        for eta, rows in zip(levels.tolist(), np.where(self.loss <= levels[:, None, None], prices, 0)):
            found |= {f"bond of level {eta:.3g} due at {date:g}": row for date, row in zip(dates.tolist(), rows)}
        return found

    def disorder(self) -> Array:
        """How far a live bond is dearer than the next safer one, at the mesh's first half of maturities."""
        integrals = self._integrals(self.axis.vertices[1 : self.axis.cells // 2 + 2], self.tracked.rows)
        alive, found = self.across.nodes[:-1, None] >= self.loss, np.zeros(self.state.paths)
        # Prices are needed only on the few paths that are out of order at all.
        paths = np.flatnonzero(((integrals[:-1] < integrals[1:]).any(axis=1) & alive).any(axis=0))
        prices = np.exp(-integrals[..., paths])
        found[paths] = ((prices[:-1] - prices[1:]) * alive[:, None, paths]).max(axis=(0, 1), initial=0)
        return found


def tranche_value(
    across: Axis, pool: bool, integrals: Array, loss: Array, attachment: float, detachment: float
) -> Array:
    """`integrals` are those of the curves, (eta nodes, paths)."""
    at, weights = (np.zeros(1), np.ones(1)) if pool else gauss(across.degree + 3)
    total = np.zeros(len(loss))
    for cell in np.flatnonzero((across.vertices[1:] > attachment) & (across.vertices[:-1] < detachment)):
        left, width = across.vertices[cell], across.widths[cell]
        high = min(left + width, detachment)
        low = np.clip(loss, max(left, attachment), high)
        local = (low + (high - low) * at[:, None] - left) / width
        if pool:
            local = np.zeros_like(local)
        powers = monomials(across) @ integrals[across.unknowns[cell]]
        total += (high - low) * (weights @ np.exp(-np.polynomial.polynomial.polyval(local, powers, tensor=False)))
    return total

"""Portfolio losses: the surface of (T, eta)-bonds of Schmidt and Tappe."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from hbeta import Function
from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.element import gauss
from hbeta.errors import InputError, brief, reals, whole
from solvers.flows.contagion import Contagion
from solvers.flows.events import NEGATIVE_RATE, EventfulTransport
from solvers.flows.fields import Field
from solvers.flows.levels import Levels, resolving
from solvers.flows.losses import CLOCK, LOSS, GivenLoss, Losses, monomials
from solvers.flows.reading import single
from solvers.flows.state import Layout, State
from solvers.formulas.algebra import vanishes
from solvers.formulas.parse import Coefficient, Words
from solvers.formulas.tree import call, name
from solvers.models.diffusion import Diffusion
from solvers.models.jumps import Jumps, ScheduledJumps
from solvers.models.model import Model
from solvers.models.rates import numeraires
from solvers.models.system import Driver, Gauge, System
from solvers.models.view import Output, RatesView
from solvers.models.watch import Watch
from solvers.noise.noise import Noise
from solvers.noise.quadrature import Rule

MAX_NAMES = 1000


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
        self, watch: Watch, state: State, t: float, noise: Noise, pool: bool, given: bool, fine: Levels | None = None
    ) -> None:
        super().__init__(watch, state, t, noise)
        assert watch.space.eta
        self.across, self.riskfree, self._pool, self._given = watch.space.eta, watch.rows.stop - 1, pool, given
        self._fine = fine or Levels(watch.today, self.across)

    @property
    def loss(self) -> Array:
        return self.state[LOSS]

    def _at(self, kind: str, x: Any, eta: Any) -> Array:
        return np.asarray(self.at_levels(kind, x, level_of(self.across, self._pool, eta))[0])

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
        integrals = self._fine.integrals(self.integrals(x, self.watch.rows)[:, 0], self.t, x)
        return tranche_value(self._fine.axis, self._pool, integrals, self.loss, *ends)

    def outputs(self, maturities: Array) -> dict[str, Output]:
        levels = self.watch.shown_levels()
        spreads = self.at_levels("values", maturities, levels) - self.values(maturities, self._own)
        return super().outputs(maturities) | {
            "loss": Output((), self.loss, "portfolio loss"),
            "loss_above": Output(("eta",), 1.0 * (self.loss > levels[:, None]), "1 if the loss has passed eta"),
            "spread": Output(("eta", "maturity"), spreads, "forward spread of level eta, continued once it is passed"),
        }

    def coordinates(self) -> dict[str, Array]:
        return {"eta": self.watch.shown_levels()}

    def martingales(self, dates: Array) -> dict[str, Array]:
        found, deflator = super().martingales(dates), self.deflator
        if self._given:
            return found
        levels = self.watch.shown_levels(5)[:-1]
        prices = deflator * np.exp(-self.at_levels("integrals", dates - self.t, levels))
        for eta, rows in zip(levels.tolist(), np.where(self.loss <= levels[:, None, None], prices, 0)):
            found |= {f"bond of level {eta:.3g} due at {date:g}": row for date, row in zip(dates.tolist(), rows)}
        return found

    def disorder(self) -> Array:
        """How far a live bond is dearer than the next safer one, at the mesh's first half of maturities."""
        prices = np.exp(-self.integrals(self.axis.vertices[1 : self.axis.cells // 2 + 2], self.watch.rows))
        alive = self.across.nodes[:-1, None, None] >= self.loss
        return np.asarray(((prices[:-1] - prices[1:]) * alive).max(axis=(0, 1), initial=0))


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
        local = (low + (high - low) * at[:, None] - left) / width * (not pool)
        powers = monomials(across) @ integrals[across.unknowns[cell]]
        total += (high - low) * (weights @ np.exp(-np.polynomial.polynomial.polyval(local, powers, tensor=False)))
    return total


class LossModel(Model):
    """`curve` is the surface h(x, eta) on 0 <= eta <= 1, whose edge eta = 1 is risk-free.

    contagion: what a loss of size z adds to the surface. names: a pool of that many equal names, in place of
    continuous losses. path: pairs (time, loss) to solve along, in place of random losses.
    """

    kind, surface, view = "loss", True, LossView
    words = Words(("t", "x", "h", "eta", "riskfree", "loss", "bank", "gop"), {"rate": (1, 2), "riskfree_rate": (1, 1)})

    def __init__(self, curve: Function, diffusion: Iterable[Diffusion] = (), jumps: Iterable[Jumps] = (),
                 scheduled_jumps: Iterable[ScheduledJumps] = (), *, contagion: Coefficient | None = None,
                 names: int | None = None, path: Any = None) -> None:  # fmt: skip
        super().__init__(curve, diffusion, jumps, scheduled_jumps)
        if (self.across.start, self.across.end) != (0, 1):
            raise InputError(
                f"eta runs from {self.across.start:g} to {self.across.end:g}; for losses give it from 0 to 1."
            )
        self.contagion, self.names = contagion, None if names is None else whole(names, "names", 1, MAX_NAMES)
        if self.names:
            self.curve = curve.on(curve.space.replace(eta=np.arange(self.names + 1) / self.names, eta_degree=1))
            self.refinable, self._shown = ("maturity",), self.space.eta
        self.path = None if path is None else self._checked(path)

    @property
    def across(self) -> Axis:
        assert self.space.eta
        return self.space.eta

    def _checked(self, path: Any) -> Array:
        steps = np.zeros((0, 2)) if isinstance(path, list) and not path else reals(path, "path", 2)
        if steps.shape[1] != 2 or (np.diff(steps, axis=0, prepend=0) <= 0).any() or (steps[:, 1] > 1).any():
            raise InputError(
                f"path is {brief(path)}; give pairs [time, loss], both rising from above 0, with losses up to 1."
            )
        if self.names:
            counts = steps[:, 1] * self.names
            if (np.abs(counts - counts.round()) > 1e-6).any():
                raise InputError(
                    f"path is {brief(path)}; in a pool of {self.names} each loss is a multiple of 1/{self.names}."
                )
            steps[:, 1] = counts.round() / self.names
        return steps

    def on(self, space: Any) -> LossModel:
        return super().on(space.replace(eta_degree=1) if self.names else space)

    def system(self, horizon: float) -> System:
        across, pool, given = self.across, bool(self.names), self.path is not None
        layout = Layout(self.space.maturity, across.size, (LOSS, NEGATIVE_RATE, *CLOCK.numbers))
        riskfree = across.size - 1
        system = self._blank(horizon, layout, LossView, riskfree)
        levels = Levels(system.today, self._resolving() if system.today.exact else across)
        system.view = partial(LossView, fine=levels, pool=pool, given=given)
        numbers = numeraires(riskfree) | {"loss": lambda state: state[LOSS]}
        scope = system.scope(slice(0, across.size), numbers=numbers, pick=partial(level_of, across, pool))
        size = None if self.contagion is None else self.field(self.contagion, scope, "contagion", "z")
        size = None if size is None or vanishes(size.tree) else size
        losses = None if given else Losses(levels, pool)
        self.drive(system, scope)
        if size:
            self._add_contagion(system, size, losses)
        elif losses:
            run = losses.run
            system.transport = EventfulTransport(
                system.today, lambda span: lambda state, noise, strip: run(state, noise, span, lambda: strip)
            )
        if self.path is None:
            system.streams |= CLOCK.streams
        else:
            system.dated += [
                (t, GivenLoss(level, size)) for t, level in self.path.tolist() if t <= horizon * (1 + 1e-9)
            ]
            system.notes.append("The loss path is given, so means are along that path, and are not prices.")
        system.gauges += _GAUGES
        return system

    def _resolving(self) -> Axis:
        """An axis in eta that holds today's surface itself."""
        if self.names:
            return self.across
        return self._survey.once((self.initial, self.across), lambda: resolving(self.initial, self.across))

    def _add_contagion(self, system: System, size: Field, losses: Losses | None) -> None:
        fields = [size, *(field for driver in system.drivers for field in driver.fields)]
        reads_levels = any(
            node.op == "python" or (node.op == "read" and len(node.args) > 1)
            for field in fields
            for node in field.tree.walk()
        )
        flow = Contagion(size, self.across, bool(self.names), system.start(), losses, not reads_levels)
        system.others.append(flow)
        said = (
            f"contagion: the drift is a quadrature over {flow.count} loss sizes, with a relative error of about "
            f"{max(flow.error, 1e-9):.0e} at the start."
        )
        if flow.blurred:
            system.warnings.append(
                f"{said} It cannot follow the size's breaks in z, so that may be too low. Smooth it."
            )
        elif flow.error > 2e-3:
            system.warnings.append(f"{said} A size that is smooth in z does better.")
        else:
            system.notes.append(said)
        # A loss matters only to the levels that outlive it.
        felt = size.tree * call("<=", name("z") + name("loss"), name("eta"))
        ends = np.append(self.across.vertices[0], self.across.inside(np.array([0.5, 1.0])))
        rule = Rule((ends[1:] + ends[:-1]) / 2, np.maximum(-np.diff(self.curve(0, np.minimum(ends, 1))), 0))
        system.drivers.append(Driver([size.like(felt)], ((0, 1),), lambda: rule, tilted=True))
        edge = size.at(0.0)(system.start(), None, 0.1)[-1]
        if np.abs(edge).max() > 1e-12:
            system.notes.append(
                "contagion also moves the risk-free edge eta = 1. Multiply it by (h - riskfree) to avoid that."
            )

    def parts(self) -> dict[str, Any]:
        own = {"contagion": self.contagion, "names": self.names, "path": self.path}
        return super().parts() | {"loss": {key: item for key, item in own.items() if item is not None}}


_GAUGES = [
    Gauge(
        "negative_loss_rate",
        lambda view: view.state[NEGATIVE_RATE],
        1e-3,
        "On {share} of paths the short end rose in eta above the loss, which means a negative rate of losses; it was "
        "taken as zero. That misplaces a probability of {mean}. Refine eta or, failing that, make the volatility "
        "proportional to h - riskfree.",
    ),
    Gauge(
        "bonds_out_of_order",
        lambda view: view.disorder(),
        1e-3,
        "On {share} of paths a bond was dearer than one of a higher loss level, by {mean} on average. That is an "
        "arbitrage: check that the surface falls in eta.",
    ),
]

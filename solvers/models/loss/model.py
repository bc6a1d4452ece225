"""Portfolio losses: the surface of (T, eta)-bonds of Schmidt and Tappe."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from hbeta import Function
from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError, brief, reals, whole
from solvers.equation.diffusion import Diffusion
from solvers.equation.jumps import Jumps, ScheduledJumps
from solvers.equation.model import Model
from solvers.equation.numeraires import numeraires
from solvers.equation.projection import Projection
from solvers.equation.system import Constraint, Driver, System
from solvers.equation.variables import Variable
from solvers.equation.vocabulary import INTEGRALS, YIELDS
from solvers.flows.events import NEGATIVE_RATE, EventfulTransport
from solvers.flows.fields import Field
from solvers.flows.state import Layout, State
from solvers.formulas.algebra import vanishes
from solvers.formulas.parse import Coefficient, Words
from solvers.formulas.tree import call, name
from solvers.models.loss.flows.contagion import Contagion
from solvers.models.loss.flows.levels import Levels, resolving
from solvers.models.loss.flows.losses import CLOCK, LOSS, GivenLoss, Losses
from solvers.models.loss.view import LossView, level_of
from solvers.noise.quadrature import Rule

MAX_NAMES = 1000


class LossModel(Model):
    """`curve` is the surface h(x, eta) on 0 <= eta <= 1, whose edge eta = 1 is risk-free.

    contagion: what a loss of size z adds to the surface. names: a pool of that many equal names, in place of
    continuous losses. path: pairs (time, loss) to solve along, in place of random losses. price_of_risk:
    phi, by which losses come exp(phi) times as often as the surface prices.
    """

    kind, surface, view = "loss", True, LossView
    words = Words(
        ("t", "x", "h", "eta", "riskfree", "loss", "bank", "gop", "defaults"),
        {"rate": (1, 2), "riskfree_rate": (1, 1), **YIELDS, **INTEGRALS},
    )

    def __init__(
        self,
        curve: Function,
        diffusion: Iterable[Diffusion] = (),
        jumps: Iterable[Jumps] = (),
        scheduled_jumps: Iterable[ScheduledJumps] = (),
        *,
        contagion: Coefficient | None = None,
        names: int | None = None,
        path: Any = None,
        price_of_risk: Coefficient | None = None,
        parameters: Mapping[str, Any] | None = None,
        variables: Iterable[Variable] = (),
        projection: Projection | None = None,
    ) -> None:
        super().__init__(
            curve, diffusion, jumps, scheduled_jumps, parameters=parameters, variables=variables, projection=projection
        )
        if (self.across.start, self.across.end) != (0, 1):
            raise InputError(
                f"eta runs from {self.across.start:g} to {self.across.end:g}; for losses give it from 0 to 1."
            )
        self.contagion, self.names = contagion, None if names is None else whole(names, "names", 1, MAX_NAMES)
        if self.names:
            self.curve = curve.on(curve.space.replace(eta=np.arange(self.names + 1) / self.names, eta_degree=1))
            self.refinable, self._shown = ("maturity",), self.space.eta
        self.path = None if path is None else self._checked(path)
        self._price = price_of_risk
        if path is not None and price_of_risk is not None:
            raise InputError("A given loss path has no rate for a price_of_risk to change. Leave one of the two out.")

    def _defaults(self, state: State) -> Array:
        if not self.names:
            raise InputError(
                "defaults counts a pool's names, and these losses are continuous. Read loss, or set names."
            )
        return np.asarray(np.round(state[LOSS] * self.names))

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
        numbers = numeraires(riskfree) | {"loss": lambda state: state[LOSS], "defaults": self._defaults}
        scope = system.scope(slice(0, across.size), numbers=numbers, pick=partial(level_of, across, pool))
        size = None if self.contagion is None else self.field(self.contagion, scope, "contagion", "z")
        size = None if size is None or vanishes(size.tree) else size
        price = self.number(self._price, scope, "[loss] price_of_risk")
        system.also_read += [price] if price else []
        system.jump_prices += system.also_read
        system.ordered, system.lowest_living = True, LOSS
        losses = None if given else Losses(levels, pool, price)
        self.drive(system, scope)
        if size:
            self._add_contagion(system, size, losses)
        elif losses:
            run = losses.run
            system.transport = EventfulTransport(
                system.today,
                lambda span: lambda state, noise, strip, _: run(state, noise, span, lambda paths: strip[:, paths]),
            )
        if self.path is None:
            system.streams |= CLOCK.streams
        else:
            system.dated += [
                (t, GivenLoss(level, size)) for t, level in self.path.tolist() if t <= horizon * (1 + 1e-9)
            ]
            system.unpaid = True
            system.notes.append("The loss path is given, so means are along that path, and are not prices.")
        system.constraints += _CONSTRAINTS
        return system

    def _resolving(self) -> Axis:
        """An axis in eta that holds today's surface itself."""
        if self.names:
            return self.across
        return self._survey.once((self._initial, self.across), lambda: resolving(self._initial, self.across))

    def _add_contagion(self, system: System, size: Field, losses: Losses | None) -> None:
        fields = [size, *(field for driver in system.drivers for field in driver.fields), *system.also_read]
        if self._numbers():
            fields += [field for factor in system.factors for field in factor.fields]
            fields += [field for flow in system.others for field in flow.fields]
        reads_levels = any(
            node.op == "python" or (node.op == "read" and node.value == "rate" and len(node.args) > 1)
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
        alive = call("<=", name("z") + name("loss"), name("eta"))
        ends = np.append(self.across.vertices[0], self.across.inside(np.array([0.5, 1.0])))
        rule = Rule((ends[1:] + ends[:-1]) / 2, np.maximum(-np.diff(self.curve(0, np.minimum(ends, 1))), 0))
        system.drivers.append(
            Driver([size.like(size.tree * alive)], ((0, 1),), lambda: rule, tilted=True, felt=(size, alive))
        )
        edge = size.at(0.0)(system.start(), None, 0.1)[-1]
        if np.abs(edge).max() > 1e-12:
            system.notes.append(
                "contagion also moves the risk-free edge eta = 1. Multiply it by (h - riskfree) to avoid that."
            )

    def parts(self) -> dict[str, Any]:
        own = {"contagion": self.contagion, "names": self.names, "path": self.path, "price_of_risk": self._price}
        return super().parts() | {"loss": {key: item for key, item in own.items() if item is not None}}


_CONSTRAINTS = [
    Constraint(
        "negative_loss_rate",
        lambda view: view.state[NEGATIVE_RATE],
        1e-3,
        "On {share} of paths the short end rose in eta above the loss, which means a negative rate of losses; it was "
        "taken as zero. That misplaces a probability of {mean}.",
        "order",
    ),
    Constraint(
        "bonds_out_of_order",
        lambda view: view.disorder(),
        1e-3,
        "On {share} of paths a bond was dearer than one of a higher loss level, by {mean} on average. That is an "
        "arbitrage.",
        "order",
    ),
]

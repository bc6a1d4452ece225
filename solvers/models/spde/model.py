"""The open equation: transport, noise, and a drift that is taken as given."""

from collections.abc import Iterable, Mapping
from typing import Any

from hbeta import Function
from hbeta.errors import InputError
from solvers.equation.diffusion import Diffusion
from solvers.equation.jumps import Jumps, ScheduledJumps
from solvers.equation.model import Model
from solvers.equation.numeraires import numeraires
from solvers.equation.system import Driver, System
from solvers.equation.variables import Variable
from solvers.equation.view import View
from solvers.equation.vocabulary import INTEGRALS
from solvers.flows.own_drift import CurveDrift
from solvers.flows.reading import single
from solvers.flows.state import Layout
from solvers.formulas.algebra import vanishes
from solvers.formulas.parse import Coefficient, Words, parse
from solvers.formulas.tree import total
from solvers.models.spde.view import CurveView, SurfaceView
from solvers.noise.levy import Levy

_ON_A_SURFACE = Words(("t", "x", "h", "eta"), {"rate": (1, 2), **INTEGRALS})


class SpdeModel(Model):
    """dh = (h' + drift) dt + sum_j sigma_j dW_j + jumps, on a curve or a surface. Nothing is derived.

    In `drift`, I(f) is the integral of f over maturity from 0 to x. Jumps are not compensated, but for those of
    infinite activity whose marks lie within their threshold.
    """

    kind, _derived = "spde", False
    view: type[View] = CurveView

    def __init__(
        self,
        curve: Function,
        diffusion: Iterable[Diffusion] = (),
        jumps: Iterable[Jumps] = (),
        scheduled_jumps: Iterable[ScheduledJumps] = (),
        *,
        drift: Coefficient = 0,
        parameters: Mapping[str, Any] | None = None,
        variables: Iterable[Variable] = (),
    ) -> None:
        if isinstance(curve, Function) and curve.space.eta:
            self.surface, self.view, self.words = True, SurfaceView, _ON_A_SURFACE
        super().__init__(curve, diffusion, jumps, scheduled_jumps, parameters=parameters, variables=variables)
        self._drift = drift
        parse(drift, self._words, "drift")
        for driver in (*self.diffusion, *self.jumps, *self.scheduled_jumps):
            if any(getattr(driver, key, None) is not None for key in ("price_of_risk", "large_price_of_risk")):
                raise InputError(
                    "A price of risk enters only a drift that is derived, and the spde model derives none. Leave it "
                    "out, and write its term into the drift."
                )

    def system(self, horizon: float) -> System:
        if across := self.space.eta:
            system = self._blank(horizon, Layout(self.space.maturity, across.size), SurfaceView, None)
            scope = system.scope(slice(0, across.size), pick=lambda eta: single(eta, "The level in rate()"))
        else:
            system = self._blank(horizon, Layout(self.space.maturity, 1), CurveView, 0)
            scope = system.scope(slice(0, 1), numbers=numeraires(0))
        self.drive(system, scope)
        given = self.field(self._drift, scope, "drift")
        drift = given.like(total([part.tree for part in (given, *system.curve_drifts)]))
        if not vanishes(drift.tree):
            system.others.append(CurveDrift(drift, system.start()))
        # The conditions take the drift as it was given, and compensate small jumps by their whole law.
        if not vanishes(given.tree) or any(isinstance(driver.law, Levy) for driver in system.drivers):
            system.drivers.append(Driver([given], declared=False, derived=False, is_drift=True))
        return system

    def parts(self) -> dict[str, Any]:
        return super().parts() | {"equation": {"drift": self._drift}}

"""Forward mortality by cohort. eta is the cohort's age at time 0, so each cohort follows the plain equation."""

from __future__ import annotations

from collections.abc import Iterable

from hbeta import Function
from hbeta.errors import InputError
from solvers.equation.diffusion import Diffusion
from solvers.equation.jumps import Jumps, ScheduledJumps
from solvers.equation.model import Model
from solvers.equation.system import Constraint, System
from solvers.flows.reading import single
from solvers.flows.state import Layout
from solvers.formulas.parse import Words
from solvers.models.mortality.view import MortalityView


class MortalityModel(Model):
    """`curve` is h(x, eta): the force of mortality, x years ahead, of those who are aged eta at time 0."""

    kind, surface, view = "mortality", True, MortalityView
    words = Words(("t", "x", "h", "eta", "age"), {"rate": (1, 2)})

    def __init__(
        self,
        curve: Function,
        diffusion: Iterable[Diffusion] = (),
        jumps: Iterable[Jumps] = (),
        scheduled_jumps: Iterable[ScheduledJumps] = (),
    ) -> None:
        super().__init__(curve, diffusion, jumps, scheduled_jumps)
        if self.space.eta and self.space.eta.start < 0:
            raise InputError(
                f"eta starts at {self.space.eta.start:g}. The mortality of unborn cohorts jumps from zero at birth, "
                "which is outside H_beta. Start eta at 0 or above."
            )

    def system(self, horizon: float) -> System:
        across = self.space.eta
        assert across
        system = self._blank(horizon, Layout(self.space.maturity, across.size), MortalityView, None)
        warning = (
            "On {share} of paths a survival probability passes 1, by {mean} on average, since mortality has gone "
            "negative. Make the volatility proportional to h."
        )
        system.constraints.append(Constraint("survival_above_one", lambda view: view.excess_survival(), 1e-6, warning))
        return self.drive(system, system.scope(slice(0, across.size), pick=lambda eta: single(eta, "The cohort")))

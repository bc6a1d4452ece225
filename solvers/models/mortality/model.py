"""Forward mortality by cohort. eta is the cohort's age at time 0, so each cohort follows the plain equation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from hbeta import Function
from hbeta.errors import InputError
from solvers.equation.diffusion import Diffusion
from solvers.equation.jumps import Jumps, ScheduledJumps
from solvers.equation.model import Model
from solvers.equation.system import Constraint, System
from solvers.equation.variables import Variable
from solvers.equation.vocabulary import INTEGRALS
from solvers.flows.fields import Field
from solvers.flows.reading import single
from solvers.flows.scope import Scope
from solvers.flows.state import Layout
from solvers.formulas.functions import PARTIAL
from solvers.formulas.parse import Coefficient, Words
from solvers.formulas.tree import Node, call, name
from solvers.models.mortality.view import MortalityView

_BORN = call(">=", name("x") + name("eta") + name("t"), 0)


class MortalityModel(Model):
    """`curve` is h(x, eta): the force of mortality, x years ahead, of those who are aged eta at time 0.

    A cohort with eta < 0 is not yet born. Its mortality, and every coefficient, is zero until its birth.
    """

    kind, surface, view = "mortality", True, MortalityView
    words = Words(("t", "x", "h", "eta", "age"), {"rate": (1, 2), **INTEGRALS})

    def __init__(
        self,
        curve: Function,
        diffusion: Iterable[Diffusion] = (),
        jumps: Iterable[Jumps] = (),
        scheduled_jumps: Iterable[ScheduledJumps] = (),
        *,
        parameters: Mapping[str, Any] | None = None,
        variables: Iterable[Variable] = (),
    ) -> None:
        super().__init__(curve, diffusion, jumps, scheduled_jumps, parameters=parameters, variables=variables)
        if self._has_unborn and self.space.initial == "projected":
            raise InputError(
                "eta starts below 0, and the mortality of unborn cohorts steps up at birth, which a projected surface "
                'cannot hold. Leave out initial = "projected", or start eta at 0.'
            )

    @property
    def _has_unborn(self) -> bool:
        return bool(self.space.eta and self.space.eta.start < 0)

    def _sources(self) -> list[Node]:
        (surface,) = super()._sources()
        return [call("where", _BORN.at(t=0), surface, 0) if self._has_unborn else surface]

    def field(self, given: Coefficient | Node, scope: Scope, what: str, *extra: str) -> Field:
        field = super().field(given, scope, what, *extra)
        if not self._has_unborn or what.endswith("price_of_risk"):
            return field
        # A product is tabulated more closely, but would keep a value that is undefined at a negative age.
        risky = (node for node in field.tree.walk() if node.op in (*PARTIAL, "**", "/", "python"))
        undefined = any(node.names & {"age", "eta"} for node in risky)
        return field.like(call("where", _BORN, field.tree, 0) if undefined else _BORN * field.tree)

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

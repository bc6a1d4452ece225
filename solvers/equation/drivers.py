"""Adds a model's noise and variables to its system."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from hbeta import Function
from solvers.equation.diffusion import Diffusion, add_diffusion
from solvers.equation.jumps import Jumps, ScheduledJumps
from solvers.equation.origin import Origin
from solvers.equation.sources import add_jumps, add_scheduled, clock_of
from solvers.equation.system import System
from solvers.equation.variables import add_variables
from solvers.equation.vocabulary import Vocabulary
from solvers.flows.effects import Effect, VariableJumps
from solvers.flows.fields import Field
from solvers.flows.jump_drift import Source
from solvers.flows.jumps import NEGATIVE_INTENSITY
from solvers.flows.scope import Scope
from solvers.flows.state import TRUNCATED
from solvers.flows.terms import Term
from solvers.formulas.algebra import vanishes
from solvers.formulas.tree import ZERO


class Driven(Vocabulary):
    """The part of a model that holds its drivers."""

    curve: Function
    diffusion: tuple[Diffusion, ...]
    jumps: tuple[Jumps, ...]
    scheduled_jumps: tuple[ScheduledJumps, ...]
    _origin = Origin()

    @property
    def _driver_counts(self) -> dict[str, int]:
        """By the key under which a variable or a rating lists its formulas for them."""
        return {
            "volatility": len(self.diffusion),
            "jumps": len(self.jumps),
            "scheduled_jumps": len(self.scheduled_jumps),
        }

    def _numbers(self) -> list[str]:
        moving = [k for k, jumps in enumerate(self.jumps, 1) if jumps._intensity is not None]
        numbers = [number for k in moving for number in clock_of(f"jumps {k}").numbers]
        if moving:
            numbers.append(NEGATIVE_INTENSITY)
        if self._variables:
            numbers.append(TRUNCATED)
        return numbers

    def drive(
        self,
        system: System,
        scope: Scope,
        carried: Callable[[Field, str, int], list[Field]] = lambda field, *_: [field],
    ) -> System:
        """Adds the model's noise, acting on the curves of `scope`, its variables, and what a fitted curve says.

        `carried(field, table, index)` gives all that a driver moves, where that is more than those curves.
        """
        self._add_drivers(system, scope, carried)
        self._add_variables(system, scope)
        return system

    def _add_drivers(
        self,
        system: System,
        scope: Scope,
        carried: Callable[[Field, str, int], list[Field]],
        effects: Callable[[int], list[Effect]] = lambda _: [],
    ) -> list[Source | None]:
        """`effects(index)` are the model's own for each of its jumps. Returns the source of each."""

        def on_variables(table: str, index: int) -> tuple[Effect, ...]:
            terms = self._terms(scope, table, index)
            return (VariableJumps(terms),) if terms else ()

        system.notes += [*self._origin.notes, *getattr(self.curve, "notes", ())]
        system.warnings += [*self._origin.warnings, *getattr(self.curve, "warnings", ())]
        for k, factor in enumerate(self.diffusion):
            label = f"diffusion {k + 1}"
            volatility = self.field(factor.volatility, scope, f"{label} volatility")
            # A field's price of risk is a curve.
            read = self.number if factor.correlation is None or factor.price_of_risk is None else self.field
            price = read(factor.price_of_risk, scope, f"{label} price_of_risk")  # type: ignore[arg-type]
            add_diffusion(system, factor, label, carried(volatility, "volatility", k), price, self._parameters)
        sources = []
        for k, jumps in enumerate(self.jumps):
            size, price = self._jump_fields(jumps, scope, label := f"jumps {k + 1}")
            given, others = jumps._intensity, (*on_variables("jumps", k), *effects(k))
            intensity = None if given is None else self._of_the_state(given, scope, f"{label} intensity")
            sources.append(add_jumps(system, jumps, label, carried(size, "jumps", k), price, intensity, others))
        for k, dated in enumerate(self.scheduled_jumps):
            label = f"scheduled_jumps {k + 1}"
            sizes = carried(self.field(dated.size, scope, f"{label} size", "z"), "scheduled_jumps", k)
            price = self.number(dated.price_of_risk, scope, f"{label} price_of_risk", "z")
            add_scheduled(system, dated, label, sizes, price, on_variables("scheduled_jumps", k))
        return sources

    def _add_variables(self, system: System, scope: Scope) -> None:
        drifts = [Term(v.name, self._of_the_state(v.drift, scope, f"{v.name} drift")) for v in self._variables]
        system.variable_drifts[:0] = [term for term in drifts if not vanishes(term.field.tree)]
        count = max((len(variable.volatility) for variable in self._variables), default=0)
        add_variables(system, partial(self._terms, scope, "volatility"), count)

    def _jump_fields(self, jumps: Jumps, scope: Scope, label: str) -> tuple[Field, Field | None]:
        size = self.field(jumps.size, scope, f"{label} size", "z")
        if jumps.large_size is not None:
            size = _by_mark(jumps, size, self.field(jumps.large_size, scope, f"{label} large_size", "z"))
        price = self.number(jumps.price_of_risk, scope, f"{label} price_of_risk", "z")
        large = self.number(jumps.large_price_of_risk, scope, f"{label} large_price_of_risk", "z")
        if jumps.large_price_of_risk is not None and (either := price or large):
            tree = jumps.by_mark(*(part.tree if part else ZERO for part in (price, large)))
            price = _by_mark(jumps, price, large) if price and large else either.like(tree)
        return size, price


def _by_mark(jumps: Jumps, small: Field, large: Field) -> Field:
    label = f"{small.label} and {large.label.split(' ', 2)[2]}"
    return Field(jumps.by_mark(small.tree, large.tree), small.scope, label, (jumps.threshold, small.label, large.label))

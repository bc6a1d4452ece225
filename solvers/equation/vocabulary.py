"""The names that a model's formulas may use, and the reading of those formulas."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hbeta.errors import InputError, brief
from solvers.equation.variables import Variable
from solvers.equation.view import View
from solvers.flows.fields import PLACED, Field
from solvers.flows.scope import Scope
from solvers.flows.state import Start
from solvers.flows.terms import Term
from solvers.formulas.algebra import vanishes
from solvers.formulas.parameters import require_name, resolved
from solvers.formulas.parse import INTEGRAL, PAST, Coefficient, Parameters, Words, describe, parse
from solvers.formulas.tree import Node

#: What coefficients may read of the risk-free curve, and of any.
YIELDS, INTEGRALS = {"zero": (1, 1), "bond": (1, 1), "annuity": (2, 2)}, {INTEGRAL: (1, 1)}


class Vocabulary:
    """The part of a model that turns what users wrote into fields."""

    #: The names in coefficients. Those in estimates are the view's.
    words: Words = Words(("t", "x", "h", "riskfree", "bank", "gop"), {"rate": (1, 1), **YIELDS, **INTEGRALS})
    view: type[View]
    _starts: Mapping[str, Start]

    def _declare(self, parameters: Mapping[str, Any] | None, variables: Sequence[Variable]) -> None:
        self._variables, taken = variables, [*self.words.names, *self.view.words.names]
        self._parameters, self._given_parameters = resolved(parameters, taken), dict(parameters or {})
        taken += self._given_parameters
        for variable in self._variables:
            require_name(variable.name, "variable", taken)
            taken.append(variable.name)

    @property
    def _words(self) -> Words:
        """Of coefficients."""
        own = self.words.plus(*(variable.name for variable in self._variables))
        return dataclasses.replace(own, parameters=self._parameters, on_request=(*YIELDS, INTEGRAL, "defaults"))

    @property
    def _number_words(self) -> Words:
        """Of coefficients that ignore maturity."""
        words = self._words
        names = [word for word in words.variables if word not in PLACED]
        functions = {word: counts for word, counts in words.functions.items() if word != INTEGRAL}
        return dataclasses.replace(words, variables=names, functions=functions)

    @property
    def _estimate_words(self) -> Words:
        return estimate_words(self.view.words, self._starts, self._parameters)

    def field(self, given: Coefficient | Node, scope: Scope, what: str, *extra: str) -> Field:
        label = f"{what} {brief(describe(given), 70)}"
        return Field(parse(given, self._words.plus(*extra), what), scope, label)

    def number(self, given: Coefficient | None, scope: Scope, what: str, *extra: str) -> Field | None:
        """A coefficient that ignores maturity, or None if absent or zero. Its rate() reads the risk-free curve."""
        field = None if given is None else self._number(given, scope, what, *extra)
        return field if field and not vanishes(field.tree) else None

    def _number(self, given: Coefficient, scope: Scope, what: str, *extra: str) -> Field:
        if clash := [word for word in extra if word in self._starts]:
            raise InputError(f"In {what}, {clash[0]} has a meaning of its own. Rename the variable {clash[0]}.")
        tree = parse(given, self._number_words.plus(*extra), what)
        return Field(tree, scope.for_numbers(), f"{what} {brief(describe(given), 70)}")

    def _of_the_state(self, given: Coefficient, scope: Scope, what: str, *extra: str) -> Field:
        """The same, where a surface has no curve that rate() could mean by default."""
        field = self._number(given, scope, what, *extra)
        bare = any(node.op == "read" and node.value == "rate" and len(node.args) < 2 for node in field.tree.walk())
        if bare and scope.riskfree is None:
            raise InputError(f"{field.label} reads a surface, so say where: write rate(x, eta).")
        return field

    def _terms(self, scope: Scope, table: str, index: int) -> list[Term]:
        """What one driver does to the variables."""
        terms, mark = [], () if table == "volatility" else ("z",)
        for variable in self._variables:
            if index < len(given := getattr(variable, table)):
                what = f"{variable.name} {table} {index + 1}"
                terms.append(Term(variable.name, self._of_the_state(given[index], scope, what, *mark)))
        return [term for term in terms if not vanishes(term.field.tree)]


def estimate_words(view: Words, variables: Iterable[str], parameters: Parameters) -> Words:
    return Words((*view.variables, *variables), {**view.functions, PAST: (2, 2)}, parameters)

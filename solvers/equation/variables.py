"""Variables: numbers of each path with equations of their own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from hbeta.errors import InputError, brief, plural, truth, within
from solvers.equation.system import Constraint, System
from solvers.flows.factor import Factor
from solvers.flows.fields import Field
from solvers.flows.own_drift import VariableDrift
from solvers.flows.state import TRUNCATED, Start
from solvers.flows.terms import Term
from solvers.formulas.parameters import number_of
from solvers.formulas.parse import Coefficient, Words, parse
from solvers.formulas.tree import Node, evaluate, total


@dataclass(frozen=True)
class Variable:
    """dv = drift dt + sum_j volatility_j dW_j + jumps, from `start`. Any formula may read it by its `name`.

    `volatility`, `jumps` and `scheduled_jumps` list a formula for each of the model's drivers. Further volatilities are
    Brownian motions that leave the curve alone. The drift is taken as given, under the measure that is simulated.

    `traded=True` says that the variable is the price of an asset that pays nothing. Its deflated value must then keep
    its mean, and joins the martingale check. No path changes.
    """

    name: str
    start: float | str
    drift: Coefficient = 0
    volatility: Sequence[Coefficient] = ()
    jumps: Sequence[Coefficient] = ()
    scheduled_jumps: Sequence[Coefficient] = ()
    _: KW_ONLY
    traded: bool = False

    def describe(self) -> dict[str, Any]:
        """The variable in the words of a case file."""
        keys = {key.name: getattr(self, key.name) for key in fields(self)}
        # A checkpoint knows its case by this description, so a key that is not used must not change it.
        if not self.traded:
            del keys["traded"]
        return keys


def one_for_each(given: Any, what: str, drivers: int, more: bool = False) -> Sequence[Any]:
    """A list with a formula for each driver, or an empty one. It may have `more`."""
    if not isinstance(given, list | tuple | np.ndarray):
        raise InputError(f"{what} is {brief(given)}; give a list in square brackets, with one formula for each driver.")
    if len(given) and len(given) != drivers and (len(given) < drivers or not more):
        raise InputError(
            f"{what} lists {plural(len(given), 'formula')}, and the model has {plural(drivers, 'such driver')}. Give "
            'one for each, in their order, with "0" for none.'
        )
    return list(given)


def starts_of(variables: Sequence[Variable], words: Words, drivers: Mapping[str, int]) -> dict[str, Start]:
    """`drivers` counts those of each table. It checks the lists against them."""
    starts, found = {v.name: number_of(v.start, words.parameters, f"The start of {v.name}") for v in variables}, {}
    for variable in variables:
        for table, count in drivers.items():
            one_for_each(getattr(variable, table), f"{table} of {variable.name}", count, table == "volatility")
        trees = [
            parse(given, words, f"{variable.name} volatility {k}") for k, given in enumerate(variable.volatility, 1)
        ]
        traded = truth(variable.traded, f"traded of {variable.name}")
        found[variable.name] = _start(variable.name, starts, trees, words)._replace(traded=traded)
    return found


def _start(variable: str, starts: Mapping[str, float], volatilities: Sequence[Node], words: Words) -> Start:
    """A variable is kept nonnegative if its volatility is defined at zero and not just below."""

    def lookup(word: str) -> Any:
        if word in words.functions:
            return lambda *_: np.full(2, 0.03)
        if word == variable:
            return np.array([0, -1e-9])
        return 1.0 if word == "t" else np.full(2, starts.get(word, 1.0))

    with within(f"The volatility of {variable}"):
        tried = [np.broadcast_to(np.ravel(evaluate(tree, lookup))[-2:], 2) for tree in volatilities]
    rooted = any(np.isfinite(at_zero) and np.isnan(below) for at_zero, below in tried)
    if rooted and starts[variable] < 0:
        raise InputError(
            f"The variable {variable} starts at {starts[variable]:g}, where its volatility is undefined. Start it at "
            "zero or above."
        )
    return Start(starts[variable], rooted)


def add_variables(system: System, volatilities: Callable[[int], list[Term]], count: int) -> None:
    """Once the curves have all their factors. `volatilities(k)` are the terms of the k-th of `count` motions."""
    for index in range(count):
        terms = volatilities(index)
        if index == len(system.wiener):
            system.factors.append(Factor(system.motions, [] if terms else [_idle(system)], derived=system.derived))
            system.wiener.append(system.factors[-1:])
        if terms and len(system.wiener[index]) > 1:
            raise InputError(
                f"diffusion {index + 1} is a random field, which has many Brownian motions, so it cannot move "
                f'{terms[0].variable}. Put "0" there, and add a plain diffusion for what the two share.'
            )
        system.wiener[index][0].terms = terms
    drifts: dict[str, list[Term]] = {}
    for term in system.variable_drifts:
        drifts.setdefault(term.variable, []).append(term)
    if drifts:
        summed = [own[0].like(total([term.field.tree for term in own])) for own in drifts.values()]
        system.others.append(VariableDrift(summed, system.start()))
    if any(term.stops_at_zero for factor in system.factors for term in factor.terms):
        system.constraints.append(_TRUNCATED)


def _idle(system: System) -> Field:
    """A motion that moves nothing still takes its place among the increments."""
    return Field(total([]), system.scope(slice(0, 1), eta=None), "an idle factor")


_TRUNCATED = Constraint(
    "variables_truncated",
    lambda view: view.state[TRUNCATED],
    1e-4,
    "On {share} of paths a variable fell below zero, where its volatility is undefined or zero, and was raised to "
    "zero. That added {mean} times its start on average. Take more steps; if that leaves it, its drift or a jump "
    "points down at zero.",
)

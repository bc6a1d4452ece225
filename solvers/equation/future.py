"""What instruments need in order to know their value on a path: features of the state, and fitted functions of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, reals
from solvers.equation.model import Model
from solvers.equation.price import Price
from solvers.equation.regression import Regression
from solvers.formulas.algebra import constant
from solvers.formulas.parse import PAST
from solvers.formulas.tree import Node, name

MOST_DATES = 1000


def dates_of(given: Any, what: str) -> list[float]:
    dates = reals([given] if isinstance(given, int | float) else given, what)
    if not 0 < len(dates) <= MOST_DATES or dates.min() < 0:
        raise InputError(f"{what} has {len(dates):,} dates; give 1 to {MOST_DATES:,}, and none before 0.")
    if len(late := np.flatnonzero(np.diff(dates) < 1e-6)):
        raise InputError(f"{what} has {dates[late[0] + 1]:g} after {dates[late[0]]:g}; list dates in rising order.")
    return dates.tolist()  # type: ignore[no-any-return]


def leaves_of(tree: Node) -> Iterator[Node]:
    """What it reads of the state, now or in the past."""
    if tree.op == "read" or (tree.op == "name" and tree.value not in ("t", "deflator")):
        yield tree
    else:
        for arg in tree.args:
            yield from leaves_of(arg)


def features_of(model: Model, t: float, later: Sequence[tuple[float, Node]], words: Sequence[str]) -> list[list[Node]]:
    """Groups of readings at t that tell what these later payments are worth. The coefficients read the `words`."""
    reach, groups = t + 1.0, dict[Any, dict[Node, None]]()
    for date, tree in later:
        for leaf in leaves_of(tree.at(t=date)):
            known = constant(leaf.args[0]) if leaf.args and leaf.args[0].op != "text" else 0.0
            if leaf.value == PAST:
                groups |= {leaf: {leaf: None}} if known is not None and known <= t else {}
                leaves = list(leaves_of(leaf.args[1]))
            else:
                reach, leaves = max(reach, date + (known or 0)), [leaf]
            # Rates and bonds are among the view's own features.
            for own in leaves:
                if own.value in model._estimate_words.names and own.value not in (PAST, *model.view._covered):
                    groups.setdefault(own.value, {})[own] = None
    own_numbers = (*model._starts, *model.view.saved, *words)
    numbers = [[name(word)] for word in dict.fromkeys(own_numbers) if word not in groups]
    return [*model.view._features(model, reach - t), *numbers, *(list(own)[:12] for own in groups.values())]


@dataclass(eq=False)
class Fitted:
    """A value on each path, as a function of the `features` that follow the first, which the instrument gives.

    Usually there is one regression. Several are independent fits of the same value, and path p takes number
    p % len(regressions), so that the scatter of the scrambles includes the error of fitting. None stands for 0.
    """

    features: list[Node]
    regressions: Sequence[Regression | None]

    def __call__(self, **values: Any) -> Array:
        """Return its value on the paths that are `active`, and elsewhere 0."""
        active, *features = np.broadcast_arrays(*map(np.atleast_1d, values.values()))
        found = np.zeros(len(active))
        chosen = np.flatnonzero(active)
        readings = np.array([feature[chosen] for feature in features])
        groups = chosen % len(self.regressions)
        for group, regression in enumerate(self.regressions):
            members = groups == group
            if regression and members.any():
                found[chosen[members]] = regression.at(readings[:, members])
        return found if len(found) > 1 else found[0]

    def node(self, active: Node, first: Node) -> Node:
        args = (active, first, *self.features)
        return Node("python", args, (self, tuple(map(str, range(len(args))))))


class Regressed(Price):
    """An instrument whose legs need regressions. A study makes those on paths of their own, before the run."""

    _fitted: Any = None

    def _fit(self) -> Any:
        assert self._fitted is not None, "with_regressions comes first"
        return self._fitted

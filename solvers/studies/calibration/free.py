"""The parameters that a fit moves, as one vector."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, within
from solvers.equation.model import Model
from solvers.formulas.knots import Knots


class Free:
    """`labels`, `start`, `low` and `high` have an entry for each value that can move. `scales` are large moves."""

    def __init__(self, model: Model, names: Iterable[str], bounds: Mapping[str, Any] | None) -> None:
        self._given, known = model._given_parameters, dict(model._parameters)
        if isinstance(names, str) or not np.iterable(names) or not (names := list(names)):
            raise InputError(f'free is {brief(names)}; give a list of names in [parameters], as in ["a", "b"].')
        self.names = list(dict.fromkeys(choice(name, "An entry of free", known) for name in names))
        if not isinstance(bounds := bounds or {}, Mapping):
            raise InputError(f"bounds is {brief(bounds)}; give a table such as {{ a = [0, 1] }}.")
        for name in bounds:
            choice(name, "A name in bounds", known)
        rows, labels, self._places = [], list[str](), dict[str, slice]()
        for name in self.names:
            own, given = known[name], self._given[name]
            if any(isinstance(entry, str) for entry in (given["values"] if isinstance(own, Knots) else [given])):
                raise InputError(f"The parameter {name} is a formula, so it cannot be free. Free those that it reads.")
            values = np.array(own.values if isinstance(own, Knots) else [own])
            with within(f"The bounds of {name}"):
                rows.append([values, *_limits(bounds.get(name), values)])
            self._places[name] = slice(len(labels), len(labels) + len(values))
            labels += [f"{name}({at:g})" for at in own.at] if isinstance(own, Knots) else [name]
        self._all, low, high = np.hstack(rows)
        self._moves = low < high
        if not self._moves.any():
            raise InputError("The bounds leave nothing to fit. Widen them.")
        self.start, self.low, self.high = (own[self._moves] for own in (self._all, low, high))
        self.labels = [label for label, moves in zip(labels, self._moves) if moves]
        self.owners = np.repeat(self.names, [own.stop - own.start for own in self._places.values()])[
            self._moves
        ].tolist()
        sizes = np.concatenate([np.full(len(own[0]), np.abs(own[0]).max()) for own in rows])[self._moves]
        widths = self.high - self.low
        self.scales = np.minimum(np.maximum(sizes, np.nan_to_num(widths / 10, posinf=0)), widths / 2)
        self.scales[self.scales == 0] = 0.01
        self.tables = [name for name in self.names if isinstance(known[name], Knots)]

    def values(self, x: Array) -> dict[str, Any]:
        """A number for each name, or a table's list."""
        every = self._all.copy()
        every[self._moves] = x
        found = {name: every[place].tolist() for name, place in self._places.items()}
        return {name: own if name in self.tables else own[0] for name, own in found.items()}

    def parameters(self, x: Array) -> dict[str, Any]:
        """All of the model's, as it takes them."""
        own = {
            name: {**self._given[name], "values": v} if name in self.tables else v for name, v in self.values(x).items()
        }
        return self._given | own

    def roughness(self) -> tuple[Array, Array]:
        """A matrix and a constant that give each change within a table, as a share of its size at the start."""
        blocks = [np.zeros((0, len(self._all)))]
        for name in self.tables:
            place = self._places[name]
            blocks.append(np.diff(np.eye(len(self._all))[place], axis=0) / (np.abs(self._all[place]).mean() or 1))
        matrix = np.vstack(blocks)
        return matrix[:, self._moves], matrix[:, ~self._moves] @ self._all[~self._moves]

    def step(self, x: Array, k: int, share: float) -> float:
        """Away from the nearer bound."""
        size = share * max(min(abs(x[k]), self.scales[k]), 0.2 * self.scales[k])
        return float(size if self.high[k] - x[k] >= x[k] - self.low[k] else -size)


def _limits(given: Any, values: Array) -> tuple[Array, Array]:
    try:
        low, high = np.broadcast_to(np.array([-np.inf, np.inf] if given is None else given, float), (len(values), 2)).T
        ordered = np.shape(given)[-1:] != (1,) and np.ndim(given) + (given is None) > 0 and (low <= high).all()
    except (TypeError, ValueError):
        ordered = False
    if not ordered:
        raise InputError(f"they are {brief(given)}; give [low, high], or for a table such a pair for each value.")
    if (outside := (values < low) | (values > high)).any():
        k = int(outside.argmax())
        raise InputError(f"it starts at {values[k]:g}, outside {low[k]:g} to {high[k]:g}. Change one or the other.")
    return low, high

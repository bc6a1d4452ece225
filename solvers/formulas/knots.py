"""A parameter that is a table: a function of one argument, given by its values at knots."""

from dataclasses import dataclass
from typing import Any

from solvers.formulas.tree import Node, call, name, number, value


@dataclass(frozen=True)
class Knots:
    """It is level past its ends. Between two knots it is a line or, if it `steps`, keeps the earlier one's value."""

    at: tuple[float, ...]
    values: tuple[float, ...]
    steps: bool

    def of(self, u: Node) -> Node:
        """As comparisons and arithmetic, so that breaks, bounds and proofs see every knot.

        The tree's form depends on the number of knots alone, so other values share its kernel.
        """
        levels = [number(level) for level in self.values]
        if self.steps:
            return stepped(u, self.at[1:], levels)
        lines = [self._line(k, u) for k in range(len(self.at) - 1)]
        return stepped(u, self.at, [levels[0], *lines, levels[-1]])

    def values_at(self, u: Any) -> Any:
        return value(self.of(name("u")), u=u)

    def _line(self, k: int, u: Node) -> Node:
        """As a weighted mean, which rounding cannot take under zero."""
        (left, right), (first, second) = self.at[k : k + 2], self.values[k : k + 2]
        weighted = call("+", call("*", first, call("-", right, u)), call("*", second, call("-", u, left)))
        return call("/", weighted, right - left)


def stepped(u: Node, cuts: tuple[float, ...], pieces: list[Node]) -> Node:
    """The piece for each stretch of u between the cuts."""
    if not cuts:
        return pieces[0]
    k = len(cuts) // 2
    below, above = stepped(u, cuts[:k], pieces[: k + 1]), stepped(u, cuts[k + 1 :], pieces[k + 1 :])
    return call("where", call("<", u, cuts[k]), below, above)

"""One Brownian motion's step for a volatility psi(t, x) sqrt(u), where u is a short rate, as in Cox-Ingersoll-Ross.

The curve's drift vanishes at x = 0, so within the step u follows du = c sqrt(u) dW by itself, with c = psi(t, 0). That
is the equation of a square-root variable, and it takes the same step, which is accurate near zero. A price of risk
adds a drift to u, which is taken by the midpoint rule. u may also be a shifted short rate, or a short spread.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from solvers.flows.fields import Field
from solvers.flows.scope import on_riskfree
from solvers.flows.tabulate import is_steady
from solvers.flows.terms import DT, SHOCK
from solvers.flows.variable_steps import root_integral
from solvers.formulas.algebra import constant, separate, vanishes
from solvers.formulas.tree import ONE, ZERO, Node, call, number, read

#: The words that give a short rate at the maturity 0: that of the curve itself, and the risk-free one twice.
SHORT_RATES = ("rate", "zero", "riskfree_rate")
#: A root that has no guard, such as max(), is undefined below this. The margin allows for rounding.
_LOWEST_UNGUARDED = -1e-12


@dataclass(frozen=True)
class ShortRateRoot:
    """The volatility reads sqrt(`level`), and the level's own volatility is `loading` times that root.

    The price of risk is `steady_price` plus `root_price` times the root. All are in the words of `field`.
    """

    field: Field
    level: Node
    loading: Node
    steady_price: Node
    root_price: Node

    @classmethod
    def of(cls, parts: Sequence[tuple[Field, Node]], price_of_risk: Field | None) -> ShortRateRoot | None:
        """Return it for a factor whose `parts` are the pairs (psi, g) of its volatility, or None for another form."""
        if not parts or any(psi.scope.eta is not None for psi, _ in parts):
            return None
        (psi, root), *carried = parts
        level = _under_the_root(root)
        moves_riskfree = psi.scope.holds_riskfree
        if level is None or any(not moves_riskfree or other != on_riskfree(root) for _, other in carried):
            return None
        at_short_end = psi.tree.at(x=0)
        of_riskfree = at_short_end if moves_riskfree else ZERO
        moves = {read(word, 0): at_short_end if word == "rate" else of_riskfree for word in SHORT_RATES}
        loading = _loading_of_level(level, moves)
        if loading is None or vanishes(loading):
            return None
        price = price_of_risk.tree if price_of_risk else ZERO
        if is_steady(price):
            return cls(psi, level, loading, price, ZERO)
        multiple, rest = separate(price, lambda node: not is_steady(node))
        return cls(psi, level, loading, ZERO, multiple) if moves_riskfree and rest == root else None

    def integrals(self) -> tuple[Node, Node, Node]:
        """Return three integrals over a step, with g the root and theta the price of risk.

        They are the growth optimal portfolio's gain, the integral of g (dW + theta dt), and that of g^2 dt.
        """
        start = call("max", self.level + self.loading * self._priced(self.level) * (DT / 2), 0)
        by_noise = call("where", call(">", start, 0), root_integral(start, self.loading), 0)
        end = call("max", start + self.loading * by_noise, 0)
        variance = (start + end) * (DT / 2)
        priced = (self._priced(start) + self._priced(end)) * (DT / 2)
        squared_price = self.steady_price * self.steady_price * DT + self.root_price * self.root_price * variance
        gain = self.steady_price * SHOCK + self.root_price * by_noise + squared_price / 2
        if self.level.op not in ("max", "abs"):
            variance = call("where", call("<", self.level, _LOWEST_UNGUARDED), number(math.nan), variance)
        return gain, by_noise + priced, variance

    def _priced(self, level: Node) -> Node:
        """Return the root times the price of risk, at this level."""
        return self.steady_price * call("sqrt", call("max", level, 0)) + self.root_price * level


def _under_the_root(tree: Node) -> Node | None:
    is_root = tree.op == "sqrt" or (tree.op == "**" and constant(tree.args[1]) == 0.5)
    return tree.args[0] if is_root else None


def _loading_of_level(level: Node, moves: Mapping[Node, Node]) -> Node | None:
    """Return how far a level moves, while it is positive, if each short rate `moves` so far."""
    if level.op == "max" and ZERO in level.args:
        return _change(level.args[level.args[0] == ZERO], moves)
    if level.op == "abs" and (change := _change(level.args[0], moves)) is not None:
        return change * call("where", call("<", level.args[0], 0), -ONE, ONE)
    if level.op == "*":
        multiple, rest = separate(level, lambda node: not is_steady(node))
        change = _loading_of_level(rest, moves) if rest.op != "*" else None
        return None if change is None else multiple * change
    return _change(level, moves)


def _change(tree: Node, moves: Mapping[Node, Node]) -> Node | None:
    """Return the change of a formula that is affine in the short rates, or None if it is not."""
    if tree in moves:
        return moves[tree]
    if tree.names <= {"t"}:
        return ZERO
    changes = [change for arg in tree.args if (change := _change(arg, moves)) is not None]
    if len(changes) < len(tree.args):
        return None
    if tree.op in ("+", "-", "neg"):
        return Node(tree.op, tuple(changes))
    if tree.op in ("*", "/") and is_steady(tree.args[1]):
        return Node(tree.op, (changes[0], tree.args[1]))
    return tree.args[0] * changes[1] if tree.op == "*" and is_steady(tree.args[0]) else None

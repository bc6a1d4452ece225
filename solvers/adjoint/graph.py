"""A step of the scheme as a graph of operations on vectors, each with an entry for every path.

A value lies along an axis: one number, the nodes, the curves, or a list such as a swap's dates. Numbers broadcast.
What is the same on every path is a table or a matrix, and is filled in for each use, so one graph serves all steps.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

from hbeta.arrays import Array, Sparse
from solvers.formulas.algebra import constant
from solvers.formulas.tree import ONE, Node

NUMBER, NODES, CURVES = 0, 1, 2
#: Operations that read a whole axis, and so cannot share a loop with what they read.
BARRIERS = ("linear", "linear_t", "integral", "integral_t", "sum")
#: Rows of the state, of its adjoint and of the noise; a table; a constant of the scheme.
LEAVES = ("row", "bar", "draw", "table", "number")


class Op(NamedTuple):
    """`detail` is a leaf's row, index or value, or the index of a matrix."""

    kind: str
    args: tuple[int, ...]
    axis: int
    detail: Any = None


@dataclass(frozen=True, eq=False)
class Var:
    graph: Graph
    index: int

    @property
    def axis(self) -> int:
        return self.graph.ops[self.index].axis

    def __add__(self, other: Var | float) -> Var:
        return self.graph.apply("+", self, other)

    def __sub__(self, other: Var | float) -> Var:
        return self.graph.apply("-", self, other)

    def __mul__(self, other: Var | float) -> Var:
        return self.graph.apply("*", self, other)

    def __truediv__(self, other: Var | float) -> Var:
        return self.graph.apply("/", self, other)

    def __neg__(self) -> Var:
        return self.graph.apply("neg", self)

    def exp(self) -> Var:
        return self.graph.apply("exp", self)


class Graph:
    """`outputs` are the new values of the state's rows, by their first row. Other rows stay."""

    def __init__(self) -> None:
        self.ops: list[Op] = []
        self.outputs: dict[int, Var] = {}
        self.tables: list[Callable[[Any], Array | float]] = []
        self.matrices: list[Callable[[Any], Sparse]] = []
        self.axes = CURVES + 1
        self._known: dict[Hashable, Var] = {}

    def add(self, op: Op) -> Var:
        """Equal operations are made once."""
        if op not in self._known:
            self._known[op] = Var(self, len(self.ops))
            self.ops.append(op)
        return self._known[op]

    def leaf(self, kind: str, detail: Any, axis: int = NUMBER) -> Var:
        return self.add(Op(kind, (), axis, detail))

    def number(self, given: Var | float) -> Var:
        return given if isinstance(given, Var) else self.leaf("number", float(given))

    def table(self, make: Callable[[Any], Array | float], axis: int = NUMBER, key: Hashable = None) -> Var:
        """Tables with the same `key` are one."""
        if key is None or ("table", key) not in self._known:
            self.tables.append(make)
            self._known["table", key] = self.leaf("table", len(self.tables) - 1, axis)
        return self._known["table", key]

    def new_axis(self) -> int:
        self.axes += 1
        return self.axes - 1

    def apply(self, kind: str, *given: Var | float) -> Var:
        """Entry by entry."""
        args = [self.number(arg) for arg in given]
        return self.add(Op(kind, tuple(arg.index for arg in args), max(arg.axis for arg in args)))

    def along(self, axis: int, value: Var) -> Var:
        return value if value.axis == axis else self.add(Op("spread", (value.index,), axis))

    def linear(self, make: Callable[[Any], Sparse], value: Var, axis: int) -> Var:
        self.matrices.append(make)
        return self.add(Op("linear", (value.index,), axis, len(self.matrices) - 1))

    def integral(self, value: Var) -> Var:
        """Over maturity, up to each node of each curve."""
        return self.add(Op("integral", (self.along(NODES, value).index,), NODES))

    def of(self, tree: Node, leaf: Callable[[Node], Var | None]) -> Var:
        """A formula. `leaf` is asked first for each part, and must answer for names."""
        done: dict[Node, Var] = {}

        def value(node: Node) -> Var:
            if node not in done:
                done[node] = leaf(node) or operation(node)
            return done[node]

        def operation(node: Node) -> Var:
            if node.op == "number":
                return self.number(node.value)
            first, last = node.args[0], node.args[-1]
            if node.op == "/" and last.op == "sqrt" and last.names:
                return value(first) * self.apply("inverse_root", value(last.args[0]))
            if node.op == "/" and first.names and not last.names:
                return value(first) * value(ONE / last)
            if node.op == "**" and (power := constant(last)) and abs(power) <= 8 and (2 * power).is_integer():
                return self._power(value(first), power)
            return self.apply(node.op, *map(value, node.args))

        return value(tree)

    def _power(self, base: Var, power: float) -> Var:
        factors = [base] * int(abs(power)) + ([] if power.is_integer() else [self.apply("sqrt", base)])
        product = factors[0]
        for factor in factors[1:]:
            product = product * factor
        return product if power > 0 else self.apply("/", 1, product)


def total(values: list[Var]) -> Var:
    return sum(values[1:], values[0])

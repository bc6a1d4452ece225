"""A state whose rows are values in a graph, and what formulas mean on it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from hbeta.arrays import Array, Sparse
from hbeta.axis import Axis
from solvers.adjoint.graph import CURVES, NODES, NUMBER, Graph, Var
from solvers.adjoint.steps import NoAdjointError
from solvers.flows.fields import Field
from solvers.flows.reading import payment_times, single
from solvers.flows.state import EXCESS, Layout, variable_row
from solvers.flows.tabulate import is_steady
from solvers.flows.today import Today
from solvers.formulas.parse import INTEGRAL
from solvers.formulas.tree import Node, value

#: By the first of some rows: a drift, a volatility, or new values.
ByRow: TypeAlias = dict[int, Var]
#: The maturities that are read at a time.
Maturities: TypeAlias = Callable[[float], Any]
#: Those of a formula that a graph can read. In a coefficient they are of the risk-free curve, but for rate.
CURVE_WORDS = ("rate", "zero", "bond", "annuity", "bank", "gop")


class Sketch(Graph):
    """A graph whose tables are functions of a Span.

    Two tables with the same `source` are equal. Those in `of_today` are linear in today's curves.
    """

    def __init__(self, layout: Layout, today: Today, shadow: int) -> None:
        super().__init__()
        self.layout, self.today, self.shadow = layout, today, shadow
        self.sources: dict[int, Hashable] = {}
        self.of_today: dict[int, Callable[[Today, Any], Array]] = {}
        #: What the graph holds fixed, each with the clause that says so.
        self.fixed: list[tuple[Any, str]] = []

    def sourced(self, make: Callable[[Any], Array | float], axis: int, source: Hashable, key: Hashable = None) -> Var:
        table = self.table(make, axis, key)
        self.sources[self.ops[table.index].detail] = source
        return table

    def carried(self, make: Callable[[Today, Any], Array], axis: int) -> Var:
        """`make` gives an array whose first axis is the curve, or one row that is a mixture of a surface's."""
        table = self.sourced(lambda span: make(self.today, span), axis, self.today)
        if self.today.exact:
            self.of_today[self.ops[table.index].detail] = make
        return table

    def axis_of(self, row: int) -> int:
        if row in (0, self.shadow):
            return NODES
        return CURVES if row == self.layout.nodes and self.layout.curves > 1 else NUMBER


@lru_cache(maxsize=1024)
def _reader(axis: Axis, kind: str, points: bytes, across: Axis | None, level: float | None, curves: int) -> Sparse:
    """At one level of a surface, or else of each curve."""
    own = sparse.csr_array(getattr(axis, kind)(np.frombuffer(points)))
    if across and level is not None:
        return sparse.kron(across.values(level), own, format="csr")
    return own if curves == 1 else sparse.kron(sparse.eye_array(curves), own, format="csr")


@lru_cache(maxsize=256)
def _row(weights: bytes) -> Sparse:
    return sparse.csr_array(np.frombuffer(weights)[None])


class Symbols:
    """`values` are the rows that have changed. Reads are made at the span's clock."""

    def __init__(self, graph: Sketch, values: Mapping[int, Var] | None = None) -> None:
        self.graph, self.layout, self.values = graph, graph.layout, dict(values or {})
        self.excess = self.layout.row(EXCESS)
        self._made: dict[Node, Var] = {}

    def __getitem__(self, row: int) -> Var:
        return self.values.get(row) or self.graph.leaf("row", row, self.graph.axis_of(row))

    @property
    def curves(self) -> Var:
        return self[0]

    @property
    def consumed(self) -> Var:
        return self[self.layout.nodes]

    @property
    def dt(self) -> Var:
        return self.graph.sourced(lambda span: span.dt, NUMBER, "dt", "dt")

    def draw(self, row: int = 0) -> Var:
        return self.graph.leaf("draw", row)

    def changed(self, values: ByRow) -> Symbols:
        along = {row: self.graph.along(self.graph.axis_of(row), new) for row, new in values.items()}
        return Symbols(self.graph, self.values | along)

    def plus(self, *terms: tuple[ByRow, Var | float | None]) -> Symbols:
        """With each term's rows added, times its weight if it has one."""
        sums: ByRow = {}
        for rows, weight in terms:
            for row, term in rows.items():
                sums[row] = (sums.get(row) or self[row]) + (term if weight is None else term * weight)
        return self.changed(sums)

    def read(self, kind: str, x: Maturities, axis: int = NUMBER, level: Callable[[float], float] | None = None) -> Var:
        """The curve's "values" or "integrals", with today's part exact. On a surface: at a level, or of each curve."""
        graph = self.graph

        def missed(today: Today, span: Any) -> Array:
            t, points = span.clock, np.ravel(x(span.clock)).astype(float)
            if not (level and today.across):
                return today.missed(kind, t, points)
            levels = np.array([level(t)])
            mixed = today.across.values(levels) @ today.missed(kind, t, points)
            return np.asarray(mixed + today.between_nodes(kind, t, points, levels))

        return self._on_mesh(kind, x, axis, level) + graph.carried(missed, axis)

    def _on_mesh(self, kind: str, x: Maturities, axis: int, level: Callable[[float], float] | None = None) -> Var:
        def matrix(span: Any) -> Sparse:
            points, eta = np.ravel(x(span.clock)).astype(float).tobytes(), level and level(span.clock)
            return _reader(self.layout.axis, kind, points, self.graph.today.across, eta, self.layout.curves)

        return self.graph.linear(matrix, self.curves, axis)

    def weighted(self, weights: Callable[[float], Array], values: Var) -> Var:
        """Their sum, with weights that may depend on the time."""
        return self.graph.linear(lambda span: _row(weights(span.clock).tobytes()), values, NUMBER)

    def argument(self, tree: Node) -> Maturities:
        """Of a read, as a function of time. It may be one for each node."""
        if not tree.names <= {"t", "x"} or tree.opaque or tree.op == "text":
            raise NoAdjointError("a formula reads the curve at a place that moves")
        self.graph.fixed.append((tree, "it moves a maturity or a level that is read"))
        if "x" in tree.names:
            return lambda t: value(tree, t=t, x=self.layout.axis.nodes)
        return lambda t: single(value(tree, t=t), "An argument")

    def word(self, node: Node) -> Var:
        """A variable, or one of CURVE_WORDS."""
        if node not in self._made:
            self._made[node] = self._word(node)
        return self._made[node]

    def _word(self, node: Node) -> Var:
        if node.value in self.layout.variables:
            return self[self.layout.row(variable_row(node.value))]
        if node.value not in CURVE_WORDS or (self.layout.curves > 1 and node.value != "rate"):
            raise NoAdjointError(f"a formula reads {node.value}")
        if node.value in ("bank", "gop"):
            return (self.consumed if node.value == "bank" else self.consumed + self[self.excess]).exp()
        x, *rest = map(self.argument, node.args)
        axis = NODES if "x" in node.args[0].names else NUMBER
        if node.value == "rate":
            return self._rate(x, axis, *rest)
        if node.value == "annuity":
            bonds = (-self.read("integrals", lambda t: payment_times(x(t), rest[0](t)), self.graph.new_axis())).exp()
            return self.weighted(lambda t: np.full(len(payment_times(x(t), rest[0](t))), rest[0](t)), bonds)
        integral = self.read("integrals", x, axis)
        if node.value == "bond":
            return (-integral).exp()
        length = self.graph.sourced(lambda span: x(span.clock), axis, node)
        return self.graph.apply("where", length, integral / length, self.read("values", lambda t: 0.0))

    def _rate(self, x: Maturities, axis: int, level: Callable[[float], float] | None = None) -> Var:
        if level and axis == NODES:
            raise NoAdjointError("a formula reads a whole curve at another level")
        if axis == NODES:
            return self._on_mesh("values", x, NODES)
        if level or self.layout.curves == 1:
            return self.read("values", x, NUMBER, level)
        return self.read("values", lambda t: np.full(self.layout.axis.size, x(t)), NODES)

    def of(self, field: Field, tree: Node | None = None, given: Mapping[str, Var] | None = None) -> Var:
        """A coefficient, or a tree in its words. `given` are further names, such as the mark."""
        words = {"h": self.curves, **({"riskfree": self.curves} if self.layout.curves == 1 else {}), **(given or {})}

        def leaf(node: Node) -> Var | None:
            if is_steady(node):
                return self._table(field, node)
            if node.op == "python":
                raise NoAdjointError(f"{field.label} is a Python function of the state")
            if node.op == "read" and node.value == INTEGRAL:
                return self.graph.integral(self.graph.of(node.args[1], leaf))
            if node.op in ("name", "read"):
                return words.get(node.value) or self.word(node)
            return None

        return self.graph.of(field.tabulated if tree is None else tree, leaf)

    def _table(self, field: Field, tree: Node) -> Var:
        placed, scope = bool(tree.names - {"t"}), field.scope
        if placed and scope.shape[0] != self.layout.curves:
            raise NoAdjointError(f"{field.label} acts on some of the curves")
        shape = (*scope.shape, 1) if placed else (1,)
        return self.graph.sourced(
            lambda span: field.fitted(tree, scope.lookup(None, span.clock), shape),
            NODES if placed else NUMBER,
            tree,
            tree,
        )

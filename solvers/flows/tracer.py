"""Keeps the graphs of one system's flows, and all that they hold fixed."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any

from solvers.adjoint.steps import Filled, NoAdjointError
from solvers.flows.fields import Field
from solvers.flows.state import Layout
from solvers.flows.symbols import Sketch, Symbols
from solvers.flows.tabulate import STEADY
from solvers.flows.today import Today
from solvers.formulas.breaks import Known
from solvers.formulas.continuity import jumps_of
from solvers.formulas.switches import STEPPING
from solvers.formulas.tree import Node

_SAME_ON_THE_PATH = STEADY | {"z"}


@lru_cache(maxsize=256)
def jumps_with_the_state(tree: Node) -> bool:
    """Return whether a formula may jump as the state moves, as a digital's payoff does."""
    moving = (node for node in tree.walk() if not node.names <= _SAME_ON_THE_PATH)
    if not any(node.op in (*STEPPING, "where") for node in moving):
        return False
    return any(not switch.names <= _SAME_ON_THE_PATH for switch in jumps_of(tree))


def inspect(tree: Node, label: str, graph: Sketch) -> None:
    """A step that the state or an input moves adds nothing along a path, though it moves the mean."""
    if jumps_with_the_state(tree):
        raise NoAdjointError(f"{label} steps as the state moves")
    nodes = dict.fromkeys(node for node in tree.walk() if node.op in (*STEPPING, "python"))
    steps = [node for node in nodes if node.op != "python" and node.names <= _SAME_ON_THE_PATH]
    functions = [node for node in nodes if node.op == "python" and not isinstance(node.value[0], Known)]
    graph.fixed.append((steps, f"it moves a step of {label}"))
    graph.fixed.append((functions, f"{label} is a Python function of it"))


class Tracer:
    """The memory has the state's rows, then `numbers` more, then perhaps a shadow in which a drift is kept."""

    def __init__(self, layout: Layout, today: Today, numbers: int) -> None:
        self._layout, self._today, self._shadow = layout, today, layout.rows + numbers
        self.graphs: dict[Hashable, Sketch] = {}
        self._filled: dict[Hashable, Filled] = {}
        self._timeless: dict[Hashable, bool] = {}

    @property
    def rows(self) -> int:
        shadowed = any(row >= self._shadow for graph in self.graphs.values() for row in graph.outputs)
        return self._shadow + (self._layout.rows if shadowed else 0)

    def filled(
        self, key: Hashable, step: Callable[[Symbols], Symbols], span: Any, fields: Sequence[Field] | None = None
    ) -> Filled:
        """`step` is called once for each key and method. Spans share their tables if no field depends on time."""
        key = (key, span.method)
        if key not in self.graphs:
            graph = Sketch(self._layout, self._today, self._shadow)
            for field in fields or ():
                inspect(field.tree, field.label, graph)
            graph.outputs = step(Symbols(graph)).values
            self.graphs[key] = graph
            self._timeless[key] = fields is not None and all(f.timeless and not f.reads_today for f in fields)
        when = (key, f"{span.dt:.11e}", 0.0 if self._timeless[key] else span.clock)
        if when not in self._filled:
            self._filled[when] = Filled(self.graphs[key], span)
        return self._filled[when]

"""From a graph to the lists of operations that run it forwards, and its transpose backwards."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from solvers.adjoint.graph import LEAVES, NUMBER, Graph, Op, Var, total
from solvers.formulas.functions import FUNCTIONS, STAIRS
from solvers.formulas.parse import applied
from solvers.formulas.tree import COMPARISONS, name

_FLAT = (*COMPARISONS, *STAIRS)


class Write(NamedTuple):
    """Of a value, to a row of the target or, if it `adds`, to the gradient of a table."""

    value: int
    place: int
    adds: bool = False


@dataclass(frozen=True)
class Code:
    """Each operation comes after its arguments, and all are needed."""

    ops: tuple[Op, ...]
    writes: tuple[Write, ...]

    @property
    def reads_state(self) -> bool:
        return any(op.kind == "row" for op in self.ops)


def _pruned(ops: list[Op], writes: list[Write]) -> Code:
    needed = {write.value for write in writes}
    for index in reversed(range(len(ops))):
        if index in needed:
            needed.update(ops[index].args)
    new = {old: k for k, old in enumerate(sorted(needed))}
    return Code(
        tuple(ops[old]._replace(args=tuple(new[arg] for arg in ops[old].args)) for old in new),
        tuple(write._replace(value=new[write.value]) for write in writes),
    )


def forwards(graph: Graph) -> Code:
    return _pruned(graph.ops, [Write(value.index, row) for row, value in graph.outputs.items()])


class _Adjoint(NamedTuple):
    """One that is `masked` came through a branch, and is zero on paths where what it multiplies may be undefined."""

    value: Var
    masked: bool

    def times(self, slope: Var) -> "_Adjoint":
        product = self.value * slope
        return _Adjoint(slope.graph.apply("where", self.value, product, 0) if self.masked else product, self.masked)

    def where(self, test: Var, chosen: bool) -> "_Adjoint":
        branches = (self.value, 0.0) if chosen else (0.0, self.value)
        return _Adjoint(test.graph.apply("where", test, *branches), True)

    def negated(self) -> "_Adjoint":
        return _Adjoint(-self.value, self.masked)


def backwards(forward: Graph, moving: Collection[int]) -> Code:
    """It turns the adjoint of the state after the step into that before, and adds to the `moving` tables' gradients."""
    graph, ops = Graph(), list(forward.ops)
    values = [graph.add(op) for op in ops]
    varies: list[bool] = []
    for op in ops:
        own = op.kind == "row" or (op.kind == "table" and op.detail in moving)
        varies.append(own or (op.kind not in _FLAT and any(varies[arg] for arg in op.args)))
    parts: list[list[_Adjoint]] = [[] for _ in ops]
    writes, bars = [], {row: graph.leaf("bar", row, value.axis) for row, value in forward.outputs.items()}
    for row, value in forward.outputs.items():
        parts[value.index].append(_Adjoint(bars[row], False))
    new = {row: graph.along(bar.axis, graph.number(0)) for row, bar in bars.items()}
    for index, op in reversed(list(enumerate(ops))):
        if not varies[index] or not parts[index]:
            continue
        adjoint = _gathered(parts[index], op.axis)
        if op.kind == "table":
            writes.append(Write(adjoint.value.index, op.detail, adds=True))
        elif op.kind == "row":
            kept = [] if op.detail in bars else [graph.leaf("bar", op.detail, op.axis)]
            new[op.detail] = total([adjoint.value, *kept])
        elif op.kind not in LEAVES:
            for arg, part in zip(op.args, _pulled(op, values[index], [values[arg] for arg in op.args], adjoint)):
                if part:
                    parts[arg].append(part)
    writes += [Write(value.index, row) for row, value in new.items() if value is not bars.get(row)]
    return _pruned(graph.ops, writes)


def _gathered(parts: list[_Adjoint], axis: int) -> _Adjoint:
    """A number that was broadcast gets the sum along that axis."""
    graph, sums = parts[0].value.graph, []
    for own in dict.fromkeys(part.value.axis for part in parts):
        summed = total([part.value for part in parts if part.value.axis == own])
        sums.append(summed if own == axis else graph.add(Op("sum", (summed.index,), NUMBER)))
    return _Adjoint(total(sums), any(part.masked for part in parts))


def _pulled(op: Op, out: Var, args: list[Var], adjoint: _Adjoint) -> Iterator[_Adjoint | None]:
    """What each argument gets. A root's slope at zero is taken as zero."""
    graph, a, b = out.graph, args[0], args[-1]
    match op.kind:
        case "+" | "spread":
            yield from (adjoint for _ in args)
        case "-":
            yield from (adjoint, adjoint.negated())
        case "neg":
            yield adjoint.negated()
        case "*" if a is b:
            yield adjoint.times(a + a)
        case "*":
            yield from (adjoint.times(b), adjoint.times(a))
        case "/":
            over = adjoint.times(graph.apply("/", 1, b))
            yield from (over, over.times(out).negated())
        case "sqrt":
            yield adjoint.times(graph.apply("where", out, graph.apply("/", 0.5, out), 0))
        case "inverse_root":
            yield adjoint.times(out * out * (out * -0.5))
        case "**":
            at_zero = graph.apply("==", b, 1)
            yield adjoint.times(graph.apply("where", a, b * out / a, at_zero))
            yield adjoint.times(graph.apply("where", out, out * graph.apply("log", a), 0))
        case "min" | "max":
            first = graph.apply("<" if op.kind == "min" else ">", a, b)
            yield from (adjoint.where(first, True), adjoint.where(first, False))
        case "where":
            yield from (None, adjoint.where(a, True), adjoint.where(a, False))
        case "linear" | "integral":
            yield _Adjoint(graph.add(Op(f"{op.kind}_t", (adjoint.value.index,), a.axis, op.detail)), adjoint.masked)
        case "tan":
            yield adjoint.times(out * out + 1)
        case word:
            slope = applied(FUNCTIONS[word].slope or "0", name("u"))
            yield adjoint.times(graph.of(slope, lambda node: a if node.op == "name" else None))

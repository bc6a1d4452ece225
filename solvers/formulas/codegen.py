"""Tree to kernel. Parts that are the same on every path, or at every node, are cut out and passed in.

Numbers are cut out too, so formulas that differ only in their parameters share one compiled kernel.
"""

from collections.abc import Callable, Collection
from functools import cache
from pathlib import Path
from typing import Any

from solvers.compiled import lanes
from solvers.compiled.access import load, store
from solvers.compiled.cache import kernel
from solvers.compiled.stamps import digest
from solvers.formulas import functions
from solvers.formulas.algebra import constant
from solvers.formulas.functions import FUNCTIONS
from solvers.formulas.parse import INTEGRAL
from solvers.formulas.tree import COMPARISONS, ONE, Node


def _vectorised(word: str) -> Any:
    return lanes.unary(FUNCTIONS[word].vector or (lambda u: u.libm(word)))


#: What generated code may call.
_WORDS = {
    **{word: _vectorised(word) for word in FUNCTIONS},
    **{word: getattr(lanes, word) for word in ("splat", "inverse_root", "where", "power")},
    "min": lanes.minimum,
    "max": lanes.maximum,
    "load": load,
    "store": store,
}
#: Kernels are cached by their source, so that must change with the table of functions.
STAMP = f"# {digest(Path(functions.__file__).read_bytes())}"


class Listing:
    """Straight-line code for some trees, with `results` naming the variable that holds each one's value.

    `tables` are the subtrees that use only `steady` names. `inputs` are those that use no `nodal` name, and what
    cannot be compiled. The code reads them as t0, t1, ... and v0, v1, ... It reads w0, w1, ... for the integrals over
    maturity of `integrands`, each of which is a variable and how deeply integrals nest in it.
    """

    def __init__(self, trees: list[Node], steady: Collection[str], nodal: Collection[str]) -> None:
        self.tables: list[Node] = []
        self.inputs: list[Node] = []
        self.lines: list[str] = []
        self.integrands: list[tuple[str, int]] = []
        self._steady, self._nodal = frozenset(steady), frozenset(nodal)
        self._known: dict[Node, str] = {}
        self.results = [self._variable(tree) for tree in trees]

    def _variable(self, node: Node) -> str:
        if node not in self._known:
            self._known[node] = self._emit(node)
        return self._known[node]

    def _emit(self, node: Node) -> str:
        if node.names <= self._steady:
            self.tables.append(node)
            return f"t{len(self.tables) - 1}"
        if node.op == "read" and node.value == INTEGRAL:
            self.integrands.append((self._variable(node.args[1]), _nesting(node.args[1])))
            return f"w{len(self.integrands) - 1}"
        if node.op in ("name", "read", "python") or not node.names & self._nodal:
            self.inputs.append(node)
            return f"v{len(self.inputs) - 1}"
        return self._line(self._expression(node))

    def _line(self, expression: str) -> str:
        self.lines.append(f"e{len(self.lines)} = {expression}")
        return f"e{len(self.lines) - 1}"

    def _expression(self, node: Node) -> str:
        first, last = node.args[0], node.args[-1]
        if node.op == "/" and last.names <= self._steady:
            return f"{self._variable(first)} * {self._variable(ONE / last)}"
        if node.op == "/" and last.op == "sqrt":
            scaled, inverse = self._variable(first), Node("inverse_root", last.args)
            if inverse not in self._known:
                self._known[inverse] = self._line(f"inverse_root({self._variable(last.args[0])})")
            return f"{scaled} * {self._known[inverse]}"
        if node.op == "**" and (power := constant(last)) and abs(power) <= 8 and (2 * power).is_integer():
            base = self._variable(first)
            factors = [base] * int(abs(power))
            if not power.is_integer():
                factors.append(f"sqrt({base})")
            product = " * ".join(factors)
            return product if power > 0 else f"1.0 / ({product})"
        args = [self._variable(arg) for arg in node.args]
        if node.op in COMPARISONS:
            a, b = args
            return f"where(({a} != {a}) + ({b} != {b}), {a} + {b}, {a} {node.op} {b})"
        if node.op == "where":
            return f"where({args[0]} != {args[0]}, {args[0]}, where({', '.join(args)}))"
        if node.op in ("+", "-", "*", "/"):
            return f" {node.op} ".join(args)
        return f"-{args[0]}" if node.op == "neg" else f"{'power' if node.op == '**' else node.op}({', '.join(args)})"

    def body(self, indent: int) -> str:
        """The code, for a scope that has the inputs, and the tables as tables[k, i, node]."""
        reads = [f"t{k} = splat(tables[{k}, i, node])" for k in range(len(self.tables))]
        return "".join(f"{' ' * indent}{line}\n" for line in [STAMP, *reads, *self.lines])


def _nesting(node: Node) -> int:
    own = node.op == "read" and node.value == INTEGRAL
    return int(own) + max((_nesting(arg) for arg in node.args if INTEGRAL in arg.names), default=0)


def define(source: str, **more: Any) -> Any:
    """The function `formula` of this source, which holds nothing of a user's text: see `Listing`."""
    scope: dict[str, Any] = {"__name__": lanes.__name__, **_WORDS, **more}
    exec(compile(source, __file__, "exec"), scope)
    return scope["formula"]


@cache
def _compiled(source: str) -> Any:
    return kernel(define(source), source)


def elementwise(listing: Listing) -> Callable[..., None]:
    """A kernel (out, tables, *inputs). Arrays are (curves, nodes, paths); an input's first two axes may broadcast."""
    count = range(len(listing.inputs))
    lines = [
        f"def formula(out, tables{''.join(f', a{k}' for k in count)}):",
        "    curves, nodes, paths = out.shape",
        "    for i in range(curves):",
        "        for node in range(nodes):",
        *(f"            i{k} = i if a{k}.shape[0] > 1 else 0" for k in count),
        *(f"            node{k} = node if a{k}.shape[1] > 1 else 0" for k in count),
        f"            for p in range(0, paths, {lanes.WIDTH}):",
        *(f"                v{k} = load(a{k}, i{k}, node{k}, p)" for k in count),
        listing.body(16),
        f"                store(out, i, node, p, {listing.results[0]})",
    ]
    source = "\n".join(lines)
    return _compiled(source)  # type: ignore[no-any-return]


def integrating(listing: Listing, degree: int) -> Callable[..., None]:
    """The same for a listing with integrals: (out, tables, widths, running, work, *inputs).

    Each vector of paths passes over the nodes once for each depth of nesting. Every pass holds all the code, and the
    compiler drops what that pass does not store. `work` is (2, integrals, nodes, WIDTH).
    """
    count, integrals = range(len(listing.inputs)), range(len(listing.integrands))

    def one_pass(stores: list[str]) -> list[str]:
        return [
            "            for node in range(nodes):",
            *(f"                v{k} = load(a{k}, i{k}, node if a{k}.shape[1] > 1 else 0, p)" for k in count),
            *(f"                w{k} = load(integrals, {k}, node)" for k in integrals),
            listing.body(16),
            *(f"                {line}" for line in stores),
        ]

    lines = [
        f"def formula(out, tables, widths, running, work{''.join(f', a{k}' for k in count)}):",
        "    curves, nodes, paths = out.shape",
        "    integrands, integrals = work[0], work[1]",
        "    for i in range(curves):",
        *(f"        i{k} = i if a{k}.shape[0] > 1 else 0" for k in count),
        f"        for p in range(0, paths, {lanes.WIDTH}):",
    ]
    for depth in sorted({depth for _, depth in listing.integrands}):
        own = {k: variable for k, (variable, nesting) in enumerate(listing.integrands) if nesting == depth}
        lines += one_pass([f"store(integrands, {k}, node, {variable})" for k, variable in own.items()])
        lines += _running_integrals(list(own), degree)
    lines += one_pass([f"store(out, i, node, p, {listing.results[0]})"])
    return _compiled("\n".join(lines))  # type: ignore[no-any-return]


def _running_integrals(which: list[int], degree: int) -> list[str]:
    """Unrolled over a cell's nodes, with the integrals side by side."""
    lines = [line for k in which for line in (f"sum{k} = splat(0.0)", f"store(integrals, {k}, 0, sum{k})")]
    lines += ["for cell in range(len(widths)):", f"    first, width = cell * {degree}, widths[cell]"]
    for k in which:
        lines += [f"    f{j} = width * load(integrands, {k}, first + {j})" for j in range(degree + 1)]
        for m in range(1, degree + 1):
            weighted = " + ".join(f"running[{m}, {j}] * f{j}" for j in range(degree + 1))
            lines += [f"    upto = sum{k} + {weighted}", f"    store(integrals, {k}, first + {m}, upto)"]
        lines.append(f"    sum{k} = upto")
    return [" " * 12 + line for line in lines]


def by_path(listing: Listing) -> Callable[..., None]:
    """A kernel (out, tables, *inputs) for numbers: each input is (paths,), and `out` is (results, paths)."""
    count = range(len(listing.inputs))
    lines = [
        f"def formula(out, tables{''.join(f', a{k}' for k in count)}):",
        "    i = node = 0",
        f"    for p in range(0, out.shape[1], {lanes.WIDTH}):",
        *(f"        v{k} = load(a{k}, p)" for k in count),
        listing.body(8),
        *(f"        store(out, {k}, p, {result})" for k, result in enumerate(listing.results)),
    ]
    return _compiled("\n".join(lines))  # type: ignore[no-any-return]

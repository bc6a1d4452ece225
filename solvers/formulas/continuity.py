"""Where a formula may jump as its arguments move."""

from collections.abc import Iterator

from solvers.formulas.algebra import constant, factors, tidied, vanishes
from solvers.formulas.switches import STEPPING
from solvers.formulas.tree import ZERO, Node

_ORDERS = ("<", "<=", ">", ">=")


def jumps_of(tree: Node) -> Iterator[Node]:
    """The switches at which it is not seen to be continuous. A linear table and (u > c)*(u - c) have none."""
    parts = list(tree.args)
    if tree.op == "where" and _meet(*parts):
        parts[:1] = parts[0].args
    elif tree.op == "*":
        listed = list(factors(tree))
        above = [part for part, divides in listed if not divides]
        closed = [test for test in above if any(_meet(test, other, ZERO) for other in above if other is not test)]
        parts = [inner for part, _ in listed for inner in (part.args if part in closed else [part])]
    elif tree.op in STEPPING:
        yield tree
    elif tree.op == "where" and parts[0].op not in STEPPING:
        yield parts[0]
    for part in parts:
        yield from jumps_of(part)


def _meet(test: Node, yes: Node, no: Node) -> bool:
    """Whether two branches agree where the test changes."""
    if test.op not in _ORDERS or not test.names or yes.op in STEPPING:
        return False
    level, moving = sorted(test.args, key=lambda side: len(side.names))
    yes, no = (branch.replace({moving: level}) for branch in (yes, no))
    first, second = constant(yes), constant(no)
    if first is None or second is None:
        return vanishes(tidied(yes - no))
    return abs(first - second) <= 1e-9 * max(abs(first), abs(second))

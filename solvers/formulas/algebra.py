"""Takes products apart and differentiates."""

from collections.abc import Callable, Iterator
from functools import reduce

from solvers.formulas.functions import FUNCTIONS
from solvers.formulas.parse import applied
from solvers.formulas.tree import ONE, ZERO, Node, call, name, number, total, value


def factors(tree: Node, inverse: bool = False) -> Iterator[tuple[Node, bool]]:
    """The factors of a product, each with whether it divides."""
    if tree.op in ("*", "/"):
        yield from factors(tree.args[0], inverse)
        yield from factors(tree.args[1], inverse != (tree.op == "/"))
    elif tree.op == "neg":
        yield number(-1), False
        yield from factors(tree.args[0], inverse)
    else:
        yield tree, inverse


def _product(parts: list[tuple[Node, bool]]) -> Node:
    above, below = (reduce(Node.__mul__, [p for p, divides in parts if divides == side], ONE) for side in (False, True))
    return above / below


def separate(tree: Node, varies: Callable[[Node], bool]) -> tuple[Node, Node]:
    """(a, b) with tree = a * b, where b has all that `varies` and a has as much of the rest as can be taken out."""
    steady, moving = [], []
    for part, divides in factors(tree):
        if not varies(part):
            steady.append((part, divides))
            continue
        if part.op in ("+", "-"):
            (a, left), (b, right) = (separate(arg, varies) for arg in part.args)
            if left == right:
                steady.append((Node(part.op, (a, b)), divides))
                part = left
        moving.append((part, divides))
    return _product(steady), _product(moving)


def loading(tree: Node, variable: str) -> Node | None:
    """l, if the tree is `variable` times an l that is free of it."""
    if tree == ZERO:
        return ZERO
    rest, part = separate(tree, lambda node: variable in node.names)
    return rest if part == name(variable) else None


def constant(tree: Node) -> float | None:
    if tree.op == "number":
        return float(tree.value)
    return None if tree.names or tree.opaque or tree.op == "text" else float(value(tree))


def vanishes(tree: Node) -> bool:
    """Whether the tree is zero by its form alone, wherever it is defined."""
    if (known := constant(tree)) is not None:
        return known == 0
    first = tree.args[0] if tree.args else ONE
    match tree.op:
        case "*":
            return any(map(vanishes, tree.args))
        case "+" | "min" | "max":
            return all(map(vanishes, tree.args))
        case "-":
            return first == tree.args[1] or all(map(vanishes, tree.args))
        case "/" | "neg":
            return vanishes(first)
        case op if op in FUNCTIONS:
            return FUNCTIONS[op].exact.get(0) == 0 and vanishes(first)
        case "**":
            return vanishes(first) and (constant(tree.args[1]) or 0) > 0
    return False


def terms(tree: Node, sign: int = 1) -> Iterator[tuple[Node, int]]:
    if tree.op in ("+", "-", "neg"):
        for k, arg in enumerate(tree.args, 1):
            yield from terms(arg, -sign if tree.op != "+" and k == len(tree.args) else sign)
    elif tree != ZERO:
        yield tree, sign


def tidied(tree: Node) -> Node:
    """The same function where it is defined, without zeros, ones and terms that cancel. No number is rounded."""
    if tree.op in ("read", "python") or not tree.args:
        return tree
    args = tuple(map(tidied, tree.args))
    if tree.op in ("*", "/"):
        return args[0] * args[1] if tree.op == "*" else args[0] / args[1]
    if tree.op not in ("+", "-", "neg"):
        return Node(tree.op, args)
    counts: dict[Node, int] = {}
    for term, sign in terms(Node(tree.op, args)):
        counts[term] = counts.get(term, 0) + sign
    return total([term * count for term, count in counts.items() if count > 0]) - total(
        [term * -count for term, count in counts.items() if count < 0]
    )


def without_slowest_decay(tree: Node) -> Node:
    """Return a sum with the same sign, whose slowest term no longer has its factor exp(-a x).

    Bounds can compare two terms that die out only once that is taken out.
    """
    split = [(_decay_of(term), sign) for term, sign in terms(tree)]
    slowest = min((rate for (rate, _), _ in split), key=lambda rate: -(constant(rate) or 0), default=ZERO)
    rests = []
    for (rate, rest), sign in split:
        # The difference stays a formula, so that bounds take it without rounding.
        rests.append(rest * call("exp", call("-", rate, slowest) * name("x")) * sign)
    return total(rests)


def _decay_of(term: Node) -> tuple[Node, Node]:
    """Return (a, b) for a product exp(a x) b, where a is a number."""
    rate, others = ZERO, []
    for part, divides in factors(term):
        own = loading(part.args[0], "x") if part.op == "exp" and not divides else None
        if own is not None and constant(own) is not None:
            rate = rate + own
        else:
            others.append((part, divides))
    return rate, _product(others)


def divided(tree: Node, variable: Node) -> Node | None:
    """tree / variable for a positive variable, with the variable cancelled, if the tree's form allows that."""
    if tree in (variable, ZERO):
        return ONE if tree == variable else ZERO
    if tree.op in ("read", "python"):
        return None
    parts = [divided(arg, variable) for arg in tree.args]
    match tree.op, parts:
        case "*" | "/", [Node() as first, _]:
            return Node(tree.op, (first, tree.args[1]))
        case "*", [None, Node() as second]:
            return tree.args[0] * second
        case "**", [Node() as base, _]:
            return base * call("**", tree.args[0], tree.args[1] - 1)
        case "+" | "-" | "neg" | "abs" | "min" | "max", _ if any(parts):
            return Node(tree.op, tuple(part or arg / variable for part, arg in zip(parts, tree.args)))
        case "where", [_, yes, no] if yes or no:
            return call("where", tree.args[0], yes or tree.args[1] / variable, no or tree.args[2] / variable)
    return None


def derivative(tree: Node, variable: Node) -> Node | None:
    """None if the tree may jump as the variable moves.

    SymPy would round and reorder the numbers, and every run with a step in it would wait for its import.
    """
    if tree == variable or variable not in tree.walk():
        return ONE if tree == variable else ZERO
    slopes = [derivative(arg, variable) for arg in tree.args]
    a, b = tree.args[0], tree.args[-1]
    match tree.op, slopes:
        case "neg", [Node() as da]:
            return -ONE * da
        case op, [Node() as da] if op in FUNCTIONS and (slope := FUNCTIONS[op].slope):
            return applied(slope, a) * da
        case "+" | "-", [Node() as da, Node() as db]:
            return da + db if tree.op == "+" else da - db
        case "*" | "/", [Node() as da, Node() as db]:
            return da * b + a * db if tree.op == "*" else da / b - a * db / (b * b)
        case "**", [Node() as da, db] if db == ZERO:
            return b * call("**", a, b - 1) * da
        case "min" | "max", [Node() as da, Node() as db]:
            return call("where", call("<" if tree.op == "min" else ">", a, b), da, db)
        case "where", [test, Node() as da, Node() as db] if test == ZERO:
            return call("where", a, da, db)
    return None

"""The tree of a formula, and its evaluation in NumPy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hbeta.errors import InputError
from solvers.formulas.functions import FUNCTIONS


@dataclass(frozen=True)
class Node:
    """`op` is an operator or function of OPERATIONS, or one of five other forms.

    number, text: the constant `value`. name: the variable `value`. read: the model's function `value` of `args`,
    such as rate(0). python: `value` is (function, parameter names), and `args` are their values.
    """

    op: str
    args: tuple[Node, ...] = ()
    value: Any = None

    @cached_property
    def names(self) -> frozenset[str]:
        own = [self.value] if self.op in ("name", "read") else []
        return frozenset(own).union(*(arg.names for arg in self.args))

    @cached_property
    def _hash(self) -> int:
        return hash((self.op, self.args, self.value))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        # Hashes of text differ from process to process, so the cached one must not travel.
        return Node, (self.op, self.args, self.value)

    def walk(self) -> Iterator[Node]:
        yield self
        for arg in self.args:
            yield from arg.walk()

    @cached_property
    def opaque(self) -> bool:
        """Whether a Python function is inside, about which nothing can be proved."""
        return self.op == "python" or any(arg.opaque for arg in self.args)

    def replace(self, changes: Mapping[Node, Node]) -> Node:
        if self in changes:
            return changes[self]
        return Node(self.op, tuple(arg.replace(changes) for arg in self.args), self.value) if self.args else self

    def at(self, **values: Node | float) -> Node:
        """The tree with these variables filled in."""
        return self.replace({name(key): _node(value) for key, value in values.items()})

    def __add__(self, other: Node | float) -> Node:
        other = _node(other)
        return other if self == ZERO else self if other == ZERO else Node("+", (self, other))

    def __sub__(self, other: Node | float) -> Node:
        other = _node(other)
        return self if other == ZERO else -other if self == ZERO else Node("-", (self, other))

    def __mul__(self, other: Node | float) -> Node:
        other = _node(other)
        if ZERO in (self, other):
            return ZERO
        return other if self == ONE else self if other == ONE else Node("*", (self, other))

    def __truediv__(self, other: Node | float) -> Node:
        other = _node(other)
        return self if other == ONE or self == ZERO else Node("/", (self, other))

    def __neg__(self) -> Node:
        return number(-self.value) if self.op == "number" else Node("neg", (self,))


def number(value: float) -> Node:
    return Node("number", value=float(value))


def name(word: str) -> Node:
    return Node("name", value=word)


def call(op: str, *args: Node | float) -> Node:
    return Node(op, tuple(map(_node, args)))


def read(word: str, *args: float | str) -> Node:
    return Node("read", tuple(Node("text", value=a) if isinstance(a, str) else number(a) for a in args), word)


def total(terms: list[Node]) -> Node:
    """A sum that stays shallow."""
    half = len(terms) // 2
    return total(terms[:half]) + total(terms[half:]) if half else terms[0] if terms else ZERO


def python(function: Callable[..., Any], *parameters: str) -> Node:
    return Node("python", tuple(map(name, parameters)), (function, parameters))


def _node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else number(value)


ZERO, ONE = number(0), number(1)


def _indicator(compare: Any) -> Callable[[Any, Any], Any]:
    # A comparison with NaN must not turn it into a plausible 0.
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))[()]


COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))[()],
    **{word: function.value for word, function in FUNCTIONS.items()},
    **{symbol: _indicator(compare) for symbol, compare in COMPARISONS.items()},
}


def evaluate(tree: Node, lookup: Callable[[str], Any]) -> Any:
    """The value, with each name from `lookup`. An undefined value is NaN: callers check and say where."""
    with np.errstate(all="ignore"):
        return _evaluate(tree, lookup)


def _evaluate(node: Node, lookup: Callable[[str], Any]) -> Any:
    if node.op in ("number", "text"):
        return node.value
    if node.op == "name":
        return lookup(node.value)
    if node.op == "where" and node.names == {"t"} and np.ndim(test := _evaluate(node.args[0], lookup)) == 0:
        # A table in time has a branch for each knot, and only one is needed.
        return np.nan if np.isnan(test) else _evaluate(node.args[1 if test else 2], lookup)
    args = [_evaluate(arg, lookup) for arg in node.args]
    if node.op == "read":
        return lookup(node.value)(*args)
    if node.op != "python":
        return OPERATIONS[node.op](*args)
    function, parameters = node.value
    try:
        return np.asarray(function(**dict(zip(parameters, args))), dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The function {getattr(function, '__name__', function)}({', '.join(parameters)}) failed: {error}. "
            "It is given NumPy arrays whose last axis is the path, so use np.exp, np.maximum and np.where, and "
            "do not change its arguments in place."
        ) from error


def value(tree: Node, **variables: Any) -> Any:
    return evaluate(tree, variables.__getitem__)

"""Text to tree. Only the forms listed here are accepted, and the text itself is never run."""

import ast
import inspect
import math
import numbers
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import islice
from typing import Any, TypeAlias

from hbeta.errors import InputError, brief, plural, real, suggest
from solvers.formulas.commas import doubtful_commas
from solvers.formulas.functions import FUNCTIONS
from solvers.formulas.knots import Knots
from solvers.formulas.tree import Node, name, number, python, value

#: What users give for a coefficient: a formula, a number, or a function whose parameters are the formula's names.
Coefficient: TypeAlias = str | float | Callable[..., Any]
#: Pairs of a name and its number or table.
Parameters: TypeAlias = tuple[tuple[str, float | Knots], ...]

MAX_LENGTH, MAX_DEPTH = 20_000, 100
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_ARGUMENTS = dict.fromkeys(FUNCTIONS, (1, 1)) | {"min": (2, 32), "max": (2, 32), "where": (3, 3)}
#: I(f) is the integral of f over maturity up to x, and past(t, f) what f was at t.
INTEGRAL, PAST = "I", "past"
BUILT_IN = frozenset({*_ARGUMENTS, "pi", "t", "x", "h", "z", "eta", "age", "riskfree", INTEGRAL, PAST})
_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*"})
_ALLOWED = "A formula holds numbers, names, + - * / **, comparisons and functions such as exp, log, sqrt, min, max."


@dataclass(frozen=True)
class Words:
    """The variables that a formula may use, and the model's functions with their least and most arguments."""

    variables: Collection[str]
    functions: Mapping[str, tuple[int, int]]
    parameters: Parameters = ()
    #: Names that a Python function is given only if it has no default for them: older programs use them freely.
    on_request: Collection[str] = ()

    def plus(self, *variables: str) -> "Words":
        return replace(self, variables=(*self.variables, *variables))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.variables, *self.functions)


class Written(str):
    """A case's formula that is read before there is a model, and so brings the parameters itself."""

    parameters: Parameters = ()


def variables(*words: str) -> Words:
    return Words(words, {})


def parse(given: Coefficient | Node, words: Words, what: str) -> Node:
    """The tree of a formula, a number or a Python function. `what` names it in messages."""
    if isinstance(given, Node):
        return given
    if isinstance(given, numbers.Real):
        return number(real(given, what))
    if callable(given):
        return _from_function(given, words, what)
    if not isinstance(given, str):
        raise InputError(f"{what} is {brief(given)}; give a formula such as '0.01*exp(-0.1*x)', or a function.")
    try:
        parameters = given.parameters if isinstance(given, Written) else words.parameters
        return _tree(str(given), tuple(words.variables), tuple(words.functions.items()), parameters)
    except InputError as error:
        raise InputError(f"{what} {brief(given)}: {error}") from None


@lru_cache(maxsize=1024)
def _tree(
    text: str, names: tuple[str, ...], functions: tuple[tuple[str, tuple[int, int]], ...], parameters: Parameters
) -> Node:
    syntax = _syntax(text)
    for comma in doubtful_commas(text):
        least, most = (_ARGUMENTS | dict(functions)).get(comma.name, (0, 0))
        if least < comma.count and most and (comma.count > most or (comma.sure and comma.count > 2)):
            raise InputError(str(comma))
    tree = _Reader(Words(names, dict(functions)), dict(parameters)).read(syntax, 0)
    if next(islice(tree.walk(), MAX_LENGTH, None), None):
        raise InputError(f"it expands to more than {MAX_LENGTH:,} terms. Use a Python function.")
    return tree


def describe(given: Any) -> str:
    """A coefficient as it is shown to its author."""
    if hasattr(given, "support"):
        return f"<distribution {getattr(getattr(given, 'dist', None), 'name', type(given).__name__)}>"
    return f"<function {getattr(given, '__name__', type(given).__name__)}>" if callable(given) else str(given)


def _syntax(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text):,} characters, over the limit {MAX_LENGTH:,}. Use a Python function.")
    # Quoted names of ratings stay as they are.
    pieces = text.split("'")
    pieces[::2] = [piece.translate(_TYPOGRAPHY) for piece in pieces[::2]]
    if any("#" in piece for piece in pieces[::2]):
        raise InputError(f"'#' is not allowed. {_ALLOWED}")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join("'".join(pieces).split()), mode="eval").body
    except SyntaxError as error:
        near = (error.text or "")[max((error.offset or 1) - 8, 0) :][:20].strip()
        remedy = (
            "Write decimals with a point"
            if re.search(r"\d,0\d", text)
            else "Check the brackets, and write products with *"
        )
        raise InputError(f"it cannot be read near {near!r}. {remedy}.") from None
    except (ValueError, RecursionError, MemoryError):
        raise InputError(f"it cannot be read. {_ALLOWED}") from None


@dataclass
class _Reader:
    words: Words
    parameters: Mapping[str, float | Knots]

    def read(self, node: ast.AST, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise InputError(f"it nests or chains more than {MAX_DEPTH} operations. Group its terms in brackets.")
        match node:
            case ast.Constant(value=int() | float() as constant) if not isinstance(constant, bool):
                return number(real(constant, "a number in it"))
            case ast.Name(id=word):
                return self._variable(word)
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                inner = self.read(operand, depth + 1)
                return inner if isinstance(sign, ast.UAdd) else -inner
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return Node(_OPERATORS[type(op)], (self.read(left, depth + 1), self.read(right, depth + 1)))
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                sides = [self.read(side, depth + len(ops)) for side in (node.left, *node.comparators)]
                links = [Node(_OPERATORS[type(op)], pair) for op, pair in zip(ops, zip(sides, sides[1:]))]
                return reduce(lambda a, b: Node("*", (a, b)), links)
            case ast.Call(func=ast.Name(id=word), args=args, keywords=[]):
                return self._call(word, args, depth + len(args))
            case ast.Tuple():
                raise InputError("it has a comma outside a function. Write decimals with a point, as in 0.01.")
        raise InputError(f"it holds something that is not arithmetic, and a formula cannot run code. {_ALLOWED}")

    def _parameter(self, word: str, args: list[Node] | None) -> Node:
        given = self.parameters[word]
        if word in self.words.names:
            raise InputError(f"{word} is both a parameter and one of this formula's own names. Rename the parameter.")
        if not isinstance(given, Knots):
            if args is not None:
                raise InputError(f"the parameter {word} is a number, not a table; write products with *.")
            return number(given)
        if args is None or len(args) != 1:
            raise InputError(f"the parameter {word} is a table; give it one argument, as in {word}(t) or {word}(x).")
        return given.of(args[0])

    def _variable(self, word: str) -> Node:
        if word in self.parameters:
            return self._parameter(word, None)
        if word in self.words.variables:
            return Node("read", value=word) if word in self.words.functions else name(word)
        if word == "pi":
            return number(math.pi)
        if word in self.words.functions or word in _ARGUMENTS:
            raise InputError(f"{word} is a function; give it an argument, as in {word}(1).")
        raise InputError(
            f"the name {word!r} is not known here. {suggest(word, [*self.words.variables, *self.parameters])}"
        )

    def _call(self, word: str, args: list[ast.expr], depth: int) -> Node:
        if word in self.parameters:
            return self._parameter(word, [self.read(arg, depth) for arg in args])
        known = _ARGUMENTS | dict(self.words.functions)
        if word in self.words.variables and word not in known:
            hint = " For the curve at another maturity write rate(x)." if word == "h" else ""
            raise InputError(f"{word} is not a function; write products with *.{hint}")
        if word not in known:
            raise InputError(f"the function {word!r} is not known here. {suggest(word, [*known, *self.parameters])}")
        least, most = known[word]
        if not least <= len(args) <= most:
            wanted = plural(most, "argument") if least == most else f"{least} to {most} arguments"
            raise InputError(f"{word} takes {wanted}, not {len(args)}.")
        if word == INTEGRAL:
            # As in every other read, the first argument is the maturity.
            return Node("read", (name("x"), self.read(args[0], depth)), word)
        if word in self.words.functions:
            return Node("read", tuple(self._argument(arg, depth) for arg in args), word)
        parts = [self.read(arg, depth) for arg in args]
        return reduce(lambda a, b: Node(word, (a, b)), parts) if word in ("min", "max") else Node(word, tuple(parts))

    def _argument(self, node: ast.expr, depth: int) -> Node:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return Node("text", value=node.value)
        return self.read(node, depth)


def _from_function(function: Callable[..., Any], words: Words, what: str) -> Node:
    given = dict(words.parameters)
    known = [word for word in (*words.names, *given) if word != PAST]
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        raise InputError(f"{what}: the parameters of {function!r} cannot be read. Wrap it in a lambda.") from None
    wanted = [p for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    for parameter in wanted:
        if parameter.name not in known:
            raise InputError(
                f"{what}: the function's parameter {parameter.name!r} is not known here. Parameters are filled by "
                f"name. {suggest(parameter.name, known)}"
            )
    # A known name is filled even if it has a default: `lambda x, t=0:` must see the time.
    filled = [p.name for p in parameters if p.name in known and (p in wanted or p.name not in words.on_request)]
    bound = tuple((word, given[word]) for word in filled if word in given)
    return python(_Hashable(function, bound), *(word for word in filled if word not in given))


class _Hashable:
    """Lets any callable sit in a tree, which is hashed."""

    def __init__(self, function: Callable[..., Any], parameters: Parameters) -> None:
        self.function, self.__name__ = function, getattr(function, "__name__", type(function).__name__)
        self.parameters = parameters

    def __call__(self, **arguments: Any) -> Any:
        given = {word: own.values_at if isinstance(own, Knots) else own for word, own in self.parameters}
        return self.function(**arguments, **given)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Hashable) and other.function is self.function and other.parameters == self.parameters

    def __hash__(self) -> int:
        return id(self.function)


@dataclass(frozen=True)
class Formula:
    """A plain function of `words`, in that order, whose tree can still be read."""

    tree: Node
    words: tuple[str, ...]

    def __call__(self, *args: Any) -> Any:
        return value(self.tree, **dict(zip(self.words, args)))


def function_of(given: Coefficient, what: str, *words: str, parameters: Parameters = ()) -> Formula:
    return Formula(parse(given, Words(words, {}, parameters), what), words)


def applied(formula: str, u: Node) -> Node:
    """A formula in u from the table of functions, at this argument."""
    return parse(formula, variables("u"), "A function's formula").at(u=u)

"""One Brownian motion's step for the variables, dv = b dW, as formulas that compile into one kernel."""

from collections.abc import Sequence

from solvers.flows.tabulate import is_steady
from solvers.flows.terms import DT, SHOCK, Term
from solvers.formulas.algebra import constant, loading, separate
from solvers.formulas.tree import ONE, Node, call, name, number, total

_ROOT_DT = call("sqrt", DT)


def root_loading(tree: Node, variable: str) -> Node | None:
    """c, if the tree is c sqrt(v) for v >= 0, with a c that ignores the state."""
    outside, root = separate(tree, lambda node: not is_steady(node))
    if root.op != "sqrt" and not (root.op == "**" and constant(root.args[1]) == 0.5):
        return None
    v = name(variable)
    inside = loading(root.args[0].replace({call("max", v, 0): v, call("max", 0, v): v}), variable)
    return outside * call("sqrt", inside) if inside and is_steady(inside) else None


def root_integral(v: Node, c: Node) -> Node:
    """The integral of sqrt(v) dW over a step of dv = c sqrt(v) dW, so that v moves by c times it.

    It is Andersen's quadratic-exponential step (Journal of Computational Finance, 2008): the mean and the variance are
    exact, v stays nonnegative, and it can land on zero.
    """
    v, spread = call("max", v, 1e-300), c * c * DT
    r = call("sqrt", ONE - spread / (v * 2))
    quadratic = c * (SHOCK * SHOCK - DT) / ((r + 1) * 2) + call("sqrt", v * r * 2 / (r + 1)) * SHOCK
    tail = (ONE - call("erf", SHOCK * (call("sign", c) / call("sqrt", DT * 2)))) / 2
    landing = (v + spread) / 2 * call("max", call("log", v * 2 / ((v + spread) * tail)), 0)
    return call("where", call(">", spread, v * 1.5), (landing - v) / c, quadratic)


def _after_root(term: Term, c: Node) -> Node:
    v = name(term.variable)
    # The max removes rounding alone.
    return call("where", call(">", v, 0), call("max", v + c * root_integral(v, c), 0), v)


def own_step(term: Term) -> tuple[Node, Node] | None:
    """Where a variable takes the step of a root in place of the plain one, and where that leads it.

    A root takes it everywhere. Any other volatility that vanishes at zero is frozen as a root within five standard
    deviations of zero, where a plain step would have to be truncated, and so would raise the mean.
    """
    v, b = name(term.variable), term.field.tree
    if c := root_loading(b, term.variable):
        return ONE, _after_root(term, c)
    if not term.stops_at_zero or loading(b, term.variable):
        return None
    near = call(">", v, 0) * call(">", b * b * (DT * 25), v * v)
    return near, _after_root(term, b / call("sqrt", call("max", v, 1e-300)))


def _floored(term: Term, moved: Node) -> Node:
    if not term.stops_at_zero:
        return moved
    return call("where", call("<", name(term.variable), 0), moved, call("max", moved, 0))


class VariableStep:
    """Integrals over a step, by Platen's derivative-free formulas of weak order 2, or by Euler's."""

    def __init__(self, terms: Sequence[Term], second_order: bool) -> None:
        self._terms, self._second_order = terms, second_order
        self._roots = {term: c for term in terms if (c := root_loading(term.field.tree, term.variable))}

        def moved_by(shock: Node) -> dict[Node, Node]:
            return {name(t.variable): _floored(t, name(t.variable) + t.field.tree * shock) for t in terms}

        self._above, self._below = moved_by(_ROOT_DT), moved_by(-_ROOT_DT)
        self._end = moved_by(SHOCK) | {name(term.variable): _after_root(term, c) for term, c in self._roots.items()}

    def _is_frozen(self, tree: Node) -> bool:
        return not self._second_order or not tree.names & {term.variable for term in self._terms}

    def by_noise(self, tree: Node) -> Node:
        """The integral against dW."""
        if self._is_frozen(tree):
            return tree * SHOCK
        for term, c in self._roots.items():
            if own := root_loading(tree, term.variable):
                return own * root_integral(name(term.variable), c)
        above, below = tree.replace(self._above), tree.replace(self._below)
        return ((above + below + tree * 2) * SHOCK + (above - below) * (SHOCK * SHOCK - DT) / _ROOT_DT) / 4

    def by_time(self, tree: Node) -> Node:
        return tree * DT if self._is_frozen(tree) else (tree + tree.replace(self._end)) * (DT / 2)

    def _after(self, term: Term) -> Node:
        v = name(term.variable)
        if term in self._roots:
            return self._end[v]
        if relative := loading(term.field.tree, term.variable):
            return v * call("exp", self.by_noise(relative) - self.by_time(relative * relative) / 2)
        plain = v + self.by_noise(term.field.tree)
        return call("where", *own, plain) if (own := own_step(term)) else plain

    def ends(self) -> list[Node]:
        """Each variable's value after the step, and then what was truncated."""
        free = [self._after(term) for term in self._terms]
        kept = [_floored(term, end) for term, end in zip(self._terms, free)]
        cut = [(high - low) / number(term.scale) for term, high, low in zip(self._terms, kept, free) if high is not low]
        return [*kept, total(cut)]

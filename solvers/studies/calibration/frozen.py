"""The quotes' volatilities if bonds and the state stayed at today's forward values. It only guides the search."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError
from solvers.equation.model import Model
from solvers.flows.reading import payment_times
from solvers.formulas.knots import Knots
from solvers.formulas.panels import composite, merged
from solvers.formulas.parameters import resolved
from solvers.formulas.parse import INTEGRAL, Words, parse
from solvers.formulas.tree import Node, evaluate
from solvers.studies.calibration.book import Book
from solvers.studies.calibration.free import Free


def _table(knots: Knots, values: Any, u: Any) -> Any:
    if not knots.steps:
        return np.interp(u, knots.at, values)
    return np.asarray(values)[np.searchsorted(knots.at[1:], u, side="right")]


class Frozen:
    """A swap rate's volatility is a weighted integral of sigma over dates, so each factor is one matrix product.

    sigma is tabulated as (dates, times). Jumps, random fields and what cannot be read on such a table count as zero.
    `complete` says that nothing was so left out, and that nothing reads the state.
    """

    def __init__(self, model: Model, book: Book, free: Free, breaks: Array) -> None:
        self._model, self._book, self._free, self._known = model, book, free, dict(model._parameters)
        last, end = book.expiries.max(), max(swap.dates[-1] for swap in book.swaps)
        edges = merged(np.unique([0, *book.beginnings, *book.expiries]), np.arange(0, last), 0.01)
        self._t, lengths = composite(merged(edges, breaks[:200], 1e-6), 3)
        later = np.append(last + np.array([0.5, 1, 2]), np.arange(last + 4, end + 2, 2))
        axis = Axis("maturity", np.append(edges, later), 3, 0.0, True)
        self._x = np.maximum(axis.nodes[:, None] - self._t, 0)
        rows = [
            (swap.floating - rate * swap.accruals) * model.discount(swap.dates) @ axis.integrals(swap.dates) / annuity
            for swap, rate, annuity in zip(book.swaps, book.rates, book.annuities)
        ]
        # Strikes share their swap, and caps their caplets.
        terms = np.column_stack([rows, book.expiries - book.beginnings]).round(11)
        _, firsts, self._which = np.unique(terms, axis=0, return_index=True, return_inverse=True)
        self._rows = np.array(rows)[firsts]
        # While a rate is being compounded, only the share of its period that is still to come can move.
        compounding = np.maximum(book.expiries - book.beginnings, 1e-12)[firsts, None]
        self._lengths = lengths * np.clip((book.expiries[firsts, None] - self._t) / compounding, 0, 1) ** 2
        self._today: dict[Any, Any] = {"t": self._t, "x": self._x}
        tables = {word: (1, 1) for word, own in self._known.items() if isinstance(own, Knots)}
        numbers = [word for word in self._known if word not in tables]
        words = Words(
            (*model._words.variables, *numbers), {**model._words.functions, **tables}, (), model._words.on_request
        )
        self._starts = {own.name: parse(own.start, words, "start") for own in model._variables}
        entries = [entry for own in model._given_parameters.values() for entry in _entries(own)]
        self._derived = any(isinstance(entry, str) for entry in entries)
        trees = [parse(own.volatility, words, "volatility") for own in model.diffusion if own.correlation is None]
        self._trees = [tree for tree in trees if self._readable(tree)]
        steady = all(tree.names <= {"t", "x", *self._known} for tree in self._trees)
        self.complete = (
            steady and len(self._trees) == len(model.diffusion) and not (model.jumps or model.scheduled_jumps)
        )

    def _readable(self, tree: Node) -> bool:
        try:
            return INTEGRAL not in tree.names and self._variance(tree, self._lookup(self._free.start)) is not None
        except (InputError, ValueError, TypeError, KeyError):
            return False

    def _integral(self, x: Any) -> Array:
        dates, table = np.asarray(self._t + x), self._model._initial.table()
        return np.asarray(table.integrals(dates.ravel())[0].reshape(dates.shape) - table.integrals(self._t)[0])

    def _read(self, word: str, *args: Any) -> Any:
        def make() -> Any:
            if word == "rate":
                dates = np.asarray(self._t + args[0])
                return self._model._initial.table().values(dates.ravel())[0].reshape(dates.shape)
            if word == "annuity":
                return args[1] * sum(np.exp(-self._integral(x)) for x in payment_times(*args))
            x = np.maximum(args[0], 1e-6)
            return np.exp(-self._integral(x)) if word == "bond" else self._integral(x) / x

        if (key := (word, *(np.asarray(arg).tobytes() for arg in args))) not in self._today:
            self._today[key] = make()
        return self._today[key]

    def _lookup(self, x: Array) -> Callable[[str], Any]:
        known = dict(resolved(self._free.parameters(x))) if self._derived else self._known
        moved = self._free.values(x)

        def find(word: str) -> Any:
            if word in known:
                own = known[word]
                return (
                    partial(_table, own, moved.get(word, own.values))
                    if isinstance(own, Knots)
                    else moved.get(word, own)
                )
            if word in self._starts:
                return evaluate(self._starts[word], find)
            if word in ("h", "riskfree"):
                return self._read("rate", self._x)
            if word in ("bank", "gop"):
                return 1 / self._model.discount(self._t)
            return partial(self._read, word) if word in ("rate", "zero", "bond", "annuity") else self._today[word]

        return find

    def _variance(self, tree: Node, lookup: Callable[[str], Any]) -> Array:
        loadings = self._rows @ np.ascontiguousarray(np.broadcast_to(evaluate(tree, lookup), self._x.shape))
        return np.asarray(np.einsum("qt,qt,qt->q", loadings, loadings, self._lengths))

    def _volatilities(self, variances: list[Array]) -> Array:
        return self._book.volatilities(np.sqrt(sum(variances, np.zeros(len(self._rows))))[self._which.ravel()])

    def __call__(self, x: Array) -> Array:
        try:
            lookup = self._lookup(x)
        except InputError:
            return self._book.market * np.nan
        return self._volatilities([self._variance(tree, lookup) for tree in self._trees])

    def jacobian(self, x: Array) -> Array:
        lookup = self._lookup(x)
        variances = [self._variance(tree, lookup) for tree in self._trees]
        here, columns = self._volatilities(variances), []
        for k, name in enumerate(self._free.owners):
            step = self._free.step(x, k, 1e-6)
            moved = x + step * np.eye(len(x))[k]
            if self._derived or self._starts:
                columns.append((self(moved) - here) / step)
                continue
            lookup = self._lookup(moved)
            own = [
                self._variance(tree, lookup) if name in tree.names else old for tree, old in zip(self._trees, variances)
            ]
            columns.append((self._volatilities(own) - here) / step)
        return np.asarray(np.nan_to_num(np.transpose(columns), posinf=0, neginf=0))


def _entries(given: Any) -> list[Any]:
    return [*given["at"], *given["values"]] if hasattr(given, "keys") else [given]

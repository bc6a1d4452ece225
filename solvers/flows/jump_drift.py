"""A source of jumps, and the drift -int gamma exp(-phi - I gamma) F(dz) that pays for them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError
from solvers.compiled.access import load, load_ahead, store
from solvers.compiled.cache import kernel
from solvers.compiled.lanes import WIDTH, exp
from solvers.compiled.linear import add_product, integrate, integrate_block
from solvers.compiled.memory import plain, scratch
from solvers.flows.effects import Effect
from solvers.flows.fields import Field
from solvers.flows.flow import Drift
from solvers.flows.state import EXCESS, State, pad, variable_row
from solvers.formulas.algebra import loading
from solvers.formulas.codegen import Listing, elementwise
from solvers.formulas.tree import ZERO, Node, call, name, number, value
from solvers.noise.laws import Marks
from solvers.noise.levy import Levy
from solvers.noise.quadrature import Rule, adaptive, shortest
from solvers.noise.support import FARTHEST_MARK, mark_breaks


@dataclass(frozen=True, eq=False)
class Source:
    """A jump with mark z adds each of `sizes` to its curves, and `price` to the log of the portfolio.

    `start` is the initial state, and `times` are those at which the drift's quadrature is checked. The fields step
    or bend fast at the marks `edges`, and may at `breaks`.
    """

    label: str
    law: Marks | Levy
    sizes: list[Field]
    price: Field | None
    start: State
    times: list[float]
    breaks: tuple[float, ...] = (0.0,)
    #: A time in each stretch between the fields' breaks.
    between_breaks: tuple[float, ...] = ()
    effects: tuple[Effect, ...] = ()
    #: It multiplies the law's measure.
    intensity: Field | None = None
    #: Whether it comes with its no-arbitrage drift.
    derived: bool = True

    @cached_property
    def edges(self) -> Array:
        lines = (field.scope.line(field.tree, "z", -FARTHEST_MARK, FARTHEST_MARK) for field in self.read)
        return np.unique([mark for line in lines if line for mark in mark_breaks(line)])

    @property
    def fields(self) -> list[Field]:
        return self.sizes + ([self.price] if self.price else [])

    @property
    def read(self) -> list[Field]:
        """The `fields`, and every other coefficient of the jumps."""
        intensity = [self.intensity] if self.intensity else []
        return [*self.fields, *(field for effect in self.effects for field in effect.fields), *intensity]

    @property
    def priced(self) -> list[Effect]:
        return [effect for effect in self.effects if effect.priced]

    @property
    def steady(self) -> bool:
        """Whether the drift, but for a moving intensity, ignores the state."""
        return all(field.steady for field in self.fields) and not self.priced

    @cached_property
    def loadings(self) -> list[Field] | None:
        """The fields divided by z, if all are linear in it."""
        trees = [loading(field.tree, "z") for field in self.fields]
        return None if None in trees else [field.like(tree or ZERO) for field, tree in zip(self.fields, trees)]

    def require_moments(self) -> None:
        """Where the size is linear, the law says which exponents it can bear."""
        (low, high), axis = self.law.strip, self.start.layout.axis
        for t in (*self.times, *self.between_breaks) if self.loadings and self.derived else ():
            loadings = self.loadings or []
            phi = loadings[-1].number(self.start, t)[0] if self.price else 0.0
            for field in loadings[: len(self.sizes)]:
                values = field.at(t)(self.start)
                field.require_finite(values, t)
                u = -phi - integrate(axis, values)[..., 0]
                worst = np.unravel_index(np.maximum(low - u, u - high).argmax(), u.shape)
                if not low < u[worst] < high:
                    raise InputError(
                        f"the drift needs the exponential moment of u z with u = {u[worst]:.4g} (minus the integral "
                        f"of size/z to maturity {axis.nodes[worst[1]]:g} at t = {t:.3g}, less price_of_risk/z), but "
                        f"the law has it only for {low:.4g} < u < {high:.4g}. Use smaller loadings or thinner tails."
                    )

    def terms(self, state: State, t: float, z: Array) -> State:
        """The drift's integrand at one path's state, with the marks in place of the paths."""
        marks = pad(z)
        states, terms = (
            State.repeat(state.layout, column, len(marks)) for column in (state.data[:, 0], 0 * state.data[:, 0])
        )
        with np.errstate(all="ignore"):
            self._by_rule(t, [marks], [1.0])(states, terms)
        return terms

    def _integrand(self, z: Array) -> Array:
        states = [self.start]
        if not self.steady:
            states.append(self.start.copy())
            states[1].curves[:] *= 2
            # A variable that starts at zero could hide the sizes.
            for variable in self.start.layout.variables:
                states[1][variable_row(variable)][:] = 2 * self.start[variable_row(variable)][0] or 1
        own = [field for effect in self.priced for field in effect.fields]
        varying = any(not field.timeless for field in (*self.fields, *own))
        times = self.times[:: -(-len(self.times) // 5)] if varying else self.times[:1]
        times = [*times, *self.between_breaks]
        rows = [self.terms(state, t, z).data for state in states for t in times]
        if own:
            each = State.repeat(self.start.layout, self.start.data[:, 0], len(z))
            rows += [field.number(each, t, pad(z))[None] for field in own for t in times]
        return np.concatenate(rows)[:, : len(z)]

    @cached_property
    def rule(self) -> Rule:
        """Where the state matters, the drift is summed on every path, so the rule is made as short as it can be."""
        law = self.law
        assert isinstance(law, Marks)
        rule = law.atoms or adaptive([piece.through(self.edges) for piece in law.pieces], self._integrand)
        if not np.isfinite(self._integrand(rule.points)).all():
            raise InputError(
                "the size, the price of risk or the drift is not finite for some mark. Check the formulas."
            )
        if not self.steady and len(rule.points) > 4:
            rule = shortest(rule, self._integrand, [*self.breaks, *self.edges] if len(self.edges) < 9 else self.breaks)
        return Rule(rule.points, law.mass * rule.weights)

    @property
    def closed(self) -> bool:
        """Whether the drift comes from the cumulant."""
        return bool(self.loadings and self.law.cumulant) and not self.priced

    def drift(self, t: float) -> Drift:
        if self.steady or not self.derived:
            return self._by_table(t)
        drift = self._by_cumulant(t) if self.closed else self._by_rule(t, *self.rule)

        def scaled(state: State, rate: State) -> None:
            own = State(state.layout, scratch("unscaled drift", *state.data.shape))
            own.data[:] = 0
            drift(state, own)
            rate.data += own.data * self.scale(state, t)

        return scaled if self.intensity else drift

    def scale(self, state: State, t: float) -> Array:
        """The intensity on each path. One that is negative counts as zero."""
        return np.maximum(self.intensity.number(state, t), 0) if self.intensity else np.ones(state.paths)

    def _by_table(self, t: float) -> Drift:
        table, none = plain(self.steady_drift(t)[:, None]), np.zeros(self.start.layout.rows)
        return lambda state, rate: add_product(rate.data, none, table, self.scale(state, t)[None])

    def steady_drift(self, t: float) -> Array:
        """The drift of each row of the state, where it is the same on every path, at an intensity of 1."""
        if not self.derived:
            return np.zeros(self.start.layout.rows)
        if self.closed:
            rate = State.repeat(self.start.layout, 0 * self.start.data[:, 0])
            self._by_cumulant(t)(self.start, rate)
            return rate.data[:, 0]
        points, weights = self.rule
        return np.asarray(self.terms(self.start, t, points).data[:, : len(points)] @ weights)

    def _by_rule(self, t: float, marks: Array | list[Array], weights: Array | list[float]) -> Drift:
        sizes, axis = [(field.scope, field.at(t)) for field in self.sizes], self.start.layout.axis

        def drift(state: State, rate: State) -> None:
            for z, weight in zip(marks, weights):
                tilted = np.full(state.paths, weight)
                if self.price:
                    tilted *= np.exp(-self.price.number(state, t, z))
                    rate[EXCESS] += tilted - weight
                for scope, size in sizes:
                    gamma, paid = size(state, scratch("jump size", *scope.shape, state.paths), z), tilted
                    for effect in self.priced:
                        paid = paid * effect.kept(scope, state, t, z)
                        effect.add_drift(scope, state, t, z, gamma, paid, rate)
                    compensate(axis, gamma, paid, rate.curves[scope.rows])

        return drift

    def _by_cumulant(self, t: float) -> Drift:
        loadings, axis = self.loadings or [], self.start.layout.axis
        level, slope = self.law.cumulant(name("u"))  # type: ignore[misc]
        u = -name("integral") - name("phi")
        listing = Listing(
            [name("rate") - name("size") * self._guarded(slope).at(u=u)], (), ("rate", "size", "integral", "phi")
        )
        compiled, constants = elementwise(listing), np.array([value(tree) for tree in listing.tables]).reshape(-1, 1, 1)
        parts = [
            (f.scope, f.at(t), plain(constants, (len(constants), *f.scope.shape))) for f in loadings[: len(self.sizes)]
        ]

        def drift(state: State, rate: State) -> None:
            phi = loadings[-1].number(state, t) if self.price else np.zeros(state.paths)
            if self.price:
                rate[EXCESS] += value(self._guarded(level), u=-phi)
            for scope, size, tables in parts:
                work = scratch("jump size", 2, *scope.shape, state.paths)
                inputs = {"rate": rate.curves[scope.rows], "size": size(state, work[0]), "phi": plain(phi)[None, None]}
                inputs["integral"] = integrate(axis, work[0], work[1])
                compiled(inputs["rate"], tables, *[inputs[node.value] for node in listing.inputs])

        return drift

    def _guarded(self, tree: Node) -> Node:
        """Infinite outside the strip, where the formula might give a finite but meaningless number."""
        for relation, bound in zip("><", self.law.strip):
            if math.isfinite(bound):
                tree = call("where", call(relation, name("u"), number(bound)), tree, number(math.inf))
        return tree


def compensate(axis: Axis, sizes: Array, intensity: Array, out: Array) -> None:
    """out -= intensity * sizes * exp(-I sizes). The intensity is by path."""
    _compensate(sizes, intensity, axis.widths, axis.element.running_integral, out)


@kernel
def _compensate(sizes: Array, intensity: Array, widths: Array, running: Array, out: Array) -> None:
    count, nodes, paths = sizes.shape
    integral = np.empty((nodes, WIDTH))
    for i in range(count):
        for p in range(0, paths, WIDTH):
            weight = load(intensity, p)
            integrate_block(sizes, i, p, widths, running, integral)
            for k in range(nodes):
                cost = weight * load_ahead(sizes, i, k, p) * exp(-load(integral, k))
                store(out, i, k, p, load_ahead(out, i, k, p) - cost)

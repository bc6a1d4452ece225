"""Flows of jumps: at random times, and on scheduled dates."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.adjoint.steps import InTurn, Rounds, Step, Trace
from solvers.compiled.linear import add_product, integrate
from solvers.compiled.memory import plain
from solvers.flows.drift import drifting, traced_drifting
from solvers.flows.effects import Effect
from solvers.flows.events import Clock, require_rate
from solvers.flows.fields import Field
from solvers.flows.flow import Action, Drift, Flow, PerStep, Span
from solvers.flows.jump_drift import Source
from solvers.flows.jump_graphs import drift_of, jumped, shift_of, tabulated
from solvers.flows.state import EXCESS, State, pad
from solvers.flows.symbols import ByRow, Symbols
from solvers.flows.tracer import Tracer
from solvers.formulas.algebra import separate
from solvers.formulas.tree import Node, value
from solvers.noise.arrivals import MAX_ARRIVALS, Arrivals, Increments
from solvers.noise.laws import Marks
from solvers.noise.noise import Noise

#: A number of the state: the time integral of intensities that were negative, and so were taken as zero.
NEGATIVE_INTENSITY = "negative intensity"
_LACKS_MOMENT = (
    "the jumps have grown with the rates until the law lacks the exponential moment that their drift needs; cap the "
    "size, as in z*h/sqrt(1 + (h/0.2)**2), or use a law with thinner tails"
)


def _split(field: Field) -> tuple[Node, Node]:
    return separate(field.tree, lambda node: "z" in node.names)


def separable(source: Source) -> bool:
    """Whether each field is a table times a function of the mark alone, so that only sums of marks are needed."""
    alone = source.steady and not source.effects and not source.intensity
    return alone and all(_split(field)[1].names <= {"z"} for field in source.fields)


def jump_by(
    sizes: list[Field], price: Field | None, t: float, effects: Sequence[Effect] = ()
) -> Callable[[State, Array], None]:
    """A function that makes every path of a state jump, each by its own mark."""
    parts = [(field.scope.rows, field.at(t)) for field in sizes]

    def jump(state: State, marks: Array) -> None:
        changes = [(rows, size(state, None, marks)) for rows, size in parts]
        others = [effect.jump(state, t, marks) for effect in effects]
        if price:
            state[EXCESS] += price.number(state, t, marks)
        for rows, change in changes:
            state.curves[rows] += change
        for other in others:
            other()

    return jump


class AdditiveJumps(Flow):
    """dh = psi(t, x) sum g(z) - dt int gamma exp(-phi - I gamma) F(dz), for sizes gamma = psi g. Exact for any step.

    The table of psi is (rows, functions g), and the sums over a span's marks are (functions g, paths).
    """

    additive = True

    def __init__(self, source: Source, driver: Arrivals | Increments) -> None:
        self.name, self.fields, self._source, self._driver = source.label, source.fields, source, driver
        self._shapes = list(dict.fromkeys(_split(field)[1] for field in self.fields))
        self._tables = PerStep(self._tabulate, self.fields)

    def steady_drift(self, t: float) -> Drift:
        return self._source.drift(t)

    def _tabulate(self, span: Span) -> tuple[Array, Array]:
        layout = self._source.start.layout
        table = np.zeros((layout.rows, len(self._shapes)))
        for field in self.fields:
            rest, shape = _split(field)
            values, column = field.like(rest).table(span.clock), self._shapes.index(shape)
            if field is self._source.price:
                table[layout.row(EXCESS), column] = values[0, 0]
            else:
                table[field.scope.nodes, column] = values.ravel()
        return plain(span.dt * self._source.steady_drift(span.clock)), table

    def prepare(self, span: Span) -> Action:
        drift, table = self._tables(span)
        functions = [lambda z, shape=shape: value(shape, z=z) + 0 * z for shape in self._shapes]

        def act(state: State, noise: Noise) -> None:
            sums = [self._driver.total(noise, span.start, span.end, of) for of in functions]
            add_product(state.data, drift, table, np.array(sums))

        return act

    def _trace(self, tracer: Tracer, span: Span) -> Trace:
        source = self._source
        if isinstance(self._driver, Arrivals) and not source.loadings:
            return JumpFlow(source, self._driver)._trace(tracer, span)

        def step(state: Symbols) -> Symbols:
            # The sizes are linear in the mark, so the marks' sum can stand for it.
            return jumped(source, state).plus((drift_of(source, state), state.dt))

        filled = tracer.filled(source, step, span, self.fields)
        return Step(filled, lambda noise: self._driver.total(noise, span.start, span.end, lambda z: z)[None])


class JumpFlow(Flow):
    """dh = sum gamma(h, z) - dt int gamma exp(-phi - I gamma) F(dz), for any size gamma, (curves, nodes, paths).

    The jumps come one after the other, between two halves of their drift.
    """

    blow_up_cause = _LACKS_MOMENT

    def __init__(self, source: Source, arrivals: Arrivals | Clock) -> None:
        self.name, self.fields, self._source, self._arrivals = source.label, source.read, source, arrivals
        self.additive = source.steady and not source.intensity and all(effect.additive for effect in source.effects)
        self._steady_drift = PerStep(lambda span: span.dt * source.steady_drift(span.clock)[:, None], source.fields)

    def drift(self, t: float) -> Drift | None:
        return None if self.additive else self._source.drift(t)

    def steady_drift(self, t: float) -> Drift | None:
        return self._source.drift(t) if self.additive else None

    def _rounds(self, state: State, noise: Noise, span: Span) -> Iterator[tuple[Array, Array]]:
        """The paths and marks of each path's first jump, then of its second, and so on."""
        if isinstance(self._arrivals, Clock):
            return _time_changed(self._source, self._arrivals, state, noise, span)
        return ((events.paths, events.marks) for events in self._arrivals.rounds(noise, span.start, span.end))

    def prepare(self, span: Span) -> Action:
        source = self._source
        jump = jump_by(source.sizes, source.price, span.clock, source.effects)
        drift = self._steady_drift(span) if self.additive else None
        if source.intensity and source.intensity.steady:
            require_rate(source.intensity, source.start, span.clock)

        def jumps(state: State, noise: Noise) -> None:
            for paths, marks in self._rounds(state, noise, span):
                part = state.select(paths)
                jump(part, pad(marks))
                state.put(paths, part)
            if drift is not None:
                state.data += drift

        return jumps if self.additive or not source.derived else drifting(source.drift(span.clock), span, jumps)

    def _trace(self, tracer: Tracer, span: Span) -> Trace:
        source, second_order = self._source, span.method == "second-order" and not self.additive
        jump = tracer.filled(source, partial(jumped, source), span, self.fields)
        jumps = Rounds(jump, lambda noise: list(self._rounds(source.start, noise, span)))
        if not source.derived:
            return jumps
        if self.additive:
            drift = tracer.filled(
                (source, "drift"), lambda at: at.plus((drift_of(source, at), at.dt)), span, self.fields
            )
            return InTurn([jumps, Step(drift)])
        return traced_drifting(tracer, self, partial(drift_of, source), span, jumps, second_order)


def _time_changed(
    source: Source, clock: Clock, state: State, noise: Noise, span: Span
) -> Iterator[tuple[Array, Array]]:
    """A path jumps when its summed intensity passes a threshold. The intensity is read again after each jump."""
    law, intensity = source.law, source.intensity
    assert isinstance(law, Marks) and intensity
    among, rest = np.arange(state.paths), np.full(state.paths, span.dt * law.mass)
    rates = intensity.number(state, span.clock)
    state[NEGATIVE_INTENSITY] += rest * np.maximum(-rates, 0)
    for _ in range(MAX_ARRIVALS):
        among, share, marks = clock.advance(state, noise, rest[among] * np.maximum(rates, 0), among)
        if not len(among):
            return
        rest[among] *= share
        yield among, law.quantile(marks)
        rates = intensity.number(state.select(among), span.clock)[: len(among)]
    raise InputError(
        f"{intensity.label} reached {rates.max():.3g} a year at t = {span.clock:.3g}, and a path had over "
        f"{MAX_ARRIVALS:,} jumps in one step. The jumps feed themselves too much: weaken that, or cap it with min()."
    )


class ScheduledJump(Flow):
    """On a date, h -> h + gamma(h, z) - E[gamma exp(-phi - I gamma)] / E[exp(-phi - I gamma)].

    The marks z are (paths,), and gamma is (curves, nodes, paths).
    """

    blow_up_cause = _LACKS_MOMENT

    def __init__(self, source: Source, stream: str, turn: int) -> None:
        self.name, self.fields, self._source, self._draw = source.label, source.read, source, (stream, turn)

    def _shift(self, state: State, t: float) -> Array:
        source, layout = self._source, state.layout
        shift, scale = State(layout, np.zeros(state.data.shape)), np.zeros(state.curves.shape)
        sizes = [(field.scope.rows, field.at(t)) for field in source.sizes]
        for z, weight in zip(*source.rule):
            tilted = weight * (np.exp(-source.price.number(state, t, z)) if source.price else 1.0)
            shift[EXCESS] += tilted
            for rows, size in sizes:
                gamma = size(state, None, z)
                share = tilted * np.exp(-integrate(layout.axis, gamma))
                shift.curves[rows] -= share * gamma
                scale[rows] += share
        shift.curves[:] /= np.where(scale == 0, 1, scale)
        shift[EXCESS] = np.log(shift[EXCESS]) if source.price else 0 * shift[EXCESS]
        return shift.data

    def prepare(self, span: Span) -> Action:
        source, t = self._source, span.clock
        assert isinstance(source.law, Marks)
        jump, quantile = jump_by(source.sizes, source.price, t, source.effects), source.law.quantile
        steady = None if source.derived else np.zeros(1)
        if source.derived and source.steady:
            steady = self._shift(source.start, t)[:, :1]

        def act(state: State, noise: Noise) -> None:
            shift = self._shift(state, t) if steady is None else steady
            jump(state, quantile(noise.uniform(*self._draw)))
            state.data += shift

        return act

    def _trace(self, tracer: Tracer, span: Span) -> Trace:
        source, law = self._source, self._source.law
        assert isinstance(law, Marks)

        def step(state: Symbols) -> Symbols:
            shift: ByRow = {}
            if source.derived and source.steady:
                shift = tabulated(source, state, lambda own: self._shift(source.start, own.clock)[:, 0])
            elif source.derived:
                shift = shift_of(source, state)
            return jumped(source, state).plus((shift, None))

        filled = tracer.filled(source, step, span, self.fields)
        return Step(filled, lambda noise: law.quantile(noise.uniform(*self._draw))[None])

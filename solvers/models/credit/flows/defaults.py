"""Issuers that default and migrate. Curve 0 of the state is risk-free, and each issuer follows one of the others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.flows.events import NEGATIVE_RATE, Clock, Readings, readings
from solvers.flows.fields import Field
from solvers.flows.flow import Span
from solvers.flows.state import EXCESS, State
from solvers.flows.today import Today
from solvers.noise.arrivals import MAX_ARRIVALS
from solvers.noise.noise import Noise

#: Each issuer's numbers: the curve that it follows; 1 until its first credit event; how many bonds, or after a default
#: how much of the recovery, a holder has; and the share lost at that first event.
CURVE, ALIVE, FACE, LOST = FACTS = ("curve", "alive", "face", "lost")
#: Where defaults move nothing else, each issuer also has the means of ALIVE and LOST along its path of curves.
SURVIVAL, EXPECTED_LOSS = WEIGHTS = ("survival", "expected loss")
#: The share lost at the first default of any name.
FIRST_LOST = "first lost"
#: A number of the state: how far shares that are formulas lay outside their range, by time or by jump.
OUT_OF_RANGE = "share out of range"
MOST_RECOVERED = 0.999
#: Told which issuers defaulted for the first time, and on which paths.
OnDefault: TypeAlias = Callable[[State, Array, Array], None]


class Terms(NamedTuple):
    """Of a default, each (curves, paths) or (curves, 1).

    `taken` is the part of the short spread that pays for jumps' losses, and `prices` are the prices of risk.
    """

    recovered: Array
    taken: Array | None = None
    prices: Array | None = None

    def among(self, paths: Array) -> "Terms":
        return Terms(*(own if own is None or own.shape[1] == 1 else own[:, paths] for own in self))  # type: ignore[arg-type]

    def rates(self, short: Array, dt: float = 1.0) -> Array:
        """Default rates under the pricing measure, from the curves' short rates or their integrals over `dt`.

        Negative ones count as zero.
        """
        return np.asarray(np.maximum(self.spreads(short, dt), 0) / (1 - self.recovered))

    def spreads(self, short: Array, dt: float) -> Array:
        spreads = short[: len(self.recovered)] - short[0]
        return np.asarray(spreads if self.taken is None else spreads - dt * self.taken)

    def recovered_on(self, curves: Array, paths: Array) -> Array:
        return np.asarray(self.recovered[curves, paths if self.recovered.shape[1] > 1 else 0])


class Moves(NamedTuple):
    """Pairs of curves, in order. Those from the curve i are the ones from `firsts[i]` up to the next curve's first.

    `by_curve` lists them for each curve, filled up with one more that is never made.
    """

    firsts: Array
    targets: Array
    by_curve: Array

    @classmethod
    def of(cls, pairs: Sequence[tuple[int, int]], curves: int) -> "Moves":
        sources, targets = np.array(pairs).T.copy()
        firsts = np.searchsorted(sources, np.arange(curves + 1))
        listed = firsts[:-1, None] + np.arange(np.diff(firsts).max())
        return cls(firsts, targets, np.where(listed < firsts[1:, None], listed, len(targets)))

    def summed(self, values: Array) -> Array:
        """Over the moves from each curve."""
        return np.array([values[first:last].sum(axis=0) for first, last in pairwise(self.firsts)])


@dataclass(frozen=True)
class Issuers:
    """`starts` are their first curves, and `recovered` is by curve.

    An issuer `in_kind` lives on after an event with fewer bonds. One with a `spare` curve pays cash: its curve at
    default is kept there. `write_down` is the quantile function of the share lost, if that is random. Each of `groups`
    shares one clock, and the first holds the issuers that really exist. `formulas` has, by the name of each of
    Terms and by curve, those that are coefficients.
    """

    starts: Array
    recovered: Array
    in_kind: Array
    spare: dict[int, int]
    groups: Sequence[Array]
    write_down: Callable[[Array], Array] | None = None
    formulas: dict[str, dict[int, Field]] = field(default_factory=lambda: {term: {} for term in Terms._fields})
    weighted: bool = False

    def clocks(self, use: str) -> list[tuple[Clock, Array]]:
        return [(Clock(f"{use} {k}"), group) for k, group in enumerate(self.groups)]

    @property
    def numbers(self) -> tuple[str, ...]:
        clocks = [
            number for use in ("default", "migration") for clock, _ in self.clocks(use) for number in clock.numbers
        ]
        facts = (*FACTS, *WEIGHTS) if self.weighted else FACTS
        return (*(f"{fact} {j}" for fact in facts for j in range(len(self.starts))), FIRST_LOST, NEGATIVE_RATE, *clocks)

    def initial(self) -> dict[str, float]:
        return {
            f"{fact} {j}": value
            for j, start in enumerate(self.starts)
            for fact, value in ((CURVE, start), (ALIVE, 1), (FACE, 1), (SURVIVAL, 1))
        }

    def fact(self, state: State, fact: str) -> Array:
        """(issuers, paths), as a view."""
        first = state.layout.row(f"{fact} 0")
        return state.data[first : first + len(self.starts)]

    def defaults(self, state: State) -> Array:
        """How many of the real issuers have had a credit event."""
        return np.asarray((1 - self.fact(state, ALIVE)[self.groups[0]]).sum(axis=0))

    def active(self, state: State, group: Array | None = None, paths: Array | None = None) -> Array:
        """Whether each issuer can still have events, or each of a group on some paths."""
        alive = self.fact(state, ALIVE)
        if group is None or paths is None:
            return np.asarray(alive + self.in_kind[:, None] > 0)
        return np.asarray((_some(alive, group, paths) > 0) | self.in_kind[group, None])

    @property
    def fields(self) -> list[Field]:
        return [field for own in self.formulas.values() for field in own.values()]

    def terms(self, values: Readings) -> Terms:
        """From the values of the `fields`."""
        found = {"recovered": self.recovered[:, None]}
        for term, own in self.formulas.items():
            if own:
                found[term] = found.get(term, np.zeros((len(self.recovered), 1))) + 0 * values[next(iter(own.values()))]
                found[term][list(own)] = [values[field] for field in own.values()]
        if self.formulas["recovered"]:
            found["recovered"] = np.clip(found["recovered"], 0, MOST_RECOVERED)
        return Terms(**found)

    def terms_at(self, state: State, t: float) -> Terms:
        return self.terms(readings(self.fields, state, t))

    def run(
        self,
        state: State,
        noise: Noise,
        span: Span,
        values: Readings,
        integrals: Callable[[], Array],
        today: Today,
        after: OnDefault | None = None,
    ) -> None:
        """Defaults over a span. Without `after` they ride on transport, which has carried the curves to its end."""
        curves, first, terms = self.fact(state, CURVE).astype(np.intp), integrals(), self.terms(values)
        if (spreads := terms.spreads(first, span.dt)).min() < 0:
            state[NEGATIVE_RATE] -= np.take_along_axis(spreads, curves[self.groups[0]], 0).min(axis=0, initial=0)
        for curve, own in self.formulas["recovered"].items():
            state[OUT_OF_RANGE] += span.dt * np.abs(values[own] - terms.recovered[curve])
        if self.weighted:
            falls = self.fact(state, SURVIVAL) * np.expm1(-terms.rates(first, span.dt)[self.starts])
            self.fact(state, SURVIVAL)[:] += falls
            self.fact(state, EXPECTED_LOSS)[:] -= falls * (1 - terms.recovered[self.starts])
        for clock, group in self.clocks("default"):

            def rates(among: Array, group: Array = group) -> tuple[Array, Array | None]:
                here, rows, short = terms.among(among), _some(curves, group, among), integrals()
                own = here.rates(short if len(among) == state.paths else short[:, among], span.dt)
                own = own.take(rows * len(among) + np.arange(len(among))) * self.active(state, group, among)
                if here.prices is None:
                    return own, None
                simulated = own * np.exp(np.take_along_axis(here.prices, rows, 0))
                return simulated, (simulated - own).sum(axis=0)

            for chosen, paths, rest, marks in compete(clock, state, noise, rates):
                who = group[chosen]
                if terms.prices is not None:
                    state[EXCESS][paths] += terms.prices[curves[who, paths], paths]
                # The bond was cheaper at the default than now, by the spread that it has earned since.
                earned = 0 * rest if after else rest * (first[curves[who, paths], paths] - first[0, paths])
                fresh = self.credit_event(state, who, paths, self.lost_at(terms, curves[who, paths], paths, marks))
                self._set_aside(state, who, paths, earned, today, span.clock if after else span.end)
                if after:
                    after(state, who[fresh], paths[fresh])

    def lost_at(self, terms: Terms, curves: Array, paths: Array, marks: Array) -> Array:
        """The share that a credit event takes."""
        return self.write_down(marks) if self.write_down else 1 - terms.recovered_on(curves, paths)

    def credit_event(self, state: State, who: Array, paths: Array, share: Array) -> Array:
        """One credit event on each path, which takes this share. Returns which of them are an issuer's first."""
        alive, face, lost = (self.fact(state, fact) for fact in (ALIVE, FACE, LOST))
        fresh = alive[who, paths] > 0
        earliest = np.isin(who, self.groups[0]) & (alive[self.groups[0]][:, paths] > 0).all(axis=0)
        state[FIRST_LOST][paths] += earliest * share
        lost[who, paths] += fresh * share
        face[who, paths] *= 1 - share
        alive[who, paths] = 0
        return np.asarray(fresh)

    def _set_aside(self, state: State, who: Array, paths: Array, earned: Array, today: Today, t: float) -> None:
        """Keeps the curve on which cash is recovered, less today's part, which readers add back."""
        for j in self.spare.keys() & set(who.tolist()):
            own, spare = paths[who == j], self.spare[j]
            rows = self.fact(state, CURVE)[j, own].astype(np.intp)
            state.curves[spare, :, own] = state.curves[rows, :, own] - today.on_mesh(t)[rows]
            state.consumed[spare, own] = state.consumed[0, own] + earned[who == j] - today.passed(t)[rows, 0]

    def migrate(self, state: State, noise: Noise, moves: Moves, chances: Array, prices: Array | None) -> None:
        """`chances` are the rates times the span's length. They and `prices` of risk are (moves, paths or 1)."""
        curves, shape = self.fact(state, CURVE), (len(self.recovered), state.paths)
        leaving = np.broadcast_to(moves.summed(chances), shape)
        premia = None if prices is None else moves.summed(chances * -np.expm1(-prices))
        chances = np.broadcast_to(np.vstack([chances, 0 * chances[:1]]), (len(chances) + 1, state.paths))
        for clock, group in self.clocks("migration"):

            def rates(among: Array, group: Array = group) -> tuple[Array, Array | None]:
                rows, active = _some(curves, group, among).astype(np.intp), self.active(state, group, among)
                premium = None if premia is None else (premia[rows, among] * active).sum(axis=0)
                return _picked(leaving, rows, among) * active, premium

            for chosen, paths, _, marks in compete(clock, state, noise, rates):
                open_ = moves.by_curve[curves[group[chosen], paths].astype(np.intp)].T
                made = open_[_choose(chances[open_, paths], marks)[0], np.arange(len(paths))]
                curves[group[chosen], paths] = moves.targets[made]
                if prices is not None:
                    state[EXCESS][paths] += prices[made, paths]


def _some(numbers: Array, rows: Array, paths: Array) -> Array:
    """Without a copy of the columns if they are all, as in a step's first round."""
    return numbers[rows] if len(paths) == numbers.shape[1] else numbers[rows[:, None], paths]


def _picked(numbers: Array, rows: Array, paths: Array) -> Array:
    """Each path's own rows."""
    return np.asarray(numbers[:, 0].take(rows) if numbers.strides[1] == 0 else numbers[rows, paths])


def _choose(weights: Array, marks: Array) -> tuple[Array, Array]:
    """A row for each column, with a chance in proportion to its weight, and a uniform that is left over."""
    sums, columns = weights.cumsum(axis=0), np.arange(len(marks))
    targets = marks * sums[-1]
    rows = (sums < targets).sum(axis=0)
    return rows, np.clip((sums[rows, columns] - targets) / weights[rows, columns], 1e-12, 1 - 1e-12)


def compete(
    clock: Clock, state: State, noise: Noise, hazards: Callable[[Array], tuple[Array, Array | None]]
) -> Iterator[tuple[Array, ...]]:
    """Rounds of events: which one, on which paths, the share of the span left, and a uniform mark.

    `hazards(paths)` gives each event's hazard over the whole span, and is asked again after every round. With prices
    of risk it also gives how far their sum exceeds the priced one, which the growth optimal portfolio pays.
    """
    among, rest = np.arange(state.paths), np.ones(state.paths)
    for _ in range(MAX_ARRIVALS):
        own, premium = hazards(among)
        if premium is not None:
            state[EXCESS][among] -= rest[among] * premium
        paths, share, marks = clock.advance(state, noise, rest[among] * own.sum(axis=0), among)
        if not len(paths):
            return
        rest[paths] *= share
        places = np.searchsorted(among, paths)
        if premium is not None:
            state[EXCESS][paths] += rest[paths] * premium[places]
        chosen, marks = _choose(own[:, places], marks)
        yield chosen, paths, rest[paths], marks
        among = paths
    raise InputError(
        f"A path had over {MAX_ARRIVALS:,} credit events or migrations in one step. Give spreads and rates as decimals."
    )

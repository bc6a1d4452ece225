"""Issuers that default and migrate. Curve 0 of the state is risk-free, and each issuer follows one of the others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.flows.events import NEGATIVE_RATE, Clock
from solvers.flows.state import State
from solvers.flows.today import Today
from solvers.noise.arrivals import MAX_ARRIVALS
from solvers.noise.noise import Noise

#: Each issuer's numbers: the curve that it follows; 1 until its first credit event; how many bonds, or after a default
#: how much of the recovery, a holder has; and the share lost at that first event.
CURVE, ALIVE, FACE, LOST = FACTS = ("curve", "alive", "face", "lost")
#: The share lost at the first default of any name.
FIRST_LOST = "first lost"
#: Told which issuers defaulted for the first time, and on which paths.
OnDefault: TypeAlias = Callable[[State, Array, Array], None]


@dataclass(frozen=True)
class Issuers:
    """`starts` are their first curves, and `recovered` is by curve.

    An issuer `in_kind` lives on after an event with fewer bonds. One with a `spare` curve pays cash: its curve at
    default is kept there. `write_down` is the quantile function of the share lost, if that is random. Each of `groups`
    shares one clock, and the first holds the issuers that really exist.
    """

    starts: Array
    recovered: Array
    in_kind: Array
    spare: dict[int, int]
    groups: Sequence[Array]
    write_down: Callable[[Array], Array] | None = None

    def clocks(self, use: str) -> list[tuple[Clock, Array]]:
        return [(Clock(f"{use} {k}"), group) for k, group in enumerate(self.groups)]

    @property
    def numbers(self) -> tuple[str, ...]:
        clocks = [
            number for use in ("default", "migration") for clock, _ in self.clocks(use) for number in clock.numbers
        ]
        return (*(f"{fact} {j}" for fact in FACTS for j in range(len(self.starts))), FIRST_LOST, NEGATIVE_RATE, *clocks)

    def initial(self) -> dict[str, float]:
        return {
            f"{fact} {j}": value
            for j, start in enumerate(self.starts)
            for fact, value in ((CURVE, start), (ALIVE, 1), (FACE, 1))
        }

    def fact(self, state: State, fact: str) -> Array:
        """(issuers, paths), as a view."""
        first = state.layout.row(f"{fact} 0")
        return state.data[first : first + len(self.starts)]

    def active(self, state: State) -> Array:
        return np.asarray(self.fact(state, ALIVE) + self.in_kind[:, None] > 0)

    def default_rates(self, short: Array) -> Array:
        """By curve, from the curves' short rates or their integrals over a span. Negative ones count as zero."""
        count = len(self.recovered)
        return np.asarray(np.maximum(short[:count] - short[0], 0) / (1 - self.recovered[:, None]))

    def run(
        self,
        state: State,
        noise: Noise,
        integrals: Callable[[], Array],
        strip: bool,
        today: Today,
        t: float,
        after: OnDefault | None = None,
    ) -> None:
        """Defaults over a span. With `strip`, transport has already carried the curves to its end, `t`."""
        curves, first = self.fact(state, CURVE).astype(np.intp), integrals()
        real = curves[self.groups[0]]
        state[NEGATIVE_RATE] += np.maximum(first[0] - np.take_along_axis(first, real, 0), 0).max(axis=0)
        for clock, group in self.clocks("default"):

            def rates(among: Array, group: Array = group) -> Array:
                own = np.take_along_axis(self.default_rates(integrals()[:, among]), curves[group][:, among], 0)
                return np.asarray(own * self.active(state)[group][:, among])

            for chosen, paths, rest, marks in compete(clock, state, noise, rates):
                who = group[chosen]
                # The bond was cheaper at the default than now, by the spread that it has earned since.
                earned = rest * (first[curves[who, paths], paths] - first[0, paths]) * strip
                fresh = self.credit_event(state, who, paths, marks)
                self._set_aside(state, who, paths, earned, today, t)
                if after:
                    after(state, who[fresh], paths[fresh])

    def credit_event(self, state: State, who: Array, paths: Array, marks: Array) -> Array:
        """One credit event on each path. Returns which of them are an issuer's first."""
        curve, alive, face, lost = (self.fact(state, fact) for fact in FACTS)
        rows, fresh = curve[who, paths].astype(np.intp), alive[who, paths] > 0
        share = self.write_down(marks) if self.write_down else 1 - self.recovered[rows]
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

    def migrate(self, state: State, noise: Noise, chances: Array) -> None:
        """`chances` is (from, to, paths): the migration rates times the span's length."""
        curves, leaving = self.fact(state, CURVE), chances.sum(axis=1)
        for clock, group in self.clocks("migration"):

            def rates(among: Array, group: Array = group) -> Array:
                own = leaving[curves[group][:, among].astype(np.intp), among]
                return np.asarray(own * self.active(state)[group][:, among])

            for chosen, paths, _, marks in compete(clock, state, noise, rates):
                rows = curves[group[chosen], paths].astype(np.intp)
                curves[group[chosen], paths] = _choose(chances[rows, :, paths].T, marks)[0]


def _choose(weights: Array, marks: Array) -> tuple[Array, Array]:
    """A row for each column, with a chance in proportion to its weight, and a uniform that is left over."""
    sums, columns = weights.cumsum(axis=0), np.arange(len(marks))
    targets = marks * sums[-1]
    rows = (sums < targets).sum(axis=0)
    return rows, np.clip((sums[rows, columns] - targets) / weights[rows, columns], 1e-12, 1 - 1e-12)


def compete(clock: Clock, state: State, noise: Noise, hazards: Callable[[Array], Array]) -> Iterator[tuple[Array, ...]]:
    """Rounds of events: which one, on which paths, the share of the span left, and a uniform mark.

    `hazards(paths)` gives each event's hazard over the whole span, and is asked again after every round.
    """
    among, rest = np.arange(state.paths), np.ones(state.paths)
    for _ in range(MAX_ARRIVALS):
        own = hazards(among)
        paths, share, marks = clock.advance(state, noise, rest[among] * own.sum(axis=0), among)
        if not len(paths):
            return
        rest[paths] *= share
        chosen, marks = _choose(own[:, np.searchsorted(among, paths)], marks)
        yield chosen, paths, rest[paths], marks
        among = paths
    raise InputError(
        f"A path had over {MAX_ARRIVALS:,} credit events or migrations in one step. Give spreads and rates as decimals."
    )

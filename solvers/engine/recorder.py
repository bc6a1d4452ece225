"""Observes one batch of paths and fills its tally."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.lanes import WIDTH
from solvers.compiled.memory import plain
from solvers.conditions.today import NEGATIVE
from solvers.engine.crossings import Crossings, Follower
from solvers.engine.payoffs import Payoffs
from solvers.engine.plan import Plan
from solvers.engine.tally import MOMENTS, Tally, add_moments, group_counts, group_sums, raise_maxima
from solvers.engine.traded import traded_claims
from solvers.equation.view import View
from solvers.flows.state import State
from solvers.noise.noise import Noise

#: Sums by group of paths. Older checkpoints lack them, so the first row of each is its own count of runs. The second
#: row of `SEEN_BELOW` counts the runs that were seen below zero. `FOLLOWED` is for the runs that are followed between
#: their steps: what that adds to the count, and how much more that is than at half the resolution.
SEEN_BELOW = "seen below zero"
FOLLOWED = "followed between steps"


class FirstNegative(NamedTuple):
    """When and on which path a rate was first seen below zero, and the nodal values of that path's curves."""

    time: float
    path: int
    curves: Array


def first_negative(tally: Tally) -> FirstNegative:
    """Unpacks what `Recorder` stored. Ask only if a rate was seen below zero."""
    stored = tally.earliest["negative"]
    return FirstNegative(float(stored[0]), int(stored[1]), stored[2:])


def whole_paths(plan: Plan) -> int:
    """How many of the kept paths also have their nodal values kept. They all lie in the first batch."""
    return min(plan.keep, WIDTH, 2**22 // (len(plan.schedule.saved) * plan.system.layout.nodes))


class Recorder(Payoffs):
    """The run's first `sampled` paths have their outputs kept, and its first `tracked` ones their states."""

    def __init__(
        self, plan: Plan, noise: Noise, sampled: int, tracked: int, priced: Mapping[float, Array], crossings: Crossings
    ) -> None:
        super().__init__(plan, noise)
        self._plan = plan
        self._crossings = crossings
        self._followed = min(max(crossings.followed_paths - noise.first, 0), noise.count)
        self._sampled, self._tracked = (min(max(first - noise.first, 0), noise.count) for first in (sampled, tracked))
        self._priced, self._lowest_at_start = priced, plan.lowest
        #: Outputs of the sampled paths: (paths, saved times, ...).
        self.sample: dict[str, Array] = {}
        #: The states of the tracked paths, by saved time.
        self.states: dict[int, Array] = {}
        self._whole = whole_paths(plan) if noise.first == 0 else 0
        counts, slots = group_counts(noise.count), len(plan.schedule.saved)
        self.tally = Tally(
            sums={"paths": counts, "runs": self._runs * counts, "negative": np.zeros(slots)},
            minima={"rate": np.full(slots, np.inf)},
        )

    def begin(self, run: int) -> None:
        if run:
            self._end_run()
        super().begin(run)
        self._follower = Follower(self._plan, self._crossings, self._followed) if self._followed else None
        # The programs are run from the last to the first.
        self._ends = self._plan.programs[-1 - run].ends
        self._lowest = self._lowest_at_start
        self._ceiling[:] = self._lowest
        self._negative = np.full(self._count, self._lowest < NEGATIVE)
        if self._lowest < NEGATIVE:
            self._first_negative(0.0, 0, self._system.start())

    def moved(self, moves: int, state: State) -> None:
        if self._follower and moves in self._ends:
            self._follower.reach(self._ends[moves], state)

    def _end_run(self) -> None:
        totals = {SEEN_BELOW: [group_counts(self._count), group_sums(self._negative)]}
        if self._follower:
            fine, coarse = self._follower.chances()
            seen = self._negative[: self._followed]
            # The bridges miss a dip that a jump starts and the drift ends, which the run itself may have seen.
            added = (np.maximum(fine, seen) if self._crossings.jumps else fine) - seen
            totals[FOLLOWED] = [group_counts(self._followed), group_sums(added), group_sums(fine - coarse)]
        for name, rows in totals.items():
            self.tally.sums[name] = self.tally.sums.get(name, 0) + np.array(rows)

    def monitor(self, time: float, state: State) -> None:
        """Tracks the lowest rate. Only a new record, or a path's first fall below zero, needs the exact minimum."""
        lowest, least = self._minima(state)
        if least < NEGATIVE <= self._lowest:
            self._first_negative(time, int(lowest[: self._count].argmin()), state)
        if NEGATIVE <= least < self._lowest:
            self._ceiling[:] = least
        self._lowest = min(self._lowest, least)
        if least < NEGATIVE:
            self._negative |= lowest[: self._count] < NEGATIVE
            self._ceiling[: self._count] = np.where(self._negative, self._lowest, NEGATIVE)

    def _first_negative(self, time: float, path: int, state: State) -> None:
        if time < self.tally.earliest.get("negative", [np.inf])[0]:
            curves = state.curves[self._system.tracked.rows, :, path]
            self.tally.earliest["negative"] = np.concatenate([[time, self._noise.first + path], curves.ravel()])

    def observe(self, time: float, state: State) -> View:
        view = super().observe(time, state)
        if time in self._priced and (claims := view.martingales(self._priced[time])):
            prices = np.array(list(claims.values()))
            moments = self.tally.by_run.setdefault(f"priced {time!r}", np.zeros((len(prices), MOMENTS)))
            add_moments(prices, self._count, self._run == 0, moments)
        if time in self._schedule.slots:
            self._save(self._schedule.slots[time], view)
        return view

    def _save(self, slot: int, view: View) -> None:
        if self._lowest < NEGATIVE:
            self.tally.sums["negative"][slot] += np.count_nonzero(self._negative)
        self.tally.minima["rate"][slot] = min(self.tally.minima["rate"][slot], self._lowest)
        if self._tracked:
            self.states[slot] = view.state.data[:, : self._tracked].copy()
        if self._whole:
            curves, mine = view.state.curves[self._system.tracked.rows], slice(self._run, self._whole, self._runs)
            shape = (self._whole, len(self._schedule.saved), *curves.shape[:2])
            self.tally.sums.setdefault("states", np.zeros(shape))[mine, slot] = np.moveaxis(curves[..., mine], -1, 0)
        self._track("norm", slot, view.norm[None], largest=True)
        if claims := view.martingales(self._schedule.due) | traded_claims(view):
            self._track("martingales", slot, np.array(list(claims.values())))
        if constraints := self._system.constraints:
            sizes = np.array([constraint.read(view) for constraint in constraints])
            self._track(
                "gauges",
                slot,
                np.concatenate([sizes, np.abs(sizes) > [[1e-3 * constraint.tolerance] for constraint in constraints]]),
                largest=True,
            )
        for name, output in view.outputs(self._schedule.maturities).items() if len(self._schedule.maturities) else ():
            self._track(f"output {name}", slot, output.values)
            if self._sampled:
                shape = (self._sampled, len(self._schedule.saved), *output.values.shape[:-1])
                mine = slice(self._run, self._sampled, self._runs)
                self.sample.setdefault(name, np.empty(shape))[mine, slot] = np.moveaxis(output.values[..., mine], -1, 0)

    def _track(self, name: str, slot: int, values: Array, largest: bool = False) -> None:
        moments, slots = self.tally.by_run, len(self._schedule.saved)
        if name not in moments:
            moments[name] = np.zeros((slots, *values.shape[:-1], MOMENTS))
            if largest:
                self.tally.maxima[name] = np.zeros((slots, len(values)))
        rows = plain(values).reshape(-1, self._noise.size)
        add_moments(rows, self._count, self._run == 0, moments[name][slot].reshape(-1, MOMENTS))
        if largest:
            raise_maxima(rows, self._count, self.tally.maxima[name][slot])

    def finish(self) -> None:
        self._end_run()
        self.tally.by_path["legs"] = np.zeros((len(self.values), MOMENTS))
        add_moments(self.values, self._count, True, self.tally.by_path["legs"])

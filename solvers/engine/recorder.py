"""Watches one batch of paths and fills its tally."""

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, within
from solvers.compiled.memory import plain
from solvers.conditions.positivity import NEGATIVE
from solvers.engine.agenda import Agenda, Payment
from solvers.engine.errors import RunError
from solvers.engine.tally import MOMENTS, Tally, add_moments, lane_counts, raise_maxima
from solvers.equation.system import System
from solvers.equation.view import View
from solvers.flows.state import State
from solvers.formulas.tree import evaluate
from solvers.noise.noise import Noise


class ExplodedError(Exception):
    """A path has left all bounds. The batch is run again to say why."""


def size_limit(system: System) -> float:
    """The root-mean-square rate past which a path counts as blown up."""
    return 10 * max(1.0, 2 * float(np.abs(system.initial[: system.layout.nodes]).max()))


def payoff(payment: Payment, view: View) -> Array:
    with within(f"estimate {payment.name!r}"):
        values = np.asarray(evaluate(payment.formula, view.remembered), dtype=float)
        if values.shape not in ((), (view.state.paths,)):
            raise InputError(f"its function gives the shape {values.shape}; it must give one number for each path.")
    return values


class Recorder:
    """`sampled` is how many of the run's first paths have their outputs kept. A mirrored path makes two `runs`."""

    def __init__(self, system: System, agenda: Agenda, noise: Noise, runs: int, sampled: int, tracked: int,
                 lean: bool) -> None:  # fmt: skip
        self._system, self._agenda, self._noise, self._runs, self._lean = system, agenda, noise, runs, lean
        self._count, self._sampled = noise.count, min(max(sampled - noise.first, 0), noise.count)
        self._limit = size_limit(system) ** 2
        slots = len(agenda.saved)
        self.values = np.zeros((agenda.count, noise.size))
        #: Outputs of the sampled paths: (paths, saved times, ...).
        self.sample: dict[str, Array] = {}
        #: The states of the tracked paths, by saved time.
        self.states: dict[int, Array] = {}
        self._tracked = min(max(tracked - noise.first, 0), noise.count)
        self.tally: Tally = {
            "sum/paths": lane_counts(noise.count),
            "sum/runs": runs * lane_counts(noise.count),
            "sum/negative": np.zeros(slots),
            "min/rate": np.full(slots, np.inf),
        }

    def begin(self, run: int, lowest: float) -> None:
        """`lowest` is the initial state's minimum."""
        self._run, self._lowest = run, lowest
        self._ceiling = np.full(self._noise.size, max(lowest, NEGATIVE))
        self._negative = np.full(self._count, lowest < NEGATIVE)
        if self._lean:
            self._ceiling[:] = -np.inf
        elif lowest < NEGATIVE:
            self._ceiling[:] = lowest
            self._first_negative(0.0, 0, self._system.start())

    def glance(self, time: float, state: State) -> None:
        """Tracks the lowest rate. Only a new record, or a path's first fall below zero, needs the exact minimum."""
        lowest, least, largest = self._system.watch.extremes(state, self._ceiling, self._count)
        if not largest < self._limit:
            raise ExplodedError
        if self._lean:
            return
        if least < NEGATIVE <= self._lowest:
            self._first_negative(time, int(lowest[: self._count].argmin()), state)
        if NEGATIVE <= least < self._lowest:
            self._ceiling[:] = least
        self._lowest = min(self._lowest, least)
        if least < NEGATIVE:
            self._negative |= lowest[: self._count] < NEGATIVE
            self._ceiling[: self._count] = np.where(self._negative, self._lowest, NEGATIVE)

    def _first_negative(self, time: float, path: int, state: State) -> None:
        if time < self.tally.get("first/negative", [np.inf])[0]:
            curves = state.curves[self._system.watch.rows, :, path]
            self.tally["first/negative"] = np.concatenate([[time, self._noise.first + path], curves.ravel()])

    def observe(self, time: float, state: State) -> None:
        if not np.isfinite(state.data[state.layout.nodes :, : self._count].sum()):
            raise ExplodedError
        view = self._system.view(self._system.watch, state, time, self._noise)
        for payment in self._agenda.payments.get(time, ()):
            values = self.values[payment.leg]
            values += payoff(payment, view) / self._runs
            if len(bad := np.flatnonzero(~np.isfinite(values[: self._count]))):
                raise RunError(
                    f"The estimate {payment.name!r} is {values[bad[0]]} at t = {time:g} on {len(bad):,} of "
                    f"{self._count:,} paths in a batch, the first being path {self._noise.first + bad[0]:,}. Its "
                    "formula divides by zero or takes the log or root of a negative number; guard it with max() or "
                    "where()."
                )
        if time in self._agenda.priced:
            prices = np.array(list(view.martingales(self._agenda.priced[time]).values()))
            moments = self.tally.setdefault(f"runs/priced {time!r}", np.zeros((len(prices), MOMENTS)))
            add_moments(prices, self._count, self._run == 0, moments)
        if time in self._agenda.slots and not self._lean:
            self._save(self._agenda.slots[time], view)

    def _save(self, slot: int, view: View) -> None:
        if self._lowest < NEGATIVE:
            self.tally["sum/negative"][slot] += np.count_nonzero(self._negative)
        self.tally["min/rate"][slot] = min(self.tally["min/rate"][slot], self._lowest)
        if self._tracked:
            self.states[slot] = view.state.data[:, : self._tracked].copy()
        self._track("norm", slot, view.norm[None], largest=True)
        self._track("martingales", slot, np.array(list(view.martingales(self._agenda.due).values())))
        if gauges := self._system.gauges:
            sizes = np.array([gauge.read(view) for gauge in gauges])
            self._track(
                "gauges",
                slot,
                np.concatenate([sizes, np.abs(sizes) > [[1e-3 * gauge.tolerance] for gauge in gauges]]),
                largest=True,
            )
        for name, output in view.outputs(self._agenda.maturities).items() if len(self._agenda.maturities) else ():
            self._track(f"output {name}", slot, output.values)
            if self._sampled:
                shape = (self._sampled, len(self._agenda.saved), *output.values.shape[:-1])
                mine = slice(self._run, self._sampled, self._runs)
                self.sample.setdefault(name, np.empty(shape))[mine, slot] = np.moveaxis(output.values[..., mine], -1, 0)

    def _track(self, name: str, slot: int, values: Array, largest: bool = False) -> None:
        key, slots = f"runs/{name}", len(self._agenda.saved)
        if key not in self.tally:
            self.tally[key] = np.zeros((slots, *values.shape[:-1], MOMENTS))
            if largest:
                self.tally[f"max/{name}"] = np.zeros((slots, len(values)))
        rows = plain(values).reshape(-1, self._noise.size)
        add_moments(rows, self._count, self._run == 0, self.tally[key][slot].reshape(-1, MOMENTS))
        if largest:
            raise_maxima(rows, self._count, self.tally[f"max/{name}"][slot])

    def finish(self) -> None:
        self.tally["paths/legs"] = np.zeros((len(self.values), MOMENTS))
        add_moments(self.values, self._count, True, self.tally["paths/legs"])

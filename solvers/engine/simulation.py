"""A model made ready to run, one batch at a time."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, choice
from solvers.compiled.lanes import WIDTH
from solvers.compiled.memory import scratch
from solvers.conditions.guard import keep_positive
from solvers.conditions.lipschitz import Lipschitz
from solvers.engine import blow_up
from solvers.engine.agenda import Agenda
from solvers.engine.focus import reflection
from solvers.engine.memory import require_memory
from solvers.engine.program import Move, Program
from solvers.engine.reads import Read, priced_dates, reads_of
from solvers.engine.recorder import ExplodedError, Recorder
from solvers.engine.schemes import scheme_of
from solvers.engine.settings import Settings
from solvers.engine.tally import Tally
from solvers.equation.model import Model
from solvers.equation.view import View
from solvers.flows.state import State
from solvers.noise.noise import Noise, Sampler

#: Quantiles of the outputs come from this many first paths, and those of the estimates from that many.
OUTPUT_SAMPLE, ESTIMATE_SAMPLE = 1024, 65_536
#: A batch has at most this many numbers in its state, and this many paths, or twice as many in a long run.
BATCH_NUMBERS, BATCH_PATHS = 2**18, 4128


@dataclass
class Batch:
    """`values` is (legs, paths), and `sample` holds the outputs of those paths that are kept."""

    tally: Tally
    values: Array
    sample: dict[str, Array]


class Simulation:
    """It is `lean`, and records nothing but its estimates, until it is made `recording`."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings, self.lean, self.tracked = model, settings, True, 0
        require_memory(model._unknowns())
        self.system = system = model.system(settings.horizon)
        self.scheme = scheme_of(settings.scheme)
        self.agenda = Agenda(model, system, settings)
        self.given = settings.given(system)
        self.paths = settings.path_count(system)
        self.keep = settings.kept(self.paths)
        system.require_finite(1e-9 * self.agenda.grid[1])
        limiter, floor = keep_positive(system) if self.scheme.method == "positive" else (None, None)
        self.lowest = float(system.watch.minimum(system.start())[0])
        self.lipschitz: Lipschitz | None = None
        self._limiter, self._floor = limiter, floor

    def recording(self) -> "Simulation":
        """The same with outputs and diagnostics. It shares all that is already tabulated."""
        full = copy.copy(self)
        full.lean, full.tracked = False, self.settings.tracked(self.system, self.paths)
        full.lipschitz = Lipschitz(self.system) if full.tracked else None
        full.agenda = copy.copy(self.agenda)
        full.agenda.priced = {} if self.model.format_1 else priced_dates(self.reads)
        return full

    @cached_property
    def programs(self) -> list[Program]:
        system, agenda = self.system, self.agenda
        return [
            Program(system, self.scheme, stages, agenda.grid, agenda.observed, self._limiter, self._floor)
            for stages in self.scheme.stages(system.transport, system.flows)
        ]

    @cached_property
    def reads(self) -> list[Read]:
        """Tries every formula on the initial state, which also finds bad ones before the run starts."""
        return reads_of(self.agenda, self.view_of_start)

    @cached_property
    def times(self) -> Array:
        """Every time at which the noise is read."""
        return distinct(np.array([time for program in self.programs for time in program.times]))

    def sampler_on(self, times: Array, factors: int) -> Sampler:
        settings = self.settings
        sobol = settings.sequence == "sobol" and self.given is None
        return Sampler(times, factors, self.system.streams, seed=settings.seed, paths=self.paths,
                       sobol=sobol, replicates=settings.replicates if sobol else WIDTH, given=self.given)  # fmt: skip

    @cached_property
    def sampler(self) -> Sampler:
        sampler, focus = self.sampler_on(self.times, len(self.system.factors)), self.settings.focus
        if focus is None:
            return sampler
        if self.system.streams or self.given or not sampler.factors or self.scheme.order == "random":
            raise InputError(
                "focus needs a run whose only randomness is its own Brownian motion: no jumps, events, tossed coins or "
                "given increments. Leave it out."
            )
        row = self.agenda.legs[choice(focus, "focus", self.agenda.legs)][0]
        sampler.mirror = reflection(sampler, lambda noise: self.run(noise)[0].values[row])
        return sampler

    @cached_property
    def batch_size(self) -> int:
        """As many paths as keep the state in cache, and the noise in bounds.

        An odd number of vectors spreads the state's rows over the cache's sets.
        """
        draws = len(self.times) * (len(self.system.factors) + 1)
        # Longer kernels leave the interpreter's lock freer for other threads, but a short run needs enough batches.
        most = BATCH_PATHS * (2 if self.paths >= 32 * BATCH_PATHS else 1)
        vectors = min(BATCH_NUMBERS // self.system.layout.rows, 2**22 // draws, most) // WIDTH
        return WIDTH * (vectors | 1)

    @property
    def batches(self) -> int:
        return -(-self.paths // self.batch_size)

    def noise(self, index: int) -> Noise:
        first = index * self.batch_size
        return Noise(self.sampler, first, min(self.batch_size, self.paths - first))

    def view_of_start(self, time: float = 0.0) -> View:
        return self.system.view_of_start(time)

    def batch(self, index: int) -> Batch:
        noise = self.noise(index)
        recorder, _ = self.run(noise)
        if self.lipschitz and recorder.states:
            inside = np.clip(self.agenda.saved, 1e-9 * self.agenda.grid[1], (1 - 1e-9) * self.settings.horizon)
            constants = [[self.lipschitz(path, t) for path in recorder.states[slot].T] for slot, t in enumerate(inside)]
            recorder.tally["max/lipschitz"] = np.max(constants, axis=1)
        values = recorder.values[:, : min(noise.count, max(ESTIMATE_SAMPLE - noise.first, 0))]
        return Batch(recorder.tally, values, recorder.sample)

    def run(self, noise: Noise) -> tuple[Recorder, State]:
        """Returns what was recorded, and the first run's state at the horizon."""
        runs, sampled = len(self.programs), max(self.keep, OUTPUT_SAMPLE)
        recorder = Recorder(self.system, self.agenda, noise, runs, sampled, self.tracked, self.lean)
        with np.errstate(all="ignore"):
            for run in reversed(range(len(self.programs))):
                recorder.begin(len(self.programs) - 1 - run, self.lowest)
                try:
                    final = self._follow(self.programs[run], noise, recorder)
                except ExplodedError:
                    raise blow_up.explain(self.system, self.programs[run], noise) from None
        recorder.finish()
        return recorder, final

    def _follow(self, program: Program, noise: Noise, recorder: Recorder) -> State:
        """The state that is returned lives in this thread's work space."""
        shape = (self.system.layout.rows, noise.size)
        seen = state = State(self.system.layout, scratch("state", *shape))
        state.data[:] = self.system.initial[:, None]
        for step in program.steps:
            if isinstance(step, Move):
                step.action(state, noise)
                continue
            seen = state
            if step.catch_up:
                seen = state.copy(scratch("seen", *shape))
                step.catch_up.action(seen, noise)
            if step is not program.steps[0]:
                recorder.glance(step.time, seen)
            if step.observe:
                recorder.observe(step.time, seen)
        return seen


def distinct(times: Array) -> Array:
    """Sorted, without those that differ by rounding alone."""
    times = np.unique(times)
    return np.asarray(times[np.diff(times, prepend=-np.inf) > 1e-11 * times[-1]])

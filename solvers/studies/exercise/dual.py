"""The dual bound (Andersen and Broadie): how much better a rule could be, from paths that branch off saved states.

Dates on which exercise gains nothing are passed over (Broadie and Cao).
"""

import dataclasses

import numpy as np

from hbeta.arrays import Array
from solvers.engine.assemble import Outcome
from solvers.engine.blow_up import ExplodedError
from solvers.engine.errors import RunError
from solvers.engine.estimates import value_of
from solvers.engine.executors import on_threads
from solvers.engine.payoffs import Payoffs
from solvers.engine.plan import Plan
from solvers.engine.program import Move, Observation
from solvers.engine.sampling import batch_size
from solvers.engine.settings import nearest
from solvers.engine.stepping import follow
from solvers.equation.exercise import Exercisable
from solvers.equation.view import View
from solvers.flows.state import State
from solvers.formulas.parse import PAST
from solvers.noise.noise import Noise, Sampler
from solvers.noise.uniforms import MAX_REPLICATES as LANES
from solvers.studies.batches import Paths, shared_sampler
from solvers.studies.sample import Readings

#: Branches of a path whose gain lies within so many standard deviations of the value of waiting.
_BRANCHES = ((0.04, 1024), (0.15, 256), (np.inf, 32))
#: A gap draws a warning past this size, and this share of the right's value.
_LARGE, _LARGE_SHARE = 2e-4, 0.01


def with_dual_bounds(outcome: Outcome, threads: int | None) -> Outcome:
    estimates, warnings = dict(outcome.estimates), []
    for right in outcome.plan.settings.estimates:
        if not isinstance(right, Exercisable):
            continue
        value = estimates[right.name]
        own, european = value.details.get("option", value), value.details["largest_european"]
        if european.mean - own.mean > 4 * np.hypot(european.stderr or 0, own.stderr or 0) + 1e-9:
            warnings.append(f"The rule of {right.name!r} is worth less than its best single date. Raise paths.")
        if not right.upper:
            continue
        gaps = _Dual(outcome.plan, right, threads).gaps()
        gap = value_of(gaps.mean(), gaps.std() / np.sqrt(max(len(gaps) - 1, 1)), max(len(gaps) - 1, 1))
        stderr = np.hypot(value.stderr or 0, gap.stderr or 0)
        bound = {"upper" if right._sign > 0 else "lower": value_of(value.mean + right._sign * gap.mean, stderr, 31)}
        estimates[right.name] = dataclasses.replace(value, details={**bound, "gap": gap, **value.details})
        if gap.mean > max(_LARGE, _LARGE_SHARE * own.mean):
            warnings.append(
                f"The bounds of {right.name!r} lie {1e4 * gap.mean:.3g} bp apart, so its rule may be that far from the "
                "best. More paths fit it better; so does a variable for whatever else the decision depends on."
            )
    summary = outcome.summary | {"warnings": [*outcome.summary["warnings"], *warnings]}
    summary["estimates"] = {name: value.to_json(own=True) for name, value in estimates.items()}
    return dataclasses.replace(outcome, summary=summary, estimates=estimates)


class _Unexercised(Payoffs):
    """Each date is met as if the right were still open."""

    def __init__(self, plan: Plan, noise: Noise, words: list[str]) -> None:
        super().__init__(plan, noise)
        self._words = words

    def observe(self, time: float, state: State) -> View:
        view = super().observe(time, state)
        self.fixed |= {word: np.ones(state.paths) for word in self._words}
        return view


class _Dual:
    def __init__(self, run: Plan, right: Exercisable, threads: int | None) -> None:
        model, settings, self._right, self._threads = run.model, run.settings, right, threads
        legs = right.legs(model, settings.horizon)
        readings = Readings(right.name, [legs[1], *legs[2 + len(right._dates) :]], right._kept(model, settings.horizon))
        own = {"estimates": [readings], "steps": run.schedule.grid, "increments": None, "save": 1, "paths": run.paths}
        self._plan = plan = Plan(model, dataclasses.replace(settings, **own))  # type: ignore[arg-type]
        # Of a mirrored path's two runs, one serves.
        plan.programs = plan.programs[:1]
        steps, self._times = plan.programs[0].steps, nearest(plan.schedule.grid, right._dates).tolist()
        observed = {step.time: k for k, step in enumerate(steps) if isinstance(step, Observation) and step.full}
        self._places = [observed[t] for t in self._times]
        self._steps, self._seed = steps[: self._places[-1] + 1], settings.seed + 2**65
        room = 2**25 // (plan.system.layout.rows * len(self._times))
        self._count = 2 ** int(np.log2(np.clip(min(run.paths // 32, room), 64, 2048))) if plan.system.random else 1

    def _follow(self, first: int, noise: Noise, observer: Payoffs, start: Array | None = None) -> Array:
        try:
            with np.errstate(all="ignore"):
                follow(self._plan.system, self._steps[first:], noise, observer, start)
        except ExplodedError:
            raise RunError("A path of the dual bound blew up. Cap the volatility, or leave upper out.") from None
        return observer.values

    def gaps(self) -> Array:
        """For each path, the most that any date beats the martingale of the rule's value."""
        plan, right, dates = self._plan, self._right, range(len(self._times))
        noise = Noise(shared_sampler(plan, [plan], Paths(self._count, self._seed)), 0, self._count)
        outer = _Unexercised(plan, noise, [right._word("open", k) for k in dates])
        moves = [sum(isinstance(step, Move) for step in self._steps[:place]) for place in self._places]
        outer.kept = states = {count: plan.system.start(noise.size).data for count in moves}
        if 0 in states:
            plan.system.begin(State(plan.system.layout, states[0]), noise)
        outer.begin(0)
        gains = self._follow(0, noise, outer)[1:]
        fixed = {word: np.broadcast_to(own, noise.size) for word, own in outer.fixed.items()}
        lost, gaps = np.zeros((2, noise.size))
        for k in dates:
            taken, waiting = fixed[right._word("taken", k)] > 0, self._waiting(k, noise, states[moves[k]], fixed)
            gaps = np.maximum(gaps, (lost + np.where(taken, 0, gains[k] - waiting)) * (gains[k] > 0))
            lost += taken * (waiting - gains[k])
        return np.asarray(np.maximum(gaps, lost)[: self._count])

    def _waiting(self, k: int, noise: Noise, states: Array, fixed: dict[str, Array]) -> Array:
        """The deflated worth of following the rule from the next date on, where exercise would gain something."""
        right, found = self._right, np.zeros(noise.size)
        if k == len(self._times) - 1:
            return found
        fit, gain = right._fit().waiting[k].regressions[0], fixed[right._word("gain", k)]
        distance = np.abs(gain - fixed[right._word("waiting", k)]) / ((fit and fit.scale) or 1e-300)
        tiers = np.searchsorted([most for most, _ in _BRANCHES], distance) * (fit is not None and fit.scale > 0)
        for tier, (_, branches) in enumerate(_BRANCHES):
            if len(chosen := np.flatnonzero(((tiers == tier) & (gain > 0))[: self._count])):
                seed = self._seed + (1 + k * len(_BRANCHES) + tier) * 2**66
                found[chosen] = self._branched(k, chosen, branches, seed, (noise, states, fixed))
        return found

    def _branched(
        self, k: int, chosen: Array, branches: int, seed: int, of: tuple[Noise, Array, dict[str, Array]]
    ) -> Array:
        """Each chosen path has a block of Sobol points in one scramble."""
        plan, (parents, states, fixed), t = self._plan, of, self._times[k]
        padded = np.resize(chosen, -(-len(chosen) // LANES) * LANES)
        times, total = (
            plan.times[(plan.times > t - 1e-9) & (plan.times < self._times[-1] + 1e-9)],
            len(padded) * branches,
        )
        system, size = plan.system, batch_size(plan)
        sampler = Sampler(times, system.motions, system.streams, seed=seed, paths=total, sobol=True, replicates=LANES)

        carried = {self._right._word("open", k), *(word for word in fixed if word.startswith(PAST))}

        def batch(first: int) -> Array:
            noise = Noise(sampler, first, min(size, total - first))
            paths = first + np.arange(noise.size)
            places = paths // (LANES * branches) * LANES + paths % LANES
            noise.parents, observer = (parents, t, padded[places]), Payoffs(plan, noise)
            observer.begin(0)
            observer.fixed |= {word: own[padded[places]] for word, own in fixed.items() if word in carried}
            values = self._follow(self._places[k] + 1, noise, observer, states[:, padded[places]])
            return np.bincount(places, values[0], len(padded))

        sums = sum(on_threads(batch, range(0, total, size), self._threads), np.zeros(len(padded)))
        return sums[: len(chosen)] / branches

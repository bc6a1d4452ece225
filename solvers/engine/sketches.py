"""The first paths once more, seen more closely than a run saves them, so that figures show curves and jumps."""

import dataclasses

import numpy as np

from hbeta.arrays import Array, evenly
from solvers.compiled.lanes import WIDTH
from solvers.engine.payoffs import Payoffs
from solvers.engine.plan import Plan
from solvers.engine.simulation import OUTPUT_SAMPLE, Simulation
from solvers.engine.stepping import advance
from solvers.equation.view import Output, View
from solvers.flows.state import State
from solvers.noise.noise import Noise

_PATHS, _MOST_TIMES, _MATURITIES, _MOST_STEPS, _MOST_NUMBERS = 8, 161, 49, 30, 500_000
Variables = dict[str, tuple[tuple[str, ...], Array, str]]


def _maturities(plan: Plan) -> Array:
    """Closer at the short end, and on both sides of each step of today's curve, now and at the horizon."""
    horizon, saved = plan.settings.horizon, plan.schedule.maturities
    end = max(saved[-1], min(plan.system.layout.axis.end - horizon, 1.3 * saved[-1])) or 1.0
    steps = plan.system.today.initial.steps[:_MOST_STEPS]
    sides = np.add.outer(np.append(steps, steps - horizon), [-1e-6, 1e-6]).ravel()
    return np.union1d(end * np.linspace(0, 1, _MATURITIES) ** 1.5, sides[(sides > 0) & (sides < end)])


class _Sketcher(Payoffs):
    """It keeps the outputs at the `times`, and the view's lowest spread at all saved ones. One mirrored run serves."""

    def __init__(self, plan: Plan, noise: Noise, times: Array) -> None:
        super().__init__(plan, noise)
        self._times, self._maturities = set(times.tolist()), _maturities(plan)
        self.outputs: dict[float, dict[str, Output]] = {}
        self.lowest: dict[float, Array | None] = {}

    def observe(self, time: float, state: State) -> View:
        view = super().observe(time, state)
        if time in self._times:
            found = view.outputs(self._maturities).items()
            self.outputs[time] = {
                name: own._replace(values=own.values[..., : self._count].copy()) for name, own in found
            }
        if time in self._schedule.slots:
            self.lowest[time] = view._lowest_spread(self._schedule.maturities)
        return view


def sketches(simulation: Simulation, levels: Array) -> tuple[Variables, dict[str, Array]]:
    """`fine_` variables are a few paths at every step. `fan_` ones are quantiles at the first and last saved times."""
    plan, grid = simulation.plan, simulation.plan.schedule.grid
    if not len(plan.schedule.maturities):
        return {}, {}
    ends, count = np.unique(plan.schedule.saved[[0, -1]]), min(plan.paths, OUTPUT_SAMPLE, simulation.batch_size)
    advance(plan, noise := Noise(simulation.sampler, 0, count), fans := _Sketcher(plan, noise, ends))
    found: Variables = {}
    for name, output in fans.outputs[ends[0]].items():
        if "maturity" in output.dims:
            values = np.quantile([fans.outputs[t][name].values for t in ends], levels, axis=-1)
            found[f"fan_{name}"] = ("quantile", "fan_time", *_finer(output)), values, output.title
    if fans.lowest[ends[0]] is not None:
        lowest = np.array([np.asarray(fans.lowest[t])[:count] for t in plan.schedule.saved])
        title = "each path's lowest forward spread"
        found["lowest_spread_quantile"] = ("quantile", "time"), np.quantile(lowest, levels, axis=1), title
    coordinates = {"fan_time": ends, "fine_maturity": _maturities(plan), "event": plan.schedule.events}
    found["scheduled"] = ("event",), plan.schedule.events, "date of a scheduled jump or a risky date"
    if kept := min(plan.keep, _PATHS):
        size = kept * sum(output.values[..., 0].size for output in fans.outputs[ends[0]].values())
        times = np.union1d(
            grid[evenly(len(grid), int(np.clip(_MOST_NUMBERS // size, 2, _MOST_TIMES)))],
            plan.schedule.saved[:_MOST_TIMES],
        )
        close = Plan(
            plan.model, dataclasses.replace(plan.settings, save=times, steps=grid, increments=None, paths=plan.paths)
        )
        advance(
            close,
            noise := Noise(simulation.sampler, 0, min(plan.paths, WIDTH)),
            paths := _Sketcher(close, noise, times),
        )
        for name, output in paths.outputs[times[0]].items():
            values = np.moveaxis(
                np.array([paths.outputs[t][name].values[..., :kept] for t in times], np.float32), -1, 0
            )
            found[f"fine_{name}"] = ("fine_path", "fine_time", *_finer(output)), values, output.title
        coordinates["fine_time"] = times
    return found, coordinates


def _finer(output: Output) -> tuple[str, ...]:
    return tuple("fine_maturity" if dim == "maturity" else dim for dim in output.dims)

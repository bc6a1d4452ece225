"""One case at several values of a key, on the same random numbers."""

import dataclasses
from collections.abc import Sequence
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from hbeta.errors import brief, within
from solvers.engine.errors import RunError
from solvers.engine.execute import Execution
from solvers.engine.options import Progress, RunOptions
from solvers.engine.settings import Settings, with_dates
from solvers.equation.model import Model, for_one_run, input_files
from solvers.studies.errors.prices import choose
from solvers.studies.exercise.fitting import with_regressions
from solvers.studies.solve import run
from solvers.studies.sweep_report import Sweep


def sweep(
    name: str, values: Sequence[Any], cases: Sequence[tuple[Model, RunOptions]], inputs: Sequence[Path] = ()
) -> Sweep:
    """Each value has its own model and options. They share their steps and the layout of their Sobol points.

    `inputs` are the files of the case that is swept. The sweep's outputs replace neither those nor any value's files.
    """
    plans = []
    for value, (model, options) in zip(values, cases):
        with within(f"With {name} = {brief(value)}"):
            own = for_one_run(model)
            how = Execution(options.threads)
            settings = with_regressions(own, Settings.of(options).under(own._parameters), how)
            plans.append(choose(own, settings, False, how).plan)
    streams: dict[str, int] = {}
    for plan in plans:
        streams |= {stream: max(count, streams.get(stream, 0)) for stream, count in plan.system.streams.items()}
    shared = len({(repr(plan.settings.horizon), repr(options.steps)) for plan, (_, options) in zip(plans, cases)}) == 1
    grid = reduce(with_dates, (plan.schedule.grid for plan in plans)) if shared else None
    summaries = []
    for k, (value, (model, options)) in enumerate(zip(values, cases)):
        options = dataclasses.replace(options, estimates=plans[k].settings.estimates)
        if grid is not None and not np.array_equal(grid, Settings.of(options).boundaries()):
            options = dataclasses.replace(options, steps=grid)
        if options.progress:
            options = dataclasses.replace(options, progress=partial(_overall, options.progress, k, len(cases)))
        try:
            with within(f"With {name} = {brief(value)}"):
                summaries.append(run(model, options, shared_streams=streams).summary)
        except RunError as error:
            raise type(error)(f"With {name} = {brief(value)}: {error}") from None
    common = shared and len({(plan.system.motions, plan.paths, plan.settings.seed) for plan in plans}) == 1
    files_of_values = [file for model, _ in cases for file in input_files(model)]
    return Sweep(name, values, summaries, common, inputs=[*inputs, *files_of_values])


def _overall(progress: Progress, index: int, count: int, done: int, total: int) -> None:
    progress(index * total + done, count * total)

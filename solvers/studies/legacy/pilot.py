"""Chooses the mesh and the steps that the user left out, by refining them until the measured error is small."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, plural
from solvers.engine.errors import RunError
from solvers.engine.limits import require_room
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.equation.model import Model
from solvers.studies.errors.adaptive import for_estimates
from solvers.studies.errors.first_guess import first_guess, left_free
from solvers.studies.errors.meshes import divided, halved
from solvers.studies.legacy.discretisation import AIM, Measured, measure

#: Refinement stops short of this many steps times unknowns, or of four times those that it started from.
MOST_WORK = 1_000_000
_MOST_ROUNDS = 8


@dataclass
class Choice:
    """`base` has the model and the settings to run. `measured` is their error, if that is known."""

    base: Plan
    measured: Measured | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def choose(model: Model, settings: Settings, measures: bool, threads: int | None, out: Path | None = None) -> Choice:
    """With `measures` the error is measured even where there is nothing to choose."""
    found, free = Choice(first_guess(model, settings)), list(left_free(model, settings))
    if (free or measures) and found.base.reads:
        require_room(found.base, threads, out)
        _refine(found, free, threads)
    if free:
        found.notes.append(_chosen(found, free))
    return found


def _work(plan: Plan) -> int:
    return (len(plan.schedule.grid) - 1) * plan.system.layout.nodes


def _refine(found: Choice, free: list[str], threads: int | None) -> None:
    most = max(MOST_WORK, 4 * _work(found.base))
    before, rises = np.full(len(found.base.schedule.legs), np.inf), np.zeros(len(found.base.schedule.legs))
    # Adapting goes on while it halves the mesh's error. After that every cell is halved.
    adapts, of_mesh = True, np.inf
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        try:
            found.measured = measured = measure(found.base, threads, chooses=bool(free))
        except (RunError, InputError, MemoryError) as error:
            # If the fault is the case's own, the run itself will say so.
            found.measured = None
            found.warnings.append(f"The discretisation error could not be measured. On a finer mesh or grid: {error}")
            return
        # An error that keeps growing, as that of a stepped curve's norm does, is left to the run's warning.
        before, rises = measured.total, rises + (measured.total > 1.1 * np.maximum(before, AIM))
        excess = _excess(measured, free, rises < 2)
        if not excess:
            return
        if "maturity" in excess:
            adapts, of_mesh = adapts and excess["maturity"].max() < of_mesh / 2, excess["maturity"].max()
        finer = _refined(found.base, excess, most, adapts) if rounds_left else None
        if finer is None:
            worst = int(np.argmax(np.max(list(excess.values()), axis=0)))
            found.warnings.append(
                f"The defaults were refined no further than {_work(found.base):,} steps x unknowns; the cap is "
                f"{most:,}. {measured.names[worst]!r} keeps a discretisation error of about "
                f"{1e4 * measured.total[worst]:.2g} bp. Set [time] steps and the mesh yourself, or use --tolerance."
            )
            return
        found.base = finer


def _excess(measured: Measured, free: list[str], hopeful: Array) -> dict[str, Array]:
    """For each part to refine, how many times its share of the aim it takes in each estimate."""
    given = sum(measured.size(part) for part in measured.errors if part not in free)
    # Beside a larger error from what the user chose, there is no point in more.
    aim = np.maximum(np.maximum(AIM, measured.stderrs), 1.25 * given)
    own = {part: measured.size(part) * (hopeful & (measured.total > aim)) for part in free}
    share = np.maximum(aim - given, AIM / 2) / np.maximum(sum(size > aim / 10 for size in own.values()), 1)
    return {part: size / share for part, size in own.items() if (size > share).any()}


def _refined(base: Plan, excess: dict[str, Array], most: int, adapts: bool) -> Plan | None:
    """Steps are cut only up to the last date of the estimates that need it, which grades them toward early ones."""
    grid, space, settings = base.schedule.grid, base.model.space, base.settings
    room, changes = most / _work(base), {}
    parts, order = np.ones(len(grid) - 1), 1 if base.system.features.kinked else base.scheme.weak_order
    for part in sorted(excess, key=lambda part: -excess[part].max()):
        if part == "time":
            for name, times in zip(base.schedule.legs, excess[part]):
                last = max(read.time for read in base.reads if read.name == name)
                wanted = min(np.ceil((1.2 * times) ** (1 / order)), 8) if times > 1 else 1
                parts = np.maximum(parts, np.where(grid[1:] <= last, wanted, 1))
            while parts.mean() > room and parts.max() > 1:
                parts = np.minimum(parts, parts.max() - 1)
            room /= parts.mean()
        else:
            vertices = getattr(space, part).vertices
            gain = float(np.clip(2 * excess[part].max(), 4, 64))
            finer = for_estimates(base, gain) if part == "maturity" and adapts else halved(vertices)
            if (growth := (len(finer) - 1) / (len(vertices) - 1)) <= room:
                changes[part], room = finer, room / growth
    if parts.max() > 1:
        settings = dataclasses.replace(settings, steps=divided(grid, parts), save=base.schedule.saved)
    elif not changes:
        return None
    if settings.maturities is None:
        settings = dataclasses.replace(settings, maturities=base.schedule.maturities)
    model = base.model.on(space.replace(**changes)._freeing(space._free)) if changes else base.model
    return Plan(model, settings)


def _chosen(found: Choice, free: list[str]) -> str:
    space, lengths = found.base.model.space, np.diff(found.base.schedule.grid)
    said = [f"{getattr(space, axis).cells} cells in {axis}" for axis in free if axis != "time"]
    if "time" in free:
        even = lengths.max() < 1.001 * lengths.min()
        span = f"{lengths[0]:.3g}" if even else f"{lengths.min():.2g} to {lengths.max():.2g}"
        said.append(f"{len(lengths):,} steps of {span} years")
    how = "from the formulas"
    if found.measured:
        how = f"by a pilot on {plural(found.measured.paths, 'path')}"
    return f"Chosen {how}: {', '.join(said)}."

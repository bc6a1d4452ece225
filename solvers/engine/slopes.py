"""How each table of a plan's graphs moves with each input. That is found once, outside the paths."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import TypeAlias

import numpy as np

from hbeta.arrays import Array
from solvers.adjoint.reverse import backwards, forwards
from solvers.adjoint.runner import Runner
from solvers.adjoint.steps import Filled, NoAdjointError
from solvers.engine.plan import Plan
from solvers.engine.tracing import CHANGES_THE_FORM, Tracing
from solvers.flows.symbols import Sketch
from solvers.flows.today import Today

#: By use of a graph and table: the slopes of its entries, (inputs, entries).
Slopes: TypeAlias = dict[tuple[Filled, int], Array]


def _parts(tracing: Tracing) -> Iterator[Filled]:
    yield tracing.start.filled
    for run in tracing.runs:
        for traced in run:
            yield from traced.trace.parts()


def _sketch(filled: Filled) -> Sketch:
    assert isinstance(filled.graph, Sketch)
    return filled.graph


def _differing(ours: Sketch, theirs: Sketch) -> list[int]:
    """The tables that may differ between two graphs that are otherwise the same."""
    for (fact, why), (other, _) in zip(ours.fixed, theirs.fixed):
        if fact != other:
            raise NoAdjointError(why)
    if ours.ops != theirs.ops or len(ours.fixed) != len(theirs.fixed):
        raise NoAdjointError(CHANGES_THE_FORM)
    return [k for k in range(len(ours.tables)) if k not in ours.sources or ours.sources[k] != theirs.sources.get(k)]


def between(base: Tracing, moved: Tracing, step: float) -> Slopes:
    """For one input, from a model in which it has moved by a tiny step."""
    ours, theirs, differing, found = list(_parts(base)), list(_parts(moved)), cache(_differing), {}
    if base.dates != moved.dates:
        raise NoAdjointError("it moves a date")
    if len(ours) != len(theirs):
        raise NoAdjointError(CHANGES_THE_FORM)
    for filled, other in dict(zip(ours, theirs)).items():
        for k in differing(filled.graph, other.graph):
            before, after = filled.tables[k], other.table(k)
            # A branch that is never chosen may be undefined.
            defined = np.isfinite(before)
            gap = np.subtract(after, before, out=np.zeros(len(before)), where=defined)
            if not np.abs(gap).max(initial=0) <= 1e-3 * np.abs(before[defined]).max(initial=0) + 1e4 * abs(step):
                raise NoAdjointError("a coefficient is not smooth in it")
            if gap.any():
                found[filled, k] = gap[None] / step
    return found


def along(base: Tracing, shifts: Today, count: int) -> Slopes:
    """For `count` shifts of today's curve, which are carried as it is."""
    uses = ((filled, k, make) for filled in dict.fromkeys(_parts(base)) for k, make in _sketch(filled).of_today.items())
    return {(filled, k): make(shifts, filled.when).reshape(count, -1) for filled, k, make in uses}


def make_ready(plan: Plan, base: Tracing, blocks: Sequence[tuple[int, Slopes]], paths: int) -> None:
    """Each block has its number of inputs. `paths` are those for which compiling must be worth its time."""
    uses: dict[Sketch, list[Filled]] = {}
    for filled in _parts(base):
        uses.setdefault(_sketch(filled), []).append(filled)
    moving: dict[Sketch, set[int]] = {graph: set() for graph in uses}
    by_use: dict[Filled, list[tuple[int, int, Array]]] = {}
    firsts = np.cumsum([0, *(count for count, _ in blocks)])
    for first, (_, slopes) in zip(firsts, blocks):
        for (filled, k), slope in slopes.items():
            moving[_sketch(filled)].add(k)
            by_use.setdefault(filled, []).append((first, k, slope))
    for graph, own in uses.items():
        _ready(plan, graph, own, sorted(moving[graph]), by_use, int(firsts[-1]), paths)


def _ready(
    plan: Plan,
    graph: Sketch,
    uses: list[Filled],
    moving: list[int],
    slopes: dict[Filled, list[tuple[int, int, Array]]],
    inputs: int,
    paths: int,
) -> None:
    layout, transposed = plan.system.layout, backwards(graph, moving)
    # Each date's payments have a graph of their own, mostly of sparse products, which compiling would hardly speed up.
    work = paths * len(uses) if len(uses) > 1 else 0

    @cache
    def runner(back: bool) -> Runner:
        return Runner(graph, transposed if back else forwards(graph), layout.axis, layout.curves, work)

    for filled in dict.fromkeys(uses):
        ends = np.cumsum([0, *(len(filled.tables[k]) for k in moving)])
        matrix = np.zeros((inputs, ends[-1]))
        for first, k, slope in slopes.get(filled, ()):
            matrix[first : first + len(slope), ends[moving.index(k)] : ends[moving.index(k) + 1]] = slope
        filled.ready(runner, transposed.reads_state, moving, matrix)

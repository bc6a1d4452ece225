"""Whether today's curves, as the user gave them, lie in H_beta. Their projections always do."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from hbeta.arrays import Array
from solvers.conditions.membership import Roughness, largest_beta, roughness
from solvers.conditions.today import FARTHEST
from solvers.equation.system import System
from solvers.formulas.switches import as_rows, placed
from solvers.formulas.tree import Node, value

#: Changes between neighbouring maturities under this share of the curve are lost in rounding.
_ROUNDING = 1e-11
#: A slope that falls under that from this many times as much has ended, as that of a fit does.
_ABRUPT = 1e3
#: The scan past the mesh starts at this share of its end, so that the end itself lies inside. It takes so many breaks.
_OVERLAP, _MOST_BREAKS = 0.99, 200


def initial_flags(system: System) -> list[str]:
    """Return a flag for each of today's curves, or for its surface, whose norm is infinite."""
    flags = []
    for label, tree in zip(system.tracked.labels, system.today.initial.trees):
        if fault := _roughness(system, tree) or _slow_decay(system, tree):
            subject = "Today's surface" if system.today.across else "Today's curve"
            flags.append(f"{subject} ({label}) {fault}" if label else f"{subject} {fault}")
    return flags


def _sample(tree: Node, levels: Array | None, dates: Array) -> Array:
    at = {"x": placed("x", dates)} | ({} if levels is None else {"eta": placed("eta", levels)})
    return np.asarray(as_rows(value(tree, **at), "x", len(dates)))


def _some_levels(system: System) -> Array | None:
    across = system.today.across
    return np.linspace(across.start, across.end, 5) if across else None


def _roughness(system: System, tree: Node) -> str | None:
    initial, across, levels = system.today.initial, system.today.across, _some_levels(system)
    breaks = np.concatenate([initial.steps, *(line.breaks for line in initial.lines(0, initial.end, levels))])
    found = roughness(partial(_sample, tree, levels), 0, initial.end, breaks)
    found = found or _roughness_past_the_mesh(system, tree)
    axis = "maturity"
    if across and not found:
        dates = np.linspace(0, initial.end, 5)[:-1]

        def along_eta(points: Array) -> Array:
            return np.broadcast_to(_sample(tree, points, dates), (len(points), len(dates))).T

        found, axis = roughness(along_eta, across.start, across.end, initial.across.breaks), "eta"
    return f"{found.described(axis)}, so it lies outside H_beta. Smooth it, or fit it to quotes." if found else None


def _roughness_past_the_mesh(system: System, tree: Node) -> Roughness | None:
    """A source goes on past the mesh. One that fails out there is held level."""
    initial, levels = system.today.initial, _some_levels(system)
    start = _OVERLAP * initial.end
    with suppress(Exception):
        # A part that overflows, as exp(x) does in a ratio, would look like a step.
        parts = [part for part in tree.walk() if "x" in part.names]
        ends = np.geomspace(initial.end, FARTHEST, 12)[1:]
        finite = np.all([np.isfinite(_sample(part, levels, ends)).all(axis=0) for part in parts], axis=0)
        end = float(ends[np.logical_and.accumulate(finite)][-1])
        breaks = np.concatenate([line.breaks[:_MOST_BREAKS] for line in initial.lines(start, end, levels)])
        return roughness(partial(_sample, tree, levels), start, end, breaks)
    return None


def _slow_decay(system: System, tree: Node) -> str | None:
    beta, x = system.tracked.space.beta, np.geomspace(0.01, FARTHEST, 1500)
    largest = math.inf
    # A source that fails out there is held level.
    with suppress(Exception):
        values = _sample(tree, _some_levels(system), x)
        floor = _ROUNDING * np.abs(values[:, x < system.today.initial.end]).max()
        largest = largest_beta(x[1:], np.abs(np.diff(values)).max(axis=0), floor, _ABRUPT * floor)
    if largest > beta:
        return None
    decay = f"decays only like exp(-{largest / 2:.2g} x)" if largest > 0 else "does not decay exponentially"
    remedy = f"Take beta under {largest:.2g}, or hold" if largest > 0 else "Hold"
    return (
        f"has a slope that {decay}, so its norm is infinite at beta = {beta:g}. {remedy} it level far out, as with "
        "min(x, 100) in place of x."
    )

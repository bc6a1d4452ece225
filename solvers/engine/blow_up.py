"""Says when and why paths blew up."""

import numpy as np

from hbeta.arrays import Array
from solvers.engine.errors import BlowUpError, RunError
from solvers.engine.program import Move, Program
from solvers.equation.system import System
from solvers.flows.state import State, variable_row
from solvers.formulas.functions import PARTIAL
from solvers.noise.noise import Noise


def explain(system: System, program: Program, noise: Noise) -> RunError:
    """Runs the batch again, checking after every move."""
    state, limit = system.start(noise.size), size_limit(system)
    system.begin(state, noise)
    lost = np.zeros(noise.count, dtype=bool)
    first = ""
    for step in program.steps:
        move = step if isinstance(step, Move) else step.owed_transport
        if move is None:
            continue
        before, after = state, state.copy()
        move.action(after, noise)
        sizes = np.sqrt((after.curves[system.tracked.rows] ** 2).mean(axis=(0, 1)))
        wild = ~((sizes < limit) & np.isfinite(after.data).all(axis=0))
        if wild[: noise.count].any() and not first:
            path = int(wild.argmax())
            cause = _cause(system, move, before.select(np.array([path])), after.data[:, path], float(sizes[path]))
            first = (
                f"The first was path {noise.first + path:,} at t = {move.span.end:.4g}, in {move.flow.name}: {cause}"
            )
        lost |= wild[: noise.count]
        after.data[:, wild] = system.initial[:, None]
        state = after if move is step else state
    return BlowUpError(
        f"{lost.sum():,} of the first {noise.first + noise.count:,} paths blew up, so no mean can be trusted and the "
        f"run was stopped. {first}"
    )


def _cause(system: System, move: Move, before: State, after: Array, size: float) -> str:
    suspects = "; ".join(dict.fromkeys(field.label for field in move.flow.fields if not field.steady))
    numbers = "".join(f", {word} was {before[variable_row(word)][0]:.3g}" for word in system.layout.variables)
    if size < size_limit(system):
        for number in system.own_numbers:
            if not np.isfinite(value := after[system.layout.row(number)]):
                if abs(before[number][0]) > 1e12:
                    return f"the number {number!r} overflowed. Cap its coefficients, or take more steps: {suspects}."
                where = f"where these are defined: {suspects}" if suspects else "in its formula's domain"
                return f"the number {number!r} went from {before[number][0]:.3g} to {value}. Keep it {where}."
        if suspects:
            return f"a coefficient was undefined ({suspects}){numbers}. Guard its roots and logs with max()."
    curves = before.curves[system.tracked.rows, :, 0]
    extent = f"Just before, its rates ran from {curves.min():.3g} to {curves.max():.3g}{numbers}."
    partial = any(node.op in (*PARTIAL, "**", "python") for field in move.flow.fields for node in field.tree.walk())
    if partial and np.isnan(size) and np.abs(curves).max() < size_limit(system) / 10:
        return (
            f"a coefficient was undefined ({suspects}). {extent} The likely cause is the root or log of a negative "
            "number, in the step or at its trial points: write sqrt(max(h, 0))."
        )
    return (
        f"its rates passed {size_limit(system):g} (as a decimal) or overflowed. {extent} The likely cause: "
        f"{move.flow.blow_up_cause}. If the model is sound, take more steps."
    )


class ExplodedError(Exception):
    """A path has left all bounds. The batch is run again to say why."""


def size_limit(system: System) -> float:
    """The root-mean-square rate past which a path counts as blown up."""
    return 10 * max(1.0, 2 * float(np.abs(system.initial[: system.layout.nodes]).max()))

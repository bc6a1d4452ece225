"""An initial curve for each path."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from hbeta import Function, Space
from hbeta.arrays import Array
from hbeta.errors import InputError, brief, reals
from solvers.equation.model import Model


@dataclass(frozen=True, eq=False)
class Starts:
    """How far each curve lies from the model's own, in the `space` in which it was given: (curves, coefficients).

    The model's curve is carried exactly, and these differences on the mesh.
    """

    space: Space
    gaps: Array

    @classmethod
    def of(cls, given: Any, model: Model) -> "Starts":
        if isinstance(given, Starts):
            return given
        space = model.space
        if isinstance(given, list | tuple) and given and all(isinstance(curve, Function) for curve in given):
            given = [curve.on(space).coefficients for curve in given]
        if not isinstance(given, list | tuple | np.ndarray) or not len(given):
            raise InputError(
                f"initial is {brief(given)}; give a list of functions, or an array (curves, coefficients)."
            )
        rows = reals(given, "initial", 2)
        if rows.shape[1] != space.size:
            raise InputError(
                f"initial has {rows.shape[1]:,} values for each curve, and the model's space has {space.size:,} "
                "coefficients. Give the values at its nodes, or functions such as space.project(f)."
            )
        return cls(space, rows - model.curve.coefficients)

    def on(self, space: Space, curves: int) -> Array:
        """(nodes of all the curves, starts). Each of a credit model's `curves` moves alike, so its spreads stay."""
        old = self.space
        gaps = self.gaps.reshape(len(self.gaps), -1, old.maturity.size)
        gaps = gaps @ old.maturity.values(space.maturity.nodes).toarray().T
        if old.eta and space.eta:
            gaps = old.eta.values(space.eta.nodes).toarray() @ gaps
        return np.tile(gaps.reshape(len(gaps), -1).T, (curves, 1))

    def describe(self) -> str:
        return f"{len(self.gaps):,} curves, sha256 {hashlib.sha256(self.gaps.round(12).tobytes()).hexdigest()[:16]}"

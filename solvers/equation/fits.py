"""What an optimiser found. Its last digits move with SciPy's version, so a checkpoint keeps them."""

from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array


@dataclass(frozen=True, eq=False)
class Fit:
    """`found` was fitted to `given`."""

    given: Array
    found: Array

    def repeats(self, other: "Fit") -> bool:
        """Whether both solve the same problem."""
        shapes = self.given.shape == other.given.shape and self.found.shape == other.found.shape
        return shapes and np.allclose(self.given, other.given, 1e-10, 1e-13)

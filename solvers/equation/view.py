"""What can be read off a batch of paths at one time: the names in an estimate's formula."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from hbeta.arrays import Array
from solvers.equation.watch import Watch
from solvers.flows.state import State
from solvers.formulas.parse import Words
from solvers.noise.noise import Noise


class Output(NamedTuple):
    """A saved quantity. `values` has an axis for each of `dims`, then the path."""

    dims: tuple[str, ...]
    values: Array
    title: str


class View:
    """Reads the state's curves. Each value is an array over the paths."""

    words: ClassVar[Words] = Words(("t", "norm", "minimum"), {})

    def __init__(self, watch: Watch, state: State, t: float, noise: Noise) -> None:
        self.watch, self.state, self.t, self.noise, self.axis = watch, state, t, noise, state.layout.axis
        self.today = watch.today
        #: The longest maturity read so far, and all the maturities and levels of eta.
        self.reach = 0.0
        self.maturities: list[Any] = []
        self.levels: list[Any] = []
        self._read: dict[tuple[Any, ...], Any] = {}

    def remembered(self, word: str) -> Any:
        """A name's value. Legs read the same bonds many times, so each is computed once."""

        def once(*args: Any) -> Any:
            if any(np.ndim(arg) for arg in args):
                return getattr(self, word)(*args)
            key = (word, *(arg if isinstance(arg, str) else float(arg) for arg in args))
            if key not in self._read:
                self._read[key] = getattr(self, word)(*args) if word in self.words.functions else getattr(self, word)
                self._read[key] = np.asarray(self._read[key]).view()
                self._read[key].flags.writeable = False
            return self._read[key]

        return once if word in self.words.functions else once()

    @property
    def norm(self) -> Array:
        return self.watch.norm(self.state)

    @property
    def minimum(self) -> Array:
        return self.watch.minimum(self.state)

    def _note(self, maturities: Any) -> None:
        self.reach = max(self.reach, np.max(maturities, initial=0))
        self.maturities.append(maturities)

    def values(self, maturities: Any, rows: slice) -> Array:
        """(curves, maturities, paths)."""
        self._note(maturities)
        return self.today.read("values", self.state, rows, self.t, maturities)

    def integrals(self, maturities: Any, rows: slice) -> Array:
        self._note(maturities)
        return self.today.read("integrals", self.state, rows, self.t, maturities)

    def at_levels(self, kind: str, maturities: Any, levels: Any) -> Array:
        """A surface's "values" or "integrals": (levels, maturities, paths)."""
        self._note(maturities)
        self.levels.append(levels)
        return self.today.at_levels(kind, self.state, self.t, maturities, levels)

    def outputs(self, maturities: Array) -> dict[str, Output]:
        """What a result holds at each saved time."""
        return {}

    def coordinates(self) -> dict[str, Array]:
        """The labels of the outputs' axes, other than maturity."""
        return {}

    def martingales(self, dates: Array) -> dict[str, Array]:
        """Quantities, for claims due on these dates, whose mean must not change over time."""
        return {}

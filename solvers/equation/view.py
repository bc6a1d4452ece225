"""What can be read off a batch of paths at one time: the names in an estimate's formula."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.adjoint.graph import Var
from solvers.adjoint.steps import NoAdjointError
from solvers.equation.tracked import Tracked
from solvers.flows.state import State, variable_row
from solvers.flows.symbols import Symbols
from solvers.formulas.parse import Words
from solvers.formulas.tree import Node, read
from solvers.noise.noise import Noise
from solvers.results.style import VARIABLE


class Output(NamedTuple):
    """A saved quantity. `values` has an axis for each of `dims`, then the path."""

    dims: tuple[str, ...]
    values: Array
    title: str


class View:
    """Each of `words` is a property or method, whose value is an array over the paths."""

    words: ClassVar[Words] = Words(("t", "norm", "minimum"), {})
    #: Further words whose values results keep, each with a title.
    saved: ClassVar[Mapping[str, str]] = {}

    #: The words for which its `_features` stand.
    _covered: ClassVar[tuple[str, ...]] = ("norm", "minimum")

    def __init__(self, watch: Tracked, state: State, t: float, noise: Noise) -> None:
        self.tracked, self.state, self.t, self.noise, self.axis = watch, state, t, noise, state.layout.axis
        self.today = watch.today
        #: The longest maturity read so far, and all the maturities and levels of eta.
        self.reach = 0.0
        self.maturities: list[Any] = []
        self.levels: list[Any] = []
        self._read: dict[tuple[Any, ...], Any] = {}

    def _remembered(self, word: str) -> Any:
        """A name's value. Legs read the same bonds many times, so each is computed once."""
        if word in self.state.layout.variables:
            values = self.state[variable_row(word)].view()
            values.flags.writeable = False
            return values
        if not hasattr(type(self), word) and word not in vars(self):
            raise InputError(f"{type(self).__name__} lists {word!r}, but has no property of that name. Add one.")

        # Built-in instruments also read private methods.
        takes_arguments = word in self.words.functions or (word.startswith("_") and word not in self.words.variables)

        def once(*args: Any) -> Any:
            if not all(isinstance(arg, float) or not np.ndim(arg) for arg in args):
                return getattr(self, word)(*args)
            key = (word, *(arg if isinstance(arg, str) else float(arg) for arg in args))
            if key not in self._read:
                self._read[key] = getattr(self, word)(*args) if takes_arguments else getattr(self, word)
                self._read[key] = np.asarray(self._read[key]).view()
                self._read[key].flags.writeable = False
            return self._read[key]

        return once if takes_arguments else once()

    @classmethod
    def _traced(cls, state: Symbols, word: Node) -> Var:
        """A word in a graph."""
        if word.value not in state.layout.variables:
            raise NoAdjointError(f"it reads {word.value}")
        return state.word(word)

    @classmethod
    def _features(cls, model: Any, span: float) -> list[list[Node]]:
        """Groups of readings that sum up the curves over the next `span` years, for regressions."""
        if not (across := model.space.eta) or cls.words.functions.get("rate", (0, 0))[1] < 2:
            return []
        levels = np.linspace(across.start, across.end, 4).tolist()
        return [[read("rate", share * span, eta) for share in (0, 0.3, 1) for eta in levels]]

    @classmethod
    def _claims(cls, model: Any, leaf: Node) -> list[Node]:
        """Prices that go with this reading. Each has its years left as its first argument."""
        return []

    @classmethod
    def _keeps(cls, parent: type["View"]) -> bool:
        """Whether a parent's words still mean what they did there."""
        return all(getattr(cls, word, None) is getattr(parent, word, None) for word in parent.words.names)

    @property
    def norm(self) -> Array:
        return self.tracked.norm(self.state)

    @property
    def minimum(self) -> Array:
        return self.tracked.minimum(self.state)

    def _note(self, maturities: Any) -> None:
        self.reach = max(self.reach, np.asarray(maturities).max(initial=0))
        self.maturities.append(maturities)

    def _values(self, maturities: Any, rows: slice) -> Array:
        """(curves, maturities, paths)."""
        self._note(maturities)
        return self.today.read("values", self.state, rows, self.t, maturities)

    def _integrals(self, maturities: Any, rows: slice) -> Array:
        self._note(maturities)
        return self.today.read("integrals", self.state, rows, self.t, maturities)

    def _at_levels(self, kind: str, maturities: Any, levels: Any) -> Array:
        """A surface's "values" or "integrals": (levels, maturities, paths)."""
        self._note(maturities)
        self.levels.append(levels)
        return self.today.at_levels(kind, self.state, self.t, maturities, levels)

    def outputs(self, maturities: Array) -> dict[str, Output]:
        """What a result holds at each saved time."""
        titles = {word: f"{VARIABLE}{word}" for word in self.state.layout.variables}
        titles |= {word: f"{VARIABLE}{word}: {title}" for word, title in self.saved.items()}
        return {word: Output((), self._of_each_path(word), title) for word, title in titles.items()}

    def _of_each_path(self, word: str) -> Array:
        values = np.asarray(self._remembered(word))
        if values.shape not in ((), (self.state.paths,)) or values.dtype.kind not in "fiub":
            raise InputError(f"{word} in {type(self).__name__}.saved must be a property with a number for each path.")
        return np.asarray(values + np.zeros(self.state.paths))

    def _lowest_spread(self, maturities: Array) -> Array | None:
        """Over the risk-free curve, on each path, in a model that has spreads."""
        return None

    def coordinates(self) -> dict[str, Array]:
        """The labels of the outputs' axes, other than maturity."""
        return {}

    def martingales(self, dates: Array) -> dict[str, Array]:
        """Quantities, for claims due on these dates, whose mean must not change over time."""
        return {}

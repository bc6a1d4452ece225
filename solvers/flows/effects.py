"""What a jump does beside moving the curves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from hbeta.arrays import Array
from solvers.adjoint.graph import Var
from solvers.adjoint.steps import NoAdjointError
from solvers.flows.fields import Field
from solvers.flows.scope import Scope
from solvers.flows.state import State
from solvers.flows.symbols import ByRow, Symbols
from solvers.flows.terms import Term, truncate


class Effect(ABC):
    """Its `fields` ignore maturity, and read the mark z."""

    fields: Sequence[Field] = ()
    #: Whether it changes what a bond is worth, so that the drift must pay for it.
    priced = False

    @property
    def additive(self) -> bool:
        return False

    @abstractmethod
    def jump(self, state: State, t: float, marks: Array) -> Callable[[], None]:
        """Reads the state before a jump on every path. The function that it returns makes the change."""

    def traced(self, state: Symbols, mark: Var) -> ByRow:
        """The new values of the rows that it moves, in a graph."""
        raise NoAdjointError("a jump causes a loss")

    def kept(self, scope: Scope, state: State, t: float, z: Array) -> Array | float:
        """The share of a bond on these curves that is left after the jump."""
        return 1.0

    def add_drift(self, scope: Scope, state: State, t: float, z: Array, size: Array, rate: Array, out: State) -> None:
        """Further drift for one mark. `size` is these curves' jump, and `rate` its priced intensity for each path."""
        return


class VariableJumps(Effect):
    """v -> v + size, for each term."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms, self.fields = terms, [term.field for term in terms]

    @property
    def additive(self) -> bool:
        return all(term.field.steady for term in self.terms)

    def jump(self, state: State, t: float, marks: Array) -> Callable[[], None]:
        sizes = [term.field.number(state, t, marks).copy() for term in self.terms]

        def change() -> None:
            for term, size in zip(self.terms, sizes):
                state.data[term.row] += size
                if term.nonnegative:
                    truncate(state, term)

        return change

    def traced(self, state: Symbols, mark: Var) -> ByRow:
        ends = {term: state[term.row] + state.of(term.field, given={"z": mark}) for term in self.terms}
        return {term.row: state.graph.apply("max", end, 0) if term.nonnegative else end for term, end in ends.items()}

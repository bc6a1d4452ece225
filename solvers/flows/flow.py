"""What the engine knows of a flow."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from solvers.adjoint.steps import InTurn, NoAdjointError, Trace
from solvers.flows.fields import Field
from solvers.flows.state import State
from solvers.flows.tracer import Tracer
from solvers.noise.noise import Noise

Action: TypeAlias = Callable[[State, Noise], None]
#: Adds the rate of change of each row of the first state to the second.
Drift: TypeAlias = Callable[[State, State], None]
Made = TypeVar("Made")


@dataclass(frozen=True)
class Span:
    """The stretch of time that a flow covers.

    Only transport moves the calendar, so other flows read their coefficients at `clock`, where transport has got to.
    `method` is "second-order", "euler" or "positive". Under the last, `floor` is the curve above which the others
    must stay, if that is not zero.
    """

    start: float
    end: float
    clock: float
    method: str = "second-order"
    floor: int | None = None

    @property
    def dt(self) -> float:
        return self.end - self.start


class Flow(ABC):
    """One part of the equation, which can be solved by itself. A scheme runs the flows in turn.

    A subclass gives `prepare(span)`, which returns `act(state, noise)`. That moves a batch of paths over the span, in
    place: `state["name"]` is (paths,), and `state.curves` is (curves, nodes, paths).
    """

    name = "flow"
    #: Of a flow that a user's model adds. If it may move the curves, nothing is proved about their sign.
    moves_curves = True
    #: Whether what it adds ignores the state. Such flows commute, so they need no splitting.
    additive = False
    #: Whether it is cheap enough to go before the others, where a symmetric scheme runs it twice.
    light = False
    #: Whether two neighbouring spans may be run as one.
    merges = False
    #: The coefficients that it reads, and what else can make it explode: both are used to explain a blow-up.
    fields: Sequence[Field] = ()
    blow_up_cause = (
        "a coefficient is too large (rates are decimals), or grows as fast as the rate, which makes the drift "
        "quadratic and explosive; cap it, as in h/sqrt(1 + (h/0.2)**2)"
    )

    @abstractmethod
    def prepare(self, span: Span) -> Action:
        """Tabulates all that is the same on every path. The action then changes a state in place."""

    def _trace(self, tracer: Tracer, span: Span) -> Trace:
        """The same step as graphs, from which its adjoint follows."""
        raise NoAdjointError(f"the flow {self.name!r} has events, or is your own")

    def drift(self, t: float) -> Drift | None:
        """The part of the equation's drift that it holds, if that reads the state. Lipschitz constants use it."""
        return None

    def steady_drift(self, t: float) -> Drift | None:
        """The part that does not."""
        return None

    def around(self, inner: "Flow") -> "Flow | None":
        """One flow for this and another, if that is cheaper than running this one twice."""
        return None

    def reversion(self, t: float) -> float:
        """The rate a year at which it pulls the initial state back, or pushes it on. Steps must resolve that."""
        return 0.0

    def __repr__(self) -> str:
        return f"<{self.name}>"


class Together(Flow):
    """Flows that commute, one after the other."""

    def __init__(self, flows: Sequence[Flow]) -> None:
        self.flows = flows
        self.name = " and ".join(flow.name for flow in flows)
        self.additive = all(flow.additive for flow in flows)
        self.fields = [field for flow in flows for field in flow.fields]

    def prepare(self, span: Span) -> Action:
        return in_turn([flow.prepare(span) for flow in self.flows])

    def _trace(self, tracer: Tracer, span: Span) -> Trace:
        return InTurn([flow._trace(tracer, span) for flow in self.flows])


def in_turn(actions: Sequence[Action]) -> Action:
    def act(state: State, noise: Noise) -> None:
        for action in actions:
            action(state, noise)

    return actions[0] if len(actions) == 1 else act


class PerStep(Generic[Made]):
    """Tables for a span. If no field depends on time, spans of equal length and method share theirs."""

    def __init__(self, make: Callable[[Span], Made], fields: Sequence[Field]) -> None:
        self._make, self._timeless = make, all(field.timeless and not field.reads_today for field in fields)
        self._made: dict[tuple[str, str, float], Made] = {}

    def __call__(self, span: Span) -> Made:
        key = (span.method, f"{span.dt:.11e}", 0.0 if self._timeless else span.clock)
        if key not in self._made:
            self._made[key] = self._make(span)
        return self._made[key]

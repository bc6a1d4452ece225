"""All that the engine is told of a model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, whole
from solvers.equation.brownian import BrownianMotion
from solvers.equation.features import Features
from solvers.equation.tracked import Tracked
from solvers.equation.view import View
from solvers.flows.diffusion import diffusion_flows
from solvers.flows.factor import Factor
from solvers.flows.fields import Field
from solvers.flows.flow import Drift, Flow, Together
from solvers.flows.scope import Scope
from solvers.flows.state import Layout, State
from solvers.flows.survey import Survey
from solvers.flows.terms import Term
from solvers.flows.today import Today
from solvers.formulas.tree import Node
from solvers.noise.arrivals import Increments
from solvers.noise.laws import Intervals, Marks
from solvers.noise.levy import Levy
from solvers.noise.noise import Noise, Sampler
from solvers.noise.quadrature import Rule


@dataclass(frozen=True)
class Constraint:
    """A size that should be zero on every path, such as how far two curves are out of order.

    Where its mean passes `tolerance`, the run gives `warning`, a format string that may use {share} and {mean}.
    The share counts the paths on which it passes a thousandth of that. If the verdict `explained_by`, "order" or
    "spreads", decides whether the model allows it, the run names the cause.
    """

    name: str
    read: Callable[[Any], Array]
    tolerance: float
    warning: str
    explained_by: str | None = None


@dataclass(frozen=True)
class Driver:
    """A source of noise as the conditions see it: a Brownian factor or, with the `support` of its marks, a jump.

    `marks` gives a short quadrature rule for the jumps' measure, and `dates` are those of a scheduled jump. A driver
    that is not `declared` stands for a drift of the model's own, which has the form of one that pays for a jump.
    """

    fields: Sequence[Field]
    support: Intervals | None = None
    marks: Callable[[], Rule] | None = None
    dates: Sequence[float] = ()
    declared: bool = True
    #: Whether marks do lie at a point, where `support` may be too wide.
    occurs: Callable[[float], bool] | None = None
    #: Marks at which the law or the size breaks, and which a search should try.
    break_marks: Sequence[float] = ()
    #: Whether the drift weighs the marks otherwise than `marks` does: by a price of risk, or by the state.
    tilted: bool = False
    #: A random field's, in x and y.
    correlation: Node | None = None
    #: What multiplies the jumps' measure, if that moves.
    intensity: Field | None = None
    #: Whether it comes with its no-arbitrage drift.
    derived: bool = True
    #: Whether its fields are themselves a drift.
    is_drift: bool = False
    #: A factor's price of risk.
    price: Field | None = None
    #: Of a loss: its size on every level, and 1 on the levels that outlive it. Their product is the one field.
    felt: tuple[Field, Node] | None = None
    #: The whole law of a jump's marks, before any cut-off, and the size within which small jumps are compensated.
    law: Marks | Levy | None = None
    threshold: float = 0.0
    #: A jump's price of risk.
    mark_price: Field | None = None
    #: What a jump adds to the variables.
    terms: Sequence[Term] = ()
    #: Whether a random field's sample curves lie outside H_beta.
    rough: bool = False

    @property
    def conditions(self) -> tuple[int, ...]:
        """The numbers of the positivity conditions that it must meet."""
        if self.support and self.derived:
            return 2, 3
        if self.support:
            return (2, 5) if isinstance(self.law, Levy) else (2,)
        return (4,) if self.is_drift else (1,)


@dataclass
class System:
    """A model fills this in for one horizon."""

    horizon: float
    layout: Layout
    initial: Array
    tracked: Tracked
    view: Callable[[Tracked, State, float, Noise], View]
    transport: Flow
    riskfree: int | None = 0
    survey: Survey | None = None
    #: Whether drivers come with their no-arbitrage drift.
    derived: bool = True
    #: Whether something moves the state that nothing pays for, such as a user's own flow.
    unpaid: bool = False
    #: What each path's own initial curves add to the model's: (their nodes, how many there are).
    starts: Array | None = None
    factors: list[Factor] = field(default_factory=list)
    #: The factors of each [[diffusion]]: one, or a random field's many.
    wiener: list[list[Factor]] = field(default_factory=list)
    #: Brownian motions that move no curve.
    own_motions: int = 0
    #: The rows of the variables, and of the numbers that a user's model declared.
    own_numbers: tuple[str, ...] = ()
    drivers: list[Driver] = field(default_factory=list)
    #: Flows other than transport and diffusion, and those that act once, on a date.
    others: list[Flow] = field(default_factory=list)
    dated: list[tuple[float, Flow]] = field(default_factory=list)
    #: Drifts that are taken as given, in parts that are summed once all are known.
    variable_drifts: list[Term] = field(default_factory=list)
    curve_drifts: list[Field] = field(default_factory=list)
    #: Streams of random numbers, each with the count of its first draws that deserve Sobol dimensions.
    streams: dict[str, int] = field(default_factory=dict)
    #: The Levy processes that are drawn exactly.
    exact_increments: list[Increments] = field(default_factory=list)
    #: Those of the streams whose events move nothing but variables.
    streams_of_variables: set[str] = field(default_factory=set)
    #: Coefficients that are read though no flow lists them.
    also_read: list[Field] = field(default_factory=list)
    #: Drifts of the risky curves that no driver stands for, by label. If one is known to point down whatever the
    #: state, it comes with a maturity and its value there.
    own_drifts: list[tuple[str, tuple[float, float] | None]] = field(default_factory=list)
    #: Drifts that ride on transport, each as a function of time.
    carried_drifts: list[Callable[[float], Drift]] = field(default_factory=list)
    #: The prices of risk of jumps and events.
    jump_prices: list[Field] = field(default_factory=list)
    #: Numbers beside the variables that have equations of their own, and so no bound.
    unbounded: list[str] = field(default_factory=list)
    #: Whether the curves should stay in order: ratings above better ones, and loss levels above higher ones.
    ordered: bool = False
    #: The number of the state below which a surface's levels are dead, if any.
    lowest_living: str | None = None
    constraints: list[Constraint] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def today(self) -> Today:
        return self.tracked.today

    @property
    def motions(self) -> int:
        """How many Brownian motions there are, which is also the index of the next."""
        return len(self.factors) + self.own_motions

    def brownian_motion(self, diffusion: int | None = None) -> BrownianMotion:
        """That of the model's diffusion with this number, counted from 1, or else a new and independent one."""
        if diffusion is None:
            self.own_motions += 1
            return BrownianMotion(self.motions - 1)
        if not self.wiener:
            raise InputError(f"There is no diffusion {brief(diffusion)}, since the model has none. Give it one.")
        first, *others = self.wiener[whole(diffusion, "The number of the diffusion", 1, len(self.wiener)) - 1]
        if others:
            raise InputError(
                f"diffusion {diffusion} is a random field, which has many Brownian motions. Add a plain diffusion."
            )
        for own in first.fields:
            # Split flows that share a motion and read each other miss the Ito term between them.
            if read := sorted(own.tree.names & set(self.own_numbers)):
                raise InputError(
                    f"{own.label} reads {read[0]!r}, so a flow of your own cannot share its Brownian motion: the two "
                    "must be solved as one. Give the flow a motion of its own, with brownian_motion()."
                )
        return BrownianMotion(first.index)

    def add(self, flow: Flow) -> None:
        """A flow of the user's own."""
        if not isinstance(flow, Flow):
            raise InputError(f"add was given {brief(flow)}; give an instance of a subclass of Flow.")
        self.others.append(flow)
        self.unpaid = True
        if flow.moves_curves:
            self.own_drifts.append((flow.name, None))

    def drop_bridges(self) -> None:
        """Draw Levy increments one after another, for a run that does without all that reduces the variance."""
        for increments in self.exact_increments:
            increments.drop_bridge()
            self.streams |= increments.streams

    def scope(self, rows: slice, **names: Any) -> Scope:
        """What formulas mean on these curves. `names` are further fields of the Scope."""
        across = self.tracked.space.eta
        names = {"eta": across.nodes if across else None, "across": across} | names
        return Scope(
            self.layout,
            rows,
            riskfree=self.riskfree,
            today=self.today,
            survey=self.survey,
            horizon=self.horizon,
            **names,
        )

    @cached_property
    def features(self) -> Features:
        """Ask only once the system is complete."""
        # Flows that read the state see today's curve step as it passes the short end.
        reads_state = any(not flow.additive for flow in self.flows)
        return Features([*self.fields, *self.also_read], self.today, self.survey, self.horizon, reads_state)

    @cached_property
    def flows(self) -> list[Flow]:
        """The cheapest come first, since a symmetric scheme runs all but the last twice."""
        flows = diffusion_flows(self.factors) + self.others
        additive, rest = [flow for flow in flows if flow.additive], [flow for flow in flows if not flow.additive]
        rest.sort(key=lambda flow: not flow.light)
        for flow in rest[:-1]:
            if joined := flow.around(rest[-1]):
                rest = [*(other for other in rest[:-1] if other is not flow), joined]
        return [Together(additive), *rest] if len(additive) > 1 else additive + rest

    @property
    def fields(self) -> list[Field]:
        flows = [self.transport, *self.flows, *(flow for _, flow in self.dated)]
        return list(dict.fromkeys(field for flow in flows for field in flow.fields))

    @cached_property
    def reversion(self) -> float:
        """The fastest rate a year at which a given drift pulls the state back."""
        return max(
            (
                flow.reversion(t)
                for flow in self.others
                for field in (flow.fields if flow.light else ())
                for t in field.scope.sample_times(field.tree).tolist()
            ),
            default=0.0,
        )

    @property
    def random(self) -> bool:
        return bool(self.motions or self.streams) or self.starts is not None

    def keeps_prices(self) -> bool:
        """Whether deflated claims keep their means. Under a price of risk that reads the state they may not."""
        prices = [*(driver.price for driver in self.drivers if driver.price), *self.jump_prices]
        return self.derived and not self.unpaid and all(price.steady for price in prices)

    def drift(self, state: State, t: float, steady: bool = True) -> State:
        """All of it but transport. Without `steady`, parts that are the same on every path may be left out."""
        total, (drift, volatility) = State(state.layout, np.zeros(state.data.shape)), np.empty((2, *state.data.shape))
        for factor in self.factors:
            factor.at(t)(state, drift, volatility)
            total.data += drift
        parts = [flow.drift(t) for flow in self.others] + [carried(t) for carried in self.carried_drifts]
        parts += [flow.steady_drift(t) for flow in self.others if steady]
        for own in filter(None, parts):
            own(state, total)
        return total

    def volatilities(self, state: State, t: float) -> Iterator[Array]:
        """The curves' for each factor, but for those that stand in for small jumps."""
        for factor in self.factors:
            if not factor.stands_in:
                out = State(state.layout, np.empty(state.data.shape))
                factor.at(t)(state, None, out.data)
                yield out.curves

    def require_finite(self, t: float) -> None:
        start = self.start()
        for own in self.fields:
            if "z" not in own.tree.names:
                own.require_finite(own.at(t)(start), 0.0)

    def start(self, paths: int = 1) -> State:
        return State.repeat(self.layout, self.initial, paths)

    def begin(self, state: State, noise: Noise) -> None:
        """Writes the initial state of a batch. Each of several initial curves has a block of the run's paths."""
        state.data[:] = self.initial[:, None]
        if self.starts is not None:
            count = self.starts.shape[1]
            which = (noise.first + np.arange(state.paths)) * count // noise.sampler.paths
            state.data[: len(self.starts)] += self.starts[:, np.minimum(which, count - 1)]

    def view_of_start(self, time: float = 0.0, paths: int = 1) -> View:
        """The initial state of a run with so many paths, as if it were the state at this time."""
        state, noise = self.start(paths), Noise(_still(self.horizon, paths), 0, paths)
        self.begin(state, noise)
        return self.view(self.tracked, state, time, noise)


@lru_cache(maxsize=16)
def _still(horizon: float, paths: int) -> Sampler:
    return Sampler(np.array([0, horizon]), 0, {}, seed=0, paths=paths, sobol=False, replicates=1)

"""Follows a run's first paths between their steps, for the chance that a rate has crossed zero there.

A rate that is a > 0 and b > 0 at the ends of a step, over which its noise has the variance v, has crossed zero with
the chance exp(-2 a b / v). The rates of a curve move together, so the curve's chance is that of its likeliest place.
"""

from functools import cached_property

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.access import load, store
from solvers.compiled.cache import kernel
from solvers.compiled.lanes import WIDTH, splat, where
from solvers.compiled.linear import Rows, row_times
from solvers.compiled.memory import aligned, padded, plain, scratch
from solvers.conditions.today import NEGATIVE
from solvers.engine.plan import Plan
from solvers.engine.program import StepEnd
from solvers.flows.reading import values_at
from solvers.flows.state import State, pad, variable_row
from solvers.formulas.algebra import vanishes
from solvers.formulas.parse import INTEGRAL

#: One in so many of a run's paths is followed, within these limits.
_ONE_IN = 32
_FEWEST_FOLLOWED = 512
MOST_FOLLOWED = 8192
#: Past this exponent the chance of a crossing is too small to need the volatility at zero.
_REMOTE = 20.0
#: A volatility at zero that is under this share of the present one is rounding, and counts as none.
_VANISHED = 1e-5
#: Stands for a rate of zero, at which a formula such as h*log(h) could not be evaluated.
_NEARLY_ZERO = 1e-100
#: A mesh that holds today's curves to within this, at this many times, is taken to hold them exactly.
_HELD = 5e-6
_TRIAL_TIMES = 5


def with_middles(nodes: Array) -> Array:
    """The nodes and the points halfway between them, in order."""
    return np.asarray(np.interp(np.arange(2 * len(nodes) - 1) / 2, np.arange(len(nodes)), nodes))


class Crossings:
    """What all the batches of a run share. The run's first `followed_paths` are followed, which may be none."""

    def __init__(self, plan: Plan) -> None:
        self._system = system = plan.system
        self._fields = [field for factor in system.factors for field in factor.volatility]
        #: Whether Brownian noise may move a rate that is at zero.
        self.diffuses = not all(
            INTEGRAL not in field.tree.names and vanishes(field.tree.at(h=0.0)) for field in self._fields
        )
        #: Whether the volatilities are the same on every path, or else do not matter.
        self.steady = not self.diffuses or all(field.steady for field in self._fields)
        #: The drivers that may make the curves jump within a step.
        self.jumps = [
            driver
            for driver in system.drivers
            if driver.support and not len(driver.dates) and not all(vanishes(field.tree) for field in driver.fields)
        ]
        self.followed_paths = 0
        if plan.scheme.method != "positive" and not self.own_flows and (self.diffuses or self.jumps or system.dated):
            some = min(max(padded(plan.paths // _ONE_IN), _FEWEST_FOLLOWED), MOST_FOLLOWED, plan.paths)
            # The first of several initial curves, or of the user's own increments, are no fair sample of them all.
            self.followed_paths = some if system.starts is None and plan.given is None else plan.paths
        self._timeless = all(field.timeless for field in self._fields)
        self._variances: dict[float, Array] = {}

    @cached_property
    def own_flows(self) -> list[str]:
        """The names of the user's own flows that may move the curves, with a volatility that the engine is not told."""
        labels = {label for label, _ in self._system.own_drifts}
        return [flow.name for flow in self._system.others if self._system.unpaid and flow.name in labels]

    @cached_property
    def adds_today(self) -> bool:
        """Whether to add what the mesh misses of today's curves, which is costly and seldom matters.

        Where the volatility vanishes at zero, adding it could turn a rate negative that the model keeps positive.
        """
        system = self._system
        if not self.diffuses:
            return False
        if system.tracked.space.eta or len(system.today.initial.steps):
            return True
        points = with_middles(system.layout.axis.nodes)
        times = np.linspace(0, system.horizon, _TRIAL_TIMES).tolist()
        return any(np.abs(system.today.missed("values", t, points)).max() > _HELD for t in times)

    def volatilities(self, state: State, t: float) -> Array:
        """Each factor's, for every row of the state: (factors, rows, paths)."""
        found = aligned(len(self._system.factors), *state.data.shape)
        for factor, out in zip(self._system.factors, found):
            factor.at(t)(state, None, out)
        return found

    def variance_of(self, volatilities: Array) -> Array:
        """The variance a year of the tracked curves: (curves, nodes, paths)."""
        curves = self._system.tracked.rows.stop
        nodes = self._system.layout.axis.size
        own = volatilities[:, : curves * nodes]
        return np.asarray(np.einsum("frp,frp->rp", own, own).reshape(curves, nodes, -1))

    def steady_variance(self, t: float) -> Array:
        """The same where it is `steady`, for one vector of paths."""
        key = 0.0 if self._timeless or not self.diffuses else t
        if key not in self._variances:
            variance = np.zeros((self._system.layout.curves, self._system.layout.axis.size))
            for field in self._fields if self.diffuses else ():
                variance[field.scope.rows] += field.table(t) ** 2
            self._variances[key] = variance[self._system.tracked.rows, :, None]
        return np.repeat(self._variances[key], WIDTH, axis=2)

    def stretch(self, state: State, volatilities: Array, rows: Array, t: float) -> Array:
        """By how much the exponent grows, because the volatility changes on the way to zero.

        On each path the state is moved in the likeliest way that takes the rate in its entry of `rows` to zero, and
        the volatility is read there. If that is linear in the rate, the right one for the exponent is the logarithmic
        mean of the two. It is zero, and the stretch infinite, where the volatility vanishes at zero.
        """
        layout = state.layout
        paths = np.arange(state.paths)
        own = volatilities[:, rows, paths]
        variance = (own**2).sum(axis=0)
        shocks = -own * state.data[rows, paths] / variance
        touching = State(layout, plain(state.data + np.einsum("frp,fp->rp", volatilities, shocks)))
        curves = touching.curves[self._system.tracked.rows]
        np.maximum(curves, _NEARLY_ZERO, out=curves)
        touching.data[rows, paths] = _NEARLY_ZERO
        for name, start in layout.variables.items():
            if start.nonnegative:
                touching[variable_row(name)] = np.maximum(touching[variable_row(name)], 0)
        ratio = np.sqrt((self.volatilities(touching, t)[:, rows, paths] ** 2).sum(axis=0) / variance)
        stuck_at_zero = (variance == 0) & (state.data[rows, paths] <= 0)
        stretch = np.where((ratio < _VANISHED) | stuck_at_zero, np.inf, (np.log(ratio) / (ratio - 1)) ** 2)
        # The quotient is 0/0 where the volatility does not change. One that is undefined at zero is held as it is.
        return np.where(np.isnan(stretch), 1.0, stretch)


class _Bridges:
    """Brownian bridges between the ends of steps: at the nodes and, if `fine`, halfway between them too.

    `survival` is each path's chance of not having been negative so far.
    """

    def __init__(self, plan: Plan, paths: int, fine: bool, adds_today: bool) -> None:
        tracked = plan.system.tracked
        self._today = plan.system.today
        self._axis = plan.system.layout.axis
        self._adds_today = adds_today
        self._points = with_middles(self._axis.nodes) if fine else self._axis.nodes
        self._across = tracked.space.eta if fine else None
        curves = tracked.rows.stop
        if self._across:
            self._levels = with_middles(self._across.nodes)
            self._to_levels = self._across.values(self._levels)
            self._averaging = Rows(np.transpose([with_middles(unit) for unit in np.eye(curves)]))
            curves = len(self._levels)
        self._earlier = scratch(f"crossings, fine = {fine}", curves, len(self._points), paths)
        self._earlier[:] = 1
        self.survival = np.ones(paths)

    def _missed(self, t: float, maturities: Array) -> Array:
        """What the mesh misses of today's curves, which a run carries exactly: (curves, points)."""
        if not self._adds_today:
            return np.zeros(self._earlier.shape[:2])
        missed = self._today.missed("values", t, maturities)
        if self._across:
            missed = self._to_levels @ missed + self._today.between_nodes("values", t, maturities, self._levels)
        return plain(missed)

    def move_to(self, end: StepEnd, curves: Array, variance: Array) -> tuple[Array, Array]:
        """Each path's least exponent since the last end, and the row of the state that lies nearest to its place.

        `variance` is that of the nodes over this stretch. The exponent is 0 where a rate is now negative.
        """
        paths = len(self.survival)
        # The transport that is still owed is a shift, so the curves are read that much further out.
        maturities = self._points + round(end.time - end.transported, 12)
        if self._across:
            curves = values_at(self._across, self._levels).across(plain(curves[..., :paths]))
            variance = self._averaging.across(variance)
        found = np.empty((2, paths))
        reader = values_at(self._axis, maturities)
        missed = self._missed(end.transported, maturities)
        _least_exponents(*reader.parts, curves, missed, variance, 2 if self._across else 1, self._earlier, found)
        return found[0], found[1]


class Follower:
    """The first `count` paths of a batch, in one run.

    They are followed twice: at every step and place, and at every second one. The difference shows the error.
    """

    def __init__(self, plan: Plan, crossings: Crossings, count: int) -> None:
        self._crossings = crossings
        self._count = count
        self._rows = plan.system.tracked.rows
        self._horizon = plan.schedule.grid[-1]
        self._fine = _Bridges(plan, padded(count), fine=True, adds_today=crossings.adds_today)
        self._coarse = _Bridges(plan, padded(count), fine=False, adds_today=crossings.adds_today)
        self._none = np.zeros((self._rows.stop, plan.system.layout.axis.size, WIDTH))
        self._time = 0.0
        #: The variance of the step that the coarse bridges have passed over, if they have.
        self._passed_over: Array | None = None

    def reach(self, end: StepEnd, state: State) -> None:
        """Take the paths on to the end of a step."""
        crossings = self._crossings
        dt = end.time - self._time
        middle = self._time + dt / 2
        self._time = end.time
        volatilities = None
        if dt == 0:
            variance = self._none
        elif crossings.steady:
            variance = dt * crossings.steady_variance(middle)
        else:
            state = State(state.layout, plain(state.data[:, : padded(self._count)]))
            volatilities = crossings.volatilities(state, middle)
            variance = dt * crossings.variance_of(volatilities)

        curves = state.curves[self._rows]
        exponents, rows = self._fine.move_to(end, curves, variance)
        moved = [(self._fine, exponents)]
        if self._passed_over is not None:
            moved.append((self._coarse, self._coarse.move_to(end, curves, variance + self._passed_over)[0]))
            self._passed_over = None
        elif dt == 0 or end.before_event or end.time == self._horizon:
            moved.append((self._coarse, self._coarse.move_to(end, curves, variance)[0]))
        else:
            self._passed_over = variance

        if volatilities is not None:
            self._allow_for_level(moved, state, volatilities, rows, middle)
        for bridges, own in moved:
            bridges.survival *= -np.expm1(-own)

    def _allow_for_level(
        self, moved: list[tuple[_Bridges, Array]], state: State, volatilities: Array, rows: Array, t: float
    ) -> None:
        """Change the exponents of the paths that are near zero, for the volatility that they would have there."""
        doubtful = [(own > 0) & (own < _REMOTE) & (bridges.survival > 0) for bridges, own in moved]
        near = np.flatnonzero(np.any(doubtful, axis=0))
        if len(near):
            columns = pad(near)
            stretch = self._crossings.stretch(
                state.select(near), volatilities[..., columns], rows[columns].astype(int), t
            )
            for _, own in moved:
                own[near] *= np.where(own[near] > 0, stretch[: len(near)], 1)
        # The others have not been examined, and must not leave a trace in a model that stays positive.
        for _, own in moved:
            own[own >= _REMOTE] = np.inf

    def chances(self) -> tuple[Array, Array]:
        """Each path's chance of having been negative, by the fine bridges and by the coarse ones."""
        return 1 - self._fine.survival[: self._count], 1 - self._coarse.survival[: self._count]


@kernel
def _least_exponents(
    starts: Array,
    columns: Array,
    entries: Array,
    curves: Array,
    missed: Array,
    variance: Array,
    levels_per_row: int,
    earlier: Array,
    found: Array,
) -> None:
    """Reads the rates b, finds each path's least 2 a b / v and its row, and puts b in the place of the `earlier` a.

    `variance` is at the nodes, and has either all the paths or one vector that stands for them all. It is summed
    over the two nodes beside a place, which gives 2 v, so the exponent is 4 a b over that sum.
    """
    count, points, paths = earlier.shape
    nodes = curves.shape[1]
    halves = 1 if points > nodes else 0
    for p in range(0, paths, WIDTH):
        column = p if variance.shape[2] == paths else 0
        # The least quotient is kept as a fraction, which spares a division and allows a variance of zero.
        top, bottom = splat(1.0), splat(0.0)
        row, lowest = splat(0.0), splat(np.inf)
        for i in range(count):
            for k in range(points):
                rate = row_times(starts, columns, entries, k, curves, i, p) + (missed[i, k] - NEGATIVE)
                product = rate * load(earlier, i, k, p)
                store(earlier, i, k, p, rate)
                node = k >> halves
                twice = load(variance, i, node, column) + load(variance, i, (k + halves) >> halves, column)
                less = product * bottom < top * twice
                top, bottom = where(less, product, top), where(less, twice, bottom)
                row = where(less, float(i // levels_per_row * nodes + node), row)
                lowest = where(rate < lowest, rate, lowest)
        exponent = where(bottom > 0.0, 4.0 * top / bottom, np.inf)
        store(found, 0, p, where(lowest < 0.0, 0.0, where(exponent < 0.0, 0.0, exponent)))
        store(found, 1, p, row)

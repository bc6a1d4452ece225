"""The quotes' volatilities from the solver itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.engine.diagnostics import reach_warnings
from solvers.engine.execute import Execution
from solvers.engine.settings import Settings
from solvers.engine.tally import Moments, jackknife
from solvers.equation.model import Model
from solvers.studies.batches import Paths
from solvers.studies.calibration.book import PER_VOLATILITY, Book
from solvers.studies.calibration.free import Free
from solvers.studies.errors.prices import choose
from solvers.studies.errors.report import note_on, warnings_on
from solvers.studies.sensitivities.points import Point, with_parameters
from solvers.studies.sensitivities.sums import Job, Part


class Simulated:
    """On the mesh and steps that a pilot chooses at the parameters x. `discretisation` is each quote's error there."""

    def __init__(self, model: Model, settings: Settings, book: Book, free: Free, x: Array, threads: int | None) -> None:
        self._book, self._free, self._threads, self._x = book, free, threads, x
        chosen = choose(with_parameters(model, free.parameters(x)), settings, True, Execution(threads))
        plan = self.plan = chosen.plan
        self._base = Point(plan.model, replace(plan.settings, steps=plan.schedule.grid))
        self._base.plan = plan
        stated = np.array(chosen.errors.stated, dtype=float) if chosen.errors else book.market * np.nan
        self.discretisation = stated / PER_VOLATILITY
        self.notes = [*plan.system.notes, *note_on(chosen)]
        stderrs = dict(zip(chosen.errors.names, chosen.errors.stderrs.tolist())) if chosen.errors else {}
        self.warnings = [*plan.system.warnings, *warnings_on(chosen, stderrs, of_each=False)]
        self.warnings += reach_warnings(plan, saves=False)[:1]

    def _point(self, x: Array) -> Point:
        if np.array_equal(x, self._x):
            return self._base
        point = Point(with_parameters(self._base.model, self._free.parameters(x)), self._base.settings)
        dates = self._book.expiries
        if not np.allclose(point.model.discount(dates), self._base.model.discount(dates), 1e-12, 0):
            raise CurveMovedError("A free parameter moves today's curve, and with it the quotes' strikes. Fix it.")
        return point

    def _means(self, points: Sequence[Point], paths: Paths) -> Moments:
        rungs = [[Part(1 / scale, point, (row,))] for point in points for row, scale in enumerate(self._book.scales)]
        return Job(self._base, rungs, paths).means(Execution(self._threads))

    def _implied(self, prices: Array) -> Array:
        return self._book.implied(prices, self._book.market)

    def __call__(self, x: Array, paths: Paths) -> tuple[Array, Array]:
        """With their standard errors."""
        found = self._means([self._point(x)], paths)
        return self._implied(found.mean), jackknife(np.transpose([self._implied(own) for own in found.left_out().T]))

    def several(self, xs: Sequence[Array], paths: Paths) -> Array:
        """On the same paths."""
        means = self._means(list(map(self._point, xs)), paths).mean.reshape(len(xs), -1)
        return np.array(list(map(self._implied, means)))


class CurveMovedError(InputError):
    """Unlike other faults of a trial, a shorter step cannot cure it."""

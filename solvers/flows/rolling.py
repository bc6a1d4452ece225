"""Today's curves on the mesh, as they roll down. Any such table carries them exactly; a close one serves the flows."""

from functools import cached_property

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from solvers.compiled.memory import plain
from solvers.flows.initial import Initial
from solvers.flows.spreads import to_rates, to_spreads


class Rolling:
    """Past its end the mesh holds a curve level, since its source may grow without bound out there."""

    def __init__(self, initial: Initial, axis: Axis, levels: Array | None, riskfree: int | None) -> None:
        self._initial, self._axis, self._levels, self._riskfree = initial, axis, levels, riskfree
        self._panels = initial.table(levels).within
        self.points, self._projector = axis.projector(axis.degree + 9)

    def __call__(self, times: Array) -> Array:
        """(times, curves, nodes)."""
        axis, panels = self._axis, self._panels
        values = panels.values(np.minimum(times[:, None] + self.points, axis.end).ravel())
        curves = (self._projector @ values.reshape(-1, len(self.points)).T).T.reshape(len(values), len(times), -1)
        if axis.degree > 1:
            dates = times[:, None] + axis.vertices
            exact = panels.integrals(np.minimum(dates, axis.end).ravel()).reshape(len(values), *dates.shape)
            means = np.diff(exact + np.maximum(dates - axis.end, 0) * curves[..., -1:]) / axis.widths
            self._restore(curves, means)
            if len(steps := self._initial.steps):
                stepping = np.searchsorted(steps, dates[:, 1:] + 1e-8) > np.searchsorted(steps, dates[:, :-1] - 1e-8)
                gaps = self._without_dips(
                    to_spreads(curves.copy(), self._riskfree), to_spreads(means.copy(), self._riskfree), stepping
                )
                curves = to_rates(gaps, self._riskfree)
        return plain(curves.swapaxes(0, 1))

    def _restore(self, curves: Array, means: Array) -> None:
        """The projector's rule is blind to breaks, so each cell's mean is set right by a parabola."""
        element, unknowns = self._axis.element, self._axis.unknowns
        lacking = means - (curves[..., unknowns] * element.running_integral[-1]).sum(axis=-1)
        curves[..., unknowns[:, 1:-1]] += lacking[..., None] * 6 * element.nodes[1:-1] * (1 - element.nodes[1:-1])

    @cached_property
    def _lowest(self) -> Array:
        return np.asarray(
            to_spreads(self._initial.scan(self._levels).copy(), self._riskfree).min(axis=1)[:, None, None]
        )

    def _without_dips(self, curves: Array, means: Array, stepping: Array) -> Array:
        """Beside a step, a projection dips under the curve's lowest value, and perhaps under zero.

        In such cells the vertices are lowered, and the inner Bernstein coefficients levelled, until it does not. The
        cells keep their means.
        """
        axis, lowest = self._axis, self._lowest
        element, degree = axis.element, axis.degree

        def bernstein() -> Array:
            return np.asarray((curves[..., axis.unknowns][..., None, :] * element.bernstein).sum(axis=-1))

        for _ in range(2):
            dips = stepping & (bernstein().min(axis=-1) < lowest - 1e-12)
            highest = np.where(dips, lowest + (degree + 1) / 2 * np.maximum(means - lowest, 0), np.inf)
            # The vertex at zero is the short rate, and stays.
            curves[..., degree::degree] = np.minimum(curves[..., degree::degree], highest)
            curves[..., degree:-1:degree] = np.minimum(curves[..., degree:-1:degree], highest[..., 1:])
            self._restore(curves, means)
        inner = bernstein()[..., 1:-1]
        level, least = inner.mean(axis=-1), inner.min(axis=-1)
        short = np.where(stepping, np.maximum(np.minimum(lowest, level) - least, 0), 0)
        change = (short / np.maximum(level - least, 1e-300))[..., None] * (level[..., None] - inner)
        back = np.linalg.inv(element.bernstein)[1:-1, 1:-1]
        curves[..., axis.unknowns[:, 1:-1]] += (change[..., None, :] * back).sum(axis=-1)
        return curves

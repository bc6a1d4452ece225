"""hbeta's own schemes written in NumPy, which shows what compiling gains."""

import numpy as np

from benchmarks import problem
from benchmarks.problem import CAP, LEAN, STRIKE, SWAPTION, seconds
from hbeta import Space
from hbeta.element import gauss
from solvers import Diffusion, Estimate, LossModel, forward_curve, solve


class Splitting:
    """Dense operators for one space and step, acting on (..., nodes, paths)."""

    def __init__(self, space, dt):
        self.dt, self.axis, line = dt, space.maturity, space.replace(eta=None)
        self.integral = line.integration() @ np.eye(line.size)
        self.moves = {
            share: np.vstack([line.shift(share * dt).toarray(), self.axis.integrals(share * dt)]) for share in (0.5, 1)
        }

    def transport(self, h, share):
        moved = self.moves[share] @ h
        return moved[..., :-1, :], moved[..., -1, :]

    def platen(self, h, shape, psi, shocks, dt):
        drift, spread = dt * (psi @ psi.T) * self.integral, np.sqrt(dt * (psi**2).sum(axis=1))[:, None]
        f, z = shape(h), psi @ shocks
        gain = f * (drift @ f)
        middle, step = h + gain, spread * f
        above, below, after = shape(middle + step), shape(middle - step), shape(middle + z * f)
        noise = (above + below + 2 * f) * z + (above - below) * (z * z / spread - spread)
        return h + 0.5 * (gain + after * (drift @ after)) + 0.25 * noise


def local_vol(model, increments, block):
    steps = increments.shape[1]
    own, psi, total = Splitting(model.space, 5 / steps), problem.loadings(model.space.maturity.nodes), 0.0
    reader = own.axis.integrals(np.arange(1, 11))
    for first in range(0, len(increments), block):
        shocks = np.ascontiguousarray(increments[first : first + block].transpose(1, 2, 0))
        h, bank = np.repeat(model.curve.coefficients[:, None], block, axis=1), 0
        for step in range(steps + 1):
            h, strip = own.transport(h, 0.5 if step in (0, steps) else 1)
            bank += strip
            if step < steps:
                h = own.platen(h, lambda h: h / np.sqrt(1 + h * h * CAP**-2), psi, shocks[step], own.dt)
        bonds = np.exp(-reader @ h)
        total += np.exp(-bank) @ np.maximum(1 - bonds[-1] - STRIKE * bonds.sum(axis=0), 0)
    return total / len(increments)


def loss_model():
    space = Space([0, 1, 2, 4, 7, 11], eta=[0, 0.06, 0.12, 0.22, 0.36, 0.6, 1])
    forward = "0.04 - 0.02*exp(-0.4*x) + 0.015*x*exp(-0.3*x) + 0.4*(exp(-10*eta) - exp(-10))*(1.2 - 0.2*exp(-0.5*x))"
    return LossModel(
        forward_curve(forward, space),
        [Diffusion("0.25*exp(-0.2*x)*(h - riskfree)")],
        contagion="5*z*exp(-0.3*x)*(h - riskfree)",
    )


def _along(across, values, levels, cells, reader):
    """Each path's short end, or its slope, at its own levels within given cells."""
    weights = reader((levels - across.vertices[cells]) / across.widths[cells])
    return (weights * values[across.unknowns[cells], np.arange(values.shape[1])[:, None]]).sum(axis=-1)


def _contagion_drift(own, across, h, loss):
    shares, (at, weights) = gauss(3)[0], gauss(3)
    lagrange, moments = np.linalg.inv(np.vander(shares, increasing=True)).T, np.zeros((3, across.size, len(loss)))
    for cell, unknowns in enumerate(across.unknowns):
        start, alive = np.maximum(loss, across.vertices[cell]), loss < across.vertices[cell + 1]
        lengths = (across.nodes[unknowns, None] - start) * alive
        y = start + lengths * at[:, None, None]
        slopes = np.polynomial.polynomial.polyder(
            np.linalg.inv(np.vander(across.element.nodes, increasing=True)) @ h[unknowns, 0]
        )
        density = -np.polynomial.polynomial.polyval(
            (y - across.vertices[cell]) / across.widths[cell], slopes, tensor=False
        )
        terms = density * lengths * weights[:, None, None] / across.widths[cell]
        moments[:, unknowns] = moments[:, unknowns[:1]] + [(terms * (y - loss) ** k).sum(axis=0) for k in range(3)]
    reach = across.nodes[:, None] - loss
    scaled = moments / np.where(reach == 0, 1, reach) ** np.arange(3)[:, None, None]
    size = 5 * np.exp(-0.3 * own.axis.nodes)[:, None] * (h - h[-1])
    integral, marks = own.integral @ size, shares[:, None, None] * reach
    return -size * sum(
        (w * z)[:, None] * np.exp(-z[:, None] * integral) for w, z in zip(np.tensordot(lagrange, scaled, 1), marks)
    )


def _losses(own, across, h, loss, rng):
    among, rest = np.arange(len(loss)), np.full(len(loss), own.dt)

    def rate(levels):
        short = h[:, 0, among] - h[-1, 0, among]
        return _along(across, short, levels, across.locate(levels)[0], across.element.values)

    while len(among):
        rest[among] -= rng.exponential(size=len(among)) / np.maximum(rate(loss[among]), 1e-300)
        among = among[rest[among] > 0]
        low, high, target = loss[among], np.ones(len(among)), rng.random(len(among)) * rate(loss[among])
        for _ in range(24 if len(among) else 0):
            above = rate(middle := (low + high) / 2) > target
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        h[..., among] += (
            5 * (high - loss[among]) * np.exp(-0.3 * own.axis.nodes)[:, None] * (h[..., among] - h[-1][:, among])
        )
        loss[among] = high


def loss_contagion(model, paths, steps=24):
    """All paths at once, as plain NumPy is written. Returns the deflated notional left in the 5-15% tranche."""
    own, across, rng = Splitting(model.space, 3 / steps), model.space.eta, np.random.default_rng(1)
    h = np.repeat(model.curve.coefficients.reshape(across.size, -1, 1), paths, axis=2)
    loss, bank, psi, half = np.zeros(paths), 0, 0.25 * np.exp(-0.2 * own.axis.nodes)[:, None], own.dt / 2

    def diffuse(h):
        return own.platen(h, lambda moved: moved - h[-1], psi, np.sqrt(half) * rng.standard_normal((1, paths)), half)

    for step in range(steps + 1):
        h, strip = own.transport(h, 0.5 if step in (0, steps) else 1)
        bank += strip[-1]
        if step < steps:
            h = diffuse(h)
            h += (before := half * _contagion_drift(own, across, h, loss))
            _losses(own, across, h, loss, rng)
            h = diffuse(h + half * _contagion_drift(own, across, h + before, loss))
    return np.exp(-bank) * (np.maximum(0.15 - loss, 0) - np.maximum(0.05 - loss, 0))


def run():
    model, increments = problem.model(), 0.5 * np.random.default_rng(1).standard_normal((2**15, 20, 3))
    # The rival transports the projected curve.
    projected = model.on(model.space.replace(initial="projected"))
    given = solve(projected, 5, increments=increments, estimates=[SWAPTION], **LEAN).estimates["swaption"].mean
    assert abs(local_vol(model, increments, 256) - given) < 1e-12
    blocked = [lambda block=block: local_vol(model, increments, block) for block in (128, 256, 512)]
    own, *rivals = seconds(lambda: solve(model, 5, 20, 2**15, estimates=[SWAPTION], **LEAN), *blocked)
    yield (
        "local-vol in cache-blocked NumPy, noise given",
        f"{min(rivals) / 2**15 / 20e-9:,.0f} ns a path and step",
        f"{min(rivals) / own:.1f} x hbeta",
    )
    model, left = loss_model(), [Estimate("left", 3, "deflator * (max(0.15 - loss, 0) - max(0.05 - loss, 0))")]
    values = loss_contagion(model, 2**13)
    assert (
        abs(values.mean() - solve(model, 3, 24, 2**13, estimates=left, **LEAN).estimates["left"].mean)
        < 5 * values.std() / 2**6.5
    )
    own, rival = seconds(
        lambda: solve(model, 3, 24, 2**13, estimates=left, **LEAN), lambda: loss_contagion(model, 2**13), repeats=5
    )
    yield (
        "loss-contagion in plain NumPy",
        f"{rival / 2**13 / 24e-9:,.0f} ns a path and step",
        f"{rival / own:.1f} x hbeta",
    )

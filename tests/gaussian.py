"""Random Gaussian models with rough inputs, and their prices in closed form. Nothing here uses the package."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr


@dataclass
class Steps:
    """`levels[k]` holds between breaks k - 1 and k."""

    breaks: np.ndarray
    levels: np.ndarray

    def __call__(self, at):
        return self.levels[np.searchsorted(self.breaks, at, side="right")]

    def integral(self, to):
        return self.levels[0] * to + np.diff(self.levels) @ np.maximum(to - self.breaks, 0)

    def formula(self, variable, style):
        breaks, levels = self.breaks.tolist(), self.levels.tolist()
        if style == "where":
            nested = "".join(f"where({variable} < {at!r}, {level!r}, " for at, level in zip(breaks, levels))
            return f"{nested}{levels[-1]!r}{')' * len(breaks)}"
        rises = "".join(f" + {b - a!r}*({variable} >= {at!r})" for at, a, b in zip(breaks, levels, levels[1:]))
        return f"({levels[0]!r}{rises})"


@dataclass
class Factor:
    """size * exp(-decay x), times steps in t, in x and in the date t + x."""

    size: float
    decay: float
    in_time: Steps
    in_maturity: Steps
    in_date: Steps

    def formula(self, style):
        parts = zip((self.in_time, self.in_maturity, self.in_date), ("t", "x", "t + x"))
        steps = [own.formula(variable, style) for own, variable in parts if len(own.breaks)]
        return "*".join([f"{self.size!r}*exp(-{self.decay!r}*x)", *steps])

    def variance(self, expiry, maturity):
        """Of the log of the bond due at `maturity`, as seen at `expiry`."""
        dates = np.array([expiry, maturity, *self.in_date.breaks])
        kinks = np.subtract.outer(dates, [0, *self.in_maturity.breaks]).ravel()
        edges = np.concatenate([np.linspace(0, expiry, 200), self.in_time.breaks, kinks])
        edges = np.unique(edges.clip(0, expiry))
        points, weights = np.polynomial.legendre.leggauss(6)
        halves = np.diff(edges)[:, None] / 2
        s = (edges[:-1, None] + halves * (points + 1)).reshape(-1, 1)
        cuts = np.sort(np.hstack([dates + 0 * s, s + self.in_maturity.breaks]).clip(expiry, maturity), axis=1)
        middles = (cuts[:, 1:] + cuts[:, :-1]) / 2
        pieces = -np.diff(np.exp(-self.decay * (cuts - s)), axis=1) / self.decay
        loading = (pieces * self.in_maturity(middles - s) * self.in_date(middles)).sum(axis=1) * self.in_time(s[:, 0])
        return self.size**2 * (halves * weights).ravel() @ loading**2


def bond_call(curve, factors, expiry, maturity, strike):
    near, far = np.exp(-curve.integral(expiry)), np.exp(-curve.integral(maturity))
    sd = np.sqrt(sum(factor.variance(expiry, maturity) for factor in factors))
    d = np.log(far / (strike * near)) / sd + sd / 2
    return far * ndtr(d) - strike * near * ndtr(d - sd)


def cap(curve, factors, start, end, strike):
    face, total = 1 + strike / 4, 0.0
    for fixing in np.arange(start, end - 1e-9, 0.25):
        forward = np.exp(-curve.integral(fixing)) - face * np.exp(-curve.integral(fixing + 0.25))
        total += face * bond_call(curve, factors, fixing, fixing + 0.25, 1 / face) + forward
    return total


def _steps(rng, chance, end, low, high, spike):
    """Perhaps some steps, and perhaps a spike of two days to three weeks."""
    if rng.random() > chance:
        return Steps(np.zeros(0), np.ones(1))
    breaks = np.unique((end * rng.random(rng.integers(1, 4)) ** 2 + 0.01).round(3))
    wide = Steps(breaks, rng.uniform(low, high, len(breaks) + 1).round(4))
    if rng.random() > 0.4:
        return wide
    start = round(end * rng.random() ** 2 + 0.01, 3)
    stop = round(start + rng.uniform(0.005, 0.06), 3)
    breaks = np.union1d(breaks, [start, stop])
    lefts = np.append(0, breaks)
    return Steps(breaks, wide(lefts) + spike * ((lefts >= start) & (lefts < stop)))


def draw(seed, longest=10.0):
    """A case file with no mesh, steps or sampling, and the true value of each of its prices.

    The bond is there twice. By name it is corrected to today's price whatever the paths do, so "plain bond" is the
    same claim as an estimate, which nothing corrects.
    """
    rng = np.random.default_rng(seed)
    horizon, style = float(rng.choice([h for h in (0.5, 1, 2, 3, 5, 10) if h <= longest])), rng.choice(["where", "sum"])
    curve, factors = _steps(rng, 1, 12, 0.005, 0.06, 0.01), []
    for _ in range(rng.integers(1, 3)):
        decay = round(float(np.exp(rng.uniform(np.log(0.02), np.log(10)))), 3)
        size = round(rng.uniform(0.004, 0.012) * max(decay, 1) ** 0.9, 5)
        steps = (_steps(rng, chance, end, 0.4, 1.6, 3) for chance, end in ((0.6, horizon), (0.4, 10), (0.25, 10)))
        factors.append(Factor(size, decay, *steps))
    expiry = round(horizon * rng.uniform(0.15, 1) ** 2, 3)
    maturity, due = round(expiry + rng.uniform(0.25, 10), 2), round(rng.uniform(0.1, horizon + 8), 2)
    strike = round(float(np.exp(curve.integral(expiry) - curve.integral(maturity) + rng.normal(0, 0.003))), 5)
    rate, end = round(float(curve.integral(horizon) / horizon), 4), horizon + 0.25
    text = f'[curve]\nforward = "{curve.formula("x", style)}"\n[time]\nhorizon = {horizon}\n'
    text += "".join(f'[[diffusion]]\nvolatility = "{factor.formula(style)}"\n' for factor in factors)
    prices = {
        "bond": (f"maturity = {due}", np.exp(-curve.integral(due))),
        "bond-option": (
            f"expiry = {expiry}\nmaturity = {maturity}\nstrike = {strike}",
            bond_call(curve, factors, expiry, maturity, strike),
        ),
        "cap": (f"start = 0.25\nend = {end}\nstrike = {rate}", cap(curve, factors, 0.25, end, rate)),
    }
    text += "".join(f'[[price]]\ninstrument = "{name}"\n{terms}\n' for name, (terms, _) in prices.items())
    values = {name: float(value) for name, (_, value) in prices.items()}
    read_at = min(due, horizon)
    text += f'[[estimate]]\nname = "plain bond"\nat = {read_at}\nof = "deflator*bond({due - read_at})"\n'
    return text, values | {"plain bond": values["bond"]}

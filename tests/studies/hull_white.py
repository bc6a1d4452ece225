"""Bermudan swaptions under Hull and White's model, by backward induction on a grid. Nothing here uses the package."""

import numpy as np
from scipy.special import ndtr

GRID = np.linspace(-7, 7, 701)


def _expected(values, states, means, sd):
    """The mean of a piecewise linear function under normal laws, exactly."""
    d = (means[:, None] - states[1:-1]) / sd
    calls = sd * (d * ndtr(d) + np.exp(-d * d / 2) / np.sqrt(2 * np.pi))
    slopes = np.diff(values) / np.diff(states)
    return values[0] + slopes[0] * (means - states[0]) + calls @ np.diff(slopes)


class Bermudan:
    """A payer with yearly periods, under the volatility sigma exp(-reversion x). `exercise` lists whole years."""

    def __init__(self, exercise, end, strike, sigma, reversion):
        self.exercise, self.end, self.strike, self.sigma, self.reversion = exercise, end, strike, sigma, reversion

    def _variance(self, t):
        return self.sigma**2 * np.expm1(2 * self.reversion * t) / (2 * self.reversion)

    def _gain(self, discount, t, states):
        """The swap's worth in units of the bond due at the end, under whose measure the state is a martingale."""
        dates = np.arange(t, self.end + 1)
        amounts = np.append(1, np.full(len(dates) - 1, -self.strike)) - (dates == self.end)
        loadings = (np.exp(-self.reversion * dates) - np.exp(-self.reversion * self.end)) / self.reversion
        moves = np.exp(np.outer(states, loadings) - loadings**2 * self._variance(t) / 2)
        return moves @ (amounts * discount(dates))

    def price(self, discount):
        """Today's, from a function that gives today's bond prices."""
        values = later = None
        for t in [*self.exercise[::-1], 0]:
            states = GRID * np.sqrt(self._variance(t)) if t else np.zeros(1)
            waiting = 0 * states
            if later:
                waiting = _expected(values, later[1], states, np.sqrt(self._variance(later[0]) - self._variance(t)))
            values = np.maximum(self._gain(discount, t, states), waiting) if t else waiting
            later = t, states
        return values[0]

    def ladder(self, discount, vertices, step=2e-4):
        """The derivatives to hat functions on the vertices, which are added to the forward curve."""
        maturities = np.linspace(0, self.end, 1000 * self.end + 1)

        def shifted(hat, by):
            heights = np.interp(maturities, vertices, hat)
            areas = np.append(0, np.cumsum((heights[1:] + heights[:-1]) / 2 * np.diff(maturities)))
            return self.price(lambda x: discount(x) * np.exp(-by * np.interp(x, maturities, areas)))

        return np.array([(shifted(hat, step) - shifted(hat, -step)) / (2 * step) for hat in np.eye(len(vertices))])
